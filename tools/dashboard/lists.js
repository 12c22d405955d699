// Nodes, chains, joins and events.

import { colourOf, html, nodeTag, show } from "./elements.js";
import { count, percent, size, sum } from "./units.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {import("./state.js").Range} Range */
/** @typedef {import("./elements.js").Child} Child */

/** @type {Record<string, string[]>} */
const TONES = {
  good: ["healthy", "up", "serving"],
  busy: ["moving", "leaving"],
  warn: ["degraded", "resting", "short"],
};

/** @type {(word: string) => string} */
export const toneOf = word => Object.keys(TONES).find(tone => TONES[tone].includes(word)) || "bad";

/** @type {(word: string) => HTMLElement} */
const badge = word => html("span", { class: `badge ${toneOf(word)}` }, word);

/** @type {(...children: Child[]) => HTMLElement} */
const cell = (...children) => html("td", {}, ...children);

/** @type {(text: string) => HTMLElement} */
const numberCell = text => html("td", { class: "number" }, text);

/** @type {(text: string) => HTMLElement} */
const quiet = text => html("span", { class: "quiet" }, text);

/** @param {State} state */
export function showNodes({ status }) {
  show("nodes", status.nodes.map(node => {
    const stores = node.roles.includes("backend");
    const roles = node.roles.map(role =>
      role === "manager" && node.voter ? "voting manager" : role);
    return html("tr", {},
      cell(nodeTag(node.name)), cell(badge(node.state), node.full ? badge("full") : ""),
      cell(node.address), cell(roles.join(", ")), cell(node.zone || "–"),
      numberCell(stores ? percent(node.share) : "–"),
      numberCell(count(stores ? Number(node.keys) : NaN)),
      numberCell(size(stores ? Number(node.live_bytes) : NaN)));
  }));
}

/** @type {(range: Range, name: string) => string} */
function phaseIn(range, name) {
  const member = range.chain.find(each => each.name === name);
  return member ? member.phase : "waiting";
}

/** The worst first. */
const CHAIN_STATES = ["lost", "no writes", "short", "moving", "serving"];

/** @type {(range: Range, replicas: number) => string} */
function chainState(range, replicas) {
  if (!range.writable) {
    return range.holders.length === 0 ? "lost" : "no writes";
  }
  if (range.chain.filter(member => member.phase === "serving").length < replicas) {
    return "short";
  }
  const settled = range.chain.length === range.wanted.length &&
    range.wanted.every(name => phaseIn(range, name) === "serving");
  return settled ? "serving" : "moving";
}

/** @type {(range: Range) => Child[]} */
function members({ chain, holders, wanted }) {
  if (chain.length === 0 && holders.length > 0) {
    return [quiet(`waits for ${holders.join(" or ")}`)];
  }
  const due = wanted.filter(name => chain.every(member => member.name !== name));
  return chain.flatMap((member, place) => [
    quiet(place === 0 ? "" : " → "),
    nodeTag(member.name),
    quiet(member.phase === "serving" ? "" : ` (${member.phase})`),
  ]).concat(due.length > 0 ? [quiet(` · ${due.join(" and ")} to join`)] : []);
}

/** @param {State} state */
export function showChains({ ranges, status }) {
  const rows = ranges.map(range => ({ range, word: chainState(range, status.settings.replicas) }));
  rows.sort((a, b) => CHAIN_STATES.indexOf(a.word) - CHAIN_STATES.indexOf(b.word));
  show("chains", rows.map(({ range, word }) => html("tr", {},
    cell(html("code", {}, range.first)), numberCell(percent(range.share)), cell(badge(word)),
    cell(range.frontend || "–"), cell(...members(range)))));
}

/**
 * @param {import("./state.js").Member} node
 * @param {Range[]} ranges Those that it is to serve.
 * @returns {HTMLElement}
 */
function joinItem(node, ranges) {
  /** @type {(phase: string) => Range[]} */
  const inPhase = phase => ranges.filter(range => phaseIn(range, node.name) === phase);
  const done = sum(inPhase("serving").map(range => range.share)) /
    sum(ranges.map(range => range.share));
  const steps = ["serving", "flushing", "pre-copying", "waiting"]
    .filter(phase => inPhase(phase).length > 0)
    .map(phase => `${inPhase(phase).length} ${phase}`);
  const left = node.copy_bytes_left
    ? `, ${size(node.copy_bytes_left)} left at ${size(Number(node.copy_bytes_per_second))}/s`
    : "";
  return html("li", {},
    html("div", {}, nodeTag(node.name), quiet(`${size(Number(node.copied_bytes))} copied${left}`)),
    html("progress", { value: done, colour: colourOf(node.name), "aria-label": node.name }),
    quiet(`Of its ${ranges.length} ranges: ${steps.join(", ")}`));
}

/** @param {State} state */
export function showJoins({ ranges, status }) {
  const items = status.nodes.flatMap(node => {
    const wanted = ranges.filter(range => range.wanted.includes(node.name));
    const joining = node.state === "up" &&
      wanted.some(range => phaseIn(range, node.name) !== "serving");
    return joining ? [joinItem(node, wanted)] : [];
  });
  const none = ranges.length < status.ranges.total ? "Too many ranges to list." : "None.";
  show("joins", items.length > 0 ? items : [html("li", { class: "quiet" }, none)]);
}

/** @param {State} state */
export function showEvents({ events }) {
  const today = new Date().toDateString();
  show("events", events.map(({ time, text }) => {
    const when = new Date(time);
    const shown = when.toDateString() === today
      ? when.toLocaleTimeString([], { hourCycle: "h23" })
      : when.toLocaleDateString();
    return html("li", {}, html("time", { datetime: time, title: time }, shown), text);
  }));
}
