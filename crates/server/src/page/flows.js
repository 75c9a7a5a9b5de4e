// Adds up the routes' choices by where new viewers go and why.

import { list } from "./format.js";

/** @import { Choice, Route, Service, Status } from "./shapes.js" */

/**
 * @typedef {"fallback" | "planned-fallback" | "denied" | "dcdn" | "reloads"} Kind `fallback` is what no dCDN took.
 * @typedef {{name: string, kind: Kind, rate: number, spill: number, reasons: Map<string, number>}} Flow
 * @typedef {{total: number, flows: Flow[], fallback: Flow | undefined, spill: number, reloads: number}} Traffic
 */

/** Rates decay and never reach zero. Below this many viewers a second, there are none. */
export const LEAST_RATE = 0.05;

/** From this part of the viewers, the fallback's load is treated as an outage. */
const OUTAGE_SHARE = 0.05;
/** A source of spill is named when it gives more than this part of it. */
const MAIN_SOURCE = 0.15;

/** @type {Record<string, Kind>} */
const KINDS = {
  delegated: "dcdn",
  routed: "planned-fallback",
  "fallback-host": "planned-fallback",
  denied: "denied",
  "on-fallback": "reloads",
};

/** @type {Partial<Record<Kind, string>>} */
const NAMES = { fallback: "fallback", "planned-fallback": "planned fallback", denied: "denied" };

/** @type {Record<string, string>} */
const REASONS = {
  "soft-limit": "the dCDNs are near their limits",
  "hard-limit": "a dCDN is at its hard limit",
  "usage-unknown": "a dCDN's usage is unknown",
  expired: "a dCDN's advertisement has expired",
  drained: "a dCDN is drained",
  unhealthy: "a dCDN is unhealthy",
  "no-coverage": "no dCDN covers them",
  routed: "a route or an override sends them there",
  "fallback-host": "they asked for a fallback's own host",
  denied: "a route or an override refuses them",
};

/** @param {{reason: string}} choice */
export function kindOf({ reason }) {
  return KINDS[reason] ?? "fallback";
}

/** @param {{dcdn: string, reason: string}} choice */
export function destinationOf(choice) {
  return NAMES[kindOf(choice)] ?? choice.dcdn;
}

/** @param {string} reason */
export function inPlainWords(reason) {
  return REASONS[reason] ?? reason;
}

/**
 * @param {Route[]} routes
 * @returns {Traffic}
 */
export function trafficOf(routes) {
  /** @type {Map<string, Flow>} */
  const byDestination = new Map();
  let reloads = 0;
  for (const choice of routes.flatMap((route) => route.choices)) {
    const [name, kind] = [destinationOf(choice), kindOf(choice)];
    if (kind === "reloads") {
      reloads += choice.rate;
      continue;
    }
    const flow = byDestination.get(`${kind} ${name}`) ?? { name, kind, rate: 0, spill: 0, reasons: new Map() };
    byDestination.set(`${kind} ${name}`, flow);
    flow.rate += choice.rate;
    flow.spill += spillOf(choice);
    flow.reasons.set(choice.reason, (flow.reasons.get(choice.reason) ?? 0) + choice.rate);
  }
  const flows = [...byDestination.values()].filter((flow) => flow.rate >= LEAST_RATE);
  const fallback = flows.find((flow) => flow.kind === "fallback");
  return { total: sum(flows, (it) => it.rate), flows, fallback, spill: sum(flows, (it) => it.spill), reloads };
}

/**
 * What no dCDN took is counted as the fallback's, and not as spill too.
 * @param {Choice} choice
 */
export function spillOf(choice) {
  return kindOf(choice) === "fallback" ? 0 : Math.min(choice.spill_rate, choice.rate);
}

/**
 * @param {Traffic} traffic
 * @returns {"bad" | "warn" | undefined}
 */
export function fallbackTone({ fallback, total }) {
  return fallback && (fallback.rate >= OUTAGE_SHARE * total ? "bad" : "warn");
}

