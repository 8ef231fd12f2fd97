// A dry run: who would this recording match?

import { api } from "./api.js";
import { scoreBar } from "./charts.js";
import { badge, card, h, notice, put, slot, table, title } from "./dom.js";
import { warningNotices } from "./sensors.js";
import { dropZone, previewCard } from "./upload.js";
import { userLink } from "./users.js";

/** @type {(recording: Upload) => Child} */
function tryOne(recording) {
  const ranking = slot();
  /** @type {(preview: Preview) => Promise<Child>} */
  const verdict = async (preview) => {
    if (preview.probe_advice) return notice("bad", preview.probe_advice);
    /** @type {Matches} */
    const { threshold, candidates, warnings } = await api("POST", "/match", { body: recording.body });
    if (!candidates.length) return notice("", "Nobody is enrolled yet.");
    /** @type {(candidate: Matches["candidates"][0]) => Child[]} */
    const cells = ({ user_id, score }) => [
      userLink(user_id),
      score.toFixed(3),
      scoreBar(score, threshold),
      score >= threshold ? badge("good", "Passes") : badge("", "Below"),
    ];
    const headings = ["User", "Score", `Against the threshold, ${threshold.toFixed(3)}`, "Verification"];
    put(ranking, card(h("h2", {}, "Candidates"), warningNotices(warnings), table(headings, candidates.map(cells))));
    const [best] = candidates;
    return best.score >= threshold
      ? notice("good", `It would pass as ${best.user_id}.`)
      : notice("warn", "It would pass as nobody.");
  };
  return [previewCard(recording, null, verdict), ranking];
}

export function tryPage() {
  const results = slot();
  const about = h(
    "p",
    { class: "quiet" },
    "A dry run. It issues no token, locks nobody and does not use the recording up.",
  );
  return [
    title("Try a recording"),
    card(
      about,
      dropZone((chosen) => put(results, chosen.map(tryOne))),
    ),
    results,
  ];
}
