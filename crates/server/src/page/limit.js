// One limit in detail.

import { chart, line, scaleOf } from "./chart.js";
import { element, shape } from "./dom.js";
import { deadline, duration, percent, quantity } from "./format.js";
import { chartedEvents, timeRange } from "./history.js";
import { badge } from "./widgets.js";

/** @import { Account, Dcdn, Limit, Point, RecordedEvent, Series } from "./shapes.js" */

/** @type {Record<string, string>} */
const REASONS = {
  "soft-limit": "near its limit",
  "hard-limit": "at its hard limit, or forecast to be",
  "usage-unknown": "usage unknown",
};

/**
 * @param {Dcdn} dcdn
 * @param {Limit} limit
 * @param {Series | undefined} series
 * @param {number} now
 */
export function limitPanel(dcdn, limit, series, now) {
  const level = (/** @type {number | null} */ value) => (value === null ? "–" : quantity(value, limit.type));
  const figures = [
    ["usage", quantity(limit.usage, limit.type), "usage"],
    ["forecast", level(limit.forecast), "forecast"],
    ["reading age", limit.age === null ? "–" : duration(limit.age), "muted"],
    ["soft", level(limit.soft), "warn"],
    ["hard", level(limit.hard), "bad"],
    ["setpoint", level(limit.setpoint), "muted"],
  ].map(([name, value, tone]) => element("div", "", element("dt", tone, name), element("dd", "", value)));
  const isInService = dcdn.state === "active";
  const reason = limit.reason ? `, ${refusalOf(limit)}` : "";
  const heading = element(
    "div",
    "heading",
    element("h3", "", limit.id),
    element("span", "muted", limit.type),
    isInService && badge(admissionTone(limit.share) || "muted", `admits ${percent(limit.share)}${reason}`),
    isInService && limit.heavy_share < limit.share && badge("warn", `heavy keys ${percent(limit.heavy_share)}`),
    limit.suspect && badge("bad", "suspect"),
  );
  const { falls } = limit;
  return element(
    "div",
    "panel limit",
    heading,
    limitChart(dcdn.name, limit, series?.points ?? [], now),
    element("dl", "figures", ...figures),
    limit.override && element("p", "", `Override ${limit.override} sets these levels.`),
    falls &&
      element(
        "p",
        "warn",
        `The hard limit falls to ${level(falls.hard)} at ${deadline(now + falls.in, now)}, and admissions allow for that.`,
      ),
    ...limit.accounts.map((account) => element("p", "muted", costOf(account, limit.type, isInService))),
    limit.warning && element("p", "warn", limit.warning),
    limit.suspect && element("p", "bad", suspicion(limit)),
  );
}

/** @param {Limit} limit */
export function levelsOf({ usage, hard, type }) {
  return `${quantity(usage, type)} of ${quantity(hard, type)}`;
}

/** @param {Limit} limit One that refuses viewers. */
export function refusalOf({ reason }) {
  return REASONS[reason ?? ""] ?? reason;
}

/** @param {number} share */
export function admissionTone(share) {
  return share === 0 ? "bad" : share < 1 ? "warn" : "";
}

/** @param {Limit} limit */
export function suspicion(limit) {
  return `readings are suspect: ${limit.suspect}, so it runs on its checkpoint`;
}

/**
 * @param {string} dcdn
 * @param {Limit} limit
 * @param {Point[]} recorded
 * @param {number} now
 */
function limitChart(dcdn, limit, recorded, now) {
  const points = [...recorded, { time: now, usage: limit.usage, forecast: limit.forecast, hard: limit.hard }];
  const highest = Math.max(...points.flatMap((it) => [it.usage ?? 0, it.forecast ?? 0, it.hard ?? 0]));
  const scale = scaleOf(points[0].time, now, highest);
  const { longestGap } = timeRange();
  /** @type {(name: "usage" | "forecast" | "hard") => string} */
  const past = (name) =>
    line(
      scale,
      points.map((point) => [point.time, point[name]]),
      longestGap,
    );
  // The history has no soft limit. Today's is drawn back to the last change of the hard one.
  const hasChanged = (/** @type {Point} */ { hard }) => Math.abs((hard ?? 0) / (limit.hard || 1) - 1) > 1e-6;
  const softSince = points.findLast(hasChanged)?.time ?? points[0].time;
  const soft = line(
    scale,
    [softSince, now].map((time) => [time, limit.soft]),
    Infinity,
  );
  const paths = [
    shape("path", { class: "level warn", d: soft }),
    shape("path", { class: "level bad", d: past("hard") }),
    shape("path", { class: "forecast", d: past("forecast") }),
    shape("path", { class: "usage", d: past("usage") }),
  ];
  const isRelevant = (/** @type {RecordedEvent} */ it) =>
    (it.dcdn ?? dcdn) === dcdn && (it.kind !== "limit" || it.name === limit.id);
  return chart({
    key: `limit ${dcdn} ${limit.id}`,
    description: "Usage and forecast against the soft and hard limits",
    topLabel: quantity(highest, limit.type),
    scale,
    paths,
    events: chartedEvents().filter(isRelevant),
  });
}

/**
 * @param {Account} account
 * @param {string} type
 * @param {boolean} isInService
 */
function costOf({ service, mode, cost, duration: seconds, basis, share }, type, isInService) {
  const name = mode === "dns" ? `${service} by DNS` : service;
  return `${name}: a viewer adds ${quantity(cost, type)} for ${duration(seconds)} (${basis})${isInService ? `; admits ${percent(share)}` : ""}`;
}
