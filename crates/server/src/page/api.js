// Requests to the API, with the token of this tab.

const READ_TIMEOUT_MS = 5000;
/** An order waits for the state folder and for Redis. */
const ORDER_TIMEOUT_MS = 20000;

/** The daemon answered, and refused. Any other error means that no answer came. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/**
 * @param {unknown} error
 * @param {number} status
 */
export function isRefusal(error, status) {
  return error instanceof Refusal && error.status === status;
}

/** @param {unknown} error */
export function causeOf(error) {
  return error instanceof Refusal ? error.message : "the daemon did not answer";
}

export function storedToken() {
  return sessionStorage.getItem("token");
}

/** @param {string | null} token Kept for this tab only. */
export function storeToken(token) {
  if (token === null) sessionStorage.removeItem("token");
  else sessionStorage.setItem("token", token);
}

/**
 * `fetch` throws on other characters, just as it does when the network is down.
 * @param {string} token
 */
export function fitsHeader(token) {
  return /^[\x20-\x7e]+$/.test(token);
}

/**
 * @template T
 * @param {string} route
 * @param {string | null} [token]
 * @returns {Promise<T>}
 */
export function get(route, token = storedToken()) {
  return request(route, token, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) });
}

/**
 * @template T
 * @param {string} method
 * @param {string} route
 * @param {string} [body] JSON.
 * @returns {Promise<T>} Null for an answer without a body.
 */
export function send(method, route, body) {
  return request(route, storedToken(), { method, body, signal: AbortSignal.timeout(ORDER_TIMEOUT_MS) });
}

/**
 * @param {string} route
 * @param {string | null} token
 * @param {RequestInit} options
 */
async function request(route, token, options) {
  const headers = new Headers(options.body ? { "Content-Type": "application/json" } : {});
  if (token && fitsHeader(token)) headers.set("Authorization", `Bearer ${token}`);
  const response = await fetch(route, { ...options, headers, cache: "no-store" });
  // A proxy's own error page is no JSON, so it counts as no answer.
  const body = response.status === 204 ? null : await response.json();
  if (!response.ok) throw new Refusal(response.status, body.detail ?? `status ${response.status}`);
  return body;
}
