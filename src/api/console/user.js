// One user: their state, their recordings, and enrolment.

import { api, path } from "./api.js";
import { ask, confirm } from "./dialogs.js";
import { badge, button, card, empty, failed, h, load, notice, put, slot, table, title, when } from "./dom.js";
import { warningNotices } from "./sensors.js";
import { dropZone, previewCard } from "./upload.js";
import { detailFields, details, status } from "./users.js";

/** @type {(id: string) => Child} */
export function userPage(id) {
  const route = path`/users/${id}`;
  const [top, failure, previews, enrolled] = [slot(), slot(), slot(), slot()];
  /** @type {(...call: Parameters<typeof api>) => Promise<void>} */
  const change = (...call) => api(...call).then(refresh);
  /** @type {(work: () => Promise<unknown>) => () => void} */
  const attempt = (work) => () =>
    work().then(
      () => put(failure),
      (error) => put(failure, failed(error)),
    );

  async function download() {
    const file = new Blob([JSON.stringify(await api("GET", `${route}/export`))], { type: "application/json" });
    const href = URL.createObjectURL(file);
    h("a", { href, download: `${id}.json` }).click();
    URL.revokeObjectURL(href);
  }

  async function summary() {
    /** @type {User} */
    const user = await api("GET", route);
    const edit = () =>
      ask("Edit user", detailFields(user), "Save", (values) => change("PATCH", route, { body: details(values) }));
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
        button("Export", attempt(download)),
        button("Delete", erase, "danger"),
      ),
      h("div", { class: "row quiet" }, status(user), [id, ...user.groups].join(" · ")),
      user.locked && notice("bad", `Locked after ${user.failures} failed attempts in a row.`),
      user.enrolment_days === 1 &&
        notice(
          "warn",
          "Enrol this user on a second day too. An ECG differs from day to day, so they will be refused less often.",
        ),
    ];
  }

  async function recordings() {
    /** @type {Page<Recording>} */
    const { items } = await api("GET", `${route}/recordings`);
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
      [when(r.recorded_at), " ", r.learnt && badge("", "Learnt")],
      r.sensor,
      `${r.duration_s} s`,
      Math.round(r.heart_rate),
      r.beats,
      r.quality.toFixed(2),
      button("Remove", erase(r), "danger"),
    ];
    if (!items.length)
      return empty("None yet. Three recordings of 15 to 30 seconds, sitting still, make a good start.");
    const forget = () =>
      confirm("Drop all that was learnt?", "Only the enrolled recordings are left.", "Drop", () =>
        change("DELETE", `${route}/learnt`),
      );
    return [
      table(["Recorded", "Sensor", "Length", "Heart rate", "Beats", "Quality", "Action"], items.map(cells)),
      items.some((r) => r.learnt) && h("div", {}, button("Drop all learnt", forget, "danger")),
    ];
  }

  /** @type {(recording: Upload, preview: Preview) => Child} */
  function verdict({ body }, preview) {
    if (preview.enrolment_advice) return notice("bad", preview.enrolment_advice);
    const place = h("div", { class: "stack" });
    /** @type {(event: { target: HTMLButtonElement }) => Promise<void>} */
    const enrol = async ({ target }) => {
      target.disabled = true;
      try {
        const { warnings } = await api("POST", `${route}/recordings`, { body });
        put(place, notice("good", "Enrolled."), warningNotices(warnings));
        refresh();
      } catch (error) {
        offer(failed(error));
      }
    };
    /** @type {(message: Child) => void} */
    const offer = (message) => put(place, message, h("div", {}, button("Enrol this recording", enrol, "primary")));
    offer(notice("good", "Clear enough to enrol."));
    return place;
  }

  function refresh() {
    load(top, summary);
    load(enrolled, recordings);
  }

  refresh();
  /** @type {(recording: Upload) => Child} */
  const preview = (recording) => previewCard(recording, id, (answer) => verdict(recording, answer));
  return [
    top,
    failure,
    card(
      h("h2", {}, "Enrol"),
      dropZone((chosen) => put(previews, chosen.map(preview))),
    ),
    previews,
    card(h("h2", {}, "Recordings"), enrolled),
  ];
}
