// The site, sensor by sensor: what is promised, and how strangers and owners score.

import { api, may, path } from "./api.js";
import { scoreSpread } from "./charts.js";
import { ask } from "./dialogs.js";
import {
  badge,
  button,
  card,
  choice,
  counted,
  factList,
  field,
  h,
  load,
  notice,
  oneIn,
  share,
  slot,
  sum,
  table,
  title,
  userLink,
  warningNotices,
  when,
} from "./dom.js";

/** @type {() => Promise<Sensor[]>} */
export const allSensors = async () => (await api("GET", "/sensors")).items;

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

/** @type {(id: string) => Promise<Child>} */
async function siteScores(id) {
  /** @type {Scores} */
  const scores = await api("GET", path`/sensors/${id}/scores`);
  const { strangers, rates, threshold, verifications, verifications_refused, look_alikes } = scores;
  const passed = rates.find((rate) => rate.threshold === threshold)?.strangers_passed ?? 0;
  /** @type {(part: number, whole: number) => string} */
  const outOf = (part, whole) => (whole ? `${share(part, whole)} of ${whole.toLocaleString()}` : "–");
  /** @type {(pair: Scores["look_alikes"][0]) => Child[]} */
  const cells = ({ users, score }) => [
    ...users.map(userLink),
    score.toFixed(3),
    threshold != null && score >= threshold ? badge("bad", "Would pass") : badge("warn", "Close"),
  ];
  return h(
    "div",
    { class: "stack" },
    h("h3", {}, "Scores at the default rate, 1 in 1,000"),
    factList([
      ["Refused in 30 days", outOf(verifications_refused, verifications)],
      ["Strangers who would pass", outOf(passed, sum(strangers))],
    ]),
    scoreSpread(scores),
    h(
      "p",
      { class: "quiet" },
      "Strangers are the enrolled users, each tried as every other. Owners are the verifications of the last 30 days, an impostor's too, and enrolments from a later day.",
    ),
    h("h3", {}, "Look-alikes"),
    look_alikes.length
      ? table(["User", "Looks like", "Score", "As each other"], look_alikes.map(cells))
      : h("p", { class: "quiet" }, "No two users come close to passing as each other."),
  );
}

/** @param {Sensor} sensor */
function sensorCard({ id, state, leads, users, people, imported, fitted_at, rates, largest_gallery, warnings }) {
  const scores = slot();
  if (users) load(scores, () => siteScores(id));
  const strictest = rates.at(-1);
  const facts = [
    ["Leads", leads.join(" and ")],
    ["Users", users],
    ["Measured on", people ? `${people} people${imported ? " at another site" : ""}` : "–"],
    ["Strictest promise", strictest ? `${oneIn(strictest.far)} strangers` : "None yet"],
    ["Identifies among", `up to ${counted(largest_gallery, "user")}`],
    ["Last fitted", fitted_at ? when(fitted_at) : "–"],
  ];
  return card(
    h(
      "div",
      { class: "row" },
      h("h2", {}, id),
      state === "measured" ? badge("good", "Measured") : badge("warn", "Unmeasured"),
    ),
    factList(facts),
    warningNotices(warnings),
    scores,
  );
}

export function sensorsPage() {
  const list = slot();
  const refresh = () => load(list, async () => (await allSensors()).map(sensorCard));
  refresh();
  const add = () => {
    const fields = [
      field("Name", { name: "id", required: true }, "The kind of hardware, such as clinic"),
      choice(
        "Leads",
        "leads",
        [
          ["I", "I: two electrodes"],
          ["I,II", "I and II: three electrodes"],
        ],
        "I",
        "They cannot change once someone is enrolled",
      ),
    ];
    ask("Add a sensor", fields, "Add sensor", ({ id, leads }) =>
      api("PUT", path`/sensors/${id.trim()}`, { body: { leads: leads.split(",") } }).then(refresh),
    );
  };
  const about =
    "A sensor is a kind of hardware and electrode placement. The server measures each on the people who are " +
    "enrolled with it, and sets its thresholds by itself. Name one when you enrol, or in a client's settings.";
  return [title("Sensors", may("admin") && button("Add sensor", add)), h("p", { class: "quiet" }, about), list];
}
