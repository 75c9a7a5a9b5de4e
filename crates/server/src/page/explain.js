// The box that explains an address.

import { get } from "./api.js";
import { byId, element, percent, quantity } from "./dom.js";

/** @import { Explanation, Verdict } from "./api.js" */

/** @type {Record<string, string>} */
const TONES = { chosen: "good", refused: "warn" };

const form = /** @type {HTMLFormElement} */ (byId("explain"));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const query = new URLSearchParams([...new FormData(form)].map(([name, value]) => [name, String(value)]));
  try {
    /** @type {Explanation} */
    const explanation = await get(`v1/explain?${query}`);
    const { client, dcdn, target, reason, scope } = explanation;
    const summary = `${client} goes to ${dcdn ?? "the fallback"} at ${target} (${reason}), like all of ${scope}.`;
    byId("explanation").replaceChildren(element("p", "", summary), ...explanation.dcdns.map(verdict));
  } catch (error) {
    byId("explanation").replaceChildren(element("p", "bad", error instanceof Error ? error.message : String(error)));
  }
});

/** @param {string[]} hosts */
export function offerHosts(hosts) {
  const select = /** @type {HTMLSelectElement} */ (form.elements.namedItem("host"));
  if ([...select.options].map((option) => option.value).join() !== hosts.join()) {
    select.replaceChildren(...hosts.map((host) => new Option(host)));
  }
}

/**
 * @param {Verdict} dcdn
 * @returns {HTMLElement}
 */
function verdict(dcdn) {
  const limits = dcdn.limits.map((limit) => {
    const levels = `${quantity(limit.usage, limit.type)} of ${quantity(limit.hard, limit.type)}`;
    return element("li", "", `${limit.id}: ${levels}, admits ${percent(limit.share)}`);
  });
  const footprints = dcdn.footprints.map(({ capability, covers, steps }) =>
    element("li", "", `${capability} ${covers ? "covers" : "does not cover"} the client`, element("p", "muted", steps.join("; "))),
  );
  const badge = element("span", `badge ${TONES[dcdn.verdict] ?? "muted"}`, dcdn.verdict);
  return element(
    "div",
    "limit",
    element("div", "heading", element("h3", "", dcdn.name), badge, dcdn.detail),
    element("ul", "", ...limits),
    footprints.length > 0 && element("details", "", element("summary", "", "Footprints"), element("ul", "", ...footprints)),
  );
}
