// Readers: the units that sign what they measure.

import { api, may, path } from "./api.js";
import { ask, confirm } from "./dialogs.js";
import { button, card, field, h, load, pagedTable, slot, when } from "./dom.js";

/** @param {string} text */
function publicKey(text) {
  let key;
  try {
    key = JSON.parse(text);
  } catch {
    throw new Error('The public key must be a JWK, like {"kty": "EC", "crv": "P-256", "x": "…", "y": "…"}.');
  }
  if (key?.d) throw new Error("That is a private key, and was not sent. Paste the public half.");
  return key;
}

export function readersCard() {
  const list = slot();
  /** @type {(...call: Parameters<typeof api>) => Promise<void>} */
  const change = (...call) => api(...call).then(refresh);
  const add = () => {
    const fields = [
      field("Reader's id", { name: "id", required: true }, "Its captures carry it as their kid"),
      field("Client", { name: "client_id", required: true }),
      field("Public key", { name: "public_key", required: true }, "A P-256 key, as a JWK"),
    ];
    ask("Add a reader", fields, "Add reader", ({ id, client_id, public_key }) =>
      change("POST", "/readers", {
        body: { id: id.trim(), client_id: client_id.trim(), public_key: publicKey(public_key) },
      }),
    );
  };
  /** @type {(reader: Reader) => Child[]} */
  const cells = ({ id, client_id, created_at }) => {
    const remove = () =>
      confirm(`Remove ${id}?`, "Its captures are refused at once.", "Remove", () =>
        change("DELETE", path`/readers/${id}`),
      );
    return [id, client_id, when(created_at), ...(may("admin") ? [button("Remove", remove, "danger")] : [])];
  };
  const refresh = () =>
    load(list, () =>
      pagedTable(
        (after) => api("GET", "/readers", { query: { after } }),
        ["Reader", "Client", "Added", ...(may("admin") ? ["Action"] : [])],
        cells,
        "There are no readers. A reader signs what it measures, so that a copy of a recording opens nothing.",
      ),
    );
  refresh();
  return card(h("div", { class: "title" }, h("h2", {}, "Readers"), may("admin") && button("Add reader", add)), list);
}
