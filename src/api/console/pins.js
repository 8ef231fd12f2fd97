// A user's PIN: making one as they are enrolled, and trying one in a dry run.

import { api, path } from "./api.js";
import { ask, confirm, form, showSecret } from "./dialogs.js";
import { button, choice, field, h, notice, put, reporting, slot } from "./dom.js";

/** @type {(hint: string) => Child} */
const pinField = (hint) => field("PIN", { name: "pin", type: "password", inputmode: "numeric", required: true }, hint);

/** @type {(user: User, changed: () => void) => Child} */
export function pinControls({ id, has_pin }, changed) {
  const [route, failure] = [path`/users/${id}/pin`, slot()];
  const make = async () => {
    const { pin } = await api("POST", route, { body: {} });
    showSecret(`The PIN for ${id}`, "Give it to them now.", pin);
    changed();
  };
  const choose = () =>
    ask("Let them choose a PIN", pinField("4 to 12 digits, with no run or repeat"), "Set the PIN", (body) =>
      api("POST", route, { body }).then(changed),
    );
  const replace = () => confirm("Replace the PIN?", "The old one stops working at once.", "Replace", make);
  const remove = () =>
    confirm("Remove the PIN?", "They can then get in by their ECG alone, where that is allowed.", "Remove", () =>
      api("DELETE", route).then(changed),
    );
  return [
    has_pin
      ? notice("good", "They have a PIN.")
      : notice(
          "warn",
          "They have no PIN. With one, a door that asks for it lets them in on a day when their ECG alone is not enough.",
        ),
    h(
      "div",
      { class: "row" },
      has_pin ? button("Make a new PIN", replace) : button("Make a PIN", reporting(failure, make), "primary"),
      button("Let them choose one", choose),
      has_pin && button("Remove the PIN", remove, "danger"),
    ),
    failure,
  ];
}

/**
 * Asks for a PIN as the client would, and says what would come of it.
 * @type {(recording: Upload, candidates: Candidate[]) => Child}
 */
export function pinTrial(recording, candidates) {
  const result = slot();
  const users = candidates.map(({ user_id }) => [user_id, user_id]);
  /** @type {(values: Values) => Promise<void>} */
  const submit = async (values) => {
    const body = new FormData();
    for (const [name, value] of [...recording.body, ...Object.entries(values)]) body.append(name, value);
    /** @type {Matches} */
    const { with_pin } = await api("POST", "/match", { body });
    put(
      result,
      with_pin?.outcome === "accepted"
        ? notice("good", `With that PIN, it would pass as ${with_pin.user_id}.`)
        : notice("bad", "It would be refused. ", with_pin?.explanation),
    );
  };
  const fields = [
    choice("As the user", "user_id", users, null),
    pinField("A wrong one counts against them, as it would at the door"),
  ];
  return [form(fields, h("button", { class: "primary" }, "Try the PIN"), submit), result];
}
