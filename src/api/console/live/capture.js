// Recording from a live sensor: choosing and connecting it, and showing the trace and the advice.

import { session } from "../api.js";
import { button, choice, counted, factList, failed, field, h, notice, put, slot } from "../dom.js";
import { liveStrip } from "../ecg.js";
import { arduino } from "./arduino.js";
import { polar } from "./polar.js";
import { simulated } from "./simulated.js";
import { Take } from "./take.js";

const DRAW_MS = 40;
const LOOK_MS = 500;

/** @type {(device: Device) => Child} */
function lackingNotice(device) {
  const api = device.lacking();
  const cure = isSecureContext
    ? "Use Chrome or Edge on a computer"
    : "It works only over HTTPS or on localhost. Open the console that way";
  return (
    api && notice("warn", `This browser has no ${api} here, so it cannot reach this sensor. ${cure}, or upload a file.`)
  );
}

/**
 * `chosen` is told the usual sensor name of the device that is about to record, and `recorded` gets each good recording.
 * @type {(goal: Goal, person: number, chosen: (sensor: string) => void, recorded: (body: FormData) => void) => Child}
 */
export function liveCapture(goal, person, chosen, recorded) {
  const personField = field("Simulated person", { type: "number", min: 1, max: 9999, value: person });
  const played = simulated(() => Number(personField.querySelector("input")?.value) || person);
  const devices = [...(session.own?.demo ? [played] : []), polar, arduino];
  const picker = choice(
    "Device",
    "device",
    devices.map(({ name }, at) => [at, name]),
    devices.findIndex((device) => !device.lacking()),
  );
  const device = () => devices[Number(picker.querySelector("select")?.value)];
  const [state, monitor] = [slot(), h("div", { class: "stack", hidden: true })];
  const [start, stop] = [
    button("Start recording", record, "primary"),
    button("Cancel", () => end?.(notice("", "Cancelled. Nothing was kept."))),
  ];
  const controls = h("div", { class: "row" }, picker, personField, start, stop);
  /**
   * Ends the recording that is under way, with the state to show.
   * @type {((state: Child) => void) | null}
   */
  let end = null;

  /** @param {Child} [shown] */
  function rest(shown) {
    Object.assign(start, { hidden: false, disabled: Boolean(device().lacking()) });
    [stop.hidden, monitor.hidden, personField.hidden] = [true, true, device() !== played];
    picker.querySelector("select")?.toggleAttribute("disabled", false);
    put(
      state,
      shown ||
        lackingNotice(device()) ||
        h("p", { class: "quiet" }, device().placement, " The recording stops by itself."),
    );
  }

  async function record() {
    const [take, strip, facts, bar] = [
      new Take(goal),
      liveStrip(),
      h("div"),
      h("progress", { "aria-label": "Progress" }),
    ];
    /** @type {PromiseWithResolvers<Child>} */
    const ending = Promise.withResolvers();
    let isLive = true;
    /** @param {Child} shown */
    const finish = (shown) => {
      isLive = false;
      ending.resolve(shown);
    };
    const leaving = new AbortController();
    for (const type of ["hashchange", "sessionchange", "pagehide"])
      addEventListener(type, () => finish(null), { signal: leaving.signal });
    [end, start.hidden, stop.hidden] = [finish, true, false];
    picker.querySelector("select")?.toggleAttribute("disabled", true);
    put(state, notice("", "Connecting…"));

    let advice = "";
    const draw = () => {
      const { beats = 0, heart_rate = 0 } = take.preview ?? {};
      strip.draw(take.values, take.rate);
      bar.value = take.progress;
      put(
        facts,
        factList([
          ["Usable beats", beats],
          ["Heart rate", beats > 2 ? `${Math.round(heart_rate)} a minute` : "–"],
          ["Recorded", `${Math.floor(take.seconds)} s`],
          ["Lost", counted(take.lostCount, "sample")],
        ]),
      );
      // Only a change is put on the page, or a screen reader would say it without end.
      const [tone, text] = take.advice;
      if (text !== advice) put(state, notice(tone, text));
      advice = text;
    };
    const follow = async () => {
      while (isLive) {
        const body = await take.look();
        if (isLive && take.isGood) {
          recorded(body);
          finish(notice("good", "Recorded. The sensor can be let go."));
        } else if (take.isOver) {
          finish(notice("bad", "A minute gave no good recording, and nothing was kept. ", take.preview?.[goal.advice]));
        }
        await new Promise((wake) => setTimeout(wake, LOOK_MS));
      }
    };

    try {
      const { rate, close } = await device().connect({
        samples: (values) => take.samples(values),
        leadOff: (count) => take.leadOff(count),
        lost: (count) => take.lost(count),
        spoilt: (got, wanted) => take.spoilt(got, wanted),
        disconnected: () =>
          finish(notice("bad", "The sensor was disconnected, and nothing was kept. Connect it, and start again.")),
      });
      take.rate = rate;
      chosen(device().sensor);
      put(monitor, strip.element, bar, facts);
      monitor.hidden = false;
      controls.scrollIntoView({ block: "start" });
      const drawing = setInterval(draw, DRAW_MS);
      follow().catch((error) => finish(failed(error)));
      await ending.promise;
      clearInterval(drawing);
      await close();
    } catch (error) {
      const isUnchosen = error instanceof DOMException && error.name === "NotFoundError";
      leaving.abort();
      return rest(isUnchosen ? notice("warn", `No sensor was connected. ${error.message}`) : failed(error));
    }
    leaving.abort();
    rest(await ending.promise);
  }

  picker.addEventListener("change", () => rest());
  rest();
  return [controls, state, monitor];
}
