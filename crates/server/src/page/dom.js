// Builds elements. Strings become text nodes, so nothing that a partner or an operator wrote is ever markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {"good" | "warn" | "bad" | "muted"} Tone */

/** Characters. A shorter word fits the narrowest column. */
const LONG_WORD = 18;

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...nodesOf(children));
  return made;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 * @returns {SVGElement}
 */
export function shape(tag, attributes, ...children) {
  const made = withAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  made.append(...children);
  return made;
}

/**
 * @template {Element} T
 * @param {T} made
 * @param {Record<string, string | number>} attributes
 * @returns {T}
 */
export function withAttributes(made, attributes) {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  return made;
}

/**
 * Gives an element its identity among its siblings, by which `patch` finds it again.
 * @template {Element} T
 * @param {string} key
 * @param {T} made
 * @returns {T}
 */
export function keyed(key, made) {
  return withAttributes(made, { "data-key": key });
}

/**
 * @param {Child[]} children
 * @returns {Node[]}
 */
export function nodesOf(children) {
  return children.flatMap((child) => (!child ? [] : typeof child === "string" ? breakable(child) : [child]));
}

/**
 * A browser takes a host name for one word, and would break it anywhere. This offers breaks at its punctuation.
 * @param {string} text
 * @returns {Node[]}
 */
function breakable(text) {
  const pieces = [""];
  for (const word of text.split(/(?= )/)) {
    const [first, ...rest] = word.length > LONG_WORD ? word.split(/(?<=[._:/])(?=\w)/) : [word];
    pieces[pieces.length - 1] += first;
    pieces.push(...rest);
  }
  return pieces.flatMap((piece, at) => (at > 0 ? [document.createElement("wbr"), new Text(piece)] : [new Text(piece)]));
}

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {string} id Of an input or a select. */
export function field(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/** Asks for the page to be drawn again from the last status. */
export function redraw() {
  document.dispatchEvent(new Event("redraw"));
}
