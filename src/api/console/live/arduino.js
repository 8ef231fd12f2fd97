// An AD8232 on an Arduino that runs examples/ad8232, by Web Serial.
//
// It prints one reading a line, `!` while a lead is off, and `?` for a reading that it had no time to send.
// Of two leads, the console takes the first. Before each second's readings it says its rate.

const BAUD_RATE = 115_200;
const RATE_LINE = /^#.*?(\d+) Hz$/;
/** Opening the port resets the board, which then takes up to two seconds to start. */
const GREETING_MS = 6000;
const LONGEST_LINE = 200;

/**
 * Calls `started` at the first line that gives the rate.
 * @type {(sink: Sink, started: (rate: number) => void) => (line: string) => void}
 */
function lineReader(sink, started) {
  let [rate, count] = [0, 0];
  return (line) => {
    const stated = Number(RATE_LINE.exec(line)?.[1]);
    if (stated) {
      if (!rate) started(stated);
      // Bytes went missing somewhere in the last second, so none of its readings has a sure time.
      else if (count !== rate) sink.spoilt(count, Math.max(1, Math.ceil(count / rate - 0.1)) * rate);
      [rate, count] = [rate || stated, 0];
    } else if (rate && line) {
      count += 1;
      if (/^\d{1,4}(,\d{1,4})?$/.test(line)) sink.samples([Number.parseInt(line, 10)]);
      else if (line === "!") sink.leadOff(1);
      else sink.lost(1);
    }
  };
}

/** @type {Device} */
export const arduino = {
  name: "AD8232 on an Arduino (USB)",
  sensor: "ad8232",
  placement: "Put RA on the right hand and LA on the left, and rest both arms. Unplug the computer from the mains.",
  lacking: () => (navigator.serial ? null : "Web Serial"),

  async connect(sink) {
    const port = await navigator.serial.requestPort();
    await port.open({ baudRate: BAUD_RATE, bufferSize: 1 << 16 }).catch(() => {
      throw new Error("The port cannot be opened. Close any other program that uses it, such as the Serial Monitor.");
    });
    let isClosing = false;
    /** @type {ReadableStreamDefaultReader<Uint8Array> | undefined} */
    let reader;
    /** @type {PromiseWithResolvers<number>} */
    const greeting = Promise.withResolvers();
    const [decoder, read] = [new TextDecoder(), lineReader(sink, greeting.resolve)];

    const pump = async () => {
      let [rest, hasEnded] = ["", false];
      // After an overrun the port offers a new stream. After it is unplugged, it offers none.
      for (let stream = null; !hasEnded && !isClosing && port.readable && port.readable !== stream; ) {
        stream = port.readable;
        reader = stream.getReader();
        try {
          for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
            const lines = (rest + decoder.decode(chunk.value, { stream: true })).split("\n");
            rest = (lines.pop() ?? "").slice(-LONGEST_LINE);
            for (const line of lines) read(line.trim());
          }
          hasEnded = true;
        } catch {
          rest = "?";
        } finally {
          reader.releaseLock();
        }
      }
      greeting.resolve(0);
      if (!isClosing) sink.disconnected();
    };
    const pumping = pump();
    const close = async () => {
      isClosing = true;
      await reader?.cancel().catch(() => {});
      await pumping;
      await port.close().catch(() => {});
    };

    setTimeout(greeting.resolve, GREETING_MS, 0);
    const rate = await greeting.promise;
    if (rate) return { rate, close };
    await close();
    throw new Error(
      "The board does not say its sample rate. Load Heartgate's sketch, examples/ad8232, which samples on a timer.",
    );
  },
};
