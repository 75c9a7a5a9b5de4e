// Signing in and out. A token is kept only once the daemon has accepted it.

import { causeOf, fitsHeader, get, isRefusal, storeToken, storedToken } from "./api.js";
import { byId, field } from "./dom.js";
import { list } from "./format.js";
import { patch } from "./patch.js";

/** @import { Identity } from "./shapes.js" */

const dialog = /** @type {HTMLDialogElement} */ (byId("login"));

/** @type {Identity | null} */
let identity = null;

byId("sign-in").addEventListener("click", () => signIn("Setting or lifting an override needs a token."));
byId("login-cancel").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => (field("token").value = ""));

byId("sign-out").addEventListener("click", () => {
  storeToken(null);
  // Nothing that was read with the token may stay on the screen.
  location.reload();
});

dialog.addEventListener("submit", async (event) => {
  event.preventDefault();
  const token = field("token").value.trim();
  if (!fitsHeader(token)) {
    return askAgain(
      "A token has only plain ASCII characters. This one has another, such as a curly quote added when it was copied.",
    );
  }
  try {
    show(await get("v1/token", token));
    storeToken(token);
    dialog.close("accepted");
  } catch (error) {
    askAgain(`The token was not accepted: ${causeOf(error)}.`);
  }
});

/**
 * @param {string} why
 * @returns {Promise<boolean>} Whether a token was given and accepted.
 */
export function signIn(why) {
  if (!dialog.open) {
    patch(byId("login-why"), [why]);
    patch(byId("login-error"), []);
    dialog.returnValue = "";
    dialog.showModal();
  }
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "accepted"), { once: true }),
  );
}

/**
 * Asks for a token until there is one with the right.
 * @param {string} right
 * @param {string} purpose Such as "Lifting an override".
 * @returns {Promise<boolean>} False when the reader gives up.
 */
export async function obtainRight(right, purpose) {
  await checkToken();
  while (!identity?.may.includes(right)) {
    if (!(await signIn(lackOf(right, purpose)))) return false;
  }
  return true;
}

/**
 * @param {string} right
 * @param {string} purpose
 */
export function lackOf(right, purpose) {
  const need = `${purpose} needs a token with the right “${right}”.`;
  return identity ? `${need} The token ${identity.name} lacks it.` : need;
}

/** A reload of the daemon's configuration can withdraw the token, or change its rights. */
export async function checkToken() {
  const token = storedToken();
  if (token === null) return;
  try {
    const current = await get("v1/token", token);
    if (storedToken() === token) show(current);
  } catch (error) {
    if (!isRefusal(error, 401) || storedToken() !== token) return;
    storeToken(null);
    show(null);
    patch(byId("identity"), ["Signed out: the token is no longer accepted"]);
  }
}

/** @param {Identity | null} current */
function show(current) {
  identity = current;
  patch(byId("identity"), [current && `Signed in as ${current.name}, who may ${list(current.may) || "do nothing"}`]);
  byId("sign-in").hidden = current !== null;
  byId("sign-out").hidden = current === null;
}

/** @param {string} why */
function askAgain(why) {
  patch(byId("login-error"), [why]);
  field("token").select();
}
