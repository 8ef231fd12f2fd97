// Builds elements. Text always goes in as text nodes, never as markup.

/** @type {<E extends Element>(element: E, attributes: Attributes, children: Child[]) => E} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...present(children));
  return element;
}

/** @type {(children: Child[]) => (Node | string)[]} */
const present = (children) =>
  children.flatMap((child) => {
    if (Array.isArray(child)) return present(child);
    if (child instanceof Node) return [child];
    return child || child === 0 ? [String(child)] : [];
  });

/** @type {<T extends keyof HTMLElementTagNameMap>(tag: T, attributes?: Attributes, ...children: Child[]) => HTMLElementTagNameMap[T]} */
export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
/** @type {(parent: Element, ...children: Child[]) => void} */
export const put = (parent, ...children) => parent.replaceChildren(...present(children));

export const slot = () => h("div", { class: "slot", "aria-live": "polite" });
/** @type {(...children: Child[]) => HTMLElement} */
export const card = (...children) => h("section", { class: "card" }, children);
/** @type {(text: string, ...actions: Child[]) => HTMLElement} */
export const title = (text, ...actions) =>
  h("div", { class: "title" }, h("h1", {}, text), h("div", { class: "row" }, actions));
/** @type {(tone: string, text: string) => HTMLElement} */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);
/** @type {(tone: string, ...text: Child[]) => HTMLElement} */
export const notice = (tone, ...text) => h("p", { class: `notice ${tone}`, role: tone === "bad" && "alert" }, text);
/** @type {(text: string) => HTMLElement} */
export const empty = (text) => h("p", { class: "empty" }, text);
/** @type {(text: string, onclick: (event: MouseEvent & { target: HTMLButtonElement }) => unknown, kind?: string) => HTMLButtonElement} */
export const button = (text, onclick, kind = "") => h("button", { type: "button", class: kind, onclick }, text);
/** @type {(time: string) => string} */
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
/** @type {(time: string) => HTMLElement} */
export const moment = (time) =>
  h(
    "time",
    { datetime: time },
    new Date(time).toLocaleTimeString(),
    h("small", {}, new Date(time).toLocaleDateString(undefined, { dateStyle: "medium" })),
  );
/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
/** @type {(part: number, whole: number) => string} */
export const share = (part, whole) =>
  (part / whole).toLocaleString(undefined, { style: "percent", maximumSignificantDigits: 2 });
/** @type {(values: number[]) => number} */
export const sum = (values) => values.reduce((a, b) => a + b, 0);
/** @type {(warnings?: Warning[]) => Child} */
export const warningNotices = (warnings = []) => warnings.map((warning) => notice("warn", warning.detail));
/** @type {(id: string) => Child} */
export const userLink = (id) => h("a", { href: `#/users/${encodeURIComponent(id)}` }, id);
/** @type {(facts: Child[][]) => HTMLElement} */
export const factList = (facts) =>
  h(
    "dl",
    {},
    facts.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );
/** @type {(far: number) => string} */
export const oneIn = (far) => `1 in ${Math.round(1 / far).toLocaleString()}`;
/** @type {(error: unknown) => HTMLElement} */
export const failed = (error) => notice("bad", error instanceof Error ? error.message : String(error));

/** @type {(label: string, attributes: Attributes, hint?: string) => HTMLElement} */
export const field = (label, attributes, hint) =>
  h("label", {}, label, h("input", { autocomplete: "off", ...attributes }), hint && h("small", {}, hint));

/** @type {(label: string, name: string, options: (string | number)[][], chosen: unknown, hint?: string) => HTMLElement} */
export function choice(label, name, options, chosen, hint) {
  /** @type {(option: (string | number)[]) => HTMLElement} */
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("label", {}, label, h("select", { name }, options.map(option)), hint && h("small", {}, hint));
}

/** @type {(cells: Child[]) => HTMLElement} */
export const row = (cells) =>
  h(
    "tr",
    {},
    cells.map((cell) => h("td", {}, cell ?? "–")),
  );

/** @type {(headings: string[], rows: Child[][]) => HTMLElement} */
export function table(headings, rows) {
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      headings.map((text) => h("th", { scope: "col" }, text)),
    ),
  );
  return h("div", { class: "scroll" }, h("table", {}, head, h("tbody", {}, rows.map(row))));
}

/**
 * A click's handler, which shows in `place` what went wrong.
 * @type {(place: Element, work: () => Promise<unknown>) => () => Promise<void>}
 */
export const reporting = (place, work) => () =>
  work().then(
    () => put(place),
    (error) => put(place, failed(error)),
  );

/** @type {WeakMap<Element, symbol>} */
const turns = new WeakMap();

/**
 * Shows a loading state in `place`, then what `work` gives, or its error with a way to try again.
 * @type {(place: Element, work: () => Promise<Child>) => Promise<void>}
 */
export async function load(place, work) {
  const turn = Symbol();
  turns.set(place, turn);
  if (!place.firstChild) put(place, empty("Loading…"));
  place.setAttribute("aria-busy", "true");
  const content = await work().catch((error) => [
    failed(error),
    h(
      "p",
      {},
      button("Try again", () => load(place, work)),
    ),
  ]);
  // An older answer that arrives late must not replace a newer one.
  if (turns.get(place) !== turn) return;
  put(place, content);
  place.removeAttribute("aria-busy");
}

/**
 * A table of a paged list, with a button for the next page.
 * @type {<T>(fetchPage: (after?: string | null) => Promise<Page<T>>, headings: string[], cells: (item: T) => Child[], whenEmpty: string) => Promise<Child>}
 */
export async function pagedTable(fetchPage, headings, cells, whenEmpty) {
  let page = await fetchPage();
  if (!page.items.length) return empty(whenEmpty);
  const shown = table(headings, page.items.map(cells));
  const failure = slot();
  const more = button("Show more", async () => {
    more.disabled = true;
    try {
      page = await fetchPage(page.next);
      shown.querySelector("tbody")?.append(...page.items.map(cells).map(row));
      put(failure);
    } catch (error) {
      put(failure, failed(error));
    }
    Object.assign(more, { disabled: false, hidden: !page.next });
  });
  more.hidden = !page.next;
  return [shown, failure, more];
}
