// Choosing or making recordings, and showing what the server makes of one.

import { api } from "./api.js";
import { card, empty, factList, failed, field, h, put } from "./dom.js";
import { meanBeat, trace } from "./ecg.js";
import { liveCapture } from "./live/capture.js";
import { sensorField } from "./names.js";

/**
 * Each file is one recording, except that a WFDB header goes with the signal files of its name.
 * @type {(files: File[]) => File[][]}
 */
function recordings(files) {
  /** @type {(file: File) => string} */
  const stem = (file) => file.name.replace(/\.[^.]*$/, "");
  /** @type {(file: File) => boolean} */
  const isHeader = (file) => /\.hea$/i.test(file.name);
  const headers = files.filter(isHeader);
  /** @type {(file: File) => File | false | undefined} */
  const headerOf = (file) =>
    /\.(dat|mat)$/i.test(file.name) &&
    (headers.length === 1 ? headers[0] : headers.find((h) => stem(h) === stem(file)));
  return files
    .filter((file) => !headerOf(file))
    .map((file) => [file, ...files.filter((other) => headerOf(other) === file)]);
}

/**
 * Calls `use` with the recordings, each a name and a form, when one is made, files are dropped or an option changes.
 * `more` holds further options. `person` is whom the demo's simulated sensor plays.
 * @type {(goal: Goal, person: number, use: (recordings: Upload[]) => void, more?: Child) => Child}
 */
export function recordingSource(goal, person, use, more) {
  /** @type {File[]} */
  let files = [];
  let [sentWith, isLive] = ["", false];
  const sensor = sensorField();
  /** @type {(chosen?: Iterable<File> | null, live?: boolean) => void} */
  const send = async (chosen, live = false) => {
    [files, isLive] = chosen ? [[...chosen], live] : [files, isLive];
    await sensor.settled;
    const options = [common, ...(isLive ? [] : [fields])]
      .flatMap((part) => [...part.querySelectorAll("input"), ...part.querySelectorAll("select")])
      .filter((input) => input.value && !input.disabled);
    // A field reports its change only when it is left, which may be for a button that must not be drawn again under the click.
    const stated = JSON.stringify(options.map((input) => [input.name, input.value]));
    if (!chosen && stated === sentWith) return;
    sentWith = stated;
    /** @type {(parts: File[]) => Upload} */
    const recording = (parts) => {
      const body = new FormData();
      for (const part of parts) body.append("file", part);
      for (const input of options) body.append(input.name, input.value.trim());
      return { name: isLive ? "Live recording" : parts[0].name, body, isLive };
    };
    if (files.length) use(recordings(files).map(recording));
  };
  /** @type {(event: InputChange) => void} */
  const onchange = ({ target }) => {
    send(target.files);
    target.value = "";
  };
  /** @type {(isOver: boolean) => (event: DragEvent) => void} */
  const drag = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
    if (event.type === "drop") send(event.dataTransfer?.files);
  };
  const zone = h(
    "label",
    { class: "drop", ondragover: drag(true), ondragleave: drag(false), ondrop: drag(false) },
    h("input", { type: "file", multiple: true, onchange }),
    "Drop ECG files here, or choose them",
    h("small", {}, "A device's export, a workbook, EDF, DICOM, or a WFDB header with its signal file"),
  );
  const fields = h(
    "div",
    { class: "row", onchange: () => send() },
    field("Sample rate (Hz)", { name: "sample_rate", type: "number", min: 100, max: 10000, step: "any" }),
    field("Channel", { name: "channel" }, "For two leads, both: 0,1"),
  );
  const common = h("div", { class: "row top", onchange: () => send() }, more, sensor.label);
  return [
    common,
    sensor.warning,
    h("h3", {}, "From a live sensor"),
    liveCapture(goal, person, sensor.suggest, (body) => send([/** @type {File} */ (body.get("file"))], true)),
    h("h3", {}, "From a file"),
    zone,
    h("details", {}, h("summary", {}, "If the file gives no sample rate, or has several channels"), fields),
  ];
}

const LEAD_NAMES = ["I", "II"];
const RATE_SOURCES = { caller: "The sender", header: "The header", timestamps: "Timestamps", inferred: "A guess" };

/** @type {(preview: Preview) => Child} */
function facts(preview) {
  const shown = [
    ["Heart rate", preview.beats ? `${Math.round(preview.heart_rate)} a minute` : "–"],
    ["Usable beats", preview.beats],
    ["Quality", `${preview.quality.toFixed(2)} of 1`],
    ["Length", `${preview.duration_s} s`],
    ["Sample rate", `${preview.sample_rate} Hz`],
    ["Rate from", RATE_SOURCES[preview.rate_source]],
    ["Channel", preview.channel],
    ["Format", preview.format.toUpperCase()],
  ];
  return factList(shown);
}

/**
 * A card for one recording. `verdict` gets the preview, and gives what to show beside the mean beat.
 * @type {(recording: Upload, userId: string | null, verdict: (preview: Preview) => Child | Promise<Child>) => HTMLElement}
 */
export function previewCard({ name, body, isLive }, userId, verdict) {
  const heading = h("h2", {}, name);
  const shown = card(heading, empty("Reading…"));
  const fill = async () => {
    const preview = await api("POST", "/preview", { body, query: { user_id: userId } });
    const side = h("div", { class: "stack" }, facts(preview), await verdict(preview));
    const leads = [preview, ...preview.further_leads.map((/** @type {Drawing} */ lead) => ({ ...preview, ...lead }))];
    const traces = leads.map((lead, at) => [leads.length > 1 && h("h3", {}, `Lead ${LEAD_NAMES[at]}`), trace(lead)]);
    put(shown, heading, traces, h("div", { class: "pair" }, h("div", { class: "stack" }, leads.map(meanBeat)), side));
    if (isLive) shown.scrollIntoView({ block: "nearest" });
  };
  fill().catch((error) => put(shown, heading, failed(error)));
  return shown;
}
