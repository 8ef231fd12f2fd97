// A user's recent attempts, and why they are refused.

import { api } from "./api.js";
import { outcomeCell, scoreCell } from "./audit.js";
import { scoreHistory } from "./charts.js";
import { counted, empty, h, moment, notice, table } from "./dom.js";

const CHARTED = 50;
const LISTED = 10;
/** Strangers usually score further than this below the threshold, and owners on a bad day less far. */
const NEAR = 0.2;

/**
 * @param {AuditEntry} attempt
 * @returns {attempt is ScoredAttempt}
 */
const isScored = (attempt) => attempt.score != null && attempt.threshold != null;

/** @type {(refusals: AuditEntry[]) => string} */
function cure(refusals) {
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
  return scored.filter(({ score, threshold }) => threshold - score < NEAR).length * 2 >= scored.length
    ? "The scores were a little below the threshold, as an owner's are on another day or at another heart rate. Enrol a new recording."
    : "The scores were far below the threshold. Someone else may be trying their id, or the electrodes sit differently than at enrolment.";
}

/**
 * The commonest cause among the refusals. Being locked only follows from the others.
 * @type {(attempts: AuditEntry[]) => Child}
 */
function diagnosis(attempts) {
  const refused = attempts.filter(({ outcome, reason }) => outcome !== "accepted" && reason !== "pin_always");
  const causes = Map.groupBy(
    refused.filter(({ outcome }) => outcome !== "locked"),
    ({ reason }) => reason,
  );
  const [commonest] = [...causes.values()].sort((a, b) => b.length - a.length);
  const count = `${refused.length} of the last ${counted(attempts.length, "attempt")} ${refused.length === 1 ? "was" : "were"} refused. `;
  return notice(
    attempts[0].outcome === "accepted" && refused.length * 2 < attempts.length ? "good" : "warn",
    count,
    commonest && cure(commonest),
  );
}

/** @type {(userId: string) => Promise<Child>} */
export async function recentAttempts(userId) {
  /** @type {Page<AuditEntry>} */
  const { items } = await api("GET", "/audit", { query: { user_id: userId, attempts_only: "true", limit: CHARTED } });
  if (!items.length) return empty("They have not tried to get in yet.");
  const [recent, scored] = [items.slice(0, LISTED), items.filter(isScored).reverse()];
  return h(
    "div",
    { class: "stack" },
    diagnosis(recent),
    scored.length > 0 && scoreHistory(scored),
    table(
      ["When", "Client", "Outcome", "Score"],
      recent.map((attempt) => [moment(attempt.at), attempt.client_id, outcomeCell(attempt), scoreCell(attempt)]),
    ),
  );
}
