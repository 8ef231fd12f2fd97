// Takes the place of Web Bluetooth and Web Serial. It carries bytes; the tests lay them out as the devices do.

(() => {
  const PMD = "-02e7-f387-1cad-8acd2d8df0c8";

  class Characteristic extends EventTarget {
    value = new DataView(new ArrayBuffer(0));
    isNotifying = false;
    async startNotifications() {
      this.isNotifying = true;
    }
    /** @param {number[]} bytes */
    notify(bytes) {
      this.value = new DataView(Uint8Array.from(bytes).buffer);
      if (this.isNotifying) this.dispatchEvent(new Event("characteristicvaluechanged"));
    }
    /** @param {Uint8Array} command */
    async writeValueWithResponse(command) {
      standIn.writes.push([...command]);
      setTimeout(() => this.notify([0xf0, command[0], command[1], standIn.status, 0]));
    }
  }

  const [control, data] = [new Characteristic(), new Characteristic()];
  /** @type {<T>(known: Record<string, T>) => (uuid: string) => Promise<T>} */
  const lookUp = (known) => async (uuid) => known[uuid] ?? Promise.reject(new DOMException(uuid, "NotFoundError"));
  const service = { getCharacteristic: lookUp({ [`fb005c81${PMD}`]: control, [`fb005c82${PMD}`]: data }) };
  const gatt = {
    async connect() {
      standIn.isOpen = true;
      return gatt;
    },
    disconnect() {
      standIn.isOpen = false;
    },
    getPrimaryService: lookUp({ [`fb005c80${PMD}`]: service }),
  };
  const strap = Object.assign(new EventTarget(), { gatt });

  /** @type {ReadableStreamDefaultController<Uint8Array> | undefined} */
  let wire;
  const port = {
    /** @type {ReadableStream<Uint8Array> | null} */
    readable: null,
    /** @param {SerialOptions} options */
    async open({ baudRate }) {
      standIn.isOpen = baudRate === 115_200;
      port.readable = new ReadableStream({
        start: (controller) => (wire = controller),
        cancel: () => (wire = undefined),
      });
    },
    async close() {
      standIn.isOpen = false;
    },
  };

  const standIn = {
    isOpen: false,
    status: 0,
    /** @type {number[][]} */
    writes: [],
    /** @type {(bytes: number[]) => void} */
    notify: (bytes) => data.notify(bytes),
    /** @type {(text: string) => void} */
    print: (text) => wire?.enqueue(new TextEncoder().encode(text)),
    unplug() {
      port.readable = null;
      wire?.error(new DOMException("The device has been lost.", "NetworkError"));
      strap.dispatchEvent(new Event("gattserverdisconnected"));
    },
  };
  Object.assign(window, { standIn });
  Object.defineProperty(navigator, "bluetooth", { value: { requestDevice: async () => strap }, configurable: true });
  Object.defineProperty(navigator, "serial", { value: { requestPort: async () => port }, configurable: true });
})();
