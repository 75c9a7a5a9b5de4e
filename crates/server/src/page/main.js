// Polls the status and draws the page from it.

import { get, isRefusal, storedToken } from "./api.js";
import { showAttention } from "./attention.js";
import { showBilling } from "./billing.js";
import { dropUnused } from "./cache.js";
import { showConnection } from "./connection.js";
import { showDcdns } from "./dcdns.js";
import { byId } from "./dom.js";
import { showEvents } from "./events.js";
import { showExplanation } from "./explain.js";
import { offerChoices } from "./override-form.js";
import { showOverrides } from "./overrides.js";
import { patch } from "./patch.js";
import { showQuality } from "./quality.js";
import { showServices } from "./services.js";
import { checkToken, lackOf, signIn } from "./session.js";
import { showTrafficChart } from "./traffic-chart.js";
import { showViewers } from "./viewers.js";

/** @import { Latest } from "./connection.js" */
/** @import { Status } from "./shapes.js" */

const REFRESH_MS = 1000;
/** Answers that arrive within this time are drawn together. */
const REDRAW_MS = 30;

const SECTIONS = [
  showAbout,
  showViewers,
  showTrafficChart,
  showAttention,
  showOverrides,
  offerChoices,
  showServices,
  showDcdns,
  showQuality,
  showBilling,
  showEvents,
  showExplanation,
];

/** @type {Latest | null} */
let latest = null;
/** @type {unknown} */
let failure = null;
/** @type {string | null | undefined} The token that the status was last refused to. Each refusal asks for another only once. */
let refusedToken;
let isPressed = false;
let isDrawDue = false;

function draw() {
  // A click is lost if its target moves between the press and the release.
  if (!latest || isPressed) return;
  byId("content").hidden = false;
  for (const show of SECTIONS) show(latest.status);
  dropUnused();
}

function drawSoon() {
  if (isDrawDue) return;
  isDrawDue = true;
  setTimeout(() => {
    isDrawDue = false;
    draw();
  }, REDRAW_MS);
}

function release() {
  if (isPressed) drawSoon();
  isPressed = false;
}

/** @param {Status} status */
function showAbout({ version, fleet }) {
  const routers =
    fleet && (fleet.connected ? `fleet of ${fleet.routers}; traffic is this router's` : "fleet out of touch");
  patch(byId("about"), [[`version ${version}`, routers].filter(Boolean).join(" · ")]);
}

async function refresh() {
  const token = storedToken();
  const checked = checkToken();
  try {
    latest = { status: await get("v1/status", token), receivedAt: Date.now() };
    [failure, refusedToken] = [null, undefined];
  } catch (error) {
    failure = error;
  }
  await checked;
  setTimeout(refresh, REFRESH_MS);
  if ((isRefusal(failure, 401) || isRefusal(failure, 403)) && token === storedToken() && token !== refusedToken) {
    refusedToken = token;
    signIn(lackOf("read", "Reading the status"));
  }
  showConnection(latest, failure);
  draw();
}

document.addEventListener("input", draw);
document.addEventListener("redraw", drawSoon);
document.addEventListener("pointerdown", ({ button, target }) => {
  isPressed = button === 0 && target instanceof Element && target.closest("a, button, summary, .check") !== null;
});
for (const type of ["pointerup", "pointercancel", "contextmenu", "blur"]) window.addEventListener(type, release);
// A release outside the window can go unreported.
document.addEventListener("pointermove", ({ buttons }) => buttons === 0 && release());

setInterval(() => showConnection(latest, failure), REFRESH_MS);
refresh();
