// One user: their state, their recordings, and enrolment.

import { api, path } from "./api.js";
import { ask, confirm } from "./dialogs.js";
import { button, card, empty, h, load, notice, put, slot, table, title, when } from "./dom.js";
import { dropZone, previewCard } from "./upload.js";
import { detailFields, details, status } from "./users.js";

export function userPage(id) {
  const route = path`/users/${id}`;
  const [top, failure, previews, enrolled] = [slot(), slot(), slot(), slot()];
  const change = (...call) => api(...call).then(refresh);
  const attempt = (work) => () => work().then(() => put(failure), (error) => put(failure, notice("bad", error.message)));

  async function download() {
    const file = new Blob([JSON.stringify(await api("GET", `${route}/export`))], { type: "application/json" });
    const href = URL.createObjectURL(file);
    h("a", { href, download: `${id}.json` }).click();
    URL.revokeObjectURL(href);
  }

  async function summary() {
    const user = await api("GET", route);
    const edit = () => ask("Edit user", detailFields(user), "Save", (values) => change("PATCH", route, { body: details(values) }));
    const erase = () =>
      confirm(`Delete ${id}?`, "Their recordings and templates are erased, and their tokens end. This cannot be undone.", "Delete", async () => {
        await api("DELETE", route);
        location.hash = "#/users";
      });
    return [
      title(
        user.name ?? id,
        user.locked && button("Unlock", attempt(() => change("POST", `${route}/unlock`)), "primary"),
        button("Edit", edit),
        button(user.disabled ? "Enable" : "Disable", attempt(() => change("PATCH", route, { body: { disabled: !user.disabled } }))),
        button("Export", attempt(download)),
        button("Delete", erase, "danger"),
      ),
      h("div", { class: "row quiet" }, status(user), [id, ...user.groups].join(" · ")),
      user.locked && notice("bad", `Locked after ${user.failures} failed attempts in a row.`),
      user.enrolment_days === 1 &&
        notice("warn", "Enrol this user on a second day too. An ECG differs from day to day, so they will be refused less often."),
    ];
  }

  async function recordings() {
    const { items } = await api("GET", `${route}/recordings`);
    const erase = (recording) => () =>
      confirm("Delete this recording?", "The template is made again from the others.", "Delete", () =>
        change("DELETE", `${route}/recordings/${recording.id}`),
      );
    const cells = (r) => [when(r.created_at), `${r.duration_s} s`, Math.round(r.heart_rate), r.beats, r.quality.toFixed(2), button("Remove", erase(r), "danger")];
    if (!items.length) return empty("None yet. Three recordings of 15 to 30 seconds, sitting still, make a good start.");
    return table(["Enrolled", "Length", "Heart rate", "Beats", "Quality", "Action"], items.map(cells));
  }

  function verdict({ body }, preview) {
    if (preview.enrolment_advice) return notice("bad", preview.enrolment_advice);
    const place = h("div", { class: "stack" });
    const enrol = async ({ target }) => {
      target.disabled = true;
      try {
        const { warnings } = await api("POST", `${route}/recordings`, { body });
        put(place, notice("good", "Enrolled."), warnings.map((warning) => notice("warn", warning.detail)));
        refresh();
      } catch (error) {
        offer(notice("bad", error.message));
      }
    };
    const offer = (message) => put(place, message, h("div", {}, button("Enrol this recording", enrol, "primary")));
    offer(notice("good", "Clear enough to enrol."));
    return place;
  }

  function refresh() {
    load(top, summary);
    load(enrolled, recordings);
  }

  refresh();
  const preview = (recording) => previewCard(recording, id, (answer) => verdict(recording, answer));
  return [
    top,
    failure,
    card(h("h2", {}, "Enrol"), dropZone((chosen) => put(previews, chosen.map(preview)))),
    previews,
    card(h("h2", {}, "Recordings"), enrolled),
  ];
}
