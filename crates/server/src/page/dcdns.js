// One row for each dCDN, with its tightest limit. A row opens to show them all.

import { conditionOf } from "./condition.js";
import { byId, element, field, keyed } from "./dom.js";
import { allRoutes, spillFrom, tierOf, tierOfPriority } from "./flows.js";
import { capitalised, count, duration, list, perSecond, percent } from "./format.js";
import { limitHistory } from "./history.js";
import { admissionTone, levelsOf, limitPanel } from "./limit.js";
import { patch } from "./patch.js";
import { routeName } from "./services.js";
import { badge, bar, cell, disclosure } from "./widgets.js";

/** @import { Condition } from "./condition.js" */
/** @import { Dcdn, Limit, Status } from "./shapes.js" */
/** @typedef {{dcdn: Dcdn, condition: Condition}} Row */

/** @type {Record<string, (a: Row, b: Row) => number>} */
const ORDERS = {
  attention: (a, b) => urgency(b) - urgency(a),
  name: (a, b) => a.dcdn.name.localeCompare(b.dcdn.name, "en", { numeric: true }),
  traffic: (a, b) => b.dcdn.delegated_rate - a.dcdn.delegated_rate,
  usage: (a, b) => Math.max(0, ...b.dcdn.limits.map(fullness)) - Math.max(0, ...a.dcdn.limits.map(fullness)),
};

/** Up to so many limits in all, rows start open. */
const FEW_LIMITS = 2;
const MOST_NAMES = 3;

/** The order in which the rows were last shown. */
let last = { order: "", names: /** @type {string[]} */ ([]) };

/** @param {Status} status */
export function showDcdns(status) {
  const all = sorted(status.dcdns.map((dcdn) => ({ dcdn, condition: conditionOf(dcdn, status) })));
  const filter = field("filter").value.trim().toLowerCase();
  const words = (/** @type {Row} */ { dcdn, condition }) => [
    dcdn.name,
    condition.label,
    ...dcdn.limits.flatMap((it) => [it.id, it.reason]),
  ];
  const wanted = all.filter((row) => words(row).some((word) => word?.toLowerCase().includes(filter)));
  const startsOpen = status.dcdns.flatMap((dcdn) => dcdn.limits).length <= FEW_LIMITS;
  const tiers = routesByTier(status);
  const rows = wanted.map((row) => {
    const own = tiers.get(row.dcdn.name) ?? [];
    const panels = () => body(row, own, status);
    return disclosure(
      `dcdn ${row.dcdn.name}`,
      "row dcdn",
      cells(row, own, status),
      panels,
      startsOpen && row.dcdn.limits.length > 0,
    );
  });
  patch(byId("dcdns"), rows.length > 0 ? rows : [element("p", "muted", "No dCDN matches.")]);
  const labels = all.map((row) => row.condition.label);
  const counts = [...new Set(labels)].sort().map((label) => `${labels.filter((it) => it === label).length} ${label}`);
  patch(byId("summary"), [counts.join(", "), filter && `; ${wanted.length} found`]);
}

/**
 * Rows keep their places while the pointer or the focus is among them.
 * @param {Row[]} rows
 */
function sorted(rows) {
  const order = field("order").value;
  rows.sort(ORDERS[order]);
  if (order === last.order && byId("dcdns").matches(":hover, :focus-within")) {
    rows.sort((a, b) => last.names.indexOf(a.dcdn.name) - last.names.indexOf(b.dcdn.name));
  }
  last = { order, names: rows.map((row) => row.dcdn.name) };
  return rows;
}

/**
 * @param {Status} status
 * @returns {Map<string, string[][]>} For each dCDN, the routes that have it in each tier. The index is the tier.
 */
function routesByTier(status) {
  /** @type {Map<string, string[][]>} */
  const all = new Map(status.dcdns.map(({ name }) => [name, []]));
  for (const { name, routes } of status.services) {
    for (const route of routes) {
      for (const choice of route.choices) {
        const [own, tier] = [all.get(choice.dcdn), tierOf(choice, route, status)];
        if (own && tier !== null) (own[tier] ??= []).push(`${routeName(route)} of ${name}`);
      }
    }
  }
  // A service without routes lists only the dCDNs that have had traffic.
  if (status.services.some(({ routes }) => routes.every((it) => it.route === null && !it.override))) {
    for (const { name, priority } of status.dcdns) {
      const own = all.get(name);
      if (own) own[tierOfPriority(priority, status)] ??= ["services without routes"];
    }
  }
  return all;
}

