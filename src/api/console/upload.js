// Choosing recordings, and showing what the server makes of one.

import { api } from "./api.js";
import { meanBeat, trace } from "./charts.js";
import { card, empty, field, h, notice, put } from "./dom.js";

/** Each file is one recording, except that a WFDB header goes with the signal files of its name. */
function recordings(files) {
  const stem = (file) => file.name.replace(/\.[^.]*$/, "");
  const isHeader = (file) => /\.hea$/i.test(file.name);
  const headers = files.filter(isHeader);
  const headerOf = (file) =>
    /\.(dat|mat)$/i.test(file.name) && (headers.length === 1 ? headers[0] : headers.find((h) => stem(h) === stem(file)));
  return files.filter((file) => !headerOf(file)).map((file) => [file, ...files.filter((other) => headerOf(other) === file)]);
}

/** Calls `use` with the recordings, each a name and a form, when files are dropped or an option changes. */
export function dropZone(use) {
  let files = [];
  const send = (chosen = files) => {
    files = [...chosen];
    const options = [...fields.querySelectorAll("input")].filter((input) => input.value);
    const recording = (parts) => {
      const body = new FormData();
      parts.forEach((part) => body.append("file", part));
      options.forEach((input) => body.append(input.name, input.value));
      return { name: parts[0].name, body };
    };
    if (files.length) use(recordings(files).map(recording));
  };
  const onchange = ({ target }) => {
    send(target.files);
    target.value = "";
  };
  const drag = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
    if (event.type === "drop") send(event.dataTransfer.files);
  };
  const zone = h(
    "label",
    { class: "drop", ondragover: drag(true), ondragleave: drag(false), ondrop: drag(false) },
    h("input", { type: "file", multiple: true, onchange }),
    "Drop ECG files here, or choose them",
    h("small", {}, "A device's CSV or text export, EDF, Kardia ATC, FHIR, or a WFDB header with its signal file"),
  );
  const fields = h(
    "div",
    { class: "row", onchange: () => send() },
    field("Sample rate (Hz)", { name: "sample_rate", type: "number", min: 100, max: 10000, step: "any" }),
    field("Channel", { name: "channel" }),
  );
  return [zone, h("details", {}, h("summary", {}, "If the file gives no sample rate, or has several channels"), fields)];
}

function facts(preview) {
  const shown = [
    ["Heart rate", preview.beats ? `${Math.round(preview.heart_rate)} a minute` : "–"],
    ["Usable beats", preview.beats],
    ["Quality", `${preview.quality.toFixed(2)} of 1`],
    ["Length", `${preview.duration_s} s`],
    ["Sample rate", `${preview.sample_rate} Hz`],
    ["Format", preview.format.toUpperCase()],
  ];
  return h("dl", {}, shown.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

/** A card for one recording. `verdict` gets the preview, and gives what to show beside the mean beat. */
export function previewCard({ name, body }, userId, verdict) {
  const heading = h("h2", {}, name);
  const shown = card(heading, empty("Reading…"));
  const fill = async () => {
    const preview = await api("POST", "/preview", { body, query: { user_id: userId } });
    const side = h("div", { class: "stack" }, facts(preview), await verdict(preview));
    put(shown, heading, trace(preview), h("div", { class: "pair" }, meanBeat(preview), side));
  };
  fill().catch((error) => put(shown, heading, notice("bad", error.message)));
  return shown;
}
