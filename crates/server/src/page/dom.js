// Builds elements. Strings become text nodes, so nothing that a partner or an operator wrote is ever markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {"good" | "warn" | "bad" | "muted"} Tone */

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...present(children));
  return made;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...Child} children
 * @returns {SVGElement}
 */
export function shape(tag, attributes, ...children) {
  const made = withAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  made.append(...present(children));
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
 * @returns {(Node | string)[]}
 */
export function present(children) {
  return /** @type {(Node | string)[]} */ (children.filter(Boolean));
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
