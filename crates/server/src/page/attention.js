// What needs attention, the gravest first.

import { byId, duration, element, quantity, shown, update } from "./dom.js";
import { suspicion } from "./limit.js";

/** @import { Dcdn, Status } from "./api.js" */
/** @typedef {[tone: "bad" | "warn", text: string]} Concern */

const ROOM = 6;

/** @param {Status} status */
export function showAttention(status) {
  const all = [...ofTheRouter(status), ...status.dcdns.flatMap(ofDcdn), ...ofSources(status)];
  all.sort(([a], [b]) => a.localeCompare(b));
  const items = all.slice(0, shown("all-warnings", all.length, ROOM)).map(([tone, text]) => element("li", tone, text));
  update(byId("concerns"), all.length > 0 ? items : [element("li", "good", "Nothing.")]);
}

/**
 * @param {Status} status
 * @returns {Concern[]}
 */
function ofTheRouter(status) {
  /** @type {Concern[]} */
  const all = [];
  if (status.reload_error) all.push(["bad", `reload: ${status.reload_error}`]);
  for (const part of status.stalled) all.push(["bad", `stalled: ${part}`]);
  if (status.probes_in_doubt) {
    all.push(["bad", "Every health probe fails. Our own network is the likelier cause, so routing goes on."]);
  }
  for (const { dcdn, place, cause } of status.unsaved_drains) {
    all.push(["bad", `${dcdn}: its drain or undrain has yet to reach the ${place}${cause ? `: ${cause}` : ""}`]);
  }
  for (const { dcdn, target, cause } of status.health.filter((it) => !it.healthy)) {
    all.push(["bad", `${dcdn}: ${target ?? "every target"} is unhealthy: ${cause}`]);
  }
  for (const { dcdn, footprint, ends_in } of status.drains) {
    const time = ends_in === null ? "" : ` for another ${duration(ends_in)}`;
    all.push(["warn", `${dcdn} is drained${footprint ? ` in ${footprint}` : ""}${time}`]);
  }
  if (status.decision_log?.dropped) all.push(["warn", `The decision log has dropped ${status.decision_log.dropped} lines.`]);
  return all;
}

/**
 * @param {Dcdn} dcdn
 * @returns {Concern[]}
 */
function ofDcdn({ name, state, limits }) {
  /** @type {Concern[]} */
  const all = [];
  if (["expired", "waiting"].includes(state)) all.push(["bad", `${name} has no valid advertisement (${state})`]);
  for (const limit of limits) {
    const place = `${name} ${limit.id}`;
    const levels = `${quantity(limit.usage, limit.type)} of ${quantity(limit.hard, limit.type)} (${limit.reason})`;
    if (limit.share === 0) all.push(["bad", `${place} is closed: ${limit.warning ?? levels}`]);
    else if (limit.warning) all.push(["warn", `${place}: ${limit.warning}`]);
    if (limit.suspect) all.push(["bad", `${place}: ${suspicion(limit)}`]);
  }
  return all;
}

/**
 * @param {Status} status
 * @returns {Concern[]}
 */
function ofSources(status) {
  /** @type {Concern[]} */
  const all = [];
  for (const source of status.sources) {
    const place = [source.dcdn, source.kind, source.location].filter(Boolean).join(" ");
    if (source.error) all.push(["bad", `${place}: ${source.error}`]);
    for (const warning of source.warnings) all.push(["warn", `${place}: ${warning}`]);
  }
  return all;
}
