// Clients, and what their false-accept rates cost.

import { api, path } from "./api.js";
import { ask, confirm } from "./dialogs.js";
import { button, card, choice, field, h, load, pagedTable, percent, slot, title } from "./dom.js";

const DEFAULTS = { verify_far: 0.001, identify_far: 0.01, token_ttl: 300, rate_limit: 600 };
const oneIn = (far) => `1 in ${Math.round(1 / far).toLocaleString()}`;

/** The false rejects that were measured at this rate, or at the next stricter one. */
function cost(rates, far) {
  const share = rates.find((rate) => rate.far <= far * 1.000001)?.false_rejects;
  return share == null ? "false rejects not measured" : `${percent(share)} of owners' tries refused`;
}

function identifyCost(rates, far) {
  const most = Math.floor((far * 1.000001) / rates.at(-1).far);
  return `up to ${most.toLocaleString()} users, where ${cost(rates, far / most)}`;
}

function settingFields(rates, client) {
  const options = (chosen, explain) => {
    const fars = new Set([...rates.map((rate) => rate.far), chosen].filter(Boolean));
    return [...fars].sort((a, b) => b - a).map((far) => [far, `${oneIn(far)}: ${explain(rates, far)}`]);
  };
  const count = (name) => ({ name, type: "number", min: 1, required: true, value: client[name] });
  return [
    field("Group", { name: "group", value: client.group }, "Optional. The client sees only this group's users."),
    field("Token audience", { name: "audience", value: client.audience }, "By default, the client's id"),
    choice("Strangers who pass verification", "verify_far", options(client.verify_far, cost), client.verify_far,
      "Refusals were measured on another day, on the model's worst calibration sensor."),
    choice("Strangers who pass identification", "identify_far",
      [["", "Identification is off"], ...options(client.identify_far, identifyCost)], client.identify_far ?? ""),
    field("Token lifetime (seconds)", count("token_ttl")),
    field("Attempts a minute", count("rate_limit")),
  ];
}

const settings = (values, id) => ({
  group: values.group.trim() || null,
  audience: values.audience.trim() || id,
  verify_far: Number(values.verify_far),
  identify_far: Number(values.identify_far) || null,
  token_ttl: Number(values.token_ttl),
  rate_limit: Number(values.rate_limit),
});

function showKey({ id, api_key }) {
  const content = [h("p", {}, "Copy it now. It is not shown again."), h("code", { class: "secret" }, api_key)];
  ask(`The key for ${id}`, content, "Done", () => {}, { cancel: false });
}

export function clientsPage() {
  const [top, list] = [slot(), slot()];
  const change = async (...call) => {
    const answer = await api(...call);
    if (answer?.api_key) showKey(answer);
    load(list, clients);
  };

  async function clients() {
    const { rates } = await api("GET", "/model");
    const add = () =>
      ask("Add a client", [field("Id", { name: "id", required: true }), settingFields(rates, DEFAULTS)], "Add client", (values) =>
        change("POST", "/clients", { body: { id: values.id.trim(), ...settings(values, values.id.trim()) } }),
      );
    top.replaceChildren(title("Clients", button("Add client", add, "primary")));

    const cells = (client) => {
      const { id, verify_far, identify_far } = client;
      const route = path`/clients/${id}`;
      const edit = () => ask(`Edit ${id}`, settingFields(rates, client), "Save", (values) => change("PATCH", route, { body: settings(values, id) }));
      const rotate = () => confirm(`Replace the key of ${id}?`, "The old key stops working at once.", "Replace", () => change("POST", `${route}/rotate`));
      const erase = () => confirm(`Delete ${id}?`, "Its key stops working, and its tokens end.", "Delete", () => change("DELETE", route));
      return [
        [id, h("small", {}, client.group ? `Group ${client.group}` : "All users")],
        [oneIn(verify_far), h("small", {}, cost(rates, verify_far))],
        identify_far ? [oneIn(identify_far), h("small", {}, identifyCost(rates, identify_far))] : "Off",
        h("div", { class: "row" }, button("Edit", edit), button("New key", rotate), button("Delete", erase, "danger")),
      ];
    };
    return pagedTable(
      (after) => api("GET", "/clients", { query: { after } }),
      ["Client", "Strangers verified", "Strangers identified", "Actions"],
      cells,
      "There are no clients yet. Add one for each lock or back end that will authenticate people.",
    );
  }

  top.append(title("Clients"));
  load(list, clients);
  return [top, card(list)];
}
