// Admin keys, and their roles.

import { api, path } from "./api.js";
import { ask, confirm, showKey } from "./dialogs.js";
import { button, card, choice, field, load, pagedTable, slot, title, when } from "./dom.js";

const ROLES = [
  ["enroller", "Enroller: finds, adds and enrols users"],
  ["auditor", "Auditor: reads all but biometrics"],
  ["admin", "Admin: may do everything"],
];

export function keysPage() {
  const list = slot();
  const add = () =>
    ask(
      "Add a key",
      [
        field("Name", { name: "name", required: true }, "The audit log shows it beside what the key does"),
        choice("Role", "role", ROLES, "enroller"),
      ],
      "Add key",
      async ({ name, role }) => {
        const key = await api("POST", "/admin-keys", { body: { name: name.trim(), role } });
        showKey(key.name, key.api_key);
        refresh();
      },
    );
  /** @type {(key: OwnKey & { created_at: string }) => Child[]} */
  const cells = ({ name, role, created_at }) => {
    const revoke = () =>
      confirm(`Revoke ${name}?`, "It stops working at once.", "Revoke", () =>
        api("DELETE", path`/admin-keys/${name}`).then(refresh),
      );
    return [name, role, when(created_at), button("Revoke", revoke, "danger")];
  };
  const refresh = () =>
    load(list, () =>
      pagedTable(() => api("GET", "/admin-keys"), ["Name", "Role", "Made", "Action"], cells, "There are none."),
    );
  refresh();
  return [title("Keys", button("Add key", add, "primary")), card(list)];
}
