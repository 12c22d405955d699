// Asks for the cluster's state every second. The history lives here, so a node keeps none.

import { byId, html, show } from "./elements.js";
import { showChains, showEvents, showJoins, showNodes, toneOf } from "./lists.js";
import { showPlots } from "./plots.js";
import { sampleBetween } from "./rates.js";
import { showRing } from "./ring.js";
import { count, duration, size, sum } from "./units.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {import("./rates.js").Sample} Sample */

const HISTORY_SECONDS = 600;
const PERIOD_MS = 1000;
const PATIENCE_MS = 10000;

/** @type {State | undefined} */
let previous;
/** @type {Sample[]} */
let samples = [];

/** @returns {Promise<State>} */
async function fetchState() {
  // A request may not repeat a password that stands in the page's own address.
  const address = new URL("dashboard/state", location.origin + location.pathname);
  const patience = new AbortController();
  setTimeout(() => patience.abort(), PATIENCE_MS);
  const response = await fetch(address.href, { signal: patience.signal }).catch(() => {
    throw new Error("the node that serves this page does not answer");
  });
  if (!response.ok) {
    throw new Error(await response.text());
  }
  return response.json();
}

/** @param {State} state */
function record(state) {
  // An average over a long pause would pass for the present rate.
  const span = previous ? state.seconds - previous.seconds : 0;
  if (previous && span > 0 && span < 2 * PATIENCE_MS / 1000) {
    samples.push(sampleBetween(previous, state));
  }
  // The server's clock starts again with its machine.
  samples = samples.filter(({ seconds }) =>
    seconds <= state.seconds && seconds >= state.seconds - HISTORY_SECONDS);
  previous = state;
}

/** @param {State} state */
function showFigures({ status }) {
  const holders = status.nodes.filter(node => node.share > 0 && node.keys !== undefined);
  const copies = sum(holders.map(node => node.share));
  const latest = samples[samples.length - 1] || {
    gets: NaN, writes: NaN, getP99: NaN, writeP99: NaN,
  };
  const figures = {
    "Operations a second": count(latest.gets + latest.writes),
    "Get p99": duration(latest.getP99),
    "Write p99": duration(latest.writeP99),
    "Keys, about": count(Math.round(sum(holders.map(node => Number(node.keys))) / copies)),
    "Data, one copy": size(sum(holders.map(node => Number(node.live_bytes))) / copies),
    "Nodes up": `${status.nodes.filter(node => !["down", "out"].includes(node.state)).length}` +
      ` of ${status.nodes.length}`,
  };
  show("figures", Object.entries(figures).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

/**
 * @param {string} health
 * @param {string} trouble Why the page is out of date, or nothing.
 */
function showHealth(health, trouble) {
  document.title = `Fawn: ${health}`;
  if (byId("health").textContent !== health) {
    byId("health").textContent = health;
    byId("health").className = `badge ${toneOf(health)}`;
  }
  byId("trouble").textContent = trouble && `Not up to date: ${trouble}`;
  byId("trouble").hidden = !trouble;
  byId("cluster").classList.toggle("stale", Boolean(trouble));
}

async function refresh() {
  // A tab that nobody sees costs the cluster nothing, and so cannot vouch for its health.
  if (document.hidden) {
    document.title = "Fawn";
    document.addEventListener("visibilitychange", refresh, { once: true });
    return;
  }
  try {
    const state = await fetchState();
    const { health, epoch, settings } = state.status;
    record(state);
    showHealth(health, "");
    byId("summary").textContent =
      `epoch ${epoch} · replicas ${settings.replicas} · version ${state.version}`;
    // Nodes first, which gives them their colours in the order of their names.
    for (const part of [showNodes, showFigures, showRing, showJoins, showChains, showEvents]) {
      part(state);
    }
    showPlots(samples);
  } catch (error) {
    showHealth("unknown", error instanceof Error ? error.message : String(error));
  }
  setTimeout(refresh, PERIOD_MS);
}

addEventListener("resize", () => showPlots(samples));
refresh();
