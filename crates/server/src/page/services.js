// One row for each service, in the order of the configuration. A row opens to show its routes.

import { byId, element, field, keyed, redraw, withAttributes } from "./dom.js";
import { LEAST_RATE, destinationOf, fallbackTone, inPlainWords, kindOf, spillOf, tierOf, trafficOf } from "./flows.js";
import { capitalised, count, list, perSecond, percent } from "./format.js";
import { patch } from "./patch.js";
import { colourOf, flowRow } from "./viewers.js";
import { badge, bar, cell, disclosure, firstOf } from "./widgets.js";

/** @import { Traffic } from "./flows.js" */
/** @import { Choice, Route, Service, Status } from "./shapes.js" */
/** @typedef {{service: Service, traffic: Traffic}} Row */

const ROOM = 10;
const MOST_NAMES = 3;
const MOST_HOSTS = 20;

/** @type {Record<string, (row: Row) => boolean>} */
const FILTERS = {
  all: () => true,
  attention: ({ service, traffic }) => Boolean(traffic.fallback) || missesSplit(service),
  busy: ({ traffic }) => traffic.total > 0,
};

document.addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLAnchorElement) || !target.dataset.service) return;
  field("service-search").value = target.dataset.service;
  field("service-filter").value = "all";
  redraw();
});

/** @param {Status} status */
export function showServices(status) {
  const all = status.services.map((service) => ({ service, traffic: trafficOf(service.routes) }));
  const query = field("service-search").value.trim().toLowerCase();
  const matches = searchFor(query);
  const wanted = all.filter((row) => matches(row.service) && FILTERS[field("service-filter").value](row));
  // A name may be a part of so many others that its own row would be cut off.
  const isExact = (/** @type {Row} */ { service }) => [service.name.toLowerCase(), ...service.hosts].includes(query);
  wanted.sort((a, b) => Number(isExact(b)) - Number(isExact(a)));
  const rows = firstOf("all-services", wanted, ROOM).map(({ service, traffic }) =>
    disclosure(
      `service ${service.name}`,
      "row service",
      cells(service, traffic, status),
      () => body(service, status),
      wanted.length === 1,
    ),
  );
  patch(byId("services"), rows.length > 0 ? rows : [element("p", "muted", "No service matches.")]);
  const [busy, troubled] = [FILTERS.busy, FILTERS.attention].map((filter) => all.filter(filter).length);
  patch(byId("service-summary"), [
    `${busy} of ${all.length} with traffic`,
    troubled > 0 && `, ${troubled} in need of attention`,
    wanted.length < all.length && `; ${wanted.length} found`,
  ]);
}

/**
 * A link that leads to a service's row.
 * @param {string} name
 */
export function serviceLink(name) {
  return withAttributes(element("a", "", name), { href: "#service-section", "data-service": name });
}

/** @param {Route} route */
export function routeName({ route, footprints }) {
  return `${route === null ? "the default route" : `route ${route}`} (${footprints})`;
}

/**
 * Finds a part of a name or of a host, a host under a service's wildcard, the hosts under a
 * wildcard in the query, and the host of a pasted URL.
 * @param {string} query In lower case.
 * @returns {(service: Service) => boolean}
 */
