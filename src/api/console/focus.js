// Keeps the keyboard's place when an action draws its part of the page again.

const CONTROLS = "a[href], button, input, select, summary";

/** @type {(element: Element) => boolean} */
const isUsable = (element) => element.checkVisibility() && !element.matches(":disabled");
/** @type {(parent: Element) => HTMLElement[]} */
const controlsOf = (parent) => /** @type {HTMLElement[]} */ ([...parent.querySelectorAll(CONTROLS)]).filter(isUsable);

/**
 * When the focused control goes, the focus moves to the one that took its place, or else to what held it.
 * @param {HTMLElement} page
 */
export function keepFocusIn(page) {
  /** @type {HTMLElement | null} */
  let focused = null;
  /**
   * What held that control, from the inside out, and its position among the controls of each.
   * @type {{ parent: HTMLElement, at: number }[]}
   */
  let places = [];
  addEventListener("focusin", ({ target }) => {
    if (!(target instanceof HTMLElement) || target.closest("dialog")) return;
    [focused, places] = [target, []];
    for (let parent = target.parentElement; parent && page.contains(parent); parent = parent.parentElement)
      places.push({ parent, at: controlsOf(parent).indexOf(target) });
  });
  const restore = () => {
    const isLost = [document.body, focused].includes(/** @type {HTMLElement} */ (document.activeElement));
    if (!focused || focused.checkVisibility() || !isLost || document.querySelector("dialog[open]")) return;
    const place = places.find(({ parent }) => parent.checkVisibility());
    if (!place) return;
    const controls = controlsOf(place.parent);
    const same = controls.filter((control) => control.textContent === focused?.textContent);
    const next = same.length === 1 ? same[0] : (controls[place.at] ?? controls.at(-1));
    if (!next) place.parent.tabIndex = -1;
    (next ?? place.parent).focus({ preventScroll: true });
  };
  new MutationObserver(restore).observe(document.body, { subtree: true, childList: true, attributeFilter: ["hidden"] });
}
