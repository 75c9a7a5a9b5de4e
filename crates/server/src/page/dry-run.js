// What a dry run found: who would move, and whether there is room for them.

import { element } from "./dom.js";
import { capitalised, count, perSecond, percent, quantity } from "./format.js";
import { badge } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { DryRun, DryRunLimit, Move } from "./shapes.js" */

const ROOM = 5;

/**
 * @param {DryRun} result
 * @param {...Child} terms Of the order.
 * @returns {Child[]}
 */
export function dryRunReport({ summary, moves, limits, has_room, notes }, ...terms) {
  const isGrave = (/** @type {Move} */ { to }) => to === "fallback" || to === "denied";
  const moved = shortList(moves, isGrave, (move) => element("li", isGrave(move) ? "bad" : "", moveText(move)));
  return [
    element("p", "", element("strong", "", capitalised(summary))),
    ...terms,
    element("h3", "", "Who would move"),
    moves.length > 0 ? moved : element("p", "", "Nobody, at present traffic."),
    element("h3", "", "Room"),
    roomVerdict(has_room),
    limits.length > 0 && shortList(fullestFirst(limits), (limit) => limit.has_room !== true, limitItem),
    notes.length > 0 && element("h3", "", "Notes"),
    notes.length > 0 && element("ul", "", ...notes.map((note) => element("li", "", note))),
  ];
}

/**
 * The first few, and all that are grave. The rest open on request.
 * @template T
 * @param {T[]} items
 * @param {(item: T) => boolean} isGrave
 * @param {(item: T) => HTMLElement} toElement
 */
function shortList(items, isGrave, toElement) {
  const shown = items.filter((item, at) => at < ROOM || isGrave(item));
  const rest = items.filter((item) => !shown.includes(item));
  const more =
    rest.length > 0 &&
    element("details", "", element("summary", "", `${rest.length} more`), element("ul", "", ...rest.map(toElement)));
  return element("div", "", element("ul", "", ...shown.map(toElement)), more);
}

/** @param {Move} move */
function moveText({ from, to, part, rate, viewers }) {
  const watching = viewers > 0 ? `, and ${count(viewers, "viewer")} now watching` : "";
  return `${percent(part)} from ${placeOf(from)} to ${placeOf(to)}: ${perSecond(rate)} new viewers${watching}`;
}

/** @param {DryRunLimit[]} limits */
function fullestFirst(limits) {
  const fullness = (/** @type {DryRunLimit} */ { after, hard }) => (after ?? 0) / (hard || 1);
  return [...limits].sort((a, b) => fullness(b) - fullness(a));
}

/** @param {boolean | null} hasRoom */
function roomVerdict(hasRoom) {
  if (hasRoom === null) return element("p", "warn", "It is not known whether there is room.");
  if (hasRoom) return element("p", "good", "There is room: this sends nobody to the fallback for lack of it.");
  return element("p", "bad", "There is not enough room: some viewers would go to the fallback, or could not be moved.");
}

/** @param {DryRunLimit} limit */
function limitItem({ dcdn, id, type, usage, after, hard, has_room }) {
  const verdict =
    has_room === null ? badge("warn", "unknown") : has_room ? badge("good", "room") : badge("bad", "no room");
  return element(
    "li",
    "",
    `${dcdn} ${id}: ${quantity(usage, type)} now, ${quantity(after, type)} after, of ${quantity(hard, type)} `,
    verdict,
  );
}

/** @param {string} name */
function placeOf(name) {
  return name === "fallback" ? "the fallback" : name === "denied" ? "being denied" : name;
}
