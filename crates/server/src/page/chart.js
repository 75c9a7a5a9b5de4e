// Draws a limit's recent usage and forecast against its soft and hard levels.

import { duration } from "./dom.js";

/** @import { Limit, Point } from "./api.js" */

const WIDTH = 340;
const HEIGHT = 104;
const PLOT = { right: WIDTH - 30, top: 6, bottom: HEIGHT - 14 };

/**
 * @param {Limit} limit
 * @param {Point[]} points
 * @returns {SVGElement}
 */
export function chart(limit, points) {
  const end = points.at(-1)?.time ?? 0;
  const span = Math.max(30, end - (points[0]?.time ?? 0));
  const values = points.flatMap((point) => [point.usage ?? 0, point.forecast ?? 0]);
  const top = Math.max(1, limit.hard ?? 0, ...values) * 1.03;
  /** @param {number} time */
  const x = (time) => PLOT.right * (1 - (end - time) / span);
  /** @param {number} value */
  const y = (value) => PLOT.bottom - (value / top) * (PLOT.bottom - PLOT.top);

  const drawing = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img" });
  drawing.append(
    shape("title", {}, "Usage and forecast against the soft and hard limits"),
    shape("path", { class: "axis", d: `M0 ${PLOT.bottom}H${PLOT.right}` }),
    shape("text", { class: "muted", x: 0, y: HEIGHT - 2 }, `${duration(span)} ago`),
    shape("text", { class: "muted", x: PLOT.right, y: HEIGHT - 2, "text-anchor": "end" }, "now"),
  );
  for (const [name, tone] of /** @type {const} */ ([["soft", "warn"], ["hard", "bad"]])) {
    const level = limit[name];
    if (level === null) continue;
    const nudge = name === "soft" ? 6 : 2;
    drawing.append(
      shape("path", { class: `level ${tone}`, d: `M0 ${y(level)}H${PLOT.right}` }),
      shape("text", { class: tone, x: PLOT.right + 4, y: y(level) + nudge }, name),
    );
  }
  for (const name of /** @type {const} */ (["forecast", "usage"])) {
    // The pen lifts wherever the value was unknown.
    const steps = points.map((point, at) => {
      const value = point[name];
      if (value === null) return "";
      const pen = at > 0 && points[at - 1][name] !== null ? "L" : "M";
      return `${pen}${x(point.time).toFixed(1)} ${y(value).toFixed(1)}h0`;
    });
    drawing.append(shape("path", { class: name, d: steps.join("") }));
  }
  return drawing;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {string} [text]
 * @returns {SVGElement}
 */
function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.textContent = text;
  return made;
}
