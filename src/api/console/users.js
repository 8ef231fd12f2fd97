// The list of users.

import { api, path } from "./api.js";
import { ask } from "./dialogs.js";
import { badge, button, card, field, h, load, pagedTable, put, slot, title } from "./dom.js";
import { unmeasuredNotices } from "./sensors.js";

/** @type {(id: string) => Child} */
export const userLink = (id) => h("a", { href: path`#/users/${id}` }, id);

/** @type {(user: User) => Child} */
export function status(user) {
  if (user.disabled) return badge("bad", "Disabled");
  if (user.locked) return badge("bad", "Locked");
  if (!user.recordings) return badge("", "Not enrolled");
  return user.enrolment_days < 2 ? badge("warn", "Needs a second day") : badge("good", "Ready");
}

/** @type {(user?: Partial<User>) => Child} */
export const detailFields = (user = {}) => [
  field("Name", { name: "name", maxlength: 200, value: user.name }, "Optional"),
  field("Groups", { name: "groups", value: user.groups?.join(", ") }, "Optional, with commas between them"),
];

/** @type {(values: Values) => object} */
export const details = ({ name, groups }) => ({
  name: name.trim() || null,
  groups: groups
    .split(",")
    .map((group) => group.trim())
    .filter(Boolean),
});

function add() {
  const id = field(
    "Id",
    { name: "id", required: true, maxlength: 128 },
    "Letters, digits and . _ - @. Tokens carry it.",
  );
  ask("Add a user", [id, detailFields()], "Add user", async (values) => {
    const user = await api("POST", "/users", { body: { id: values.id.trim(), ...details(values) } });
    location.hash = path`#/users/${user.id}`;
  });
}

export function usersPage() {
  const [list, promises] = [slot(), slot()];
  unmeasuredNotices().then(
    (notices) => put(promises, notices),
    () => put(promises),
  );
  /** @type {(search?: string) => unknown} */
  const show = (search) =>
    load(list, () =>
      pagedTable(
        (after) => api("GET", "/users", { query: { search, after, limit: 50 } }),
        ["Id", "Name", "Groups", "Recordings", "Status"],
        (/** @type {User} */ user) => [
          userLink(user.id),
          user.name,
          user.groups.join(", ") || null,
          user.recordings,
          status(user),
        ],
        search ? "No user has that in their id or name." : "There are no users yet. Add one, then enrol their ECG.",
      ),
    );
  let typing = 0;
  /** @type {(event: InputChange) => void} */
  const oninput = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(show, 150, target.value.trim());
  };
  show();
  return [
    title("Users", button("Add user", add, "primary")),
    promises,
    card(field("Find", { type: "search", oninput }), list),
  ];
}
