// The only ways in which the page makes elements. A string is always text, and never markup.

/** @typedef {Node | string} Child */

/**
 * @template {HTMLElement | SVGElement} Made
 * @param {Made} element
 * @param {Record<string, string | number>} attributes `colour` sets the style's --colour.
 * @param {Child[]} children
 * @returns {Made}
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "colour") {
      element.style.setProperty("--colour", String(value));
    } else {
      element.setAttribute(name, String(value));
    }
  }
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: Child[]) => HTMLElement} */
export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) {
    throw new Error(`the page has no #${id}`);
  }
  return element;
}

/**
 * Leaves the children that are already right, so that a selection or a tooltip outlives a refresh.
 * @param {string} id
 * @param {Element[]} children
 */
export function show(id, children) {
  const parent = byId(id);
  const shown = Array.from(parent.children);
  children.forEach((child, index) => {
    if (index >= shown.length) {
      parent.append(child);
    } else if (!shown[index].isEqualNode(child)) {
      shown[index].replaceWith(child);
    }
  });
  shown.slice(children.length).forEach(child => child.remove());
}

export const PALETTE = [
  "#3b82d6", "#e8913a", "#2aa88a", "#a06cd5", "#d96a9c", "#b5a72c", "#4cbfdc", "#96705b",
];

/** @type {Map<string, string>} */
const colours = new Map();

/**
 * A node keeps its colour while the page is open, whoever comes and goes.
 * @param {string} name
 * @returns {string}
 */
export function colourOf(name) {
  const colour = colours.get(name) || PALETTE[colours.size] ||
    `hsl(${colours.size * 137 % 360} 50% 55%)`;
  colours.set(name, colour);
  return colour;
}

/** @type {(name: string) => HTMLElement} */
export const nodeTag = name => html("span", { class: "tag", colour: colourOf(name) }, name);
