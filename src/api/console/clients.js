// Clients, and what their false-accept rates cover.

import { api, may, path } from "./api.js";
import { ask, confirm, showKey } from "./dialogs.js";
import { badge, button, card, choice, field, h, load, oneIn, pagedTable, put, reporting, slot, title } from "./dom.js";
import { groupNames, nameField, newGroupCheck } from "./names.js";
import { identificationCost, largestGallery, siteRates, verificationCost } from "./rates.js";
import { readersCard } from "./readers.js";
import { allSensors } from "./sensors.js";

const DEFAULTS = {
  verify_far: 0.001,
  identify_far: 0.01,
  token_ttl: 300,
  rate_limit: 600,
  pin_far: 0.05,
  sensor: "default",
};

/**
 * The sensor, the group and the two rates. What the rates would cost follows the other three.
 * @type {(site: SiteRates, client: Partial<Client>) => Child}
 */
function rateFields(site, client) {
  const sensor = nameField(
    "Sensor",
    { name: "sensor", required: true, value: client.sensor },
    "The kind of hardware that its recordings come from",
    (all) => all.sensors,
  );
  const group = nameField(
    "Group",
    { name: "group", value: client.group },
    "Optional. The client sees only this group's users.",
    groupNames,
  );
  const [verify, identify] = [
    choice("Strangers who pass verification", "verify_far", [], null, " "),
    choice("Strangers who pass identification", "identify_far", [], null, " "),
  ];
  /** @type {(field: HTMLElement) => HTMLInputElement} */
  const control = (field) => /** @type {HTMLInputElement} */ (field.querySelector("input, select"));
  /** @type {(field: HTMLElement, fars: number[], chosen: number | null | undefined, ...first: Child[]) => void} */
  const offer = (field, fars, chosen, ...first) => {
    const all = [...new Set([...fars, ...(chosen ? [chosen] : [])])].sort((a, b) => b - a);
    put(
      control(field),
      first,
      all.map((far) => h("option", { value: far, selected: far === chosen }, oneIn(far))),
    );
  };
  const explain = () => {
    const [verify_far, far] = [verify, identify].map((field) => Number(control(field).value));
    verify.querySelector("small")?.replaceChildren(verificationCost(site, verify_far));
    identify
      .querySelector("small")
      ?.replaceChildren(
        far
          ? identificationCost(site, { group: control(group).value.trim(), verify_far }, far)
          : "Each call must say who the person claims to be.",
      );
  };
  /** @type {(verifyFar?: number, identifyFar?: number | null) => void} */
  const offerAll = (verifyFar, identifyFar) => {
    const fars = site.rates.map((rate) => rate.far);
    offer(verify, fars, verifyFar);
    offer(
      identify,
      fars.filter((far) => largestGallery(site, far) > 1),
      identifyFar,
      h("option", { value: "" }, "Identification is off"),
    );
    explain();
  };
  sensor.addEventListener("change", async () => {
    site = await siteRates(control(sensor).value.trim()).catch(() => site);
    offerAll(Number(control(verify).value), Number(control(identify).value));
  });
  offerAll(client.verify_far, client.identify_far);
  return h("div", { class: "stack", oninput: explain }, sensor, group, verify, identify);
}

