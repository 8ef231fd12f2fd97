// The ECG on its grid, scores against a threshold, and outcomes over time.

import { h, svg } from "./dom.js";

const WIDTH = 1000;
const STRIP_S = 10;

/** @type {(end: number, step: number) => number[]} */
const steps = (end, step) => Array.from({ length: Math.floor(end / step) + 1 }, (_, i) => i * step);
/** @type {(keys: string[][], note?: string) => Child} */
const caption = (keys, note) =>
  h(
    "figcaption",
    {},
    keys.map(([tone, text]) => h("span", { class: `key ${tone}` }, text)),
    note,
  );

/**
 * ECG paper: `square` is the side of a bold square, which is 0.2 s.
 * @type {(label: string, width: number, height: number, square: number, ...content: Child[]) => Child}
 */
function paper(label, width, height, square, ...content) {
  /** @type {(step: number) => string} */
  const lines = (step) =>
    [...steps(width, step).map((x) => `M${x} 0V${height}`), ...steps(height, step).map((y) => `M0 ${y}H${width}`)].join(
      "",
    );
  return svg(
    "svg",
    { class: "paper", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    square > 50 && svg("path", { class: "grid", d: lines(square / 5) }),
    svg("path", { class: square > 50 ? "grid bold" : "grid", d: lines(square) }),
    square <= 50 && svg("path", { class: "grid bold", d: lines(square * 5) }),
    content,
  );
}

/** @type {(tone: string, samples: number[], xStep: number, y: (value: number) => number) => Child} */
function wave(tone, samples, xStep, y) {
  const points = samples.map((sample, i) => `${(i * xStep).toFixed(1)},${y(sample).toFixed(1)}`);
  return svg("polyline", { class: `wave ${tone}`, points: points.join(" ") });
}

/**
 * Maps the range of `waves` to the heights from `bottom` up to `top`.
 * @type {(waves: number[][], top: number, bottom: number) => (value: number) => number}
 */
function heights(waves, top, bottom) {
  const all = waves.flat();
  const low = Math.max(Math.min(-0.2, ...all), -2);
  const high = Math.min(Math.max(1, ...all), 2);
  return (sample) => bottom - ((sample - low) / (high - low)) * (bottom - top);
}

/** @type {(preview: Preview) => Child} */
export function trace({ trace: samples, trace_rate: rate, marks }) {
  const y = heights([samples], 22, 114);
  const perSecond = WIDTH / STRIP_S;
  /** @type {(start: number) => Child} */
  const strip = (start) => {
    /** @type {(mark: BeatMark) => Child} */
    const mark = ({ at_s, kept }) =>
      svg("circle", { class: `mark ${kept ? "kept" : "dropped"}`, cx: (at_s - start) * perSecond, cy: 10, r: 4.5 });
    return paper(
      `The ECG from ${start} seconds`,
      WIDTH,
      120,
      perSecond / 5,
      wave("signal", samples.slice(start * rate, (start + STRIP_S) * rate + 1), perSecond / rate, y),
      marks.filter(({ at_s }) => at_s >= start && at_s < start + STRIP_S).map(mark),
    );
  };
  const kept = marks.filter((mark) => mark.kept).length;
  const keys = [
    ["kept", `${kept} beats kept`],
    ["dropped", `${marks.length - kept} dropped`],
  ];
  const starts = steps(Math.max(samples.length / rate - 0.2, 0), STRIP_S);
  return h("figure", {}, starts.map(strip), caption(keys, "Each small square is 0.2 s"));
}

/** @type {(preview: Preview) => Child} */
export function meanBeat({ mean_beat: beat, enrolled_beats: earlier, trace_rate: rate }) {
  const y = heights([beat, ...earlier], 12, 188);
  const perSample = 500 / rate;
  const waves = [earlier.map((old) => wave("earlier", old, perSample, y)), wave("newest", beat, perSample, y)];
  const keys = [
    ["newest", "Mean beat"],
    ...(earlier.length ? [["earlier", `${earlier.length} enrolled earlier`]] : []),
  ];
  return h("figure", {}, paper("The mean beat", beat.length * perSample, 200, 100, waves), caption(keys));
}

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
  /** @type {(values: number[]) => number} */
  const sum = (values) => values.reduce((a, b) => a + b, 0);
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
  /** @type {(count: number, y: number) => Child} */
  const level = (count, y) => [
    svg("line", { class: "axis", x1: 44, x2: WIDTH, y1: y, y2: y }),
    svg("text", { x: 38, y: y + 4, "text-anchor": "end" }, count),
  ];
  const frame = { viewBox: `0 0 ${WIDTH} 155`, role: "img", "aria-label": "Attempts in each of the last 24 hours" };
  const keys = KINDS.map(([tone, text], kind) => [tone, `${text}: ${sum(hours.map((kinds) => kinds[kind]))}`]);
  return h("figure", {}, svg("svg", frame, level(most, 10), level(0, 130), hours.map(column)), caption(keys));
}
