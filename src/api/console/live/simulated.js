// A simulated sensor, which plays one of the demo's made-up people. Only `heartgate demo` has it.

import { api } from "../api.js";

const PACKET_MS = 40;

/** @type {(person: () => number) => Device} */
export const simulated = (person) => ({
  name: "Simulated sensor",
  sensor: "default",
  placement: "The signal is simulated. There is nothing to put on.",
  lacking: () => null,

  async connect(sink) {
    /** @type {{ sample_rate: number, samples: number[] }} */
    const { sample_rate: rate, samples } = await api("GET", `/demo/people/${person()}`);
    const start = performance.now();
    let sent = 0;
    const timer = setInterval(() => {
      const due = Math.floor(((performance.now() - start) * rate) / 1000);
      if (sent < samples.length) sink.samples(samples.slice(sent, due));
      else sink.disconnected();
      sent = due;
    }, PACKET_MS);
    return { rate, close: async () => clearInterval(timer) };
  },
});

/**
 * The demo's own users are played as themselves, and any other always as the same new person.
 * @type {(userId: string) => number}
 */
export const personFor = (userId) =>
  Number(/^simulated-(\d+)$/.exec(userId)?.[1]) ||
  100 + [...userId].reduce((hash, letter) => (31 * hash + letter.charCodeAt(0)) % 900, 0);
