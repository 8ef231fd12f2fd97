// Signing in, and which page to show.

import { api, session } from "./api.js";
import { auditPage } from "./audit.js";
import { clientsPage } from "./clients.js";
import { form } from "./dialogs.js";
import { field, h, put } from "./dom.js";
import { sensorsPage } from "./sensors.js";
import { tryPage } from "./try.js";
import { userPage } from "./user.js";
import { usersPage } from "./users.js";

/** @type {Map<string, () => Child>} */
const PAGES = new Map([
  ["try", tryPage],
  ["sensors", sensorsPage],
  ["clients", clientsPage],
  ["audit", auditPage],
]);
const main = /** @type {HTMLElement} */ (document.querySelector("main"));
const nav = /** @type {HTMLElement} */ (document.querySelector("nav"));

function signInPage() {
  const hint = "The server shows one at its first start. The command heartgate admin-key makes another.";
  const key = field("Admin key", { name: "key", type: "password", required: true }, hint);
  /** @type {(values: Values) => Promise<void>} */
  const signIn = async (values) => {
    const key = values.key.trim();
    const wrong = new Error("That is not an admin key of this server.");
    if (/[^!-~]/.test(key)) throw wrong;
    await api("GET", "/model", { key }).catch((error) => {
      throw ["invalid_key", "forbidden"].includes(error.code) ? wrong : error;
    });
    session.change(key);
  };
  return h(
    "section",
    { class: "card narrow" },
    h("h1", {}, "Sign in"),
    form(key, h("button", { class: "primary" }, "Sign in"), signIn),
  );
}

function show() {
  const [, named, id] = location.hash.split("/");
  const section = PAGES.has(named) ? named : "users";
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  nav.hidden = !session.key;
  for (const link of nav.querySelectorAll("a")) link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  if (!session.key) {
    put(main, signInPage());
    return main.querySelector("input")?.focus();
  }
  const page = PAGES.get(section) ?? (id ? () => userPage(decodeURIComponent(id)) : usersPage);
  put(main, h("div", { class: "stack" }, page()));
  main.focus({ preventScroll: true });
}

document.querySelector("#sign-out")?.addEventListener("click", () => session.change(null));
addEventListener("hashchange", show);
addEventListener("sessionchange", show);
// A file dropped beside the drop zone would otherwise replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
show();
