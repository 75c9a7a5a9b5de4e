// The parts that several sections share.

import { byId, element, keyed, redraw, withAttributes } from "./dom.js";
import { patch } from "./patch.js";

/** @import { Child } from "./dom.js" */

/** @type {Map<string, boolean>} It outlasts the row, which a search may remove for a while. */
const openRows = new Map();

document.addEventListener(
  "toggle",
  ({ target }) => {
    if (!(target instanceof HTMLDetailsElement) || !target.dataset.key) return;
    openRows.set(target.dataset.key, target.open);
    redraw();
  },
  true,
);

/**
 * A row that opens. Its body is built only while it is open.
 * @param {string} key Unique on the page.
 * @param {string} className
 * @param {Child[]} summary
 * @param {() => Child[]} body
 * @param {boolean} [startsOpen]
 */
export function disclosure(key, className, summary, body, startsOpen = false) {
  const isOpen = openRows.get(key) ?? startsOpen;
  const row = element(
    "details",
    className,
    element("summary", "", ...summary),
    element("div", "body", ...(isOpen ? body() : [])),
  );
  row.toggleAttribute("open", isOpen);
  return keyed(key, row);
}

/**
 * A cell of a row. On a narrow screen it shows its own heading.
 * @param {string} heading
 * @param {string} className
 * @param {...Child} children
 */
export function cell(heading, className, ...children) {
  return withAttributes(element("span", className, ...children), { "data-heading": heading });
}

/**
 * @param {string} tone
 * @param {string} text
 */
export function badge(tone, text) {
  return element("span", `badge ${tone}`, text);
}

/** @param {...[part: number, tone: string]} segments Parts of the whole width. */
export function bar(...segments) {
  const spans = segments.map(([part, tone]) => {
    const span = element("span", tone);
    span.style.width = `${(100 * Math.min(part || 0, 1)).toFixed(1)}%`;
    return span;
  });
  return element("span", "bar", ...spans);
}

/**
 * Cuts a list short, unless the reader has asked for all of it.
 * @template T
 * @param {string} id Of the label around the checkbox that asks.
 * @param {T[]} items
 * @param {number} room
 * @returns {T[]}
 */
export function firstOf(id, items, room) {
  const label = byId(id);
  const [checkbox, text] = label.children;
  label.hidden = items.length <= room && document.activeElement !== checkbox;
  patch(text, [`Show all ${items.length}`]);
  return checkbox.matches(":checked") ? items : items.slice(0, room);
}

/**
 * @param {string} value
 * @param {string} [text]
 */
export function option(value, text = value) {
  return keyed(value, new Option(text, value));
}
