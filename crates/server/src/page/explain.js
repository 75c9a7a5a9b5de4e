// Explains where one client would go.

import { causeOf, get } from "./api.js";
import { cached } from "./cache.js";
import { byId, element, field, keyed, redraw } from "./dom.js";
import { inPlainWords } from "./flows.js";
import { clock, count, duration, percent } from "./format.js";
import { levelsOf } from "./limit.js";
import { patch } from "./patch.js";
import { badge, disclosure, option } from "./widgets.js";

/** @import { Explanation, Status, Verdict } from "./shapes.js" */

/** @type {Record<string, string>} */
const TONES = { chosen: "good", refused: "warn" };

const VERDICTS = ["chosen", "refused", "outranked", "not-candidate"];
const ROOM = 6;
const MOST_HOSTS = 200;
/** Seconds after which the figures of an answer are marked as old. */
const OLD = 30;

/** @type {{route: string, time: number, explanation?: Explanation, error?: string} | null} */
let asked = null;
/** The daemon's time, as of the last status. */
let now = 0;

const form = /** @type {HTMLFormElement} */ (byId("explain"));

field("explain-mode").addEventListener("input", () => {
  for (const input of form.querySelectorAll(".http-only > *"))
    input.toggleAttribute("disabled", field("explain-mode").value === "dns");
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const entries = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]);
  /** @type {typeof asked} */
  const question = { route: `v1/explain?${new URLSearchParams(entries.filter(([, value]) => value))}`, time: now };
  asked = question;
  try {
    question.explanation = await get(question.route);
  } catch (error) {
    question.error = causeOf(error);
  }
  patch(byId("explained"), [question.explanation ? outcome(question.explanation) : question.error]);
  redraw();
});

/** @param {Status} status */
export function showExplanation(status) {
  now = status.time;
  offerHosts(status.hosts);
  if (asked?.error) patch(byId("explanation"), [element("p", "bad", asked.error)]);
  if (!asked?.explanation) return;
  const { route, time, explanation } = asked;
  const named = namedBy(explanation, status);
  const ranked = [...explanation.dcdns].sort(byRelevance);
  const relevant = ranked.filter((it) => it.verdict !== "not-candidate" || named.has(it.name)).slice(0, ROOM);
  const rest = ranked.filter((it) => !relevant.includes(it));
  patch(byId("explanation"), [
    element("p", "", element("strong", "", outcome(explanation)), ` ${basis(explanation)}`),
    dating(explanation, route, time),
    ...relevant.map(verdictPanel),
    rest.length > 0 &&
      disclosure("other verdicts", "", [count(rest.length, "other dCDN")], () => rest.map(verdictPanel)),
  ]);
}

/** @param {string[]} hosts */
function offerHosts(hosts) {
  const examples = [...new Set(hosts.slice(0, MOST_HOSTS).map((host) => host.replace("*", "example")))];
  if (!byId("hosts").firstChild) field("explain-host").value ||= examples.at(0) ?? "";
  patch(
    byId("hosts"),
    examples.map((host) => option(host)),
  );
}

/** @param {Explanation} explanation */
function outcome({ client, dcdn, target, reason }) {
  if (reason === "denied") return `${client} is denied.`;
  return `${client} goes to ${dcdn ?? "the fallback"} at ${target} (${reason}).`;
}

/** @param {Explanation} explanation */
function basis({ service, route, override, if_steered, dcdn, reason, scope }) {
  const sentences = [
    dcdn === null && `That is because ${inPlainWords(reason)}.`,
    route === null ? `Its service is ${service}, and no route holds it.` : `Route ${route} of ${service} holds it.`,
    override && `Override ${override} applies.`,
    if_steered && `If the service steered by quality, it would go to ${if_steered}.`,
    `All of ${scope} gets this answer.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

/**
 * The answer stays as it was given, so that it can be read. The question is repeated to tell when it has become false.
 * @param {Explanation} explanation
 * @param {string} route
 * @param {number} time
 */
function dating(explanation, route, time) {
  /** @type {Explanation | undefined} */
  const latest = cached(`${route}#${time}`, 2).value;
  const hasChanged = latest && (outcome(latest) !== outcome(explanation) || latest.override !== explanation.override);
  return element(
    "p",
    "dating",
    element("span", "muted", `As of ${clock(time, now, "second")}. `),
    hasChanged && badge("bad", "out of date"),
    hasChanged &&
      ` Now ${outcome(latest)}${latest.override ? ` Override ${latest.override} applies.` : ""} Explain again to see why.`,
    !hasChanged && now - time >= OLD && badge("warn", `${duration(now - time)} old`),
  );
}

/**
 * The dCDNs of the client's route, which matter even when they are no candidates.
 * @param {Explanation} explanation
 * @param {Status} status
 */
function namedBy({ service, route }, { services }) {
  const own = services.find((it) => it.name === service)?.routes.find((it) => it.route === route);
  return new Set(own?.choices.map((choice) => choice.dcdn));
}

/**
 * The chosen one first, and then the candidates by tier.
 * @param {Verdict} a
 * @param {Verdict} b
 */
function byRelevance(a, b) {
  const tier = (/** @type {Verdict} */ it) => (it.verdict === "chosen" ? 0 : (it.tier ?? Number.MAX_SAFE_INTEGER));
  return tier(a) - tier(b) || VERDICTS.indexOf(a.verdict) - VERDICTS.indexOf(b.verdict);
}

/** @param {Verdict} dcdn */
function verdictPanel({ name, verdict, detail, tier, weight, limits, footprints }) {
  const levels = [...limits]
    .sort((a, b) => a.share - b.share)
    .map((limit) => element("li", "", `${limit.id}: ${levelsOf(limit)}, admits ${percent(limit.share)}`));
  const coverage = footprints.map(({ capability, covers, steps }) =>
    element(
      "li",
      "",
      `${capability} ${covers ? "covers" : "does not cover"} the client`,
      element("p", "muted", steps.join("; ")),
    ),
  );
  const details = [...levels.slice(1), ...coverage];
  const rank =
    tier !== null && element("span", "muted", `tier ${tier}${weight === null ? "" : `, weight ${percent(weight)}`}`);
  const panel = element(
    "div",
    "panel verdict",
    element(
      "div",
      "heading",
      element("h3", "", name),
      badge(TONES[verdict] ?? "muted", verdict),
      rank,
      element("span", "", detail),
    ),
    levels.length > 0 && element("ul", "muted", levels[0]),
    details.length > 0 &&
      disclosure(`verdict ${name}`, "", ["Limits and footprints"], () => [element("ul", "", ...details)]),
  );
  return keyed(name, panel);
}
