import { colourOf, show, svg } from "./elements.js";

/** @typedef {import("./state.js").State} State */

const OUTER = 188;
const INNER = 84;

/**
 * The outline of a part of a band. It is drawn in halves, since an arc cannot be a whole circle.
 * @param {number} start In turns, clockwise from the top.
 * @param {number} share
 * @param {number} outer
 * @param {number} inner
 * @returns {string}
 */
function sector(start, share, outer, inner) {
  /** @type {(part: number, radius: number) => string} */
  const at = (part, radius) => {
    const angle = 2 * Math.PI * (start + part * share);
    return `${(radius * Math.sin(angle)).toFixed(2)} ${(-radius * Math.cos(angle)).toFixed(2)}`;
  };
  const forth = `A${outer} ${outer} 0 0 1 `;
  const back = `A${inner} ${inner} 0 0 0 `;
  return `M${at(0, outer)}${forth}${at(0.5, outer)}${forth}${at(1, outer)}` +
    `L${at(1, inner)}${back}${at(0.5, inner)}${back}${at(0, inner)}Z`;
}

/**
 * A place that no node fills is grey, and a range that takes no writes has a red rim.
 * @param {import("./state.js").Range} range
 * @param {number} replicas
 * @param {number} band
 * @returns {SVGElement}
 */
function drawRange(range, replicas, band) {
  const start = parseInt(range.first, 16) / 2 ** 64;
  const places = Array.from({ length: Math.max(replicas, range.chain.length) }, (_, place) => {
    const d = sector(start, range.share, OUTER - place * band, OUTER - (place + 1) * band);
    const member = range.chain[place];
    return member
      ? svg("path", {
        d, colour: colourOf(member.name), class: member.phase === "serving" ? "serving" : "copying",
      }, svg("title", {}, `${member.name}, ${member.phase}, from ${range.first}`))
      : svg("path", { d }, svg("title", {}, `no replica, from ${range.first}`));
  });
  if (!range.writable) {
    places.push(svg("path", { class: "unwritable", d: sector(start, range.share, 199, OUTER + 3) },
      svg("title", {}, "takes no writes")));
  }
  return svg("g", {}, ...places);
}

/** @param {State} state */
export function showRing({ ranges, status }) {
  const { replicas } = status.settings;
  const bands = Math.max(replicas + 1, ...ranges.map(range => range.chain.length));
  const band = Math.min(36, (OUTER - INNER) / bands);
  const { total, moving } = status.ranges;
  const note = ranges.length < total ? "too many to draw" : moving > 0 ? `${moving} moving` : "";
  show("ring", [
    svg("text", { class: "count", y: 0 }, String(total)),
    svg("text", { y: 20 }, "ranges"),
    svg("text", { y: 40 }, note),
    ...ranges.map(range => drawRange(range, replicas, band)),
  ]);
}
