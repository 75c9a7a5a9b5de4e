// The overrides that are in force or scheduled.

import { byId, element, keyed, withAttributes } from "./dom.js";
import { capitalised, clock, deadline, list, percent, secondsOf } from "./format.js";
import { patch } from "./patch.js";
import { badge, firstOf } from "./widgets.js";

/** @import { Override, Status, Unsaved } from "./shapes.js" */

const ROOM = 8;
const MOST_NAMES = 8;

/** @param {Status} status */
export function showOverrides({ overrides, time }) {
  const isActive = (/** @type {Override} */ it) => it.state === "active";
  const scheduled = overrides.filter((it) => !isActive(it)).sort((a, b) => secondsOf(a.from) - secondsOf(b.from));
  const active = overrides.filter(isActive).sort((a, b) => secondsOf(b.from) - secondsOf(a.from));
  const items = firstOf("all-overrides", [...active, ...scheduled], ROOM).map((it) =>
    keyed(it.name, overrideItem(it, time)),
  );
  patch(byId("overrides"), items);
  patch(byId("override-summary"), [
    overrides.length > 0
      ? `${active.length} in force, ${scheduled.length} scheduled`
      : "None. The configuration applies as written.",
  ]);
}

/**
 * @param {Pick<Override, "services" | "footprints" | "limit">} override
 * @param {number} [room] For names.
 */
export function scopeOf({ services, footprints, limit }, room) {
  if (limit) return "all that the limit counts";
  return `${services?.length ? list(services, room) : "all services"}, ${footprints?.length ? `in ${list(footprints.map(footprintText), room)}` : "everywhere"}`;
}

/** @param {string | object} footprint A value, or a footprint object of RFC 8006. */
function footprintText(footprint) {
  return typeof footprint === "string" ? footprint : JSON.stringify(footprint);
}

/**
 * It follows the subject, such as "Override final".
 * @param {Unsaved} unsaved
 */
export function unsavedText({ place, cause }) {
  const risk =
    place === "fleet" ? "has yet to reach the other routers" : "has yet to be saved, so a restart would lose it";
  return cause ? `${risk}: ${cause}` : risk;
}

/** @param {Record<string, string | null | undefined>} terms Those without a value are left out. */
export function termList(terms) {
  const items = Object.entries(terms).map(
    ([term, value]) =>
      value && keyed(term, element("div", "", element("dt", "muted", term), " ", element("dd", "", value))),
  );
  return element("dl", "terms", ...items);
}

/**
 * @param {Override} override
 * @param {number} now
 */
function overrideItem(override, now) {
  const { name, summary, state, progress, from, until, actor, reason, source, problem, unsaved } = override;
  const lift = withAttributes(element("button", "secondary", "Lift…"), {
    type: "button",
    "data-lift": name,
    "aria-label": `Lift ${name}`,
  });
  return element(
    "li",
    "panel override",
    element(
      "div",
      "heading",
      element("h3", "", name),
      badge(
        problem ? "bad" : state === "active" ? "overridden" : "muted",
        progress === null ? state : `ramping, ${percent(progress)}`,
      ),
      element("span", "", capitalised(summary)),
    ),
    source === "file" ? element("span", "muted", "Lift it in the configuration file") : lift,
    termList({
      For: scopeOf(override, MOST_NAMES),
      From: (state === "active" ? clock : deadline)(secondsOf(from), now),
      Until: until ? deadline(secondsOf(until), now) : "it is lifted",
      By: actor,
      Reason: reason,
    }),
    problem && element("p", "bad", `Problem: ${problem}`),
    ...unsaved.map((it) => element("p", "bad", `It ${unsavedText(it)}`)),
  );
}
