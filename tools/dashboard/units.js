/**
 * @param {number} value
 * @param {number} step
 * @param {string[]} units
 * @returns {string} A dash for NaN, which stands for "not known".
 */
function scaled(value, step, units) {
  if (Number.isNaN(value)) {
    return "–";
  }
  return value >= step && units.length > 1
    ? scaled(value / step, step, units.slice(1))
    : `${value >= 100 ? Math.round(value) : Number(value.toPrecision(3))}${units[0]}`;
}

/** @type {(value: number) => string} */
export const count = value => scaled(value, 1000, ["", "K", "M", "G"]);

/** @type {(bytes: number) => string} */
export const size = bytes => scaled(bytes, 1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB"]);

/** @type {(microseconds: number) => string} */
export const duration = microseconds => scaled(microseconds, 1000, [" µs", " ms", " s"]);

/** @type {(share: number) => string} */
export const percent = share => `${(100 * share).toFixed(1)}%`;

/** @type {(values: number[]) => number} */
export const sum = values => values.reduce((total, value) => total + value, 0);
