// Groups and sensors come into being by being named, so a new name is pointed out before it is used.

import { api } from "./api.js";
import { field, h } from "./dom.js";

/** @type {() => Promise<Names>} */
export const namesInUse = () => api("GET", "/names");

/**
 * A text field that offers the names in use.
 * @type {(label: string, attributes: Attributes, hint: string, names: (all: Names) => string[]) => HTMLElement}
 */
export function nameField(label, attributes, hint, names) {
  const list = h("datalist", { id: `names-${Math.random()}` });
  namesInUse().then(
    (all) => list.append(...names(all).map((value) => h("option", { value }))),
    () => {},
  );
  const shown = field(label, { ...attributes, list: list.id }, hint);
  shown.append(list);
  return shown;
}

/** @type {(all: Names) => string[]} */
export const groupNames = (all) => all.groups.map((group) => group.name);

/**
 * For one form. The check fails the first time that it meets a new group, and passes if that is sent again.
 * @type {() => (groups: string[]) => Promise<void>}
 */
export function newGroupCheck() {
  const seen = new Set();
  return async (groups) => {
    const known = groups.length ? groupNames(await namesInUse()) : [];
    const fresh = groups.filter((group) => known.length && !known.includes(group) && !seen.has(group));
    for (const group of fresh) seen.add(group);
    if (fresh.length) {
      throw new Error(
        `There is no group “${fresh.join("” or “")}” yet. The groups are ${known.slice(0, 12).join(", ")}${known.length > 12 ? " and others" : ""}. Correct it, or submit again to make a new group.`,
      );
    }
  };
}
