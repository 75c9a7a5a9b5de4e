// Numbers, times and lists as text.

/** @type {Record<string, string>} */
const UNITS = { egress: "bit/s", requests: "/s", "storage-size": "B", "cache-size": "B" };
const PREFIXES = ["", "k", "M", "G", "T", "P"];

const NUMBER = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const LIST = new Intl.ListFormat("en-GB");
const DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short" });
const DATE = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", year: "numeric" });
const MINUTE = new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit", timeZoneName: "short" });
const SECOND = new Intl.DateTimeFormat("en-GB", {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  timeZoneName: "short",
});

export const TIME_ZONE = MINUTE.resolvedOptions().timeZone;
const HALF_A_YEAR = 182 * 86400;

/**
 * @param {number | null} value
 * @param {string} type A limit type, which gives the unit.
 */
export function quantity(value, type) {
  if (value === null) return "unknown";
  const rounded = Number(Math.max(value, 0).toPrecision(3));
  const step = Math.min(PREFIXES.length - 1, Math.floor(Math.log10(Math.max(rounded, 1)) / 3));
  const unit = Object.hasOwn(UNITS, type) ? UNITS[type] : "";
  const space = /^[a-z]/i.test(unit) ? " " : "";
  return `${NUMBER.format(rounded / 1000 ** step)}${space}${PREFIXES[step]}${unit}`;
}

/** @param {number} value */
export function perSecond(value) {
  return quantity(value < 10 ? Math.round(value * 10) / 10 : Math.round(value), "requests");
}

/**
 * A share that is neither none nor all is not rounded to look like one.
 * @param {number} share
 */
export function percent(share) {
  if (share >= 0.0001 && share < 0.005) return "<1%";
  if (share >= 0.995 && share < 0.9999) return ">99%";
  return `${Math.round(share * 100)}%`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${NUMBER.format(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * @param {string[]} items
 * @param {number} [room]
 */
export function list(items, room = Infinity) {
  return LIST.format(items.length > room + 1 ? [...items.slice(0, room), `${items.length - room} more`] : items);
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 119.5) return `${Math.max(0, Math.round(seconds))} s`;
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  const parts = hours < 48 ? { h: hours, min: minutes % 60 } : { d: Math.floor(hours / 24), h: hours % 24 };
  return Object.entries(parts)
    .flatMap(([unit, number]) => (number > 0 ? [`${number} ${unit}`] : []))
    .join(" ");
}

/**
 * In the browser's time zone, which it names, and with the day unless that is today.
 * @param {number} time Seconds since 1970.
 * @param {number} now
 * @param {"minute" | "second"} [precision]
 */
export function clock(time, now, precision = "minute") {
  const date = new Date(time * 1000);
  if (Number.isNaN(date.getTime())) return "a distant time";
  const text = (precision === "minute" ? MINUTE : SECOND).format(date);
  if (date.toDateString() === new Date(now * 1000).toDateString()) return text;
  return `${(Math.abs(time - now) < HALF_A_YEAR ? DAY : DATE).format(date)} ${text}`;
}

/**
 * Such as "18:30 CET (in 2 h 30 min)".
 * @param {number} time
 * @param {number} now
 */
export function deadline(time, now) {
  return `${clock(time, now)} (in ${duration(time - now)})`;
}

/** @param {string} time RFC 3339. */
export function secondsOf(time) {
  return Date.parse(time) / 1000;
}

/** @param {string} text */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
