// Which dCDN is poor for whom, on what evidence, and what is done about it.

import { byId, element, keyed } from "./dom.js";
import { capitalised, count, percent, quantity } from "./format.js";
import { termList } from "./overrides.js";
import { patch } from "./patch.js";
import { badge, firstOf } from "./widgets.js";

/** @import { CohortQuality, Quality, Status } from "./shapes.js" */

const ROOM = 6;

/** @param {Status} status */
export function showQuality({ quality }) {
  byId("quality-section").hidden = !quality;
  if (!quality) return;
  patch(byId("quality-summary"), [
    `${quality.mode === "steer" ? "Steering" : "Only observing"}, from ${count(quality.viewers, "viewer")}. `,
    quality.demoted.length === 0 && "No dCDN is clearly worse than the others for anybody.",
  ]);
  const measured = quality.dcdns.filter(({ world }) => world.viewers >= 1);
  patch(byId("quality-levels"), [termList(Object.fromEntries(measured.map((it) => [it.name, levelsOf(it.world)])))]);
  const items = firstOf("all-quality", quality.demoted, ROOM).map((it) =>
    keyed(`${it.dcdn} ${it.cohort}`, demotedItem(it, quality)),
  );
  patch(byId("quality"), items);
}

/** @param {CohortQuality} world */
function levelsOf({ viewers, throughput, stalled }) {
  const levels = [
    count(Math.round(viewers), "viewer"),
    throughput !== null && quantity(throughput, "egress"),
    stalled && `${percent(stalled)} stalling`,
  ];
  return levels.filter(Boolean).join(", ");
}

/**
 * @param {CohortQuality} demoted
 * @param {Quality} quality
 */
function demotedItem({ dcdn, cohort, state, evidence, action }, { mode }) {
  return element(
    "li",
    "panel",
    element(
      "div",
      "heading",
      element("h3", "", `${dcdn} for ${cohort}`),
      badge(state === "degraded" ? "bad" : "warn", state),
      element("span", "", `${capitalised(evidence)}.`),
    ),
    element("p", "muted", `${mode === "steer" ? "It is" : "With steering it would be"} ${action}.`),
  );
}
