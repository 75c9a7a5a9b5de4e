// Each dCDN's volume and cost in its billing period, and what cost steering has saved.

import { byId, element, keyed } from "./dom.js";
import { duration, percent, quantity, secondsOf } from "./format.js";
import { termList } from "./overrides.js";
import { patch } from "./patch.js";
import { badge, firstOf } from "./widgets.js";

/** @import { Bill, Billing, Status } from "./shapes.js" */

const ROOM = 6;
const AMOUNT = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "negative" });

/** @param {Status} status */
export function showBilling({ billing, time }) {
  byId("billing-section").hidden = !billing;
  if (!billing) return;
  patch(byId("billing-summary"), [
    `${money(billing.cost, billing)} so far, ${money(billing.forecast_cost, billing)} forecast. `,
    billing.steering === "waiting" && "The configured weights are in force.",
    billing.steering === "steering" &&
      `Steering has saved ${money(billing.saved, billing)}, and is forecast to save ${money(billing.forecast_saved, billing)}.`,
  ]);
  const items = firstOf("all-bills", billing.dcdns, ROOM).map((it) => keyed(it.name, billItem(it, billing, time)));
  patch(byId("bills"), items);
}

/**
 * What needs attention. Each text follows the dCDN's name.
 * @param {Bill} bill
 * @returns {[key: string, text: string][]}
 */
export function faultsOf(bill) {
  /** @type {[string, string | false | null][]} */
  const faults = [
    [
      "commit",
      bill.commit_at_risk &&
        `${volume(bill.unused_commit_bytes)} of its commit of ${volume(bill.commit_bytes)} is forecast to go unused`,
    ],
    ["start", bill.meter === "partial" && "its meter began after the period did, and needs the vendor's figure"],
    ["readings", bill.warning ?? (bill.readings_overdue && "its meter has no current egress reading")],
  ];
  return faults.flatMap(([key, text]) => (text ? [[key, text]] : []));
}

/**
 * @param {Bill} bill
 * @param {Billing} billing
 * @param {number} now
 */
function billItem(bill, billing, now) {
  const ofCommit = bill.commit_bytes === null ? "" : `, ${percent(bill.bytes / bill.commit_bytes)} of its commit`;
  const estimate = `${volume(bill.estimated_bytes)}, for ${duration(bill.estimated_seconds)} without readings`;
  const members = billing.groups.flatMap((group) => group.members.filter((it) => it.dcdn === bill.name));
  const shares = members.slice(0, 3).map((it) => `${percent(it.share)} instead of ${percent(it.configured)}`);
  return element(
    "li",
    "panel",
    element(
      "div",
      "heading",
      element("h3", "", bill.name),
      bill.commit_at_risk && badge("warn", "commit at risk"),
      bill.meter !== "measured" && badge("warn", bill.meter === "empty" ? "not metered" : bill.meter),
      element("span", "muted", `The period ends in ${duration(secondsOf(bill.period_end) - now)}.`),
    ),
    termList({
      "So far": `${volume(bill.bytes)}${ofCommit}; ${money(bill.cost, billing)}`,
      Forecast: `${volume(bill.forecast_bytes)}; ${money(bill.forecast_cost, billing)}`,
      ...(bill.commit_bytes !== null && { Commit: volume(bill.commit_bytes) }),
      ...(bill.estimated_seconds > 0 && { Estimated: estimate }),
      ...(bill.held !== null && { Share: `as configured, since ${bill.held}` }),
      ...(bill.held === null && members.some((it) => it.share !== it.configured) && { Share: shares.join("; ") }),
    }),
  );
}

/** @param {number | null} bytes */
function volume(bytes) {
  return quantity(bytes, "storage-size");
}

/**
 * @param {number} amount
 * @param {Billing} billing
 */
function money(amount, { currency }) {
  return `${AMOUNT.format(amount)}${currency ? ` ${currency}` : ""}`;
}
