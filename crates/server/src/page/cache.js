// Documents other than the status. Each is fetched in the background for as long as a view asks for it.

import { causeOf, get } from "./api.js";
import { redraw } from "./dom.js";

/** @typedef {{value?: any, error?: string, dueAt: number, usedAt: number}} Entry */

const RETRY_MS = 2000;
const UNUSED_MS = 5000;

/** @type {Map<string, Entry>} */
const entries = new Map();

/**
 * @template T
 * @param {string} route
 * @param {number} seconds How long an answer is good for.
 * @param {(body: any) => T} [prepare] Runs once for each answer.
 * @returns {{value?: T, error?: string}} The last answer, and why the last request failed.
 */
export function cached(route, seconds, prepare = (body) => body) {
  const now = performance.now();
  const entry = entries.get(route) ?? { dueAt: now, usedAt: now };
  entries.set(route, entry);
  entry.usedAt = now;
  if (entry.dueAt <= now) load(route, entry, seconds, prepare);
  return entry;
}

/** Call it after drawing, when every view has asked for what it needs. */
export function dropUnused() {
  for (const [route, { usedAt }] of entries) {
    if (performance.now() - usedAt > UNUSED_MS) entries.delete(route);
  }
}

/**
 * @param {string} route
 * @param {Entry} entry
 * @param {number} seconds
 * @param {(body: any) => unknown} prepare
 */
async function load(route, entry, seconds, prepare) {
  entry.dueAt = Infinity;
  try {
    entry.value = prepare(await get(route));
    entry.error = undefined;
  } catch (error) {
    entry.error = causeOf(error);
  }
  entry.dueAt = performance.now() + (entry.error ? RETRY_MS : seconds * 1000);
  redraw();
}
