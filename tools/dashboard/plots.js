import { PALETTE, byId, html, show, svg } from "./elements.js";
import { count, duration } from "./units.js";

/** @typedef {import("./rates.js").Sample} Sample */
/** @typedef {{label: string, field: keyof Sample, colour: string, dashed?: boolean}} Series */
/** @typedef {{ticks: number[], scale: (value: number) => number}} Axis */

const LEFT = 52;
const TOP = 8;
const BOTTOM = 112;
/** A longer silence is drawn as a gap. */
const GAP_SECONDS = 5;

/** @type {(values: number[]) => Axis} */
function linearAxis(values) {
  const rough = Math.max(4, ...values) / 4;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 2.5, 5].find(factor => factor * unit >= rough) || 10);
  return { ticks: [0, 1, 2, 3, 4].map(index => index * step), scale: value => value };
}

/** @type {(values: number[]) => Axis} */
function logarithmicAxis(values) {
  const ticks = [10 ** Math.floor(Math.log10(Math.min(100, ...values)))];
  const most = Math.max(1000, ...values);
  while (ticks[ticks.length - 1] < most) {
    ticks.push(10 * ticks[ticks.length - 1]);
  }
  return { ticks, scale: Math.log10 };
}

/**
 * @param {Sample[]} samples
 * @param {Series} series
 * @param {(seconds: number) => number} x
 * @param {(value: number) => number} y
 * @returns {SVGElement}
 */
function line(samples, series, x, y) {
  let last = -Infinity;
  const steps = samples.map(sample => {
    const value = sample[series.field];
    const joined = sample.seconds - last < GAP_SECONDS;
    last = Number.isNaN(value) ? -Infinity : sample.seconds;
    const point = `${x(sample.seconds).toFixed(1)} ${y(value).toFixed(1)}`;
    return Number.isNaN(value) ? "" : joined ? `L${point}` : `M${point}h0`;
  });
  return svg("path", {
    class: "series", d: steps.join(""), colour: series.colour,
    "stroke-dasharray": series.dashed ? "1 4" : "none",
  });
}

/**
 * @param {string} id
 * @param {Sample[]} samples
 * @param {Series[]} all
 * @param {(values: number[]) => Axis} makeAxis
 * @param {(value: number) => string} format
 */
function plot(id, samples, all, makeAxis, format) {
  const latest = samples[samples.length - 1];
  const age = latest ? latest.seconds - samples[0].seconds : 0;
  const span = Math.max(15, 3 * Math.ceil(age / 3));
  const right = byId(id).clientWidth - 12;
  const values = all.flatMap(series => samples.map(sample => sample[series.field]));
  const { ticks, scale } = makeAxis(values.filter(value => value > 0));
  const [low, high] = [scale(ticks[0]), scale(ticks[ticks.length - 1])];
  /** @type {(value: number) => number} */
  const y = value => BOTTOM - (BOTTOM - TOP) * (scale(value) - low) / (high - low);
  /** @type {(ago: number) => number} */
  const x = ago => right - (right - LEFT) * ago / span;

  const legend = all.map(series => html("span", { class: "tag", colour: series.colour },
    `${series.label} ${format(latest ? latest[series.field] : NaN)}`));
  // A line along zero, above all a red one, would say that something happens.
  const drawn = all.filter(series => samples.some(sample => sample[series.field] > 0));
  show(id, [
    html("div", { class: "legend" }, ...legend),
    svg("svg", { role: "img", "aria-label": `${id} over time` },
      svg("path", { class: "grid", d: ticks.map(tick => `M${LEFT} ${y(tick)}H${right}`).join("") }),
      ...ticks.map(tick =>
        svg("text", { x: LEFT - 8, y: y(tick) + 4, "text-anchor": "end" }, format(tick))),
      ...[0, 1, 2, 3].map(third => third * span / 3).map(ago =>
        svg("text", { x: x(ago), y: BOTTOM + 17, "text-anchor": ago === span ? "start" : "middle" },
          ago === 0 ? "now" : `${ago} s ago`)),
      ...drawn.map(series => line(samples, series, seconds => x(latest.seconds - seconds), y))),
  ]);
}

/** @param {Sample[]} samples */
export function showPlots(samples) {
  plot("throughput", samples, [
    { label: "errors", field: "errors", colour: "var(--bad)" },
    { label: "gets", field: "gets", colour: PALETTE[0] },
    { label: "writes", field: "writes", colour: PALETTE[1] },
  ], linearAxis, count);
  plot("latency", samples, [
    { label: "get median", field: "getP50", colour: "#8ab6ea", dashed: true },
    { label: "get p99", field: "getP99", colour: PALETTE[0] },
    { label: "write median", field: "writeP50", colour: "#f0bb88", dashed: true },
    { label: "write p99", field: "writeP99", colour: PALETTE[1] },
  ], logarithmicAxis, duration);
}
