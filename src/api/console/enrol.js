// Enrolling a user: making or choosing recordings, checking each, and what is still to do.

import { api, path } from "./api.js";
import { button, card, failed, h, notice, put, slot, warningNotices } from "./dom.js";
import { personFor } from "./live/simulated.js";
import { previewCard, recordingSource } from "./upload.js";

/** @type {Goal} */
const GOAL = { advice: "enrolment_advice", seconds: 15 };
const RECORDINGS_A_VISIT = 3;
/** The server keeps recordings apart whose heart rates differ by this factor. */
const FASTER = 1.2;
const DAY_MS = 86_400_000;

/**
 * The next step of a good enrolment on the sensor that was used last.
 * @type {(recordings: Recording[]) => Child}
 */
export function nextStep(recordings) {
  const all = recordings.filter((recording) => !recording.learnt);
  const enrolled = all.filter(({ sensor }) => sensor === all.at(-1)?.sensor);
  const times = enrolled.map(({ recorded_at }) => Date.parse(recorded_at));
  // The server counts days in UTC.
  const days = new Set(times.map((time) => Math.floor(time / DAY_MS)));
  const today = times.filter((time) => Date.now() - time < DAY_MS / 4).length;
  const last = Math.max(...times);
  /** @type {(days: number) => string} */
  const date = (days) => new Date(last + days * DAY_MS).toLocaleDateString(undefined, { dateStyle: "long" });
  if (!enrolled.length) {
    return notice(
      "",
      `Seat the person, and let their pulse settle for two minutes. Then make ${RECORDINGS_A_VISIT} recordings, with the sensor, hands and posture that they will use to get in.`,
    );
  }
  const pulses = enrolled.map(({ heart_rate }) => heart_rate);
  const hasOneState = Math.max(...pulses) <= FASTER * Math.min(...pulses);
  const comeBack =
    days.size < 2
      ? notice(
          "warn",
          `Enrol this user on a second day too: ask them to come back ${Date.now() - last < DAY_MS ? `from ${date(1)}` : "now"}. An ECG differs from day to day, so they will be refused less often.`,
        )
      : notice(
          "good",
          `Enrolled on ${days.size} days. Ask them to come back by ${date(365)}, or sooner if they are often refused.`,
        );
  return [
    today > 0 &&
      today < RECORDINGS_A_VISIT &&
      notice(
        "",
        `${today} of ${RECORDINGS_A_VISIT} recordings for this visit. Take the electrodes off, put them on again, and record once more.`,
      ),
    today >= RECORDINGS_A_VISIT &&
      hasOneState &&
      notice(
        "",
        `Second step: record once more, now after a minute of stairs, at a pulse over ${Math.ceil(FASTER * Math.min(...pulses))}. They will then be refused less often when they hurry. Skip it if they should not exert themselves.`,
      ),
    comeBack,
  ];
}

/**
 * `guide` is the place for `nextStep`. `changed` is called after each enrolment.
 * @type {(userId: string, guide: Child, changed: () => void) => Child}
 */
export function enrolCards(userId, guide, changed) {
  const previews = slot();
  /** @type {(recording: Upload, preview: Preview) => Child} */
  function verdict({ body }, { enrolment_advice, warnings }) {
    if (enrolment_advice) return notice("bad", enrolment_advice);
    if (warnings[0]?.code === "already_enrolled") return notice("", warnings[0].detail);
    const place = h("div", { class: "stack" });
    /** @type {(event: { target: HTMLButtonElement }) => Promise<void>} */
    const enrol = async ({ target }) => {
      target.disabled = true;
      try {
        const answer = await api("POST", path`/users/${userId}/recordings`, { body });
        put(place, notice("good", "Enrolled."), warningNotices(answer.warnings));
        changed();
      } catch (error) {
        offer(failed(error));
      }
    };
    /** @type {(message: Child) => void} */
    const offer = (message) =>
      put(
        place,
        message,
        h(
          "div",
          {},
          warnings.length
            ? button("Enrol it anyway", enrol, "danger")
            : button("Enrol this recording", enrol, "primary"),
        ),
      );
    offer(warnings.length ? warningNotices(warnings) : notice("good", "Clear enough to enrol."));
    return place;
  }

  /** @type {(recording: Upload) => Child} */
  const preview = (recording) => previewCard(recording, userId, (answer) => verdict(recording, answer));
  return [
    card(
      h("h2", {}, "Enrol"),
      guide,
      recordingSource(GOAL, personFor(userId), (chosen) => put(previews, chosen.map(preview))),
    ),
    previews,
  ];
}
