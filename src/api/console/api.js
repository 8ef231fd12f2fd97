// Calls to the HTTP API. The admin key lives in this tab's session storage and nowhere else.

const STORED = "heartgate-admin-key";

export const session = {
  /**
   * Known once the server has been asked.
   * @type {OwnKey | null}
   */
  own: null,
  get key() {
    return sessionStorage.getItem(STORED);
  },
  /** @param {string | null} key */
  change(key) {
    if (key) sessionStorage.setItem(STORED, key);
    else sessionStorage.removeItem(STORED);
    session.own = null;
    dispatchEvent(new Event("sessionchange"));
  },
};

/**
 * Whether the signed-in key may do what this role does. The server decides; this only hides what it would refuse.
 * @type {(role: Role) => boolean}
 */
export const may = (role) => session.own?.role === "admin" || session.own?.role === role;

/**
 * A template tag that escapes each value as one path segment.
 * @type {(parts: TemplateStringsArray, ...values: string[]) => string}
 */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/**
 * Gives the response if it is a success, or throws an error with the problem's `code`.
 * @param {string} method
 * @param {string} route
 * @param {Call} call
 */
async function send(method, route, { body, query = {}, key = session.key } = {}) {
  const url = new URL(route, location.origin);
  for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, String(value));
  /** @type {Record<string, string>} */
  const headers = { Authorization: `Bearer ${key}` };
  if (body && !(body instanceof FormData)) headers["Content-Type"] = "application/json";
  const sent = body instanceof FormData ? body : JSON.stringify(body);
  const response = await fetch(url, { method, headers, body: sent }).catch(() => {
    throw new Error("The server cannot be reached. Check the connection, and try again.");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  if (response.status === 401 && key === session.key) session.change(null);
  throw Object.assign(new Error(answer?.detail ?? `The server answered ${response.status}.`), { code: answer?.code });
}

/**
 * Gives the answer's JSON.
 * @param {Parameters<typeof send>} call
 */
export const api = async (...call) => (await send(...call)).json().catch(() => null);

/** @type {(name: string, route: string, query?: Query) => Promise<void>} */
export async function download(name, route, query) {
  const href = URL.createObjectURL(await (await send("GET", route, { query })).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}
