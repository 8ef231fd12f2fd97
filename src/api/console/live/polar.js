// A Polar H10 chest strap, by Web Bluetooth, through Polar's measurement data service.

/** @type {(last: number) => string} */
const uuid = (last) => `fb005c8${last}-02e7-f387-1cad-8acd2d8df0c8`;
const RATE = 130;
/** ECG, at 130 Hz and 14 bits. */
const START = Uint8Array.of(0x02, 0x00, 0x00, 0x01, 0x82, 0x00, 0x01, 0x01, 0x0e, 0x00);
const STOP = Uint8Array.of(0x03, 0x00);
const [FINE, ALREADY_RUNNING, MTU_TOO_SMALL] = [0, 6, 10];
const REPLY_MS = 5000;
/** The strap has no flag for contact. Off the skin it swings far past any heart, or goes flat. */
const OFF_SKIN_MICROVOLTS = 8000;

/**
 * A frame is its type, the time of its last sample in nanoseconds, its encoding, and 24-bit microvolts.
 * @type {(sink: Sink) => (frame: DataView) => void}
 */
function frameReader(sink) {
  /** @type {bigint | undefined} */
  let lastNs;
  return (frame) => {
    if (frame.byteLength < 13 || frame.getUint8(0) !== 0 || frame.getUint8(9) !== 0) return;
    const samples = Array.from(
      { length: Math.floor((frame.byteLength - 10) / 3) },
      (_, at) => frame.getUint16(10 + 3 * at, true) + (frame.getInt8(12 + 3 * at) << 16),
    );
    const ns = frame.getBigUint64(1, true);
    if (ns === lastNs) return;
    const missing = lastNs === undefined ? 0 : Math.round((Number(ns - lastNs) * RATE) / 1e9) - samples.length;
    lastNs = ns;
    if (Math.abs(missing) > 2) sink.lost(Math.abs(missing));
    const isRailed = samples.filter((sample) => Math.abs(sample) > OFF_SKIN_MICROVOLTS).length > samples.length / 2;
    if (isRailed || (samples.length > 8 && samples.every((sample) => sample === samples[0])))
      sink.leadOff(samples.length);
    else sink.samples(samples);
  };
}

/** @type {Device} */
export const polar = {
  name: "Polar H10 (Bluetooth)",
  sensor: "polar-h10",
  placement: "Wet the strap's electrodes, and fasten it snugly just below the chest muscles.",
  lacking: () => (navigator.bluetooth ? null : "Web Bluetooth"),

  async connect(sink) {
    const device = await navigator.bluetooth.requestDevice({
      filters: [{ namePrefix: "Polar H10" }],
      optionalServices: [uuid(0)],
    });
    if (!device.gatt) throw new Error("That device cannot be connected to.");
    const server = await device.gatt.connect();
    const listening = new AbortController();
    const { signal } = listening;
    /** @type {BluetoothRemoteGATTCharacteristic | undefined} */
    let control;
    const close = async () => {
      listening.abort();
      // A strap that is not told to stop measures until its battery is empty.
      await control?.writeValueWithResponse(STOP).catch(() => {});
      server.disconnect();
    };
    try {
      const service = await server.getPrimaryService(uuid(0));
      const point = await service.getCharacteristic(uuid(1));
      const data = await service.getCharacteristic(uuid(2));
      control = point;
      /** @type {(command: Uint8Array<ArrayBuffer>) => Promise<number>} */
      const ask = async (command) => {
        /** @type {Promise<number>} */
        const status = new Promise((resolve) => {
          const onReply = () => {
            const reply = point.value;
            if (reply && reply.byteLength > 3 && reply.getUint8(0) === 0xf0 && reply.getUint8(1) === command[0])
              resolve(reply.getUint8(3));
          };
          point.addEventListener("characteristicvaluechanged", onReply, { signal });
          setTimeout(resolve, REPLY_MS, Number.NaN);
        });
        await point.writeValueWithResponse(command);
        return status;
      };
      const read = frameReader(sink);
      device.addEventListener("gattserverdisconnected", sink.disconnected, { signal });
      data.addEventListener("characteristicvaluechanged", () => data.value && read(data.value), { signal });
      await point.startNotifications();
      await data.startNotifications();
      const status = await ask(START);
      if (status === MTU_TOO_SMALL)
        throw new Error(
          "This computer's Bluetooth packets are too small for the strap's ECG. Try another adapter or computer.",
        );
      if (Number.isNaN(status))
        throw new Error("The strap did not answer. Check that it is worn, and that no other app is using it.");
      if (status !== FINE && status !== ALREADY_RUNNING)
        throw new Error(
          `The strap refused to measure (its status is ${status}). Unclip it for half a minute, and try again.`,
        );
    } catch (error) {
      await close();
      throw error;
    }
    return { rate: RATE, close };
  },
};
