// Whether a dCDN takes viewers, from its state, drains, health, quality and limits together.

import { deadline, list, secondsOf } from "./format.js";

/** @import { Tone } from "./dom.js" */
/** @import { Dcdn, Drain, Health, Status } from "./shapes.js" */

/**
 * @typedef {{key: string, tone: Tone, text: string}} Note The text follows the dCDN's name.
 * @typedef {object} Condition
 * @property {string} label
 * @property {Tone} tone
 * @property {"all" | "some" | "none"} serves Which of its clients, whatever its limits admit.
 * @property {Note[]} notes Why it is out of service or avoided, wholly or in part.
 */

const MOST_NAMES = 4;

/**
 * @param {Dcdn} dcdn
 * @param {Status} status
 * @returns {Condition}
 */
export function conditionOf({ name, state, limits }, status) {
  const drains = status.drains.filter((it) => it.dcdn === name);
  const targets = status.health.filter((it) => it.dcdn === name);
  const failing = targets.filter((it) => !it.healthy || it.unproven);
  const notes = [...failing.map((it) => healthNote(it, status.time)), ...drainNotes(drains, status)];
  const degraded = degradedNote(name, status);
  if (degraded) notes.push(degraded);
  if (state === "expired" || state === "waiting") {
    notes.unshift({ key: "advertisement", tone: "bad", text: `has no valid advertisement (${state})` });
  }
  /** @type {(label: string, tone: Tone, serves: Condition["serves"]) => Condition} */
  const condition = (label, tone, serves) => ({ label, tone, serves, notes });
  if (state !== "active") return condition(state, state === "drained" ? "warn" : "bad", "none");
  if (failing.some((it) => !it.healthy)) return condition("partly unhealthy", "bad", "some");
  if (drains.length > 0) return condition("partly drained", "warn", "some");
  if (failing.length > 0) return condition("unproven", "warn", "some");
  if (limits.some((it) => it.share === 0)) return condition("limit closed", "bad", "all");
  if (degraded) return condition("degraded", degraded.tone, "all");
  if (limits.some((it) => it.share < 1)) return condition("held back", "warn", "all");
  return condition("active", "good", "all");
}

/**
 * @param {Health} health
 * @param {number} now
 * @returns {Note}
 */
function healthNote({ target, healthy, cause, footprints, ends_in, actor }, now) {
  const place = `${target ? ` at ${target}` : ""}${footprints?.length ? ` in ${list(footprints, MOST_NAMES)}` : ""}`;
  const why = cause ? `: ${cause}` : "";
  if (healthy) {
    return {
      key: `probe${place}`,
      tone: "warn",
      text: `has never passed a probe${place}, and is used only as a last resort${why}`,
    };
  }
  const end = ends_in === null ? "" : ` until ${deadline(Math.round(now + ends_in), now)}`;
  return {
    key: `health${place}`,
    tone: "bad",
    text: `is unhealthy${place}${end}${why}${actor ? ` (reported by ${actor})` : ""}`,
  };
}

/**
 * @param {string} name
 * @param {Status} status
 * @returns {Note | undefined}
 */
function degradedNote(name, { quality }) {
  const own = quality?.demoted.filter((it) => it.dcdn === name && it.state === "degraded") ?? [];
  if (own.length === 0) return undefined;
  const cohorts = own.map((it) => it.cohort);
  const [tone, end] = /** @type {[Tone, string]} */ (quality?.mode === "steer" ? ["warn", ""] : ["bad", ", and nobody is steered away"]);
  return { key: "quality", tone, text: `is degraded for ${list(cohorts, MOST_NAMES)}${end}` };
}

/**
 * Drains of several footprints that end together make one note.
 * @param {Drain[]} drains
 * @param {Status} status
 * @returns {Note[]}
 */
function drainNotes(drains, { overrides, time: now }) {
  /** @type {Map<string, (string | null)[]>} */
  const footprintsByTerms = new Map();
  for (const { name, footprint, services } of drains) {
    const until = overrides.find((it) => it.name === name)?.until;
    const whom = services?.length ? ` for ${list(services, MOST_NAMES)}` : "";
    const terms = `${whom} until ${until ? deadline(secondsOf(until), now) : "it is lifted"}`;
    footprintsByTerms.set(terms, [...(footprintsByTerms.get(terms) ?? []), footprint]);
  }
  return [...footprintsByTerms].map(([terms, footprints], at) => {
    const place = footprints.includes(null) ? "" : ` in ${list(footprints.map(String), MOST_NAMES)}`;
    return { key: `drain ${at}`, tone: "warn", text: `is drained${place}${terms}` };
  });
}
