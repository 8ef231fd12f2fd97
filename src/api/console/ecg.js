// The ECG on its grid.

import { caption, steps, WIDTH } from "./charts.js";
import { h, svg } from "./dom.js";

const STRIP_S = 10;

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

/**
 * A strip that scrolls. `draw` takes every sample so far, with NaN for a missing one, and shows the last seconds.
 * @type {() => { element: Child, draw: (samples: number[], rate: number) => void }}
 */
export function liveStrip() {
  const [SECONDS, HEIGHT] = [5, 200];
  const line = svg("path", { class: "wave signal live" });
  /** @type {(samples: number[], rate: number) => void} */
  const draw = (samples, rate) => {
    const shown = samples.slice(-SECONDS * rate);
    const sorted = shown.filter(Number.isFinite).sort((a, b) => a - b);
    const [low, high] = [sorted[0], sorted[sorted.length - 1]];
    const step = WIDTH / SECONDS / rate;
    /** @type {(sample: number, at: number) => string} */
    const point = (sample, at) => {
      const y = HEIGHT - 15 - ((HEIGHT - 30) * (sample - low)) / (high - low || 1);
      return `${Number.isFinite(shown[at - 1]) ? "L" : "M"}${(WIDTH - (shown.length - at) * step).toFixed(1)} ${y.toFixed(1)}`;
    };
    line.setAttribute("d", shown.map((sample, at) => (Number.isFinite(sample) ? point(sample, at) : "")).join(""));
  };
  return { element: paper("The ECG as it arrives", WIDTH, HEIGHT, WIDTH / SECONDS / 5, line), draw };
}
