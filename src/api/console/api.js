// Calls to the HTTP API. The admin key lives in this tab's session storage and nowhere else.

const STORED = "heartgate-admin-key";

export const session = {
  get key() {
    return sessionStorage.getItem(STORED);
  },
  /** @param {string | null} key */
  change(key) {
    if (key) sessionStorage.setItem(STORED, key);
    else sessionStorage.removeItem(STORED);
    dispatchEvent(new Event("sessionchange"));
  },
};

/**
 * A template tag that escapes each value as one path segment.
 * @type {(parts: TemplateStringsArray, ...values: string[]) => string}
 */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/**
 * Gives the answer's JSON, or throws an error with the problem's `code`.
 * @param {string} method
 * @param {string} route
 * @param {Call} call
 */
export async function api(method, route, { body, query = {}, key = session.key } = {}) {
  const url = new URL(route, location.origin);
  for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, String(value));
  /** @type {Record<string, string>} */
  const headers = { Authorization: `Bearer ${key}` };
  if (body && !(body instanceof FormData)) headers["Content-Type"] = "application/json";
  const sent = body instanceof FormData ? body : JSON.stringify(body);
  const response = await fetch(url, { method, headers, body: sent }).catch(() => {
    throw new Error("The server cannot be reached. Check the connection, and try again.");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  if (response.status === 401 && key === session.key) session.change(null);
  throw Object.assign(new Error(answer?.detail ?? `The server answered ${response.status}.`), { code: answer?.code });
}
