// The time for which a user may get in.

import { badge, field, h, when } from "./dom.js";

const LIMITS = /** @type {const} */ (["valid_from", "valid_until"]);

/**
 * As a `datetime-local` field holds it: in the browser's time zone, to the minute.
 * @type {(time?: string | null) => string}
 */
function fieldValue(time) {
  if (!time) return "";
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** @type {(user: Partial<User>) => Child} */
export function validityFields(user) {
  /** @type {(label: string, name: (typeof LIMITS)[number]) => Child} */
  const limit = (label, name) =>
    field(label, { name, type: "datetime-local", value: fieldValue(user[name]) }, "Optional, in your own time zone");
  return h("div", { class: "row top" }, limit("Valid from", "valid_from"), limit("Valid until", "valid_until"));
}

/**
 * A limit that was not touched is left out, so that it keeps its seconds.
 * @type {(user: Partial<User>, values: Values) => object}
 */
export const changedValidity = (user, values) =>
  Object.fromEntries(
    LIMITS.filter((name) => values[name] !== fieldValue(user[name])).map((name) => [
      name,
      values[name] ? new Date(values[name]).toISOString() : null,
    ]),
  );

/** @type {(user: User) => Child} */
export function invalidBadge({ valid_from, valid_until }) {
  if (valid_until && Date.parse(valid_until) <= Date.now()) return badge("bad", "Expired");
  return valid_from && Date.parse(valid_from) > Date.now() && badge("warn", "Not yet valid");
}

/** @type {(user: User) => string[]} */
export const validityTexts = ({ valid_from, valid_until }) => [
  ...(valid_from ? [`valid from ${when(valid_from)}`] : []),
  ...(valid_until ? [`valid until ${when(valid_until)}`] : []),
];