/**
 * The reasons that account for a tenth or more of a flow, the largest first.
 * @param {Flow} flow
 */
export function reasonsOf({ reasons, rate }) {
  const main = [...reasons].filter(([, own]) => own >= rate / 10).sort(([, a], [, b]) => b - a);
  return list(main.map(([reason]) => inPlainWords(reason)));
}

/**
 * The services that lose viewers to the fallback, the most viewers first.
 * @param {Service[]} services
 */
export function servicesOnFallback(services) {
  const all = services.flatMap(({ name, routes }) => {
    const traffic = trafficOf(routes);
    return traffic.fallback ? [{ name, traffic, flow: traffic.fallback }] : [];
  });
  return all.sort((a, b) => b.flow.rate - a.flow.rate);
}

/** @param {Status} status */
export function allRoutes({ services }) {
  return services.flatMap((service) => service.routes);
}

/**
 * Where the viewers go who are refused on the routes that use a dCDN. Status does not say who
 * refused them, so with several held-back dCDNs on one route this is the spill of them all.
 * @param {string} name
 * @param {Route[]} routes
 * @returns {[name: string, part: number][]}
 */
export function spillFrom(name, routes) {
  /** @type {Map<string, number>} */
  const rates = new Map();
  for (const { choices } of routes) {
    const tier = choices.find((it) => it.dcdn === name)?.tier ?? null;
    if (tier === null) continue;
    for (const choice of choices.filter((it) => it.dcdn !== name && (it.tier ?? Infinity) >= tier)) {
      const isRefused = kindOf(choice) === "fallback" && choice.reason !== "no-coverage";
      rates.set(choice.dcdn, (rates.get(choice.dcdn) ?? 0) + (isRefused ? choice.rate : spillOf(choice)));
    }
  }
  const receivers = [...rates].filter(([, rate]) => rate >= LEAST_RATE).sort(([, a], [, b]) => b - a);
  const total = sum(receivers, ([, rate]) => rate);
  return receivers.map(([receiver, rate]) => [receiver, rate / total]);
}

/**
 * Where a dCDN's spill mostly comes from. A route's spill is put down in equal
 * parts to those that rank with or before it and refuse viewers.
 * @param {string} name
 * @param {Route[]} routes
 * @param {Set<string>} refusing
 */
export function sourcesOfSpill(name, routes, refusing) {
  /** @type {Map<string, number>} */
  const rates = new Map();
  for (const { choices } of routes) {
    const own = choices.find((it) => it.dcdn === name);
    if (!own) continue;
    const ahead = choices.filter(
      (it) => it !== own && refusing.has(it.dcdn) && (it.tier ?? Infinity) <= (own.tier ?? Infinity),
    );
    for (const { dcdn } of ahead) rates.set(dcdn, (rates.get(dcdn) ?? 0) + spillOf(own) / ahead.length);
  }
  const total = sum([...rates.values()], Number);
  return new Set([...rates].filter(([, rate]) => rate > MAIN_SOURCE * total).map(([source]) => source));
}

/**
 * From 1, without gaps. Where no route or override gives tiers, status has the dCDN's priority instead.
 * @param {Choice} choice
 * @param {Route} route
 * @param {Status} status
 */
export function tierOf({ tier }, route, status) {
  if (tier === null) return null;
  if (route.route === null && !route.override) return tierOfPriority(tier, status);
  return 1 + new Set(route.choices.map((it) => it.tier ?? tier).filter((it) => it < tier)).size;
}

/**
 * @param {number} priority
 * @param {Status} status
 */
export function tierOfPriority(priority, { dcdns }) {
  return 1 + new Set(dcdns.map((it) => it.priority).filter((it) => it < priority)).size;
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => number} valueOf
 */
export function sum(items, valueOf) {
  return items.reduce((total, item) => total + valueOf(item), 0);
}
