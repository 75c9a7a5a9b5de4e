// The past that the charts show, over the range that the reader has chosen.

import { cached } from "./cache.js";
import { field } from "./dom.js";

/** @import { Point, RecordedEvent, Series, TrafficSeries } from "./shapes.js" */

/** The daemon keeps this many seconds in detail, and a week at a point a minute. */
export const DETAILED = 600;
export const COARSE_STEP = 60;
/** A chart is no wider than about so many pixels. */
const MOST_POINTS = 360;
const MOST_EVENTS = 200;

// Each section with charts has a selector of its own, and all show the same range.
const selectors = [field("range"), field("dcdn-range")];
selectors[1].append(...selectors[0].cloneNode(true).childNodes);
selectors[1].value = selectors[0].value;
for (const selector of selectors) {
  selector.addEventListener("input", () => selectors.forEach((other) => (other.value = selector.value)));
}

/** In seconds: its length, the time that a point stands for, and the most between points that a line joins. */
export function timeRange() {
  const seconds = Number(selectors[0].value);
  const step = COARSE_STEP * Math.ceil(seconds / MOST_POINTS / COARSE_STEP);
  return { seconds, step, longestGap: 2.5 * step };
}

/**
 * @param {string} dcdn
 * @returns {{value?: Series[], error?: string}}
 */
export function limitHistory(dcdn) {
  const { seconds, step } = timeRange();
  const route = `v1/history?dcdn=${encodeURIComponent(dcdn)}`;
  if (seconds <= DETAILED) return cached(route, 2);
  const thinned = (/** @type {Series[]} */ all) =>
    all.map((series) => ({ ...series, points: peaks(series.points, step) }));
  return cached(`${route}&since=${seconds}s`, COARSE_STEP / 2, thinned);
}

/** @returns {{value?: TrafficSeries[], error?: string}} */
export function trafficHistory() {
  return cached(`v1/history/traffic?since=${timeRange().seconds}s`, COARSE_STEP / 2);
}

/** @returns {RecordedEvent[]} Oldest first. */
export function chartedEvents() {
  const { seconds } = timeRange();
  const ofKinds = (/** @type {string} */ kinds) =>
    cached(`v1/events?since=${seconds}s&kind=${kinds}&limit=${MOST_EVENTS}`, seconds <= DETAILED ? 2 : 10).value ?? [];
  // Asked for apart, so that a limit that flaps cannot push the orders off a long chart.
  const all = [...ofKinds("override,reload,start"), ...ofKinds("health,limit,eviction")];
  return all.sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
}

/**
 * The point with the highest usage in each step, so that a week's chart hides no excess.
 * @param {Point[]} points
 * @param {number} step
 */
function peaks(points, step) {
  /** @type {Map<number, Point>} */
  const byStep = new Map();
  for (const point of points) {
    const at = Math.floor(point.time / step);
    if ((point.usage ?? -1) >= (byStep.get(at)?.usage ?? -1)) byStep.set(at, point);
  }
  return [...byStep.values()];
}
