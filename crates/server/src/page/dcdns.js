// One row for each dCDN, with its tightest limit. A row opens to show them all.

import { bar, byId, duration, element, percent, quantity, update } from "./dom.js";
import { limitPanel } from "./limit.js";

/** @import { Dcdn, Limit, Series } from "./api.js" */

/** @type {Record<string, string>} */
const TONES = { active: "good", waiting: "warn", drained: "warn", expired: "bad", unhealthy: "bad" };

/** @type {Record<string, (a: Dcdn, b: Dcdn) => number>} */
const ORDERS = {
  attention: (a, b) => urgency(b) - urgency(a),
  name: (a, b) => a.name.localeCompare(b.name, "en", { numeric: true }),
  traffic: (a, b) => b.delegated_rate - a.delegated_rate,
  usage: (a, b) => Math.max(0, ...b.limits.map(fullness)) - Math.max(0, ...a.limits.map(fullness)),
};

/** Up to so many limits in all, rows start open. */
const FEW_LIMITS = 4;

/** @type {Map<string, HTMLDetailsElement>} Kept from one refresh to the next, and with them what is open. */
const rows = new Map();

/** @returns {string[]} */
export function openDcdns() {
  return [...rows].filter(([, row]) => row.open).map(([name]) => name);
}

/**
 * @param {Dcdn[]} dcdns
 * @param {Series[]} history
 */
export function showDcdns(dcdns, history) {
  const filter = /** @type {HTMLInputElement} */ (byId("filter")).value.trim().toLowerCase();
  const order = ORDERS[/** @type {HTMLSelectElement} */ (byId("order")).value];
  const words = (/** @type {Dcdn} */ dcdn) => [dcdn.name, dcdn.state, ...dcdn.limits.flatMap((it) => [it.id, it.reason])];
  const wanted = dcdns.filter((dcdn) => words(dcdn).some((word) => word?.toLowerCase().includes(filter)));
  const startsOpen = dcdns.flatMap((dcdn) => dcdn.limits).length <= FEW_LIMITS;
  const list = byId("dcdns");
  wanted.sort(order).forEach((dcdn, at) => {
    const row = rowOf(dcdn, startsOpen && dcdn.limits.length > 0);
    const [summary, detail] = /** @type {HTMLElement[]} */ ([...row.children]);
    update(summary, cells(dcdn));
    update(detail, row.open ? panels(dcdn, history) : []);
    if (list.children[at] !== row) list.insertBefore(row, list.children[at] ?? null);
  });
  [...list.children].slice(wanted.length).forEach((row) => row.remove());
  const active = dcdns.filter((dcdn) => dcdn.state === "active");
  const shedding = active.filter((dcdn) => dcdn.limits.some((limit) => limit.share < 1));
  const matching = filter ? `; ${wanted.length} shown` : "";
  byId("summary").textContent = `${active.length} of ${dcdns.length} active, ${shedding.length} held back by a limit${matching}`;
}

/**
 * @param {Dcdn} dcdn
 * @param {boolean} startsOpen
 * @returns {HTMLDetailsElement}
 */
function rowOf({ name }, startsOpen) {
  let row = rows.get(name);
  if (!row) {
    row = /** @type {HTMLDetailsElement} */ (element("details", "dcdn", element("summary", ""), element("div", "limits")));
    row.open = startsOpen;
    rows.set(name, row);
  }
  return row;
}

/**
 * @param {Dcdn} dcdn
 * @returns {HTMLElement[]}
 */
function cells(dcdn) {
  const limit = byTightness(dcdn).at(0);
  const own = [
    element("strong", "", dcdn.name),
    element("span", "", element("span", `badge ${TONES[dcdn.state] ?? ""}`, dcdn.state)),
    element("span", "figure", quantity(Math.round(dcdn.delegated_rate * 10) / 10, "requests")),
  ];
  if (!limit) return [...own, element("span", "muted", "no limits")];
  const tone = limit.share === 0 ? "bad" : limit.share < 1 ? "warn" : "usage";
  const others = dcdn.limits.length > 1 && element("span", "muted", ` +${dcdn.limits.length - 1}`);
  return [
    ...own,
    element("span", "", limit.id, others),
    bar(fullness(limit), tone),
    element("span", "figure", `${quantity(limit.usage, limit.type)} of ${quantity(limit.hard, limit.type)}`),
    element("span", `admits figure ${limit.share < 1 ? tone : "muted"}`, `admits ${percent(limit.share)}`),
  ];
}

/**
 * @param {Dcdn} dcdn
 * @param {Series[]} history
 * @returns {HTMLElement[]}
 */
function panels(dcdn, history) {
  const validity = dcdn.valid_for ? ` · valid for ${duration(dcdn.valid_for)}` : "";
  const seriesOf = (/** @type {Limit} */ limit) => history.find((it) => it.dcdn === dcdn.name && dcdn.limits[it.index] === limit);
  const limits = byTightness(dcdn).map((limit) => limitPanel(limit, seriesOf(limit)));
  return [element("p", "muted about", `priority ${dcdn.priority}${validity}`), ...limits];
}

/**
 * @param {Dcdn} dcdn
 * @returns {Limit[]}
 */
function byTightness(dcdn) {
  return [...dcdn.limits].sort((a, b) => a.share - b.share || fullness(b) - fullness(a));
}

/**
 * @param {Limit} limit
 * @returns {number}
 */
function fullness(limit) {
  return Math.max(limit.usage ?? 0, limit.forecast ?? 0) / Math.max(limit.hard ?? 1, 1);
}

/**
 * In steps, so that rows do not change places with every reading.
 * @param {Dcdn} dcdn
 * @returns {number}
 */
function urgency({ state, limits }) {
  if (state !== "active") return 3;
  if (limits.some((limit) => limit.share === 0 || limit.suspect)) return 2;
  return Number(limits.some((limit) => limit.share < 1));
}
