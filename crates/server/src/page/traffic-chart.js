// New viewers over time, stacked by destination.

import { chart, position, scaleOf } from "./chart.js";
import { byId, element, keyed, shape } from "./dom.js";
import { LEAST_RATE, allRoutes, destinationOf, kindOf, sum, trafficOf } from "./flows.js";
import { perSecond } from "./format.js";
import { COARSE_STEP, DETAILED, chartedEvents, timeRange, trafficHistory } from "./history.js";
import { patch } from "./patch.js";

/** @import { Scale } from "./chart.js" */
/** @import { Status, TrafficSeries } from "./shapes.js" */
/** @typedef {{time: number, rates: Map<string, number>}} Sample Rates by destination. */
/** @typedef {{label: string, colour: string, names: string[]}} Layer */

/** As many as the style sheet has colours for. */
const MOST_DCDNS = 5;

/** @type {Sample[]} The daemon keeps a point a minute. These add detail for the time that the page has been open. */
let seen = [];

/** @type {WeakMap<TrafficSeries[], Sample[]>} A week is too much to go through on every refresh. */
const recorded = new WeakMap();

/** @param {Status} status */
export function showTrafficChart(status) {
  const now = status.time;
  const rates = new Map(trafficOf(allRoutes(status)).flows.map((flow) => [flow.name, flow.rate]));
  seen = [...seen.filter(({ time }) => time < now && time > now - DETAILED), { time: now, rates }];

  const { seconds, step, longestGap } = timeRange();
  const { value: history = [], error } = trafficHistory();
  if (!recorded.has(history)) recorded.set(history, samplesOf(history, step));
  const recent = seconds > DETAILED ? seen.slice(-1) : seen;
  const earlier = recorded.get(history)?.filter(({ time }) => time + COARSE_STEP / 2 <= recent[0].time) ?? [];
  const samples = [...earlier, ...recent];

  const layers = layersOf(samples, status);
  const highest = Math.max(...samples.map((sample) => sum([...sample.rates.values()], Number)));
  const scale = scaleOf(samples[0].time, now, highest);
  const runs = unbroken(samples, longestGap);
  const paths = layers.map(({ label, colour }, at) => {
    const d = runs.map((run) => band(scale, run, layers.slice(0, at), layers.slice(0, at + 1))).join("");
    return keyed(label, shape("path", { class: `area ${colour}`, d }, shape("title", {}, label)));
  });
  const description = "New viewers a second, by destination";
  patch(byId("traffic-chart"), [
    chart({
      key: "traffic",
      description,
      topLabel: `${perSecond(highest)} new viewers`,
      scale,
      paths,
      events: chartedEvents(),
    }),
    error && element("p", "warn", `The chart is not up to date: ${error}`),
  ]);
  patch(
    byId("traffic-legend"),
    layers.map(({ label, colour }) => keyed(label, element("span", "", element("i", colour), label))),
  );
}

/**
 * The busiest minute of each step, so that a week's chart hides no peak. It is dated by its middle.
 * @param {TrafficSeries[]} history
 * @param {number} step
 * @returns {Sample[]}
 */
function samplesOf(history, step) {
  /** @type {Map<number, Sample & {total: number}>} */
  const minutes = new Map();
  for (const series of history.filter((it) => kindOf(it) !== "reloads")) {
    const name = destinationOf(series);
    for (const { time, rate } of series.points) {
      const minute = Math.floor(time / COARSE_STEP);
      const sample = minutes.get(minute) ?? { time: time + COARSE_STEP / 2, rates: new Map(), total: 0 };
      minutes.set(minute, sample);
      sample.rates.set(name, (sample.rates.get(name) ?? 0) + rate);
      sample.total += rate;
    }
  }
  const leastBusyFirst = [...minutes.values()].sort((a, b) => a.total - b.total);
  const byStep = new Map(leastBusyFirst.map((sample) => [Math.floor(sample.time / step), sample]));
  return [...byStep.values()].sort((a, b) => a.time - b.time);
}

/**
 * From the bottom up: the busiest dCDNs in the order of the configuration, the others, and what no dCDN serves.
 * @param {Sample[]} samples
 * @param {Status} status
 * @returns {Layer[]}
 */
function layersOf(samples, status) {
  /** @type {Map<string, number>} */
  const volumes = new Map(status.dcdns.map(({ name }) => [name, 0]));
  for (const [name, rate] of samples.flatMap((sample) => [...sample.rates]))
    volumes.set(name, (volumes.get(name) ?? 0) + rate);
  const volumeOf = (/** @type {string} */ name) => volumes.get(name) ?? 0;
  const special = Object.entries({ "planned fallback": "planned-fallback", denied: "refused", fallback: "bad" });
  const dcdns = [...volumes.keys()].filter((name) => !special.some(([own]) => own === name));
  const others = [...dcdns].sort((a, b) => volumeOf(b) - volumeOf(a)).slice(MOST_DCDNS);
  const layers = [
    ...dcdns
      .filter((name) => !others.includes(name))
      .map((name, at) => ({ label: name, colour: `series-${at + 1}`, names: [name] })),
    { label: "other dCDNs", colour: "series-rest", names: others },
    ...special.map(([name, colour]) => ({ label: name, colour, names: [name] })),
  ];
  return layers.filter(({ names }) => sum(names, volumeOf) >= LEAST_RATE);
}

/**
 * Splits the samples where nothing was recorded.
 * @param {Sample[]} samples
 * @param {number} longestGap
 */
function unbroken(samples, longestGap) {
  /** @type {Sample[][]} */
  const runs = [];
  samples.forEach((sample, at) => {
    if (at === 0 || sample.time - samples[at - 1].time > longestGap) runs.push([]);
    runs[runs.length - 1].push(sample);
  });
  return runs;
}

/**
 * Path data for the area between the tops of two stacks.
 * @param {Scale} scale
 * @param {Sample[]} run
 * @param {Layer[]} lower
 * @param {Layer[]} upper
 */
function band(scale, run, lower, upper) {
  const [bottom, top] = [lower, upper].map((layers) => {
    const names = layers.flatMap((layer) => layer.names);
    return run.map(({ time, rates }) =>
      position(
        scale,
        time,
        sum(names, (name) => rates.get(name) ?? 0),
      ),
    );
  });
  return `M${[...top, ...bottom.reverse()].join("L")}Z`;
}
