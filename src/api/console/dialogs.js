// Forms and questions in modal dialogs.

import { button, failed, h, put, slot } from "./dom.js";

/** @type {(form: HTMLFormElement) => Values} */
export const valuesOf = (form) =>
  Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]));

/**
 * Calls `submit` with the form's values. The form stays as it is, with the error, if that fails.
 * @type {(content: Child, actions: Child, submit: (values: Values) => unknown) => HTMLElement}
 */
export function form(content, actions, submit) {
  const failure = slot();
  /** @type {(event: Submit) => Promise<void>} */
  const onsubmit = async (event) => {
    event.preventDefault();
    const primary = event.target.querySelector(".primary");
    primary?.toggleAttribute("disabled", true);
    try {
      await submit(valuesOf(event.target));
    } catch (error) {
      put(failure, failed(error));
    }
    primary?.toggleAttribute("disabled", false);
  };
  return h("form", { class: "stack", onsubmit }, content, failure, h("div", { class: "row" }, actions));
}

/** @type {(heading: string, content: Child, verb: string, submit: (values: Values) => unknown, options?: { cancel?: boolean }) => void} */
export function ask(heading, content, verb, submit, { cancel = true } = {}) {
  const actions = [cancel && button("Cancel", () => dialog.close()), h("button", { class: "primary" }, verb)];
  const body = form(content, actions, async (values) => {
    await submit(values);
    dialog.close();
  });
  /** @type {HTMLDialogElement} */
  const dialog = h("dialog", { "aria-label": heading, onclose: () => dialog.remove() }, h("h2", {}, heading), body);
  document.body.append(dialog);
  dialog.showModal();
}

/** @type {(heading: string, warning: string, verb: string, submit: () => unknown) => void} */
export const confirm = (heading, warning, verb, submit) => ask(heading, h("p", {}, warning), verb, submit);

/** @type {(owner: string, key: string) => void} */
export const showKey = (owner, key) => showSecret(`The key for ${owner}`, "Copy it now.", key);

/** @type {(heading: string, advice: string, text: string) => void} */
export function showSecret(heading, advice, text) {
  const secret = h("code", { class: "secret" }, text);
  const copy = button("Copy", async () => {
    // The clipboard's own API is only there over HTTPS.
    getSelection()?.selectAllChildren(secret);
    const isCopied = await (navigator.clipboard?.writeText(text) ?? Promise.reject()).then(
      () => true,
      () => document.execCommand("copy"),
    );
    copy.textContent = isCopied ? "Copied" : "Press Ctrl+C to copy";
  });
  ask(heading, [h("p", {}, `${advice} It is not shown again.`), secret, h("div", {}, copy)], "Done", () => {}, {
    cancel: false,
  });
}
