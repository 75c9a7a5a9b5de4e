// The lead: where new viewers are going, and why.

import { conditionOf } from "./condition.js";
import { byId, element, keyed } from "./dom.js";
import {
  LEAST_RATE,
  allRoutes,
  fallbackTone,
  sourcesOfSpill,
  reasonsOf,
  servicesOnFallback,
  sum,
  trafficOf,
} from "./flows.js";
import { capitalised, count, list, perSecond, percent } from "./format.js";
import { patch } from "./patch.js";
import { bar } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { Flow, Traffic } from "./flows.js" */
/** @import { Route, Status } from "./shapes.js" */

const MOST_DCDNS = 6;
const MOST_NAMES = 3;
/** Spill below this part of a flow is not worth a mention. */
const LEAST_SPILL = 0.005;
/** From this part, spill has its sources named, and one of many dCDNs has a row of its own. */
const NOTABLE = 0.05;

/** @param {Status} status */
export function showViewers(status) {
  const [routes, refusing] = [allRoutes(status), refusingDcdns(status)];
  const traffic = trafficOf(routes);
  // A small service that has lost its dCDNs is an outage, however little of the whole it is.
  const isOutage = servicesOnFallback(status.services).some((it) => fallbackTone(it.traffic) === "bad");
  byId("headline").className = isOutage ? "bad" : (fallbackTone(traffic) ?? "");
  patch(byId("headline"), headline(traffic, status));

  const flowsTo = (/** @type {Flow["kind"]} */ kind) => traffic.flows.filter((flow) => flow.kind === kind);
  const dcdns = status.dcdns.flatMap(({ name }) => flowsTo("dcdn").filter((flow) => flow.name === name));
  const rest = minorOf(dcdns, traffic.total);
  const flows = [
    ...flowsTo("fallback"),
    ...dcdns.filter((flow) => !rest.includes(flow)),
    ...(rest.length > 0 ? [merged(rest)] : []),
    ...flowsTo("planned-fallback"),
    ...flowsTo("denied"),
  ];
  const reloads = `Viewers who are already on the fallback ask again at ${perSecond(traffic.reloads)}. They are not counted above.`;
  patch(byId("flows"), [
    ...flows.map((flow) =>
      keyed(`${flow.kind} ${flow.name}`, flowRow(flow, traffic.total, why(flow, routes, refusing))),
    ),
    traffic.reloads >= LEAST_RATE && element("p", "muted", reloads),
  ]);
  byId("flow-legend").hidden = flows.length === 0;
}

/**
 * One destination, with its planned viewers told apart from spill.
 * @param {Pick<Flow, "name" | "kind" | "rate" | "spill">} flow
 * @param {number} total
 * @param {...Child} remarks
 */
export function flowRow({ name, kind, rate, spill }, total, ...remarks) {
  const isIdle = total < LEAST_RATE;
  return element(
    "div",
    "flow",
    element("strong", kind === "fallback" ? "bad" : "", name),
    isIdle ? bar() : bar([(rate - spill) / total, colourOf(kind)], [spill / total, "spill"]),
    element("span", "figure", isIdle ? "–" : percent(rate / total)),
    element("span", "figure muted", perSecond(rate)),
    element("span", "why muted", ...remarks),
  );
}

/** @param {Flow["kind"]} kind */
export function colourOf(kind) {
  return kind === "fallback" ? "bad" : kind === "denied" ? "refused" : "planned";
}

/**
 * @param {Traffic} traffic
 * @param {Status} status
 * @returns {Child[]}
 */
function headline({ total, fallback, spill, flows }, status) {
  if (total === 0) return [element("strong", "", "No new viewers in the last few seconds.")];
  const arriving = `New viewers arrive at ${perSecond(total)}.`;
  const spilling =
    spill / total >= LEAST_SPILL
      ? ` ${percent(spill / total)} spill to a later choice, because an earlier one refuses them.`
      : "";
  if (fallback) {
    const services = servicesOnFallback(status.services).map(
      ({ name, traffic, flow }) => `${percent(flow.rate / traffic.total)} of ${name}`,
    );
    const lead = `${percent(fallback.rate / total)} of new viewers are going to the fallback, because ${reasonsOf(fallback)}.`;
    return [
      element("strong", "", lead),
      `${services.length > 0 ? `That is ${list(services, MOST_NAMES)}. ` : ""}${arriving}${spilling}`,
    ];
  }
  const others = flows.filter((flow) => flow.kind !== "dcdn");
  const parts = others.map(
    (flow) => `${percent(flow.rate / total)} ${flow.kind === "denied" ? "are denied" : "go to the fallback by plan"}`,
  );
  const lead =
    others.length > 0
      ? `Of new viewers, ${list(parts)}.`
      : `All new viewers are going to dCDNs${spilling ? "" : ", as planned"}.`;
  return [element("strong", "", lead), `${arriving}${spilling}`];
}

/**
 * @param {Flow} flow
 * @param {Route[]} routes
 * @param {Map<string, string>} refusing The state of each dCDN that refuses viewers.
 */
function why(flow, routes, refusing) {
  if (flow.kind !== "dcdn") return capitalised(reasonsOf(flow));
  const spill = flow.spill / flow.rate;
  if (spill < LEAST_SPILL) return "As planned";
  const sources = spill < NOTABLE ? new Set() : sourcesOfSpill(flow.name, routes, new Set(refusing.keys()));
  /** @type {Map<string, string[]>} */
  const namesByState = new Map();
  for (const [name, state] of refusing) {
    if (sources.has(name)) namesByState.set(state, [...(namesByState.get(state) ?? []), name]);
  }
  const from = [...namesByState].map(([state, names]) => `${list(names, MOST_NAMES)} (${state})`).join(", ");
  return `${percent(spill)} of these are spill${from && ` from ${from}`}`;
}

/** @param {Status} status */
function refusingDcdns(status) {
  const conditions = status.dcdns.map((dcdn) => ({ name: dcdn.name, ...conditionOf(dcdn, status) }));
  return new Map(conditions.filter(({ tone }) => tone !== "good").map(({ name, label }) => [name, label]));
}

/**
 * Those to merge into one row. Small ones are left out of the largest, where they would keep changing places.
 * @param {Flow[]} dcdns
 * @param {number} total
 */
function minorOf(dcdns, total) {
  if (dcdns.length <= MOST_DCDNS + 1) return [];
  return [...dcdns]
    .sort((a, b) => b.rate - a.rate)
    .filter((flow, at) => at >= MOST_DCDNS || flow.rate < NOTABLE * total);
}

/**
 * @param {Flow[]} flows
 * @returns {Flow}
 */
function merged(flows) {
  const [rate, spill] = [sum(flows, (it) => it.rate), sum(flows, (it) => it.spill)];
  return { name: count(flows.length, "smaller dCDN"), kind: "dcdn", rate, spill, reasons: new Map() };
}
