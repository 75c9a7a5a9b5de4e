// Polls the API and keeps the page current.

import { Unauthorised, get, useToken } from "./api.js";
import { showAttention } from "./attention.js";
import { openDcdns, showDcdns } from "./dcdns.js";
import { byId } from "./dom.js";
import { offerHosts } from "./explain.js";
import { showTraffic } from "./traffic.js";

/** @import { Series, Status } from "./api.js" */

const REFRESH_MS = 1000;

/** @type {[Status, Series[]] | null} */
let latest = null;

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

function show() {
  if (!latest) return;
  const [status, history] = latest;
  const fleet = status.fleet && (status.fleet.connected ? `fleet of ${status.fleet.routers}` : "fleet out of touch");
  byId("about").textContent = [`version ${status.version}`, fleet].filter(Boolean).join(" · ");
  showAttention(status);
  showDcdns(status.dcdns, history);
  showTraffic(status.services);
  offerHosts(status.hosts);
}

document.addEventListener("input", show);
document.addEventListener("toggle", show, true);

async function refresh() {
  try {
    latest = await Promise.all([get("v1/status"), get(`v1/history?dcdn=${openDcdns().join()}`)]);
    const [status] = /** @type {[Status, Series[]]} */ (latest);
    login.hidden = true;
    showReadiness(status.ready ? "ready" : "not ready", status.ready ? "good" : "warn");
    show();
  } catch (error) {
    login.hidden = !(error instanceof Unauthorised);
    byId("login-error").textContent = error instanceof Unauthorised ? error.message : "";
    showReadiness(login.hidden ? "unreachable; these figures are old" : "token needed", "bad");
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
