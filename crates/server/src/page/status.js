// Renders the status: warnings, where traffic goes, and each dCDN with its limits.

import { chart } from "./chart.js";
import { byId, duration, element, percent, quantity } from "./dom.js";

/** @import { Account, Dcdn, Limit, Series, Status } from "./api.js" */

/** @type {Record<string, string>} */
const TONES = { active: "good", waiting: "warn", drained: "warn", expired: "bad", unhealthy: "bad" };

/**
 * @param {Status} status
 * @param {Status} earlier A few seconds before, to take rates from.
 * @param {Series[]} history
 */
export function showStatus(status, earlier, history) {
  const fleet = status.fleet && (status.fleet.connected ? `fleet of ${status.fleet.routers}` : "fleet out of touch");
  byId("about").textContent = [`version ${status.version}`, fleet].filter(Boolean).join(" · ");
  showWarnings(status);
  byId("traffic").replaceChildren(...flows(status, earlier));
  byId("dcdns").replaceChildren(...status.dcdns.map((dcdn) => card(dcdn, history)));
}

/** @param {Status} status */
function showWarnings(status) {
  const items = status.sources.flatMap((source) => {
    const place = [source.dcdn, source.kind, source.location].filter(Boolean).join(" ");
    const warnings = source.warnings.map((warning) => element("li", "warn", `${place}: ${warning}`));
    return source.error ? [element("li", "bad", `${place}: ${source.error}`), ...warnings] : warnings;
  });
  for (const { name, limits } of status.dcdns) {
    const suspects = limits.filter((limit) => limit.suspect);
    items.unshift(...suspects.map((limit) => element("li", "bad", `${name} ${limit.id}: ${suspicion(limit)}`)));
  }
  for (const { dcdn, footprint, ends_in } of status.drains) {
    const time = ends_in === null ? "" : ` for another ${duration(ends_in)}`;
    items.unshift(element("li", "warn", `${dcdn} is drained${footprint ? ` in ${footprint}` : ""}${time}`));
  }
  for (const { dcdn, target, cause } of status.health.filter((it) => !it.healthy)) {
    items.unshift(element("li", "bad", `${dcdn}: ${target ?? "every target"} is unhealthy: ${cause}`));
  }
  if (status.probes_in_doubt) {
    const text = "Every health probe fails. Our own network is the likelier cause, so routing goes on.";
    items.unshift(element("li", "bad", text));
  }
  for (const { dcdn, place, cause } of status.unsaved_drains) {
    const text = `${dcdn}: its drain or undrain has yet to reach the ${place}`;
    items.unshift(element("li", "bad", cause ? `${text}: ${cause}` : text));
  }
  for (const part of status.stalled) items.unshift(element("li", "bad", `stalled: ${part}`));
  if (status.reload_error) items.unshift(element("li", "bad", `reload: ${status.reload_error}`));
  const section = byId("warnings");
  const content = [element("h2", "", "Warnings"), element("ul", "", ...items)];
  section.hidden = items.length === 0;
  // Left alone while unchanged, so that its text can be selected and copied.
  if (section.textContent !== content.map((part) => part.textContent).join("")) {
    section.replaceChildren(...content);
  }
}

/**
 * @param {Status} status
 * @param {Status} earlier
 * @returns {HTMLElement[]}
 */
function flows(status, earlier) {
  const seconds = Math.max(status.time - earlier.time, 0.001);
  const delegated = status.dcdns.map((dcdn) => {
    const before = earlier.dcdns.find((other) => other.name === dcdn.name) ?? dcdn;
    return { label: dcdn.name, tone: "usage", count: dcdn.delegated - before.delegated };
  });
  const kept = Object.entries(status.fallbacks).map(([reason, count]) => ({
    label: `fallback: ${reason}`,
    tone: "warn",
    count: count - (earlier.fallbacks[reason] ?? 0),
  }));
  const rows = [...delegated, ...kept.filter((row) => row.count > 0)];
  const total = rows.reduce((sum, row) => sum + row.count, 0);
  if (total <= 0) return [element("p", "muted", "No requests in the last few seconds.")];
  return rows.map(({ label, tone, count }) => {
    const bar = element("div", `bar ${tone}`);
    bar.style.width = percent(count / total);
    const figures = `${quantity(count / seconds, "requests")} · ${percent(count / total)}`;
    return element("div", "flow", element("span", "", label), element("div", "", bar), element("span", "", figures));
  });
}

/**
 * @param {Dcdn} dcdn
 * @param {Series[]} history
 * @returns {HTMLElement}
 */
function card(dcdn, history) {
  const validity = dcdn.valid_for ? ` · valid for ${duration(dcdn.valid_for)}` : "";
  const heading = element(
    "div",
    "heading",
    element("h2", "", dcdn.name),
    element("span", `badge ${TONES[dcdn.state] ?? ""}`, dcdn.state),
    element("span", "muted", `priority ${dcdn.priority}${validity}`),
  );
  const limits = dcdn.limits.map((limit, index) =>
    limitPanel(limit, history.find((series) => series.dcdn === dcdn.name && series.index === index)),
  );
  return element("section", "card", heading, ...limits, !limits.length && element("p", "muted", "No limits."));
}

/**
 * @param {Limit} limit
 * @param {Series | undefined} series
 * @returns {HTMLElement}
 */
function limitPanel(limit, series) {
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
function suspicion(limit) {
  return `readings are suspect: ${limit.suspect}, so it runs on its last trusted model`;
}
