// One live recording: its samples, what has gone wrong with it, and whether it has enough.

import { api } from "../api.js";

/** A recording that is still not good is given up on. */
const LONGEST_S = 60;
/** For this long after the last one, a fault is still shown. */
const SHOWN_FOR_S = 1.5;
const SILENCE_MS = 3000;

/** @implements {Omit<Sink, "disconnected">} */
export class Take {
  /**
   * NaN is a missing sample.
   * @type {number[]}
   */
  values = [];
  /** Samples that the sensor measured, and that never arrived. */
  lostCount = 0;
  /** @type {Preview | null} */
  preview = null;
  #lastLost = -Infinity;
  #lastLeadOff = -Infinity;
  #lastHeardMs = performance.now();

  /** @param {Goal} goal */
  constructor(goal) {
    this.goal = goal;
    this.rate = 1;
  }

  /** @param {number[]} values */
  samples(values) {
    this.#lastHeardMs = performance.now();
    this.values.push(...values.slice(0, Math.max(0, 2 * LONGEST_S * Math.max(this.rate, 250) - this.values.length)));
  }

  /** @param {number} count */
  #gap(count) {
    // Time before the first contact is no part of the recording.
    this.samples(this.values.length ? Array(Math.min(count, 2 * this.rate)).fill(Number.NaN) : []);
  }

  /** @param {number} count */
  leadOff(count) {
    this.#gap(count);
    this.#lastLeadOff = this.values.length;
  }

  /** @param {number} count */
  lost(count) {
    this.#gap(count);
    this.lostCount += count;
    this.#lastLost = this.values.length;
  }

  /** @type {(got: number, wanted: number) => void} */
  spoilt(got, wanted) {
    this.values.length = Math.max(0, this.values.length - got);
    this.lost(wanted);
  }

  get seconds() {
    return this.values.length / this.rate;
  }

  get isGood() {
    const { preview, goal } = this;
    return Boolean(preview?.enough && !preview[goal.advice] && preview.signal_s >= goal.seconds);
  }

  get isOver() {
    return this.isGood || this.seconds >= LONGEST_S;
  }

  /** From 0 to 1. */
  get progress() {
    const { beats = 0, beats_needed = 1, signal_s = 0 } = this.preview ?? {};
    return this.isGood ? 1 : Math.min(0.95, beats / beats_needed, signal_s / this.goal.seconds);
  }

  /** @returns {[tone: string, text: string]} */
  get advice() {
    /** @type {(at: number) => boolean} */
    const isRecent = (at) => this.values.length - at < SHOWN_FOR_S * this.rate;
    const { preview } = this;
    if (performance.now() - this.#lastHeardMs > SILENCE_MS)
      return ["bad", "No data is arriving from the sensor. Check that it is on, and close by."];
    if (isRecent(this.#lastLeadOff)) return ["bad", "A lead is off. Put both electrodes firmly on the skin."];
    if (isRecent(this.#lastLost)) return ["warn", "A packet was lost. The gap is left out, and the recording goes on."];
    const fault = preview && this.seconds > 8 && preview[this.goal.advice];
    return fault ? ["warn", fault] : ["", "Recording. Sit still, breathe as usual, and do not talk."];
  }

  /** @param {number} count How many of the samples to send. */
  #body(count) {
    const recording = JSON.stringify({ sample_rate: this.rate, samples: this.values.slice(0, count) });
    const body = new FormData();
    body.append("file", new Blob([recording]), "live.json");
    return body;
  }

  /** Asks the server what it makes of the recording so far, and gives just what it was shown. */
  async look() {
    const body = this.#body(this.values.length);
    if (this.values.some(Number.isFinite)) this.preview = await api("POST", "/preview", { body });
    return body;
  }
}
