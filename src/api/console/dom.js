// Builds elements. Text always goes in as text nodes, never as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const put = (parent, ...children) => parent.replaceChildren(...present(children));

export const slot = () => h("div", { class: "slot", "aria-live": "polite" });
export const card = (...children) => h("section", { class: "card" }, children);
export const title = (text, ...actions) =>
  h("div", { class: "title" }, h("h1", {}, text), h("div", { class: "row" }, actions));
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);
export const notice = (tone, ...text) => h("p", { class: `notice ${tone}`, role: tone === "bad" && "alert" }, text);
export const empty = (text) => h("p", { class: "empty" }, text);
export const button = (text, onclick, kind = "") => h("button", { type: "button", class: kind, onclick }, text);
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
export const percent = (share) => `${Math.round(100 * share)}%`;

export const field = (label, attributes, hint) =>
  h("label", {}, label, h("input", { autocomplete: "off", ...attributes }), hint && h("small", {}, hint));

export function choice(label, name, options, chosen, hint) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("label", {}, label, h("select", { name }, options.map(option)), hint && h("small", {}, hint));
}

export const row = (cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell ?? "–")));

export function table(headings, rows) {
  const head = h("thead", {}, h("tr", {}, headings.map((text) => h("th", { scope: "col" }, text))));
  return h("div", { class: "scroll" }, h("table", {}, head, h("tbody", {}, rows.map(row))));
}

/** Shows a loading state in `place`, then what `work` gives, or its error with a way to try again. */
export async function load(place, work) {
  const turn = (place.turn = Symbol());
  if (!place.firstChild) put(place, empty("Loading…"));
  place.setAttribute("aria-busy", "true");
  const content = await work().catch((error) => [
    notice("bad", error.message),
    h("p", {}, button("Try again", () => load(place, work))),
  ]);
  // An older answer that arrives late must not replace a newer one.
  if (place.turn !== turn) return;
  put(place, content);
  place.removeAttribute("aria-busy");
}

/** A table of a paged list, with a button for the next page. */
export async function pagedTable(fetchPage, headings, cells, whenEmpty) {
  let page = await fetchPage();
  if (!page.items.length) return empty(whenEmpty);
  const shown = table(headings, page.items.map(cells));
  const failure = slot();
  const more = button("Show more", async () => {
    more.disabled = true;
    try {
      page = await fetchPage(page.next);
      shown.querySelector("tbody").append(...page.items.map(cells).map(row));
      put(failure);
    } catch (error) {
      put(failure, notice("bad", error.message));
    }
    Object.assign(more, { disabled: false, hidden: !page.next });
  });
  more.hidden = !page.next;
  return [shown, failure, more];
}
