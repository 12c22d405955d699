// From two readings of the counters to what happened between them.

import { sum } from "./units.js";

/** @typedef {import("./state.js").State} State */

/**
 * @typedef {object} Sample Rates are a second; times are microseconds, and NaN with no requests.
 * @property {number} seconds
 * @property {number} gets
 * @property {number} writes
 * @property {number} errors
 * @property {number} getP50
 * @property {number} getP99
 * @property {number} writeP50
 * @property {number} writeP99
 */

/**
 * Samples are taken to lie evenly within their bucket, as Prometheus does.
 * @param {number[]} counts
 * @param {number} firstBound
 * @param {number} share
 * @returns {number}
 */
function quantile(counts, firstBound, share) {
  let rank = share * sum(counts);
  for (const [bucket, inside] of counts.entries()) {
    if (inside > 0 && rank <= inside) {
      const top = firstBound * 2 ** bucket;
      const bottom = bucket === 0 ? 0 : top / 2;
      return bottom + (top - bottom) * rank / inside;
    }
    rank -= inside;
  }
  return NaN;
}

/**
 * A front-end that is new, silent or restarted is left out, since its counters tell nothing.
 * @param {State} before
 * @param {State} after
 * @returns {Sample}
 */
export function sampleBetween(before, after) {
  /** @type {{gets: number[], writes: number[]}} */
  const added = { gets: [], writes: [] };
  let errors = 0;
  for (const [id, now] of Object.entries(after.traffic)) {
    const then = before.traffic[id];
    if (!then || now.errors < then.errors ||
        now.gets.some((value, bucket) => value < then.gets[bucket]) ||
        now.writes.some((value, bucket) => value < then.writes[bucket])) {
      continue;
    }
    for (const kind of /** @type {const} */ (["gets", "writes"])) {
      added[kind] = now[kind].map((value, i) => value - then[kind][i] + (added[kind][i] || 0));
    }
    errors += now.errors - then.errors;
  }
  const span = after.seconds - before.seconds;
  return {
    seconds: after.seconds,
    gets: sum(added.gets) / span,
    writes: sum(added.writes) / span,
    errors: errors / span,
    getP50: quantile(added.gets, after.first_bound_us, 0.5),
    getP99: quantile(added.gets, after.first_bound_us, 0.99),
    writeP50: quantile(added.writes, after.first_bound_us, 0.5),
    writeP99: quantile(added.writes, after.first_bound_us, 0.99),
  };
}
