// The audit log.

import { api } from "./api.js";
import { outcomes } from "./charts.js";
import { valuesOf } from "./dialogs.js";
import { badge, card, choice, empty, field, h, load, pagedTable, slot, title, when } from "./dom.js";

const OUTCOMES = [
  "accepted",
  "no_match",
  "replayed",
  "unsigned",
  "locked",
  "rate_limited",
  "poor_signal",
  "invalid_recording",
  "done",
];
/** @type {Record<string, string>} */
const TONES = { accepted: "good", done: "", poor_signal: "warn", invalid_recording: "warn" };

/** @type {(event: AuditEntry) => Child[]} */
const cells = (event) => [
  when(event.at),
  event.action,
  [badge(TONES[event.outcome] ?? "bad", event.outcome), event.reason !== event.outcome && h("small", {}, event.reason)],
  event.user_id,
  event.admin ? `admin ${event.admin}` : event.client_id,
  event.score == null ? null : [event.score.toFixed(3), h("small", {}, `needs ${event.threshold?.toFixed(3)}`)],
];

export function auditPage() {
  const [chart, list] = [slot(), slot()];
  const show = (filter = {}) =>
    load(list, () =>
      pagedTable(
        (after) => api("GET", "/audit", { query: { ...filter, after, limit: 50 } }),
        ["When", "Action", "Outcome", "User", "By", "Score"],
        cells,
        "No event matches.",
      ),
    );
  /** @type {(event: Submit) => void} */
  const onsubmit = (event) => {
    event.preventDefault();
    show(valuesOf(event.target));
  };
  const filters = h(
    "form",
    { class: "row", onsubmit },
    field("User", { name: "user_id" }),
    field("Client", { name: "client_id" }),
    choice("Outcome", "outcome", [["", "Any"], ...OUTCOMES.map((outcome) => [outcome, outcome])], ""),
    h("button", {}, "Filter"),
  );
  load(chart, async () => {
    const { items } = await api("GET", "/audit/outcomes");
    return items.length ? outcomes(items) : empty("No attempts in the last 24 hours.");
  });
  show();
  return [title("Audit log"), card(h("h2", {}, "Attempts in the last 24 hours"), chart), card(filters, list)];
}