/**
 * @param {Row} row
 * @param {string[][]} tiers
 * @param {Status} status
 */
function cells({ dcdn, condition }, tiers, status) {
  const limit = byTightness(dcdn).at(0);
  const others = dcdn.limits.length > 1 && element("span", "muted", ` +${dcdn.limits.length - 1}`);
  const share = limit?.share ?? 1;
  const admits = { none: "nobody", some: `${percent(share)} of the rest`, all: percent(share) }[condition.serves];
  const tone = condition.serves === "all" ? admissionTone(share) : condition.tone;
  const notes = condition.notes.slice(0, MOST_NAMES).map((note) => `It ${note.text}.`);
  const spill = condition.tone === "good" ? [] : spillFrom(dcdn.name, allRoutes(status));
  const receivers = spill.map(([name, part]) => `${name === "fallback" ? "the fallback" : name} (${percent(part)})`);
  if (receivers.length > 0) notes.push(`Viewers refused on its routes go to ${list(receivers, MOST_NAMES)}.`);
  return [
    element("strong", "name", dcdn.name),
    element("span", "state", badge(condition.tone, condition.label)),
    cell("Tier", "", tiers.flatMap((_, tier) => [tier]).join(", ") || "none"),
    cell("New viewers", "figure", perSecond(dcdn.delegated_rate)),
    cell("Tightest limit", limit ? "wide" : "wide muted", limit?.id ?? "none", others),
    limit ? bar([fullness(limit), admissionTone(share) || "planned"]) : element("span", "no-bar"),
    limit ? cell("Usage", "wide figure", levelsOf(limit)) : element("span", ""),
    cell("Admits", `admits figure ${tone}`, admits),
    notes.length > 0 && element("span", "note muted", notes.join(" ")),
  ];
}

/**
 * @param {Row} row
 * @param {string[][]} tiers
 * @param {Status} status
 */
function body({ dcdn, condition }, tiers, status) {
  const facts = [
    ...tiers.flatMap((routes, tier) => [`tier ${tier} on ${list(routes, MOST_NAMES)}`]),
    ...condition.notes.slice(MOST_NAMES).map((note) => `it ${note.text}`),
    dcdn.valid_for && `its advertisement is valid for another ${duration(dcdn.valid_for)}`,
    dcdn.moved > 0 && `${count(dcdn.moved, "watching viewer")} moved off it since the start`,
  ];
  const history = dcdn.limits.length > 0 ? limitHistory(dcdn.name) : {};
  // In the advertisement's order, so that charts do not change places.
  const panels = dcdn.limits.map((limit, at) => {
    const namesakes = history.value?.filter((series) => series.id === limit.id) ?? [];
    const series = namesakes.find((it) => it.index === at) ?? namesakes.at(0);
    return keyed(limit.id, limitPanel(dcdn, limit, series, status.time));
  });
  return [
    element("p", "muted", facts.flatMap((fact) => (fact ? [`${capitalised(fact)}.`] : [])).join(" ")),
    history.error && element("p", "warn", `The charts are not up to date: ${history.error}`),
    element("div", "limits", ...panels),
  ];
}

/** @param {Dcdn} dcdn */
function byTightness(dcdn) {
  return [...dcdn.limits].sort((a, b) => a.share - b.share || fullness(b) - fullness(a));
}

/** @param {Limit} limit */
function fullness(limit) {
  return Math.max(limit.usage ?? 0, limit.forecast ?? 0) / Math.max(limit.hard ?? 1, 1);
}

/**
 * In steps, so that rows do not change places with every reading.
 * @param {Row} row
 */
function urgency({ dcdn, condition }) {
  if (condition.serves === "none") return 3;
  if (condition.serves === "some" || dcdn.limits.some((limit) => limit.share === 0 || limit.suspect)) return 2;
  return Number(condition.tone !== "good");
}
