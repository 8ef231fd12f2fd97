// Forms and questions in modal dialogs.

import { button, h, notice, put, slot } from "./dom.js";

/** Calls `submit` with the form's values. The form stays as it is, with the error, if that fails. */
export function form(content, actions, submit) {
  const failure = slot();
  const onsubmit = async (event) => {
    event.preventDefault();
    const primary = event.target.querySelector(".primary");
    primary.disabled = true;
    try {
      await submit(Object.fromEntries(new FormData(event.target)));
    } catch (error) {
      put(failure, notice("bad", error.message));
    }
    primary.disabled = false;
  };
  return h("form", { class: "stack", onsubmit }, content, failure, h("div", { class: "row" }, actions));
}

export function ask(heading, content, verb, submit, { cancel = true } = {}) {
  const actions = [cancel && button("Cancel", () => dialog.close()), h("button", { class: "primary" }, verb)];
  const body = form(content, actions, async (values) => {
    await submit(values);
    dialog.close();
  });
  const dialog = h("dialog", { "aria-label": heading, onclose: () => dialog.remove() }, h("h2", {}, heading), body);
  document.body.append(dialog);
  dialog.showModal();
}

export const confirm = (heading, warning, verb, submit) => ask(heading, h("p", {}, warning), verb, submit);
