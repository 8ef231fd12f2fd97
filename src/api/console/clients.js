// Clients, and what their false-accept rates cover.

import { api, path } from "./api.js";
import { ask, confirm } from "./dialogs.js";
import { button, card, choice, field, h, load, oneIn, pagedTable, slot, title } from "./dom.js";
import { readersCard } from "./readers.js";
import { allSensors } from "./sensors.js";

const DEFAULTS = { verify_far: 0.001, identify_far: 0.01, token_ttl: 300, rate_limit: 600, sensor: "default" };

/**
 * The rates that a client of this sensor may ask for: the model's own, until the sensor is measured.
 * @typedef {(sensor?: string) => { rates: Rate[], isPromised: boolean }} Offer
 */

/** @type {(rates: Rate[], far: number) => string} */
function reach(rates, far) {
  const most = Math.floor((far * 1.000001) / (rates.at(-1)?.far ?? 1));
  return most === 1 ? "one user" : `up to ${most.toLocaleString()} users`;
}

/**
 * The false rejects that the model's own threshold had at this rate, or at the next stricter one.
 * @type {(rates: Rate[], far: number) => string}
 */
function cost(rates, far) {
  const share = rates.find((rate) => rate.far <= far * 1.000001)?.false_rejects;
  return share == null
    ? ""
    : `. Until it is, about ${Math.round(100 * share)}% of owners' tries on another day are refused`;
}

/** @type {(offer: Offer, client: Partial<Client>) => Child} */
function settingFields(offer, client) {
  const { rates } = offer(client.sensor);
  /** @type {(chosen: number | null | undefined, label: (far: number) => string) => (string | number)[][]} */
  const options = (chosen, label) => {
    const fars = new Set([...rates.map((rate) => rate.far), ...(chosen ? [chosen] : [])]);
    return [...fars].sort((a, b) => b - a).map((far) => [far, label(far)]);
  };
  /** @type {(name: "token_ttl" | "rate_limit") => Attributes} */
  const count = (name) => ({ name, type: "number", min: 1, required: true, value: client[name] });
  return [
    field(
      "Sensor",
      { name: "sensor", required: true, value: client.sensor },
      "The kind of hardware that its recordings come from",
    ),
    field("Group", { name: "group", value: client.group }, "Optional. The client sees only this group's users."),
    field("Token audience", { name: "audience", value: client.audience }, "By default, the client's id"),
    choice(
      "Strangers who pass verification",
      "verify_far",
      options(client.verify_far, oneIn),
      client.verify_far,
      "The fewer strangers pass, the more owners are refused.",
    ),
    choice(
      "Strangers who pass identification",
      "identify_far",
      [["", "Identification is off"], ...options(client.identify_far, (far) => `${oneIn(far)}: ${reach(rates, far)}`)],
      client.identify_far ?? "",
    ),
    choice(
      "Learning",
      "learn",
      [
        ["", "Off"],
        ["on", "On"],
      ],
      client.learn ? "on" : "",
      "With it on, recordings that it accepts or confirms may be stored, so that their owners are refused less often.",
    ),
    choice(
      "Recordings",
      "require_signed",
      [
        ["", "Any"],
        ["on", "Only those that its readers have signed"],
      ],
      client.require_signed ? "on" : "",
    ),
    choice(
      "Tokens are signed with",
      "token_alg",
      [
        ["ES256", "ES256"],
        ["RS256", "RS256"],
      ],
      client.token_alg,
    ),
    choice(
      "Token type",
      "token_typ",
      [
        ["at+jwt", "at+jwt"],
        ["JWT", "JWT, for verifiers that refuse at+jwt"],
      ],
      client.token_typ,
    ),
    field("Token lifetime (seconds)", count("token_ttl")),
    field("Attempts a minute", count("rate_limit")),
  ];
}

/** @type {(values: Values, id: string) => object} */
const settings = (values, id) => ({
  sensor: values.sensor.trim(),
  group: values.group.trim() || null,
  audience: values.audience.trim() || id,
  verify_far: Number(values.verify_far),
  identify_far: Number(values.identify_far) || null,
  learn: values.learn === "on",
  require_signed: values.require_signed === "on",
  token_alg: values.token_alg,
  token_typ: values.token_typ,
  token_ttl: Number(values.token_ttl),
  rate_limit: Number(values.rate_limit),
});

/** @param {Client} client */
function showKey({ id, api_key }) {
  const content = [h("p", {}, "Copy it now. It is not shown again."), h("code", { class: "secret" }, api_key)];
  ask(`The key for ${id}`, content, "Done", () => {}, { cancel: false });
}

export function clientsPage() {
  const [top, list] = [slot(), slot()];
  /** @type {(...call: Parameters<typeof api>) => Promise<void>} */
  const change = async (...call) => {
    const answer = await api(...call);
    if (answer?.api_key) showKey(answer);
    load(list, clients);
  };

  async function clients() {
    const [model, sensors] = await Promise.all([api("GET", "/model"), allSensors()]);
    /** @type {Offer} */
    const offer = (id) => {
      const measured = sensors.find((sensor) => sensor.id === id && sensor.state === "measured");
      return { rates: measured?.rates ?? model.rates, isPromised: Boolean(measured) };
    };
    const add = () =>
      ask(
        "Add a client",
        [field("Id", { name: "id", required: true }), settingFields(offer, DEFAULTS)],
        "Add client",
        (values) =>
          change("POST", "/clients", { body: { id: values.id.trim(), ...settings(values, values.id.trim()) } }),
      );
    top.replaceChildren(title("Clients", button("Add client", add, "primary")));

    /** @type {(client: Client) => Child[]} */
    const cells = (client) => {
      const { id, sensor, verify_far, identify_far } = client;
      const { rates, isPromised } = offer(sensor);
      const route = path`/clients/${id}`;
      const edit = () =>
        ask(`Edit ${id}`, settingFields(offer, client), "Save", (values) =>
          change("PATCH", route, { body: settings(values, id) }),
        );
      const rotate = () =>
        confirm(`Replace the key of ${id}?`, "The old key stops working at once.", "Replace", () =>
          change("POST", `${route}/rotate`),
        );
      const erase = () =>
        confirm(`Delete ${id}?`, "Its key stops working, and its tokens end.", "Delete", () => change("DELETE", route));
      return [
        [id, h("small", {}, client.group ? `Group ${client.group}` : "All users")],
        [sensor, client.learn && h("small", {}, "Learns"), client.require_signed && h("small", {}, "Signed only")],
        [oneIn(verify_far), !isPromised && h("small", {}, "Not yet promised", cost(rates, verify_far))],
        identify_far ? [oneIn(identify_far), h("small", {}, reach(rates, identify_far))] : "Off",
        h("div", { class: "row" }, button("Edit", edit), button("New key", rotate), button("Delete", erase, "danger")),
      ];
    };
    return pagedTable(
      (after) => api("GET", "/clients", { query: { after } }),
      ["Client", "Sensor", "Strangers verified", "Strangers identified", "Actions"],
      cells,
      "There are no clients yet. Add one for each lock or back end that will authenticate people.",
    );
  }

  top.append(title("Clients"));
  load(list, clients);
  return [top, card(list), readersCard()];
}
