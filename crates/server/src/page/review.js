// Shows an order's dry run, and sends the order once it is confirmed. Every order passes through here.
//
// The order is fixed before its dry run, and the dialog is modal, so what is sent is what was shown.

import { Refusal, causeOf, get, isRefusal, send } from "./api.js";
import { byId, element, field } from "./dom.js";
import { dryRunReport } from "./dry-run.js";
import { clock } from "./format.js";
import { termList, unsavedText } from "./overrides.js";
import { patch } from "./patch.js";
import { obtainRight } from "./session.js";

/** @import { DryRun, Override, Unsaved } from "./shapes.js" */

/**
 * @typedef {object} Order
 * @property {"PUT" | "DELETE"} method
 * @property {string} name
 * @property {string} [body]
 * @property {Record<string, string | undefined>} terms
 *
 * @typedef {object} Review
 * @property {Order} order
 * @property {{at: number, existing: string} | null} shown The dry run on the screen, and what had the order's name then.
 * @property {boolean} isSent
 */

const WORDS = {
  PUT: { verb: "Set", purpose: "Setting an override", done: "was set" },
  DELETE: { verb: "Lift", purpose: "Lifting an override", done: "was lifted" },
};

/** Traffic changes, so an older dry run is repeated before the order may go. */
const DRY_RUN_LIFE_MS = 60000;

const dialog = /** @type {HTMLDialogElement} */ (byId("review"));
const [confirm, cancel] = [field("confirm"), field("review-cancel")];

/** @type {Review | null} */
let current = null;

cancel.addEventListener("click", () => dialog.close());
// Once an order is on its way, closing the dialog would not stop it.
dialog.addEventListener("cancel", (event) => cancel.disabled && event.preventDefault());

dialog.addEventListener("submit", (event) => {
  event.preventDefault();
  if (current) sendOrder(current);
});

byId("overrides").addEventListener("click", ({ target }) => {
  if (target instanceof HTMLElement && target.dataset.lift)
    review({ method: "DELETE", name: target.dataset.lift, terms: {} });
});

/**
 * @param {string} name
 * @param {string} body
 * @param {Order["terms"]} terms To show with the dry run.
 * @returns {Promise<boolean>} Whether it was set.
 */
export function reviewSetting(name, body, terms) {
  return review({ method: "PUT", name, body, terms });
}

/** @param {Order} order */
async function review(order) {
  if (current) return false;
  /** @type {Review} */
  const own = { order, shown: null, isSent: false };
  current = own;
  const { verb, purpose } = WORDS[order.method];
  if (await obtainRight("override", purpose)) {
    patch(byId("review-title"), [`${verb} override ${order.name}?`]);
    patch(confirm, [`${verb} it`]);
    patch(byId("order-result"), []);
    byId("lift-reason-label").hidden = order.method !== "DELETE";
    field("lift-reason").value = "";
    dialog.showModal();
    // Not on the button that sends, where a second Enter would confirm what has not been read.
    byId("review-title").focus();
    runDry(own, "");
    await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  }
  current = null;
  if (own.isSent) byId("order-result").focus();
  return own.isSent;
}

/**
 * @param {Review} own
 * @param {string} why It is repeated.
 */
async function runDry(own, why) {
  const { order } = own;
  setShown(own, null);
  patch(byId("review-error"), [why]);
  patch(byId("dry-run"), [element("p", "muted", "Running the dry run…")]);
  try {
    const existing = await overrideNamed(order.name);
    /** @type {DryRun} */
    const result = await send(order.method, `${routeOf(order)}?dry-run=true`, order.body);
    if (own !== current) return;
    const replaced =
      order.method === "PUT" &&
      existing &&
      `This replaces the override of the same name, by ${existing.actor}: ${existing.summary}`;
    patch(byId("dry-run"), dryRunReport(result, termList(order.terms), replaced && element("p", "warn", replaced)));
    confirm.className = result.has_room === false ? "danger" : "";
    setShown(own, { at: Date.now(), existing: definitionOf(existing) });
  } catch (error) {
    if (own !== current) return;
    patch(byId("dry-run"), []);
    patch(byId("review-error"), [`The dry run failed, and nothing has changed: ${causeOf(error)}`]);
  }
}

/** @param {Review} own */
async function sendOrder(own) {
  const { order, shown } = own;
  if (!shown) return;
  setShown(own, null);
  if (Date.now() - shown.at > DRY_RUN_LIFE_MS)
    return runDry(own, "The dry run was over a minute old, so nothing was sent. Here is a new one.");
  let hasLeft = false;
  cancel.disabled = true;
  try {
    if (definitionOf(await overrideNamed(order.name)) !== shown.existing) {
      return runDry(
        own,
        `Somebody has changed ${order.name} since the dry run, so nothing was sent. Here is a new one.`,
      );
    }
    if (own !== current) return;
    const reason = field("lift-reason").value.trim();
    hasLeft = true;
    /** @type {{unsaved: Unsaved[]} | null} */
    const answer = await send(
      order.method,
      `${routeOf(order)}${reason && `?reason=${encodeURIComponent(reason)}`}`,
      order.body,
    );
    const unsaved = (answer?.unsaved ?? []).map((it) => ` The order ${unsavedText(it)}.`);
    byId("order-result").className = unsaved.length > 0 ? "warn" : "good";
    const now = Date.now() / 1000;
    patch(byId("order-result"), [
      `Override ${order.name} ${WORDS[order.method].done} at ${clock(now, now)}.`,
      ...unsaved,
    ]);
    own.isSent = true;
    if (own === current) dialog.close();
  } catch (error) {
    // A browser closes the dialog on a second Escape, whatever the page says.
    byId("order-result").className = "bad";
    patch(byId(own === current ? "review-error" : "order-result"), [failureText(error, hasLeft)]);
  } finally {
    cancel.disabled = false;
  }
}

/**
 * @param {unknown} error
 * @param {boolean} hasLeft
 */
function failureText(error, hasLeft) {
  if (hasLeft && !(error instanceof Refusal))
    return "No answer came, so the order may or may not be in force. Check the list of overrides.";
  return `Nothing has changed: ${causeOf(error)}.${isRefusal(error, 401) ? " Close this, and try again to sign in." : ""}`;
}

/**
 * @param {Review} own
 * @param {Review["shown"]} shown
 */
function setShown(own, shown) {
  own.shown = shown;
  if (!shown && document.activeElement === confirm) byId("review-title").focus();
  confirm.disabled = !shown;
}

/** @param {Order} order */
function routeOf({ name }) {
  return `v1/overrides/${encodeURIComponent(name)}`;
}

/** @param {string} name */
async function overrideNamed(name) {
  /** @type {Override[]} */
  const all = await get("v1/overrides");
  return all.find((it) => it.name === name);
}

/**
 * What was ordered, without the members that change by themselves.
 * @param {Override | undefined} override
 */
function definitionOf(override) {
  return JSON.stringify(override ? { ...override, state: null, progress: null, problem: null, unsaved: null } : null);
}
