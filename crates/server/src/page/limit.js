// One limit in detail.

import { chart } from "./chart.js";
import { duration, element, percent, quantity } from "./dom.js";

/** @import { Account, Limit, Series } from "./api.js" */

/**
 * @param {Limit} limit
 * @param {Series | undefined} series
 * @returns {HTMLElement}
 */
export function limitPanel(limit, series) {
  const figures = [
    ["usage", quantity(limit.usage, limit.type), "usage"],
    ["forecast", quantity(limit.forecast, limit.type), "forecast"],
    ["reading age", limit.age === null ? "–" : duration(limit.age), "muted"],
    ["soft", quantity(limit.soft, limit.type), "warn"],
    ["hard", quantity(limit.hard, limit.type), "bad"],
    ["setpoint", quantity(limit.setpoint, limit.type), "muted"],
  ].map(([name, value, tone]) => element("div", "", element("dt", tone, name), element("dd", "", value)));
  const tone = limit.share === 0 ? "bad" : limit.share < 1 ? "warn" : "good";
  const heading = element(
    "div",
    "heading",
    element("h3", "", limit.id),
    element("span", "muted", limit.type),
    element("span", `badge ${tone}`, `admits ${percent(limit.share)}${limit.binding ? `, ${limit.reason}` : ""}`),
    limit.heavy_share < limit.share && element("span", "badge warn", `heavy keys ${percent(limit.heavy_share)}`),
    limit.suspect && element("span", "badge bad", "suspect"),
  );
  return element(
    "div",
    "limit",
    heading,
    series ? chart(limit, series.points) : null,
    element("dl", "", ...figures),
    ...limit.accounts.map((account) => element("p", "muted", costOf(account, limit.type))),
    limit.warning && element("p", "warn", limit.warning),
    limit.suspect && element("p", "bad", suspicion(limit)),
  );
}

/**
 * @param {Account} account
 * @param {string} type
 * @returns {string}
 */
function costOf({ service, mode, cost, duration: seconds, basis, share }, type) {
  const name = mode === "dns" ? `${service} by DNS` : service;
  return `${name}: ${quantity(cost, type)} for ${duration(seconds)} (${basis}), admits ${percent(share)}`;
}

/**
 * @param {Limit} limit
 * @returns {string}
 */
export function suspicion(limit) {
  return `readings are suspect: ${limit.suspect}, so it runs on its checkpoint`;
}
