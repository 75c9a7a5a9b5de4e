// Says whether the figures are live, in a notice that stays in view when they are not.

import { Refusal, isRefusal } from "./api.js";
import { byId } from "./dom.js";
import { clock, duration } from "./format.js";
import { patch } from "./patch.js";
import { lackOf } from "./session.js";

/** @import { Status } from "./shapes.js" */
/** @typedef {{status: Status, receivedAt: number}} Latest */

/** A daemon that hangs gives no error until the request times out. */
const OLD_MS = 5000;

/**
 * @param {Latest | null} latest
 * @param {unknown} failure Of the last request for the status; null if it succeeded.
 */
export function showConnection(latest, failure) {
  const age = latest ? Date.now() - latest.receivedAt : 0;
  const isLive = failure === null && age < OLD_MS;
  byId("notice").hidden = isLive;
  document.body.classList.toggle("stale", !isLive);
  if (isLive) {
    if (latest) showReadiness(latest.status.ready ? "ready" : "not ready", latest.status.ready ? "good" : "warn");
    return;
  }
  const [label, cause] = describe(failure);
  showReadiness(label, "bad");
  patch(byId("notice-cause"), [cause]);
  const time = latest?.status.time ?? 0;
  patch(byId("notice-age"), [
    latest && `These figures are ${duration(age / 1000)} old, from ${clock(time, time + age / 1000, "second")}.`,
  ]);
}

/**
 * @param {unknown} failure
 * @returns {[label: string, cause: string]}
 */
function describe(failure) {
  if (isRefusal(failure, 401)) return ["token needed", lackOf("read", "Reading the status")];
  if (failure instanceof Refusal) return ["refused", `The daemon refuses to give its status: ${failure.message}.`];
  return ["unreachable", "The daemon cannot be reached."];
}

/**
 * @param {string} text
 * @param {string} tone
 */
function showReadiness(text, tone) {
  patch(byId("readiness"), [text]);
  byId("readiness").className = `badge ${tone}`;
}
