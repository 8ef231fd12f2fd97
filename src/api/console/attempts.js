// A user's recent attempts, and why they are refused.

import { api } from "./api.js";
import { outcomeCell, scoreCell } from "./audit.js";
import { scoreHistory } from "./charts.js";
import { card, counted, empty, h, moment, notice, table, userLink } from "./dom.js";

const CHARTED = 50;
const LISTED = 10;
/** Strangers usually score further than this below the threshold, and owners on a bad day less far. */
const NEAR = 0.2;

/**
 * @param {AuditEntry} attempt
 * @returns {attempt is ScoredAttempt}
 */
const isScored = (attempt) => attempt.score != null && attempt.threshold != null;

/**
 * `isOwner` says that a PIN or a confirmation has shown who it was.
 * @type {(refusals: AuditEntry[], isOwner: boolean) => string}
 */
function cure(refusals, isOwner) {
  const [{ reason, explanation, sensor, client_id }] = refusals;
  const scored = refusals.filter(isScored);
  if (reason === "not_enrolled")
    return `They have no recording on the sensor ${sensor}, which ${client_id} uses. Enrol them with it.`;
  if (reason === "outside_group")
    return `They are not in the group of ${client_id}. Add them to it, if they should get in there.`;
  if (reason === "replayed")
    return `The recording had been used before. Check that ${client_id} measures anew for each try.`;
  if (reason !== "below_threshold") return explanation ?? `The answer was ${reason}.`;
  if (scored.some(({ detail }) => detail?.warnings?.includes("gain_changed"))) {
    return `The beat had their shape, but not their size. Check whether the gain or the units of ${client_id} have changed.`;
  }
  if (scored.filter(({ detail }) => detail?.warnings?.includes("other_pulse")).length * 2 > scored.length) {
    return "They were enrolled only at a pulse unlike the one that they usually come with. Enrol a recording as they arrive at the door, without a rest.";
  }
  if (scored.filter(({ score, threshold }) => threshold - score < NEAR).length * 2 >= scored.length)
    return "The scores were a little below the threshold, as an owner's are on another day or at another heart rate. Enrol a new recording.";
  return isOwner
    ? "The scores were far below the threshold, although it was them. Enrol them again, holding the electrodes as they do at the door."
    : "The scores were far below the threshold. Someone else may be trying their id, or the electrodes sit differently than at enrolment.";
}

/** @type {(attempts: AuditEntry[]) => AuditEntry[]} */
const refusalsAmong = (attempts) =>
  attempts.filter(({ outcome, reason }) => outcome !== "accepted" && reason !== "pin_always");

/**
 * The cure for the commonest cause. Being locked only follows from the others.
 * @type {(refusals: AuditEntry[], isOwner: boolean) => string}
 */
function commonestCure(refusals, isOwner) {
  const causes = Map.groupBy(
    refusals.filter(({ outcome }) => outcome !== "locked"),
    ({ reason }) => reason,
  );
  const [commonest] = [...causes.values()].sort((a, b) => b.length - a.length);
  return commonest ? cure(commonest, isOwner) : "";
}

/** @type {(attempts: AuditEntry[], confirmations: AuditEntry[]) => Child} */
function diagnosis(attempts, confirmations) {
  const refused = refusalsAmong(attempts);
  const since = Math.min(...attempts.map(({ at }) => Date.parse(at)));
  const confirmed = confirmations.filter(({ at }) => Date.parse(at) >= since).length;
  const withPin = attempts.filter(({ outcome, detail }) => outcome === "accepted" && detail?.step === "pin").length;
  return notice(
    attempts[0].outcome === "accepted" && refused.length * 2 < attempts.length ? "good" : "warn",
    `${refused.length} of the last ${counted(attempts.length, "attempt")} ${refused.length === 1 ? "was" : "were"} refused. `,
    withPin > 0 && `They got in with their PIN ${counted(withPin, "time")}. `,
    confirmed > 0 && `A client confirmed ${counted(confirmed, "time")} that it was them. `,
    commonestCure(refused, (withPin + confirmed) * 2 >= refused.length),
  );
}

/** @type {(query: Query) => Promise<AuditEntry[]>} */
const auditRows = async (query) => (await api("GET", "/audit", { query: { ...query, limit: CHARTED } })).items;
/** @type {(user_id: string) => Promise<AuditEntry[]>} */
const attemptsOf = (user_id) => auditRows({ user_id, attempts_only: "true" });

/**
 * Who keeps needing their PIN, and why. It is nothing if nobody does.
 * @type {() => Promise<Child>}
 */
export async function frequentFallbacks() {
  /** @type {Page<Fallbacks>} */
  const { items } = await api("GET", "/audit/fallbacks");
  const rows = [];
  // One at a time, since a key has only a share of the database's connections.
  for (const { user_id, by_ecg, with_pin, confirmed } of items) {
    const why = commonestCure(refusalsAmong(await attemptsOf(user_id)), true);
    rows.push([userLink(user_id), `${with_pin + confirmed} of ${by_ecg + with_pin + confirmed} visits`, why]);
  }
  const headings = ["User", "In the last 30 days", "Why"];
  return rows.length > 0 && card(h("h2", {}, "Who keeps needing their PIN"), table(headings, rows));
}

/** @type {(userId: string) => Promise<Child>} */
export async function recentAttempts(userId) {
  const [items, confirmations] = [
    await attemptsOf(userId),
    await auditRows({ user_id: userId, action: "attempt.confirm" }),
  ];
  if (!items.length) return empty("They have not tried to get in yet.");
  const [recent, scored] = [items.slice(0, LISTED), items.filter(isScored).reverse()];
  return h(
    "div",
    { class: "stack" },
    diagnosis(recent, confirmations),
    scored.length > 0 && scoreHistory(scored),
    table(
      ["When", "Client", "Outcome", "Score"],
      recent.map((attempt) => [moment(attempt.at), attempt.client_id, outcomeCell(attempt), scoreCell(attempt)]),
    ),
  );
}