function searchFor(query) {
  const host = query.replace(/^[a-z]+:\/\//, "").replace(/\.?(:\d+)?([/?#].*)?$/, "") || query;
  /** @type {(wildcard: string, name: string) => boolean} */
  const covers = (wildcard, name) => wildcard.startsWith("*") && name.endsWith(wildcard.slice(1));
  const isHost = (/** @type {string} */ own) => own.includes(host) || covers(own, host) || covers(host, own);
  return ({ name, hosts }) => name.toLowerCase().includes(query) || hosts.some((own) => isHost(own.toLowerCase()));
}

/**
 * One that names it or sets its split. A drain for all services would mark every row.
 * @param {Service} service
 * @param {Status} status
 */
function hasOwnOverride({ name, routes }, { overrides }) {
  return (
    routes.some((route) => route.override) ||
    overrides.some((it) => it.state === "active" && it.services?.includes(name))
  );
}

/** @param {Service} service */
function missesSplit({ routes }) {
  return routes.some((route) => route.split === "missed");
}

/**
 * @param {Service} service
 * @param {Traffic} traffic
 * @param {Status} status
 */
function cells(service, traffic, status) {
  const { total, flows, fallback, spill } = traffic;
  const largest = [...flows]
    .sort((a, b) => b.rate - a.rate)
    .map((flow) => `${percent(flow.rate / total)} ${flow.name}`);
  const denied = flows.find((flow) => flow.kind === "denied")?.rate ?? 0;
  const planned = total - spill - denied - (fallback?.rate ?? 0);
  const isMet = !missesSplit(service) && service.routes.some((route) => route.split === "met");
  return [
    element("strong", "name", service.name),
    cell("New viewers", "figure", total > 0 ? perSecond(total) : "idle"),
    bar(
      [planned / total, "planned"],
      [spill / total, "spill"],
      [(fallback?.rate ?? 0) / total, colourOf("fallback")],
      [denied / total, colourOf("denied")],
    ),
    element(
      "span",
      "wide one-line muted",
      largest.slice(0, MOST_NAMES).join(", ") + (largest.length > MOST_NAMES ? ", …" : ""),
    ),
    element(
      "span",
      "wide badges",
      fallback && badge(fallbackTone(traffic) ?? "", `${percent(fallback.rate / total)} on fallback`),
      missesSplit(service) && badge("warn", "split missed"),
      isMet && badge("good", "split met"),
      hasOwnOverride(service, status) && badge("overridden", "override"),
    ),
  ];
}

/**
 * @param {Service} service
 * @param {Status} status
 */
function body({ hosts, routes }, status) {
  const overrides = [...new Set(routes.flatMap((route) => route.overrides))];
  return [
    overrides.length > 0 && element("p", "overridden", `Overrides in force: ${list(overrides, MOST_NAMES)}`),
    hosts.length > 0 && element("p", "muted", `${count(hosts.length, "host")}: ${list(hosts, MOST_HOSTS)}`),
    ...routes.map((route) => keyed(String(route.route), routePanel(route, status))),
    routes.length === 0 && element("p", "muted", "It has no routes of its own, and has had no viewers."),
  ];
}

/**
 * @param {Route} route
 * @param {Status} status
 */
function routePanel(route, status) {
  const { total } = trafficOf([route]);
  const choices = route.choices.filter((it) => it.tier !== null || (it.rate >= LEAST_RATE && kindOf(it) !== "reloads"));
  const rows = choices.map((choice) => {
    const flow = { name: destinationOf(choice), kind: kindOf(choice), rate: choice.rate, spill: spillOf(choice) };
    return keyed(`${choice.dcdn} ${choice.reason}`, flowRow(flow, total, remark(choice, route, status)));
  });
  return element(
    "div",
    "panel",
    element(
      "div",
      "heading",
      element("h3", "", capitalised(routeName(route))),
      route.split && badge(route.split === "met" ? "good" : "warn", `split ${route.split}`),
    ),
    route.override && element("p", "muted", `Override ${route.override} sets these tiers and weights.`),
    ...rows,
  );
}

/**
 * @param {Choice} choice
 * @param {Route} route
 * @param {Status} status
 */
function remark(choice, route, status) {
  const { asked, achieved, rate, reason } = choice;
  const tier = tierOf(choice, route, status);
  if (tier === null && reason === "delegated")
    return "Not in these tiers: an override sends some of these clients there, or lately did";
  if (tier === null) return capitalised(inPlainWords(reason));
  const got = achieved === null ? "" : `, got ${percent(achieved)} over the last minute`;
  const split = asked !== null && asked < 1 ? `: asked ${percent(asked)}${got}` : "";
  const spill = spillOf(choice) >= LEAST_RATE ? `; ${percent(spillOf(choice) / rate)} of these are spill` : "";
  return `Tier ${tier}${split}${spill}`;
}
