// Sensors, and whether each one's false-accept rate is promised.

import { api } from "./api.js";
import { badge, card, h, load, notice, oneIn, slot, title, when } from "./dom.js";

/** @type {() => Promise<Sensor[]>} */
export const allSensors = async () => (await api("GET", "/sensors")).items;

/** @type {(warnings: Warning[]) => Child} */
export const warningNotices = (warnings) => warnings.map((warning) => notice("warn", warning.detail));

/** A notice for each sensor that has users and no promise yet. */
export async function unmeasuredNotices() {
  const unmeasured = (await allSensors()).filter((sensor) => sensor.users && sensor.state === "unmeasured");
  return unmeasured.map(({ id }) =>
    notice(
      "warn",
      `The false-accept rate is not yet promised on the sensor ${id}. `,
      h("a", { href: "#/sensors" }, "Why?"),
    ),
  );
}

/** @param {Sensor} sensor */
function sensorCard({ id, state, users, people, imported, fitted_at, rates, largest_gallery, warnings }) {
  const strictest = rates.at(-1);
  const facts = [
    ["Users", users],
    ["Measured on", people ? `${people} people${imported ? " at another site" : ""}` : "–"],
    ["Strictest promise", strictest ? `${oneIn(strictest.far)} strangers` : "None yet"],
    ["Identifies among", `up to ${largest_gallery.toLocaleString()} users`],
    ["Last fitted", fitted_at ? when(fitted_at) : "–"],
  ];
  return card(
    h(
      "div",
      { class: "row" },
      h("h2", {}, id),
      state === "measured" ? badge("good", "Measured") : badge("warn", "Unmeasured"),
    ),
    h(
      "dl",
      {},
      facts.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
    ),
    warningNotices(warnings),
  );
}

export function sensorsPage() {
  const list = slot();
  load(list, async () => (await allSensors()).map(sensorCard));
  const about =
    "A sensor is a kind of hardware and electrode placement. The server measures each on the people who are " +
    "enrolled with it, and sets its thresholds by itself. Name one when you enrol, or in a client's settings.";
  return [title("Sensors"), h("p", { class: "quiet" }, about), list];
}
