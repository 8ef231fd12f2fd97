// Scores against a threshold, and outcomes over time.

import { h, sum, svg, when } from "./dom.js";

export const WIDTH = 1000;

/** @type {(end: number, step: number) => number[]} */
export const steps = (end, step) => Array.from({ length: Math.floor(end / step) + 1 }, (_, i) => i * step);
/** @type {(keys: string[][], note?: string) => Child} */
export const caption = (keys, note) =>
  h(
    "figcaption",
    {},
    keys.map(([tone, text]) => h("span", { class: `key ${tone}` }, text)),
    note,
  );

/** @type {(score: number, threshold: number) => Child} */
export function scoreBar(score, threshold) {
  /** @type {(value: number) => string} */
  const x = (value) => `${Math.max(0, 100 * value)}%`;
  return svg(
    "svg",
    { class: "score", height: 22, "aria-hidden": "true" },
    svg("rect", {
      class: `mark ${score >= threshold ? "accepted" : "below"}`,
      y: 4,
      width: x(score),
      height: 14,
      rx: 3,
    }),
    svg("line", { class: "threshold", x1: x(threshold), x2: x(threshold), y2: 22 }),
  );
}

/** @type {(label: Child, y: number) => Child} */
const level = (label, y) => [
  svg("line", { class: "axis", x1: 44, x2: WIDTH, y1: y, y2: y }),
  svg("text", { x: 38, y: y + 4, "text-anchor": "end" }, label),
];

/**
 * Each attempt's score, oldest first, beside the threshold that it had to reach.
 * @type {(attempts: ScoredAttempt[]) => Child}
 */
export function scoreHistory(attempts) {
  const low = Math.max(
    0,
    Math.floor(10 * Math.min(...attempts.flatMap((one) => [one.score, one.threshold])) - 0.5) / 10,
  );
  /** @type {(score: number) => number} */
  const y = (score) => 160 - (150 * (Math.max(score, low) - low)) / (1 - low);
  const step = (WIDTH - 44) / attempts.length;
  const line = attempts
    .map(({ threshold }, at) => `${at ? "L" : "M"}${44 + at * step} ${y(threshold)}h${step}`)
    .join("");
  /** @type {(attempt: ScoredAttempt, at: number) => Child} */
  const dot = ({ at: time, score, outcome }, at) =>
    svg(
      "circle",
      {
        class: `mark ${outcome === "accepted" ? "accepted" : "refused"}`,
        cx: 44 + (at + 0.5) * step,
        cy: y(score),
        r: 6,
      },
      svg("title", {}, `${when(time)}: ${score.toFixed(3)}, ${outcome}`),
    );
  const frame = { viewBox: `0 0 ${WIDTH} 190`, role: "img", "aria-label": "Scores over time, against the threshold" };
  return h(
    "figure",
    {},
    svg(
      "svg",
      frame,
      level(1, y(1)),
      level(low || "≤ 0", y(low)),
      svg("path", { class: "threshold", d: line }),
      attempts.map(dot),
      svg("text", { x: 44, y: 184 }, when(attempts[0].at)),
      svg("text", { x: WIDTH, y: 184, "text-anchor": "end" }, when(attempts[attempts.length - 1].at)),
    ),
    caption(
      [
        ["accepted", "Accepted"],
        ["refused", "Refused"],
        ["signal", "The threshold"],
      ],
      "One dot for each attempt, oldest first",
    ),
  );
}

/**
 * Owners above the axis and strangers below it, each drawn to its own tallest bar.
 * @type {(scores: Scores) => Child}
 */
