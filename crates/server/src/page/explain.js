// The box that explains an address.

import { get } from "./api.js";
import { byId, element, percent, quantity, update } from "./dom.js";

/** @import { Explanation, Verdict } from "./api.js" */

/** @type {Record<string, string>} */
const TONES = { chosen: "good", refused: "warn" };

const ORDER = ["chosen", "refused", "outranked", "not-candidate"];
const ROOM = 4;
const MOST_HOSTS = 200;

const form = /** @type {HTMLFormElement} */ (byId("explain"));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const query = new URLSearchParams([...new FormData(form)].map(([name, value]) => [name, String(value)]));
  try {
    /** @type {Explanation} */
    const explanation = await get(`v1/explain?${query}`);
    const { client, service, route, dcdn, target, reason, scope, dcdns } = explanation;
    const by = route === null ? "" : ` Route ${route} of ${service} holds it.`;
    const summary = `${client} goes to ${dcdn ?? "the fallback"} at ${target} (${reason}), like all of ${scope}.${by}`;
    const verdicts = dcdns.sort((a, b) => ORDER.indexOf(a.verdict) - ORDER.indexOf(b.verdict)).map(verdict);
    const rest = verdicts.splice(ROOM);
    const more = rest.length > 0 && element("details", "", element("summary", "", `${rest.length} more dCDNs`), ...rest);
    byId("explanation").replaceChildren(element("div", "", element("p", "", summary), ...verdicts, more));
  } catch (error) {
    byId("explanation").replaceChildren(element("p", "bad", error instanceof Error ? error.message : String(error)));
  }
});

/** @param {string[]} hosts */
export function offerHosts(hosts) {
  const examples = [...new Set(hosts.slice(0, MOST_HOSTS))].map((host) => host.replace("*", "example"));
  if (!byId("hosts").firstChild) /** @type {HTMLInputElement} */ (form.elements.namedItem("host")).value ||= examples[0];
  update(byId("hosts"), examples.map((host) => new Option(host)));
}

/**
 * @param {Verdict} dcdn
 * @returns {HTMLElement}
 */
function verdict(dcdn) {
  const limits = [...dcdn.limits].sort((a, b) => a.share - b.share).map((limit) => {
    const levels = `${quantity(limit.usage, limit.type)} of ${quantity(limit.hard, limit.type)}`;
    return element("li", "", `${limit.id}: ${levels}, admits ${percent(limit.share)}`);
  });
  const footprints = dcdn.footprints.map(({ capability, covers, steps }) =>
    element("li", "", `${capability} ${covers ? "covers" : "does not cover"} the client`, element("p", "muted", steps.join("; "))),
  );
  const details = [...limits.slice(1), ...footprints];
  const badge = element("span", `badge ${TONES[dcdn.verdict] ?? "muted"}`, dcdn.verdict);
  return element(
    "div",
    "limit",
    element("div", "heading", element("h3", "", dcdn.name), badge, dcdn.detail),
    element("ul", "", ...limits.slice(0, 1)),
    details.length > 0 && element("details", "", element("summary", "", "Limits and footprints"), element("ul", "", ...details)),
  );
}
