// Groups and sensors come into being by being named, so a new name is pointed out before it is used.

import { api } from "./api.js";
import { field, h, notice, put, slot } from "./dom.js";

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

/**
 * The field for a recording's sensor. It begins with the site's usual one, and warns of one that no door uses.
 * `settled` waits for that. `suggest` takes a live device's own name, if that is of use at this site.
 */
export function sensorField() {
  const hint = "The kind of hardware that makes the recording";
  const label = nameField("Sensor", { name: "sensor" }, hint, (all) => all.sensors);
  const [input, warning] = [/** @type {HTMLInputElement} */ (label.querySelector("input")), slot()];
  /** @type {Pick<Names, "door_sensors" | "usual_sensor">} */
  let site = { door_sensors: [], usual_sensor: "" };
  let suggested = "";
  const check = () => {
    input.value = input.value.trim() || site.usual_sensor;
    const isUnused = site.door_sensors.length > 0 && !site.door_sensors.includes(input.value);
    const text = `No door uses the sensor ${input.value}. The doors use ${site.door_sensors.join(", ")}.`;
    put(warning, isUnused && notice("warn", text));
  };
  input.addEventListener("change", check);
  const settled = namesInUse().then(
    (all) => {
      [site, suggested] = [all, all.usual_sensor];
      if (all.door_sensors.length)
        label.querySelector("small")?.append(`. The doors use ${all.door_sensors.join(", ")}`);
      if (document.activeElement !== input) check();
    },
    () => {},
  );
  /** @param {string} name */
  const suggest = (name) => {
    const isOfUse = !site.door_sensors.length || site.door_sensors.includes(name);
    if (isOfUse && ["", suggested].includes(input.value)) input.value = suggested = name;
  };
  return { label, warning, settled, suggest };
}
