// The record of what changed, the newest first.

import { cached } from "./cache.js";
import { byId, element, field, keyed } from "./dom.js";
import { clock, secondsOf } from "./format.js";
import { patch } from "./patch.js";
import { firstOf } from "./widgets.js";

/** @import { RecordedEvent, Status } from "./shapes.js" */

const ROOM = 8;
const MOST_EVENTS = 200;
/** Summaries give times in UTC, and the rest of the page in the browser's zone. */
const RFC_3339 = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z/g;

/** @type {Record<string, string>} By action. */
const TONES = { degraded: "bad", poor: "warn", restored: "good", failed: "bad", unhealthy: "bad", moved: "warn", reached: "warn", healthy: "good", cleared: "good" };

/** @param {Status} status */
export function showEvents(status) {
  const kind = field("event-kind").value;
  /** @type {{value?: RecordedEvent[], error?: string}} */
  const { value, error } = cached(`v1/events?since=7d&limit=${MOST_EVENTS}${kind && `&kind=${kind}`}`, 2);
  const events = firstOf("all-events", [...(value ?? [])].reverse(), ROOM);
  patch(byId("events"), [
    error && element("li", "warn", `The events are not up to date: ${error}`),
    value?.length === 0 && element("li", "muted", "None in the last week."),
    ...events.map((event) => eventItem(event, status.time)),
  ]);
}

/**
 * @param {RecordedEvent} event
 * @param {number} now
 */
export function eventItem(event, now) {
  const { time, kind, name, summary, actor, reason, changes = [] } = event;
  const origin = [actor && `by ${actor}`, reason && `reason: ${reason}`].filter(Boolean).join("; ");
  const item = element(
    "li",
    "",
    element("time", "muted", clock(secondsOf(time), now, "second")),
    element("span", `kind ${eventTone(event)}`, kind),
    element(
      "div",
      "",
      summary.replace(RFC_3339, (moment) => clock(secondsOf(moment), now)),
      origin && element("span", "muted", ` (${origin})`),
      changes.length > 0 && element("ul", "muted", ...changes.map((change) => element("li", "", change))),
    ),
  );
  return keyed(`${time} ${kind} ${name}`, item);
}

/** @param {RecordedEvent} event */
export function eventTone({ kind, action }) {
  return kind === "override" ? "overridden" : (TONES[action] ?? "neutral");
}
