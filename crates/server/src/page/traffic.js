// Traffic by service and route, with the split that was asked beside the one achieved.

import { bar, byId, element, percent, quantity, shown, update } from "./dom.js";

/** @import { Choice, Route, Service } from "./api.js" */

const ROOM = 6;
const MOST_CHOICES = 8;
/** Requests per second. */
const LEAST_RATE = 0.05;

/** @param {Service[]} services */
export function showTraffic(services) {
  const all = services.flatMap(({ name, routes }) => routes.map((route) => ({ name, route })));
  const busy = all.filter(({ route }) => route.rate >= LEAST_RATE);
  const busiest = new Set([...busy].sort((a, b) => b.route.rate - a.route.rate).slice(0, shown("all-traffic", busy.length, ROOM)));
  const panels = busy.filter((it) => busiest.has(it)).map(({ name, route }) => panel(name, route));
  update(byId("traffic"), busy.length > 0 ? panels : [element("p", "muted", "No requests in the last few seconds.")]);
}

/**
 * @param {string} service
 * @param {Route} route
 * @returns {HTMLElement}
 */
function panel(service, route) {
  const clients = route.route === null ? route.footprints : `route ${route.route}: ${route.footprints}`;
  const heading = element("div", "heading", element("h3", "", service), element("span", "muted", `${clients} · ${quantity(route.rate, "requests")}`));
  const choices = route.choices.filter((it) => it.rate >= LEAST_RATE || (route.route !== null && it.tier !== null));
  const largest = new Set([...choices].sort((a, b) => b.rate - a.rate).slice(0, MOST_CHOICES));
  const rest = choices.filter((it) => !largest.has(it));
  const restPart = rest.reduce((sum, it) => sum + it.rate, 0) / route.rate;
  return element(
    "div",
    "limit",
    heading,
    ...choices.filter((it) => largest.has(it)).map((choice) => flow(choice, route)),
    rest.length > 0 && element("p", "muted", `${rest.length} more get ${percent(restPart)}`),
  );
}

/**
 * @param {Choice} choice
 * @param {Route} route
 * @returns {HTMLElement}
 */
function flow({ dcdn, reason, tier, asked, achieved, rate }, route) {
  const isSplit = asked !== null && asked < 1;
  const split = isSplit ? `${achieved === null ? "–" : percent(achieved)} of its tier, asked ${percent(asked)}` : "";
  return element(
    "div",
    "flow",
    element("span", "", reason === "denied" ? reason : tier === null ? `${dcdn}: ${reason}` : dcdn),
    bar(rate / route.rate, tier === null ? "warn" : "usage"),
    element("span", "figure", percent(rate / route.rate)),
    element("span", "muted figure", split),
  );
}
