// The frame of a chart over time, with events marked on it.

import { element, keyed, shape } from "./dom.js";
import { eventItem, eventTone } from "./events.js";
import { clock, count, secondsOf } from "./format.js";
import { DETAILED, timeRange } from "./history.js";
import { disclosure } from "./widgets.js";

/** @import { RecordedEvent } from "./shapes.js" */
/** @typedef {{start: number, end: number, highest: number}} Scale */

/** Paths are drawn in a square of this side, which is stretched to fit. Text stays outside it. */
const SIDE = 1000;
const SHORTEST_SPAN = 60;
const MOST_LISTED_EVENTS = 30;

/**
 * The shortest range starts with the first point, so that a daemon that has just started has a chart.
 * @param {number} first
 * @param {number} now
 * @param {number} highest
 * @returns {Scale}
 */
export function scaleOf(first, now, highest) {
  const { seconds } = timeRange();
  const span = seconds > DETAILED ? seconds : Math.min(seconds, Math.max(SHORTEST_SPAN, now - first));
  return { start: now - span, end: now, highest: highest || 1 };
}

/**
 * @param {Scale} scale
 * @param {number} time
 * @param {number} value
 */
export function position(scale, time, value) {
  return `${(SIDE * across(scale, time)).toFixed(1)} ${(SIDE * (1 - value / scale.highest)).toFixed(1)}`;
}

/**
 * Path data that breaks wherever the value was unknown or nothing was recorded.
 * @param {Scale} scale
 * @param {[time: number, value: number | null][]} points
 * @param {number} longestGap
 */
export function line(scale, points, longestGap) {
  const steps = points.map(([time, value], at) => {
    if (value === null) return "";
    const isJoined = at > 0 && points[at - 1][1] !== null && time - points[at - 1][0] <= longestGap;
    return `${isJoined ? "L" : "M"}${position(scale, time, value)}h0`;
  });
  return steps.join("");
}

/**
 * @param {object} content
 * @param {string} content.key Unique on the page.
 * @param {string} content.description
 * @param {string} content.topLabel
 * @param {Scale} content.scale
 * @param {SVGElement[]} content.paths
 * @param {RecordedEvent[]} content.events Oldest first.
 */
export function chart({ key, description, topLabel, scale, paths, events }) {
  const marked = events.filter((event) => secondsOf(event.time) >= scale.start);
  const marks = marked.map((event) => {
    const time = secondsOf(event.time);
    const title = shape("title", {}, `${clock(time, scale.end, "second")}: ${event.summary}`);
    const d = `M${position(scale, time, 0)}V0`;
    return keyed(
      event.time,
      shape(
        "g",
        { class: `mark ${event.kind}-event ${eventTone(event)}` },
        title,
        shape("path", { d }),
        shape("path", { class: "head", d: `M${position(scale, time, scale.highest)}h0` }),
      ),
    );
  });
  const attributes = {
    viewBox: `0 0 ${SIDE} ${SIDE}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": description,
  };
  // A mark's tooltip needs a mouse, so the same events are listed.
  const listed = () => [
    element(
      "ol",
      "events",
      ...marked
        .slice(-MOST_LISTED_EVENTS)
        .reverse()
        .map((event) => eventItem(event, scale.end)),
    ),
  ];
  return element(
    "figure",
    "chart",
    element("div", "axis muted", topLabel),
    shape("svg", attributes, shape("g", {}, ...paths), ...marks),
    element(
      "div",
      "axis muted",
      element("span", "", clock(scale.start, scale.end)),
      scale.end - scale.start >= DETAILED && element("span", "middle", clock((scale.start + scale.end) / 2, scale.end)),
      element("span", "", clock(scale.end, scale.end)),
    ),
    marked.length > 0 && disclosure(`marks ${key}`, "marks", [`${count(marked.length, "event")} marked`], listed),
  );
}

/**
 * @param {Scale} scale
 * @param {number} time
 */
function across({ start, end }, time) {
  return Math.max(0, Math.min(1, (time - start) / (end - start)));
}
