// The form for a new override. It only builds the order, which `review` shows and sends.

import { byId, element, field } from "./dom.js";
import { TIME_ZONE, clock, quantity, secondsOf } from "./format.js";
import { scopeOf } from "./overrides.js";
import { patch } from "./patch.js";
import { reviewSetting } from "./review.js";
import { option } from "./widgets.js";

/** @import { Status } from "./shapes.js" */

/** What the reader has to correct before there is an order. */
class Mistake extends Error {}

const form = /** @type {HTMLFormElement} */ (byId("override-form"));
const FIRST_ROWS = 2;

/** @type {Record<string, (data: FormData) => object>} The members that each kind adds to the order. */
const KINDS = {
  prefer: (data) => ({
    prefer: tiersOf(data),
    ramp: text(data, "ramp"),
    "move-viewers": data.has("move-viewers") || undefined,
  }),
  drain: (data) => ({ drain: text(data, "dcdn") }),
  deny: () => ({ deny: true }),
  limit: (data) => ({
    limit: { dcdn: text(data, "dcdn"), id: text(data, "limit"), hard: text(data, "hard"), soft: text(data, "soft") },
  }),
  pin: (data) => ({ pin: { dcdn: text(data, "dcdn"), "session-keys": items(data, "session-keys", ",") } }),
  audience: (data) => ({ audience: [{ "limit-type": text(data, "limit-type"), cost: text(data, "cost") }] }),
};

/** @type {Status | null} */
let latest = null;

for (const zone of form.querySelectorAll(".zone")) zone.textContent = TIME_ZONE;
for (let row = 0; row < FIRST_ROWS; row++) addSplitRow();
showFieldsOfKind();

field("kind").addEventListener("input", showFieldsOfKind);
byId("add-split-row").addEventListener("click", () => addSplitRow().querySelector("select")?.focus());

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  patch(byId("form-error"), []);
  try {
    const data = new FormData(form);
    const order = orderOf(data);
    if (await reviewSetting(text(data, "name") ?? inventedName(data), JSON.stringify(order), termsOf(order))) clear();
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    patch(byId("form-error"), [error.message]);
  }
});

/** @param {Status} status */
export function offerChoices(status) {
  latest = status;
  const names = status.dcdns.map((dcdn) => dcdn.name);
  offer(field("override-dcdn"), names);
  for (const select of byId("split-rows").querySelectorAll("select")) offer(select, [...names, "fallback"]);
  const limits = status.dcdns.find((dcdn) => dcdn.name === field("override-dcdn").value)?.limits ?? [];
  offer(field("override-limit"), [...new Set(limits.map((limit) => limit.id))]);
  const limit = limits.find((it) => it.id === field("override-limit").value);
  const soft = limit?.soft ? `, soft ${quantity(limit.soft, limit.type)}` : "";
  patch(byId("present-levels"), [limit && `Now hard ${quantity(limit.hard, limit.type)}${soft}.`]);
  patch(
    byId("service-names"),
    status.services.filter((it) => it.hosts.length > 0).map((it) => option(it.name)),
  );
}

/**
 * Nothing is chosen at first, or after the chosen one has gone, so that no order names a dCDN by default.
 * @param {Element} select
 * @param {string[]} names
 */
function offer(select, names) {
  patch(select, [option("", "Choose…"), ...names.map((name) => option(name))]);
}

/** A disabled field is neither validated nor sent. */
function showFieldsOfKind() {
  for (const part of form.querySelectorAll("[data-kinds]")) {
    const isUnused = !part.getAttribute("data-kinds")?.split(" ").includes(field("kind").value);
    part.toggleAttribute("hidden", isUnused);
    if (part instanceof HTMLFieldSetElement) part.disabled = isUnused;
  }
}

function addSplitRow() {
  const row = element("div", "fields", /** @type {HTMLTemplateElement} */ (byId("split-row")).content.cloneNode(true));
  byId("split-rows").append(row);
  if (latest) offerChoices(latest);
  return row;
}

function clear() {
  form.reset();
  [...byId("split-rows").children].slice(FIRST_ROWS).forEach((row) => row.remove());
  showFieldsOfKind();
  byId("new-override").removeAttribute("open");
}

/**
 * Members that are undefined stay out of the JSON.
 * @param {FormData} data
 */
function orderOf(data) {
  if (text(data, "until") && text(data, "for")) throw new Mistake("Give an end or a duration, but not both.");
  return {
    ...KINDS[String(data.get("kind"))](data),
    services: items(data, "services", /[\s,]+/),
    footprints: items(data, "footprints", /[\s,]+/),
    from: instant(data, "from"),
    until: instant(data, "until"),
    for: text(data, "for"),
    reason: text(data, "reason"),
  };
}

/**
 * What the defaults come to, since an empty field means the most: all services, everywhere, with no end.
 * @param {ReturnType<typeof orderOf>} order
 */
function termsOf(order) {
  const at = (/** @type {string | undefined} */ time) => time && clock(secondsOf(time), latest?.time ?? 0);
  return {
    For: scopeOf(order),
    From: at(order.from) ?? "now",
    Until: at(order.until) ?? (order.for ? `${order.for} later` : "it is lifted"),
    Reason: order.reason,
  };
}

/** @param {FormData} data */
function tiersOf(data) {
  const [tiers, weights] = ["tier", "weight"].map((name) => data.getAll(name).map(Number));
  const rows = data.getAll("member").map((name, at) => ({ name: String(name), tier: tiers[at], weight: weights[at] }));
  const chosen = rows.filter((row) => row.name);
  if (chosen.length === 0) throw new Mistake("Choose at least one dCDN for the split.");
  const twice = chosen.find((row, at) => chosen.findIndex((it) => it.name === row.name) < at);
  if (twice) throw new Mistake(`${twice.name} is in the split twice.`);
  const numbers = [...new Set(chosen.map((row) => row.tier))].sort((a, b) => a - b);
  return numbers.map((tier) =>
    Object.fromEntries(chosen.filter((row) => row.tier === tier).map((row) => [row.name, row.weight])),
  );
}

/**
 * A time in the browser's zone, as RFC 3339.
 * @param {FormData} data
 * @param {string} name
 */
function instant(data, name) {
  const local = text(data, name);
  if (!local) return undefined;
  const date = new Date(local);
  const [day, time] = local.split("T");
  if (!date.toTimeString().startsWith(time))
    throw new Mistake(`There is no ${time} on ${day} in ${TIME_ZONE}: the clocks go forward then.`);
  return date.toISOString();
}

/**
 * Such as `drain-east-180412`, with the time of day.
 * @param {FormData} data
 */
function inventedName(data) {
  const time = new Date().toTimeString().slice(0, 8).replaceAll(":", "");
  return [data.get("kind"), text(data, "dcdn")?.slice(0, 32), time].filter(Boolean).join("-");
}

/**
 * @param {FormData} data
 * @param {string} name
 */
function text(data, name) {
  return String(data.get(name) ?? "").trim() || undefined;
}

/**
 * @param {FormData} data
 * @param {string} name
 * @param {string | RegExp} separator
 */
function items(data, name, separator) {
  const found = text(data, name)
    ?.split(separator)
    .map((item) => item.trim())
    .filter(Boolean);
  if (found?.length === 0) throw new Mistake(`The ${name} field has no names in it.`);
  return found;
}
