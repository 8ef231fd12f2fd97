// The list of users.

import { api, may, path } from "./api.js";
import { frequentFallbacks } from "./attempts.js";
import { ask, valuesOf } from "./dialogs.js";
import { badge, button, card, choice, field, h, load, pagedTable, put, slot, title, userLink } from "./dom.js";
import { groupNames, nameField, namesInUse, newGroupCheck } from "./names.js";
import { unmeasuredNotices } from "./sensors.js";
import { changedValidity, invalidBadge, validityFields } from "./validity.js";

const STATES = [
  ["", "Any"],
  ["ready", "Ready"],
  ["needs_second_day", "Needs a second day"],
  ["not_enrolled", "Not enrolled"],
  ["no_door", "No door knows them"],
  ["refused", "Last attempt refused"],
  ["locked", "Locked"],
  ["disabled", "Disabled, or not valid now"],
];

/** @type {(user: User) => Child} */
export function status(user) {
  if (user.disabled) return badge("bad", "Disabled");
  const invalid = invalidBadge(user);
  if (invalid) return invalid;
  if (user.locked) return badge("bad", "Locked");
  if (!user.recordings) return badge("", "Not enrolled");
  if (user.doors === 0) return badge("warn", "No door knows them");
  return user.enrolment_days < 2 ? badge("warn", "Needs a second day") : badge("good", "Ready");
}

/** @type {(user?: Partial<User>) => Child} */
export const detailFields = (user = {}) => [
  field("Name", { name: "name", maxlength: 200, value: user.name }, "Optional"),
  nameField(
    "Groups",
    { name: "groups", value: user.groups?.join(", ") },
    "Optional, with commas between them",
    groupNames,
  ),
  validityFields(user),
];

/**
 * Reads one form of `detailFields`.
 * @type {(user?: Partial<User>) => (values: Values) => Promise<object>}
 */
export function detailsReader(user = {}) {
  const check = newGroupCheck();
  return async (values) => {
    const groups = values.groups
      .split(",")
      .map((group) => group.trim())
      .filter(Boolean);
    await check(groups);
    return { name: values.name.trim() || null, groups, ...changedValidity(user, values) };
  };
}

function add() {
  const id = field(
    "Id",
    { name: "id", required: true, maxlength: 128 },
    "Letters, digits and . _ - @. Tokens carry it.",
  );
  const details = detailsReader();
  ask("Add a user", [id, detailFields()], "Add user", async (values) => {
    const user = await api("POST", "/users", { body: { id: values.id.trim(), ...(await details(values)) } });
    location.hash = path`#/users/${user.id}`;
  });
}

export function usersPage() {
  const [list, promises, fallbacks] = [slot(), slot(), slot()];
  /** @type {(place: Element, content: Promise<Child>) => unknown} */
  const showIfKnown = (place, content) =>
    content.then(
      (shown) => put(place, shown),
      () => put(place),
    );
  if (may("auditor")) {
    showIfKnown(promises, unmeasuredNotices());
    showIfKnown(fallbacks, frequentFallbacks());
  }
  /** @type {(filter: Values) => unknown} */
  const show = (filter) =>
    load(list, () =>
      pagedTable(
        (after) => api("GET", "/users", { query: { ...filter, search: filter.search?.trim(), after, limit: 50 } }),
        ["Id", "Name", "Groups", "Recordings", "Status"],
        (/** @type {User} */ user) => [
          userLink(user.id),
          user.name,
          user.groups.join(", ") || null,
          user.recordings,
          status(user),
        ],
        Object.values(filter).some(Boolean)
          ? "No user has that id, name, group or status."
          : "There are no users yet. Add one, then enrol their ECG.",
      ),
    );
  let typing = 0;
  const oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => show(valuesOf(filters)), 150);
  };
  const group = choice("Group", "group", [["", "Any"]], "");
  namesInUse().then(
    (all) => group.querySelector("select")?.append(...groupNames(all).map((value) => h("option", { value }, value))),
    () => {},
  );
  /** @type {HTMLFormElement} */
  const filters = h(
    "form",
    { class: "row", oninput, onsubmit: (/** @type {Submit} */ event) => event.preventDefault() },
    field("Find", { type: "search", name: "search" }),
    group,
    choice("Status", "state", STATES, ""),
  );
  show({});
  return [
    title("Users", may("enroller") && button("Add user", add, "primary")),
    promises,
    card(filters, list),
    fallbacks,
  ];
}
