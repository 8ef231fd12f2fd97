// One user: their state, their attempts, and their recordings.

import { api, download, may, path } from "./api.js";
import { recentAttempts } from "./attempts.js";
import { ask, confirm } from "./dialogs.js";
import { badge, button, card, empty, h, load, notice, put, reporting, slot, table, title, when } from "./dom.js";
import { doorsOf } from "./doors.js";
import { enrolCards, nextStep } from "./enrol.js";
import { pinControls } from "./pins.js";
import { detailFields, detailsReader, status } from "./users.js";
import { validityTexts } from "./validity.js";

/** @type {Record<string, string>} */
const DOUBTS = {
  matches_other_user: "It matched another user",
  unlike_others: "It did not resemble their others",
  mixed_sensor: "It has another sample rate",
  gain_changed: "It is far larger or smaller",
};

/** @type {(user: User) => Child} */
function lockNotice({ failures, pin_failures, locked_until }) {
  const until = locked_until ? `until ${new Date(locked_until).toLocaleString()}` : "until an admin unlocks them";
  return notice(
    "bad",
    `Locked ${until}, after ${pin_failures > failures ? `${pin_failures} failed PINs` : `${failures} failed attempts`} in a row.`,
  );
}

/** @type {(id: string) => Child} */
export function userPage(id) {
  const route = path`/users/${id}`;
  const [top, failure, guide, enrolled, attempts, pin] = [slot(), slot(), slot(), slot(), slot(), slot()];
  /** @type {(...call: Parameters<typeof api>) => Promise<void>} */
  const change = (...call) => api(...call).then(refresh);
  /** @type {(work: () => Promise<unknown>) => () => void} */
  const attempt = (work) => reporting(failure, work);

  async function summary() {
    /** @type {User} */
    const user = await api("GET", route);
    put(pin, pinControls(user, refresh));
    const edit = () => {
      const details = detailsReader(user);
      ask("Edit user", detailFields(user), "Save", async (values) =>
        change("PATCH", route, { body: await details(values) }),
      );
    };
    const erase = () =>
      confirm(
        `Delete ${id}?`,
        "Their recordings and templates are erased, and their tokens end. This cannot be undone.",
        "Delete",
        async () => {
          await api("DELETE", route);
          location.hash = "#/users";
        },
      );
    return [
      title(
        user.name ?? id,
        may("admin") && [
          user.locked &&
            button(
              "Unlock",
              attempt(() => change("POST", `${route}/unlock`)),
              "primary",
            ),
          button("Edit", edit),
          button(
            user.disabled ? "Enable" : "Disable",
            attempt(() => change("PATCH", route, { body: { disabled: !user.disabled } })),
          ),
          button(
            "Export",
            attempt(() => download(`${id}.json`, `${route}/export`)),
          ),
          button("Delete", erase, "danger"),
        ],
      ),
      h("div", { class: "row quiet" }, status(user), [id, ...user.groups, ...validityTexts(user)].join(" · ")),
      await doorsOf(user),
      user.locked && lockNotice(user),
      user.failures + user.pin_failures > 0 &&
        may("auditor") &&
        h(
          "div",
          {},
          button("Why are they refused?", () => attempts.parentElement?.scrollIntoView()),
        ),
    ];
  }

  async function recordings() {
    /** @type {Page<Recording>} */
    const { items } = await api("GET", `${route}/recordings`);
    put(guide, nextStep(items));
    /** @type {(recording: Recording) => () => void} */
    const erase = (recording) => () =>
      confirm(
        "Delete this recording?",
        recording.learnt
          ? "The template is made again from the others."
          : "The template is made again from the others, and what was learnt on its sensor is dropped.",
        "Delete",
        () => change("DELETE", `${route}/recordings/${recording.id}`),
      );
    /** @type {(recording: Recording) => Child[]} */
    const cells = (r) => [
      [
        when(r.recorded_at),
        " ",
        r.learnt && badge("", "Learnt"),
        r.doubts.length > 0 && badge("warn", "Doubtful"),
        r.doubts.map((code) => h("small", {}, DOUBTS[code] ?? code)),
      ],
      r.sensor,
      `${r.duration_s} s`,
      Math.round(r.heart_rate),
      r.beats,
      r.quality.toFixed(2),
      ...(may("admin") ? [button("Remove", erase(r), "danger")] : []),
    ];
    if (!items.length) return empty("None yet.");
    const forget = () =>
      confirm("Drop all that was learnt?", "Only the enrolled recordings are left.", "Drop", () =>
        change("DELETE", `${route}/learnt`),
      );
    return [
      table(
        ["Recorded", "Sensor", "Length", "Heart rate", "Beats", "Quality", ...(may("admin") ? ["Action"] : [])],
        items.map(cells),
      ),
      may("admin") && items.some((r) => r.learnt) && h("div", {}, button("Drop all learnt", forget, "danger")),
    ];
  }

  function refresh() {
    load(top, summary);
    if (may("enroller")) load(enrolled, recordings);
    if (may("auditor")) load(attempts, () => recentAttempts(id));
  }

  refresh();
  return [
    top,
    failure,
    may("enroller") && enrolCards(id, guide, refresh),
    may("enroller") && card(h("h2", {}, "PIN"), pin),
    may("auditor") && card(h("h2", {}, "Attempts"), attempts),
    may("enroller") && card(h("h2", {}, "Recordings"), enrolled),
  ];
}