export function scoreSpread({ owners, strangers, threshold }) {
  /** @type {(score: number) => number} */
  const x = (score) => 20 + ((score + 1) / 2) * (WIDTH - 40);
  /** @type {(counts: number[], tone: string, isUp: boolean) => Child} */
  const bars = (counts, tone, isUp) =>
    counts.map((count, bin) => {
      const height = count && Math.max(2, (70 * count) / Math.max(...counts));
      const box = {
        class: `mark ${tone}`,
        x: x((2 * bin) / counts.length - 1) + 1,
        y: isUp ? 94 - height : 96,
        width: (WIDTH - 40) / counts.length - 2,
        height,
      };
      return svg("rect", box, svg("title", {}, `${count} from ${((2 * bin) / counts.length - 1).toFixed(3)}`));
    });
  const frame = {
    viewBox: `0 0 ${WIDTH} 195`,
    role: "img",
    "aria-label": "Owners' and strangers' scores, against the threshold",
  };
  return h(
    "figure",
    {},
    svg(
      "svg",
      frame,
      svg("line", { class: "axis", x1: x(-1), x2: x(1), y1: 95, y2: 95 }),
      bars(owners, "accepted", true),
      bars(strangers, "below", false),
      [-1, -0.5, 0, 0.5, 1].map((score) => svg("text", { x: x(score), y: 188, "text-anchor": "middle" }, score)),
      threshold != null && [
        svg("line", { class: "threshold", x1: x(threshold), x2: x(threshold), y1: 20, y2: 170 }),
        svg("text", { x: x(threshold), y: 14, "text-anchor": "middle" }, `Threshold ${threshold.toFixed(3)}`),
      ],
    ),
    caption(
      [
        ["accepted", `Owners: ${sum(owners).toLocaleString()} scores`],
        ["below", `Strangers: ${sum(strangers).toLocaleString()} scores`],
      ],
      "A score to the right of the line passes",
    ),
  );
}

const KINDS = [
  ["accepted", "Accepted"],
  ["refused", "Refused"],
  ["unusable", "Unusable recording or request"],
];
/** @type {(outcome: string) => number} */
const kindOf = (outcome) =>
  outcome === "accepted"
    ? 0
    : ["no_match", "replayed", "unsigned", "locked", "rate_limited", "forbidden"].includes(outcome)
      ? 1
      : 2;

/** @type {(counts: OutcomeCount[]) => Child} */
export function outcomes(counts) {
  const HOUR = 3_600_000;
  const last = Math.max(Date.now(), ...counts.map(({ hour }) => Date.parse(hour)));
  const first = (Math.floor(last / HOUR) - 24) * HOUR;
  const hours = steps(24, 1).map(() => [0, 0, 0]);
  for (const { hour, outcome, count } of counts) {
    hours[Math.max(0, Math.floor((Date.parse(hour) - first) / HOUR))][kindOf(outcome)] += count;
  }
  const most = Math.max(1, ...hours.map(sum));
  /** @type {(kinds: number[], at: number) => Child} */
  const column = (kinds, at) => {
    const time = new Date(first + at * HOUR).toLocaleTimeString(undefined, { hour: "2-digit", minute: "2-digit" });
    const x = 50 + at * 37;
    /** @type {(count: number, kind: number) => Child} */
    const bar = (count, kind) => {
      const y = 130 - (120 * sum(kinds.slice(0, kind + 1))) / most;
      const box = { class: `mark ${KINDS[kind][0]}`, x, y, width: 28, height: (120 * count) / most };
      return svg("rect", box, svg("title", {}, `${time}, ${KINDS[kind][1]}: ${count}`));
    };
    return [kinds.map(bar), at % 4 === 0 && svg("text", { x: x + 14, y: 148, "text-anchor": "middle" }, time)];
  };
  const frame = { viewBox: `0 0 ${WIDTH} 155`, role: "img", "aria-label": "Attempts in each of the last 24 hours" };
  const keys = KINDS.map(([tone, text], kind) => [tone, `${text}: ${sum(hours.map((kinds) => kinds[kind]))}`]);
  return h("figure", {}, svg("svg", frame, level(most, 10), level(0, 130), hours.map(column)), caption(keys));
}
