// What a dry run found: who would move, and whether there is room for them.

import { element } from "./dom.js";
import { capitalised, count, perSecond, percent, quantity } from "./format.js";
import { badge } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { DryRun, DryRunLimit } from "./shapes.js" */

/**
 * @param {DryRun} result
 * @param {...Child} terms Of the order.
 * @returns {Child[]}
 */
export function dryRunReport({ summary, moves, limits, has_room, notes }, ...terms) {
  const lackOfRoomFirst = [...limits].sort((a, b) => Number(a.has_room ?? 0.5) - Number(b.has_room ?? 0.5));
  const moved = moves.map(({ from, to, part, rate, viewers }) => {
    const watching = viewers ? `, and ${count(Math.round(viewers), "viewer")} now watching` : "";
    const text = `${percent(part)} from ${placeOf(from)} to ${placeOf(to)}: ${perSecond(rate)} new viewers${watching}`;
    return element("li", to === "fallback" || to === "denied" ? "bad" : "", text);
  });
  return [
    element("p", "", element("strong", "", capitalised(summary))),
    ...terms,
    element("h3", "", "Who would move"),
    moved.length > 0 ? element("ul", "", ...moved) : element("p", "", "Nobody, at present traffic."),
    element("h3", "", "Room"),
    roomVerdict(has_room),
    limits.length > 0 && element("ul", "", ...lackOfRoomFirst.map(limitItem)),
    notes.length > 0 && element("h3", "", "Notes"),
    notes.length > 0 && element("ul", "", ...notes.map((note) => element("li", "", note))),
  ];
}

/** @param {boolean | null} hasRoom */
function roomVerdict(hasRoom) {
  if (hasRoom === null) return element("p", "warn", "It is not known whether there is room.");
  if (hasRoom) return element("p", "good", "There is room.");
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
