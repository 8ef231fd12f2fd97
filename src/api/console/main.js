// Signing in, and which page to show.

import { api, may, session } from "./api.js";
import { auditPage } from "./audit.js";
import { clientsPage } from "./clients.js";
import { form } from "./dialogs.js";
import { field, h, load, put } from "./dom.js";
import { keepFocusIn } from "./focus.js";
import { keysPage } from "./keys.js";
import { sensorsPage } from "./sensors.js";
import { tryPage } from "./try.js";
import { userPage } from "./user.js";
import { usersPage } from "./users.js";
import { webhooksPage } from "./webhooks.js";

/**
 * A section with no role is for every key.
 * @type {{ name: string, text: string, page: (id?: string) => Child, role?: Role }[]}
 */
const SECTIONS = [
  { name: "users", text: "Users", page: (id) => (id ? userPage(decodeURIComponent(id)) : usersPage()) },
  { name: "try", text: "Try a recording", page: tryPage, role: "admin" },
  { name: "sensors", text: "Sensors", page: sensorsPage, role: "auditor" },
  { name: "clients", text: "Clients", page: clientsPage, role: "auditor" },
  { name: "keys", text: "Keys", page: keysPage, role: "admin" },
  { name: "webhooks", text: "Webhooks", page: webhooksPage, role: "admin" },
  { name: "audit", text: "Audit log", page: auditPage, role: "auditor" },
];
const who = /** @type {HTMLElement} */ (document.querySelector(".who"));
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
    await api("GET", "/me", { key }).catch((error) => {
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
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  nav.hidden = who.hidden = !session.own;
  if (!session.key) {
    put(main, signInPage());
    main.querySelector("input")?.focus();
  } else if (!session.own) {
    const waiting = h("div");
    put(main, waiting);
    load(waiting, async () => {
      session.own = await api("GET", "/me");
      show();
      return null;
    });
  } else {
    const allowed = SECTIONS.filter(({ role }) => !role || may(role));
    const section = allowed.find(({ name }) => name === named);
    const current = section ?? allowed[0];
    put(
      nav,
      allowed.map(({ name, text }) =>
        h("a", { href: `#/${name}`, "aria-current": name === current.name && "page" }, text),
      ),
    );
    who.querySelector("small")?.replaceChildren(`${session.own.name}, ${session.own.role}`);
    put(main, h("div", { class: "stack" }, current.page(section && id)));
    main.focus({ preventScroll: true });
  }
}

document.querySelector("#sign-out")?.addEventListener("click", () => session.change(null));
addEventListener("hashchange", show);
addEventListener("sessionchange", show);
// A file dropped beside the drop zone would otherwise replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
keepFocusIn(main);
show();
