// What needs attention: viewers on the fallback first, then other faults, then warnings.

import { faultsOf } from "./billing.js";
import { conditionOf } from "./condition.js";
import { byId, element, keyed } from "./dom.js";
import { fallbackTone, reasonsOf, servicesOnFallback } from "./flows.js";
import { count, list, perSecond, percent } from "./format.js";
import { levelsOf, refusalOf, suspicion } from "./limit.js";
import { unsavedText } from "./overrides.js";
import { patch } from "./patch.js";
import { routeName, serviceLink } from "./services.js";
import { firstOf } from "./widgets.js";

/** @import { Child, Tone } from "./dom.js" */
/** @import { Bill, Dcdn, Override, Service, Source, Status } from "./shapes.js" */
/** @typedef {[key: string, tone: Tone, ...content: Child[]]} Concern */

const ROOM = 6;
/** When every service is on the fallback, the cause must still be in view. */
const MOST_SERVICES_ON_FALLBACK = 3;

/** @param {Status} status */
export function showAttention(status) {
  const others = [
    ...ofRouter(status),
    ...status.dcdns.flatMap((dcdn) => ofDcdn(dcdn, status)),
    ...status.overrides.flatMap(ofOverride),
    ...status.services.flatMap(ofSplits),
    ...status.sources.flatMap(ofSource),
    ...(status.billing?.dcdns ?? []).flatMap(ofBill),
  ];
  others.sort(([, a], [, b]) => Number(b === "bad") - Number(a === "bad"));
  const all = [...ofFallback(status), ...others];
  const items = firstOf("all-warnings", all, ROOM).map(([key, tone, ...content]) =>
    keyed(key, element("li", tone, ...content)),
  );
  patch(byId("concerns"), all.length > 0 ? items : [element("li", "good", "Nothing.")]);
}

/**
 * @param {Status} status
 * @returns {Concern[]}
 */
function ofFallback(status) {
  const services = servicesOnFallback(status.services);
  const rest = services.splice(MOST_SERVICES_ON_FALLBACK);
  /** @type {Concern[]} */
  const all = services.map(({ name, traffic, flow }) => [
    `fallback ${name}`,
    fallbackTone(traffic) ?? "warn",
    serviceLink(name),
    `: ${percent(flow.rate / traffic.total)} of new viewers (${perSecond(flow.rate)}) go to the fallback, because ${reasonsOf(flow)}`,
  ]);
  if (rest.length > 0) {
    const tone = rest.some((it) => fallbackTone(it.traffic) === "bad") ? "bad" : "warn";
    all.push([
      "fallback",
      tone,
      `Viewers of ${count(rest.length, "more service")} go to the fallback: ${list(
        rest.map((it) => it.name),
        5,
      )}`,
    ]);
  }
  return all;
}

/**
 * @param {Status} status
 * @returns {Concern[]}
 */
function ofRouter(status) {
  /** @type {Concern[]} */
  const all = [];
  if (status.reload_error) all.push(["reload", "bad", `The new configuration is not in use: ${status.reload_error}`]);
  for (const part of status.stalled) all.push([`stalled ${part}`, "bad", `A part of the daemon has stalled: ${part}`]);
  if (status.probes_in_doubt) {
    all.push([
      "probes",
      "bad",
      "No health probe is answered. Our own network is the likelier cause, so routing goes on.",
    ]);
  }
  if (status.fleet?.connected === false) {
    all.push([
      "fleet",
      "bad",
      "This router cannot reach Redis. Overrides set here do not reach the other routers, nor theirs this one.",
    ]);
  }
  for (const unsaved of status.unsaved_overrides) {
    const subject = `${unsaved.lifted ? "The lifting of override" : "Override"} ${unsaved.name}`;
    all.push([`unsaved ${unsaved.name} ${unsaved.place}`, "bad", `${subject} ${unsavedText(unsaved)}`]);
  }
  if (status.decision_log?.dropped)
    all.push(["log", "warn", `The decision log has dropped ${count(status.decision_log.dropped, "line")}.`]);
  return all;
}

/**
 * @param {Dcdn} dcdn
 * @param {Status} status
 * @returns {Concern[]}
 */
function ofDcdn(dcdn, status) {
  /** @type {Concern[]} */
  const all = conditionOf(dcdn, status).notes.map(({ key, tone, text }) => [
    `${dcdn.name} ${key}`,
    tone,
    `${dcdn.name} ${text}`,
  ]);
  for (const limit of dcdn.limits) {
    const place = `${dcdn.name} ${limit.id}`;
    if (limit.share === 0)
      all.push([
        `limit ${place}`,
        "bad",
        `${place} is closed: ${limit.warning ?? `${levelsOf(limit)} (${refusalOf(limit)})`}`,
      ]);
    else if (limit.warning) all.push([`limit ${place}`, "warn", `${place}: ${limit.warning}`]);
    if (limit.keeps < 1) {
      all.push([
        `eviction ${place}`,
        "bad",
        `${place} is over its hard limit, so ${percent(1 - limit.keeps)} of the viewers who are watching are being moved`,
      ]);
    }
    if (limit.suspect) all.push([`suspect ${place}`, "bad", `${place}: ${suspicion(limit)}`]);
  }
  return all;
}

/**
 * @param {Override} override
 * @returns {Concern[]}
 */
function ofOverride({ name, problem }) {
  return problem ? [[`override ${name}`, "bad", `Override ${name} has a problem: ${problem}`]] : [];
}

/**
 * @param {Service} service
 * @returns {Concern[]}
 */
function ofSplits({ name, routes }) {
  const missed = routes.filter((route) => route.split === "missed");
  return missed.map((route) => {
    const gaps = route.choices.flatMap(({ dcdn, asked, achieved }) =>
      asked === null || achieved === null ? [] : [{ dcdn, asked, achieved, gap: asked - achieved }],
    );
    const worst = gaps.sort((a, b) => b.gap - a.gap).at(0);
    const detail = worst
      ? `: ${worst.dcdn} gets ${percent(worst.achieved)} of its tier instead of ${percent(worst.asked)}`
      : "";
    return [
      `split ${name} ${route.route}`,
      "warn",
      serviceLink(name),
      ` misses its split on ${routeName(route)}${detail}`,
    ];
  });
}

/**
 * @param {Source} source
 * @returns {Concern[]}
 */
function ofSource({ dcdn, kind, location, error, warnings }) {
  const place = [dcdn, kind, location].filter(Boolean).join(" ");
  /** @type {Concern[]} */
  const all = warnings.map((warning) => [`warning ${place}`, "warn", `${place}: ${warning}`]);
  if (error) all.push([`error ${place}`, "bad", `${place}: ${error}`]);
  return all;
}

/**
 * @param {Bill} bill
 * @returns {Concern[]}
 */
function ofBill(bill) {
  return faultsOf(bill).map(([key, text]) => [`bill ${bill.name} ${key}`, "warn", `${bill.name}: ${text}`]);
}
