// Webhooks, and whether their deliveries arrive.

import { api, path } from "./api.js";
import { ask, confirm, showSecret } from "./dialogs.js";
import { badge, button, card, failed, field, h, load, notice, pagedTable, put, slot, title, when } from "./dom.js";

const EVENTS = {
  "attempt.accepted": "Someone gets in",
  "attempt.refused": "An attempt is refused, as with a stolen PIN",
  "attempt.replayed": "A recording is used again",
  "user.locked": "A user is locked",
  "admin.changed": "An admin changes something",
};

/** @type {(webhook: Webhook) => Child} */
function health({ failing_since, last_error, last_delivered_at, waiting }) {
  if (failing_since)
    return [
      badge("bad", "Failing"),
      h("small", {}, `Since ${when(failing_since)}. ${last_error} Waiting: ${waiting}.`),
    ];
  if (last_delivered_at) return [badge("good", "Working"), h("small", {}, `Last at ${when(last_delivered_at)}`)];
  return badge("", "Nothing sent yet");
}

export function webhooksPage() {
  const [list, tested] = [slot(), slot()];
  const add = () =>
    ask(
      "Add a webhook",
      [
        field("URL", { name: "url", type: "url", required: true }, "It gets a signed POST for each event"),
        Object.entries(EVENTS).map(([name, text]) =>
          h("label", { class: "tick" }, h("input", { type: "checkbox", name, checked: true }), text),
        ),
      ],
      "Add webhook",
      async ({ url, ...ticked }) => {
        const events = Object.keys(ticked);
        if (!events.length) throw new Error("Choose at least one event.");
        const { secret } = await api("POST", "/webhooks", { body: { url, events } });
        showSecret("The webhook's secret", "The receiver checks signatures with it. Copy it now.", secret);
        refresh();
      },
    );
  /** @type {(webhook: Webhook) => Child[]} */
  const cells = (webhook) => {
    const route = path`/webhooks/${webhook.id}`;
    const test = async () => {
      put(tested, notice("", "Sending…"));
      const answer = await api("POST", `${route}/test`).catch((error) => ({ error }));
      put(tested, answer.delivered ? notice("good", "The test arrived.") : failed(answer.error));
      refresh();
    };
    const erase = () =>
      confirm("Delete this webhook?", "What waits for it is dropped.", "Delete", () =>
        api("DELETE", route).then(refresh),
      );
    return [
      h("code", {}, webhook.url),
      webhook.events.map((event) => h("small", {}, event)),
      health(webhook),
      h("div", { class: "row" }, button("Send a test", test), button("Delete", erase, "danger")),
    ];
  };
  const refresh = () =>
    load(list, () =>
      pagedTable(
        () => api("GET", "/webhooks"),
        ["URL", "Events", "Deliveries", "Actions"],
        cells,
        "There are no webhooks. One can tell an alarm or a chat room of a lockout, a replay or a stolen PIN.",
      ),
    );
  refresh();
  return [title("Webhooks", button("Add webhook", add, "primary")), tested, card(list)];
}
