// Builds elements. Strings become text nodes, so nothing that a partner wrote is ever markup.

/** @typedef {Node | string | null | false} Child */

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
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

/**
 * Leaves what has not changed alone, so that it can be selected, clicked and kept in focus.
 * @param {HTMLElement} parent
 * @param {HTMLElement[]} children
 */
export function update(parent, children) {
  children.forEach((child, at) => {
    const old = parent.children[at];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  [...parent.children].slice(children.length).forEach((old) => old.remove());
}

/**
 * @param {number} part From 0 to 1.
 * @param {string} tone
 * @returns {HTMLElement}
 */
export function bar(part, tone) {
  const filled = element("span", `bar ${tone}`);
  filled.style.width = percent(Math.min(part, 1));
  return element("span", "track", filled);
}

/**
 * Offers the rest of a list that is cut short.
 * @param {string} id Of the label around its checkbox.
 * @param {number} count
 * @param {number} room
 * @returns {number} How many to show.
 */
export function shown(id, count, room) {
  const label = byId(id);
  label.hidden = count <= room;
  label.lastChild?.replaceWith(` Show all ${count}`);
  return label.querySelector("input")?.checked ? count : room;
}

/** @type {Record<string, string>} */
const UNITS = { egress: "bit/s", requests: "/s", "storage-size": "B", "cache-size": "B" };

/**
 * @param {number | null} value
 * @param {string} type A limit type, which gives the unit.
 * @returns {string}
 */
export function quantity(value, type) {
  if (value === null) return "–";
  const step = Math.max(0, Math.min(5, Math.floor(Math.log10(Math.max(value, 1)) / 3)));
  const unit = Object.hasOwn(UNITS, type) ? UNITS[type] : "";
  const number = Number((value / 1000 ** step).toPrecision(3));
  const prefix = ["", "k", "M", "G", "T", "P"][step];
  return /^[a-z]/i.test(unit) ? `${number} ${prefix}${unit}` : `${number}${prefix}${unit}`;
}

/**
 * @param {number} seconds
 * @returns {string}
 */
export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/**
 * @param {number} share
 * @returns {string}
 */
export function percent(share) {
  return `${Math.round(share * 100)}%`;
}
