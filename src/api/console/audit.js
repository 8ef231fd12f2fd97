// The audit log.

import { api, download } from "./api.js";
import { outcomes } from "./charts.js";
import { valuesOf } from "./dialogs.js";
import {
  badge,
  button,
  card,
  choice,
  empty,
  field,
  h,
  load,
  moment,
  pagedTable,
  reporting,
  slot,
  title,
} from "./dom.js";

/** @type {Record<Outcome, string>} */
const TONES = {
  accepted: "good",
  no_match: "bad",
  pin_required: "warn",
  not_found: "warn",
  replayed: "bad",
  unsigned: "bad",
  locked: "bad",
  rate_limited: "bad",
  forbidden: "bad",
  gallery_too_large: "bad",
  poor_signal: "warn",
  invalid_recording: "warn",
  missing_lead: "warn",
  invalid_request: "warn",
  unavailable: "warn",
  done: "",
};

/** @type {(event: AuditEntry) => Child} */
export const outcomeCell = ({ outcome, reason, explanation, detail }) => [
  badge(TONES[outcome] ?? "bad", outcome),
  h("small", {}, explanation ?? (detail?.amr?.includes("pin") ? "With the PIN" : reason !== outcome && reason)),
];

/** @type {(event: AuditEntry) => Child} */
export const scoreCell = ({ score, threshold }) =>
  score == null ? null : [score.toFixed(3), h("small", { class: "whole" }, `needs ${threshold?.toFixed(3)}`)];

/** @type {(event: AuditEntry) => Child} */
function subjects({ user_id, client_id, sensor, action, detail }) {
  const named = [
    ["User", user_id],
    ["Client", client_id],
    ["Reader", detail?.reader],
    ["Key", detail?.name],
    ["Sensor", action.startsWith("sensor") && sensor],
  ];
  return named.map(([kind, id]) => id && h("div", {}, h("span", { class: "quiet" }, kind), " ", id));
}

/** @type {(event: AuditEntry) => Child[]} */
const cells = (event) => [
  moment(event.at),
  [
    h("span", { class: "whole" }, event.action),
    event.admin && h("small", {}, `by ${event.admin}`),
    h("small", { class: "request", title: event.request_id }, event.request_id),
  ],
  subjects(event),
  outcomeCell(event),
  scoreCell(event),
];

/**
 * The start of a date in this computer's time zone, or of a later one.
 * @type {(date: string, daysOn: number) => string}
 */
function midnight(date, daysOn) {
  const time = new Date(`${date}T00:00`);
  time.setDate(time.getDate() + daysOn);
  return date && time.toISOString();
}

export function auditPage() {
  const [chart, list, failure] = [slot(), slot(), slot()];
  const filter = () => {
    const values = Object.fromEntries(Object.entries(valuesOf(filters)).map(([name, value]) => [name, value.trim()]));
    return { ...values, since: midnight(values.since, 0), until: midnight(values.until, 1) };
  };
  /** @type {(event?: Submit) => void} */
  const show = (event) => {
    event?.preventDefault();
    const query = filter();
    load(list, () =>
      pagedTable(
        (after) => api("GET", "/audit", { query: { ...query, after, limit: 50 } }),
        ["When", "Action and request id", "About", "Outcome", "Score"],
        cells,
        "No event matches.",
      ),
    );
  };
  /** @type {HTMLFormElement} */
  const filters = h(
    "form",
    { class: "row filters", onsubmit: show },
    field("User", { name: "user_id" }),
    field("Client", { name: "client_id" }),
    field("Request id", { name: "request_id" }),
    choice("Outcome", "outcome", [["", "Any"], ...Object.keys(TONES).map((outcome) => [outcome, outcome])], ""),
    field("From", { name: "since", type: "date", max: "9999-12-30" }),
    field("To", { name: "until", type: "date", max: "9999-12-30" }),
    h("button", {}, "Filter"),
    button(
      "Export CSV",
      reporting(failure, () => download("audit.csv", "/audit/export", filter())),
    ),
  );
  load(chart, async () => {
    const { items } = await api("GET", "/audit/outcomes");
    return items.length ? outcomes(items) : empty("No attempts in the last 24 hours.");
  });
  show();
  return [title("Audit log"), card(h("h2", {}, "Attempts in the last 24 hours"), chart), card(filters, failure, list)];
}
