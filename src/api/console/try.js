// A dry run: what would a client answer to this recording?

import { api } from "./api.js";
import { scoreBar } from "./charts.js";
import { badge, card, choice, h, notice, put, slot, table, title, userLink, warningNotices } from "./dom.js";
import { pinTrial } from "./pins.js";
import { previewCard, recordingSource } from "./upload.js";

/** @type {Goal} */
const GOAL = { advice: "probe_advice", seconds: 5 };

/** @type {(matches: Matches) => Child} */
function summary({ threshold, candidates, identification }) {
  const passing = candidates
    .filter(({ verification }) => verification.outcome === "accepted")
    .map(({ user_id }) => user_id);
  const [best] = candidates;
  const asksForPin = best.verification.outcome === "pin_required";
  const verified = passing.length
    ? notice("good", `It would pass as ${passing.join(" or ")}.`)
    : asksForPin
      ? notice("warn", "It would be asked for a PIN.")
      : best.score >= threshold
        ? notice("bad", `It matches ${best.user_id}, but would be refused. `, best.verification.explanation)
        : notice("warn", "It would pass as nobody.");
  const identified =
    identification.outcome === "accepted"
      ? `it would be identified as ${identification.user_id}.`
      : identification.outcome === "pin_required"
        ? "it would be asked for a PIN."
        : `it would be refused. ${identification.explanation}`;
  return [verified, notice("", `With no user claimed, ${identified}`)];
}

/** @type {(recording: Upload) => Child} */
function tryOne(recording) {
  const ranking = slot();
  /** @type {(preview: Preview) => Promise<Child>} */
  const verdict = async (preview) => {
    if (preview.probe_advice) return notice("bad", preview.probe_advice);
    /** @type {Matches} */
    const matches = await api("POST", "/match", { body: recording.body, query: { verdicts: "true" } });
    const { threshold, candidates, warnings, sensor } = matches;
    if (!candidates.length)
      return notice("", `No enabled user is enrolled with the sensor ${sensor}, in any group that this client sees.`);
    /** @type {(candidate: Candidate) => Child[]} */
    const cells = ({ user_id, score, verification: { outcome, explanation } }) => [
      userLink(user_id),
      score.toFixed(3),
      scoreBar(score, threshold),
      outcome === "accepted"
        ? badge("good", "Passes")
        : outcome === "pin_required"
          ? badge("warn", "Needs the PIN")
          : score < threshold
            ? badge("", "Below")
            : [badge("bad", outcome), h("small", {}, explanation)],
    ];
    const headings = ["User", "Score", `Against the threshold, ${threshold.toFixed(3)}`, "Verification"];
    put(ranking, card(h("h2", {}, "Candidates"), warningNotices(warnings), table(headings, candidates.map(cells))));
    const asked = candidates.filter(({ verification }) => verification.outcome === "pin_required");
    return [summary(matches), asked.includes(candidates[0]) && pinTrial(recording, asked)];
  };
  return [previewCard(recording, null, verdict), ranking];
}

/** A client has its own sensor, so choosing one sets that field aside. */
function clientChoice() {
  const shown = choice(
    "Client",
    "client_id",
    [["", "None: the default settings"]],
    "",
    "Whose group, rates and rules to judge by",
  );
  const select = /** @type {HTMLSelectElement} */ (shown.querySelector("select"));
  select.addEventListener("change", () =>
    shown.parentElement?.querySelector("[name=sensor]")?.toggleAttribute("disabled", Boolean(select.value)),
  );
  api("GET", "/clients", { query: { limit: 1000 } }).then(
    (/** @type {Page<Client>} */ { items }) =>
      select.append(...items.map(({ id, sensor }) => h("option", { value: id }, `${id} (sensor ${sensor})`))),
    () => {},
  );
  return shown;
}

export function tryPage() {
  const results = slot();
  const about = h(
    "p",
    { class: "quiet" },
    "A dry run. It issues no token and does not use the recording up. Only a wrong PIN is counted. Disabled users are left out.",
  );
  return [
    title("Try a recording"),
    card(
      about,
      recordingSource(GOAL, 1, (chosen) => put(results, chosen.map(tryOne)), clientChoice()),
    ),
    results,
  ];
}