/** @type {(site: SiteRates, client: Partial<Client>) => Child} */
function settingFields(site, client) {
  /** @type {(name: "token_ttl" | "rate_limit") => Attributes} */
  const count = (name) => ({ name, type: "number", min: 1, required: true, value: client[name] });
  return [
    rateFields(site, client),
    choice(
      "Ask for a PIN",
      "pin",
      [
        ["off", "Never"],
        ["fallback", "When the ECG alone is not enough"],
        ["always", "Always"],
      ],
      client.pin,
      "A PIN gets in only with an ECG that is plausibly the user's.",
    ),
    choice(
      "Thieves who get in with a stolen PIN",
      "pin_far",
      [...new Set([0.1, 0.05, 0.02, 0.01, client.pin_far ?? 0.05])].map((far) => [far, oneIn(far)]),
      client.pin_far,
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
    field("Token audience", { name: "audience", value: client.audience }, "By default, the client's id"),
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
  pin: values.pin,
  pin_far: Number(values.pin_far),
  learn: values.learn === "on",
  require_signed: values.require_signed === "on",
  token_alg: values.token_alg,
  token_typ: values.token_typ,
  token_ttl: Number(values.token_ttl),
  rate_limit: Number(values.rate_limit),
});

export function clientsPage() {
  const [failure, list] = [slot(), slot()];
  /** @type {(...call: Parameters<typeof api>) => Promise<void>} */
  const change = async (...call) => {
    const answer = await api(...call);
    if (answer?.api_key) showKey(answer.id, answer.api_key);
    load(list, clients);
  };

  /** @type {(client: Partial<Client> & { sensor: string }) => Promise<void>} */
  async function edit(client) {
    const [fields, check] = [settingFields(await siteRates(client.sensor), client), newGroupCheck()];
    /** @type {(values: Values) => Promise<void>} */
    const save = async (values) => {
      await check([values.group.trim()].filter(Boolean));
      const id = client.id ?? values.id.trim();
      await (client.id
        ? change("PATCH", path`/clients/${id}`, { body: settings(values, id) })
        : change("POST", "/clients", { body: { id, ...settings(values, id) } }));
    };
    if (client.id) ask(`Edit ${client.id}`, fields, "Save", save);
    else ask("Add a client", [field("Id", { name: "id", required: true }), fields], "Add client", save);
  }

  /** @type {(client: Client) => Child} */
  function actions(client) {
    const { id, disabled } = client;
    const route = path`/clients/${id}`;
    const toggle = () => change("PATCH", route, { body: { disabled: !disabled } });
    const disable = () =>
      confirm(`Disable ${id}?`, "Its key is refused until it is enabled again, and its tokens end.", "Disable", toggle);
    const rotate = () =>
      confirm(`Replace the key of ${id}?`, "The old key stops working at once.", "Replace", () =>
        change("POST", `${route}/rotate`),
      );
    const erase = () =>
      confirm(`Delete ${id}?`, "Its key stops working, and its tokens end.", "Delete", () => change("DELETE", route));
    return h(
      "div",
      { class: "row" },
      button(
        "Edit",
        reporting(failure, () => edit(client)),
      ),
      disabled ? button("Enable", reporting(failure, toggle)) : button("Disable", disable),
      button("New key", rotate),
      button("Delete", erase, "danger"),
    );
  }

  async function clients() {
    const measured = (await allSensors()).filter(({ state }) => state === "measured").map(({ id }) => id);
    /** @type {(client: Client) => Child[]} */
    const cells = (client) => [
      [
        client.id,
        " ",
        client.disabled && badge("bad", "Disabled"),
        h("small", {}, client.group ? `Group ${client.group}` : "All users"),
      ],
      [
        client.sensor,
        client.learn && h("small", {}, "Learns"),
        client.require_signed && h("small", {}, "Signed only"),
        client.pin !== "off" && h("small", {}, client.pin === "always" ? "Always a PIN" : "A PIN if needed"),
      ],
      [oneIn(client.verify_far), !measured.includes(client.sensor) && h("small", {}, "Not yet promised")],
      client.identify_far ? oneIn(client.identify_far) : "Off",
      ...(may("admin") ? [actions(client)] : []),
    ];
    return pagedTable(
      (after) => api("GET", "/clients", { query: { after } }),
      ["Client", "Sensor", "Strangers verified", "Strangers identified", ...(may("admin") ? ["Actions"] : [])],
      cells,
      "There are no clients yet. Each lock or back end that authenticates people needs one.",
    );
  }

  load(list, clients);
  return [
    title(
      "Clients",
      may("admin") &&
        button(
          "Add client",
          reporting(failure, () => edit(DEFAULTS)),
          "primary",
        ),
    ),
    failure,
    card(list),
    readersCard(),
  ];
}
