// Polls the API and keeps the page current.

import { Unauthorised, get, useToken } from "./api.js";
import { byId } from "./dom.js";
import { offerHosts } from "./explain.js";
import { showStatus } from "./status.js";

/** @import { Series, Status } from "./api.js" */

const REFRESH_MS = 1000;
const RATE_SAMPLES = 4;

/** @type {Status[]} */
let recent = [];

const login = /** @type {HTMLFormElement} */ (byId("login"));
login.addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(String(new FormData(login).get("token")));
});

/**
 * @param {string} text
 * @param {string} tone
 */
function showReadiness(text, tone) {
  const badge = byId("readiness");
  if (badge.textContent !== text) badge.textContent = text;
  badge.className = `badge ${tone}`;
}

async function refresh() {
  try {
    /** @type {[Status, Series[]]} */
    const [status, history] = await Promise.all([get("v1/status"), get("v1/history")]);
    recent = [...recent, status].slice(-RATE_SAMPLES);
    login.hidden = true;
    showReadiness(status.ready ? "ready" : "not ready", status.ready ? "good" : "warn");
    showStatus(status, recent[0], history);
    offerHosts(status.hosts);
  } catch (error) {
    recent = [];
    login.hidden = !(error instanceof Unauthorised);
    byId("login-error").textContent = error instanceof Unauthorised ? error.message : "";
    showReadiness(login.hidden ? "unreachable; these figures are old" : "token needed", "bad");
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
