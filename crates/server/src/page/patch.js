// Brings the page up to date in place. Nodes that stay keep their focus, selection and open state.

import { nodesOf } from "./dom.js";

/** @import { Child } from "./dom.js" */

/**
 * @param {Element} parent
 * @param {Child[]} children What it should hold. Each is matched by its key, or else by its tag and order.
 */
export function patch(parent, children) {
  /** @type {Map<string, ChildNode[]>} */
  const unmatched = new Map();
  for (const old of parent.childNodes) {
    const identity = identityOf(old);
    if (!unmatched.get(identity)?.push(old)) unmatched.set(identity, [old]);
  }
  const wanted = nodesOf(children).map((fresh) => {
    const old = unmatched.get(identityOf(fresh))?.shift();
    if (old) patchNode(old, fresh);
    return old ?? fresh;
  });
  for (const old of [...unmatched.values()].flat()) old.remove();
  wanted.forEach((node, at) => place(parent, node, at));
}

/** @param {Node} node */
function identityOf(node) {
  return `${node.nodeName} ${node instanceof Element ? node.getAttribute("data-key") : ""}`;
}

/**
 * Moving a node takes the focus and the selection from it, so its siblings move instead.
 * @param {Element} parent
 * @param {Node} node
 * @param {number} at
 */
function place(parent, node, at) {
  if (parent.childNodes[at] === node) return;
  const isInUse = node.contains(document.activeElement) || node.contains(getSelection()?.anchorNode ?? null);
  if (!isInUse) parent.insertBefore(node, parent.childNodes[at] ?? null);
  while (parent.childNodes[at] !== node) parent.append(parent.childNodes[at]);
}

/**
 * @param {Node} old
 * @param {Node} fresh
 */
function patchNode(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Text && fresh instanceof Text) patchText(old, fresh.data);
  if (old instanceof Element && fresh instanceof Element) {
    patchAttributes(old, fresh);
    patch(old, [...fresh.childNodes]);
  }
}

/**
 * @param {Element} old
 * @param {Element} fresh
 */
function patchAttributes(old, fresh) {
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    // Whether a row is open is up to the reader.
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    // The content security policy forbids the attribute, but not the property.
    else if (name === "style" && old instanceof HTMLElement) old.style.cssText = value;
    else old.setAttribute(name, value);
  }
}

/**
 * Replaces only the words that differ, so that a selection in the others stays.
 * @param {Text} node
 * @param {string} text
 */
function patchText(node, text) {
  const [old, fresh] = [node.data, text].map((it) => it.split(/(?= )/));
  let offset = 0;
  while (old.length > 0 || fresh.length > 0) {
    // From the first difference, words are taken in such numbers that the ends of both texts line up.
    const surplus = old[0] === fresh[0] ? 0 : old.length - fresh.length;
    const before = old.splice(0, 1 + Math.max(surplus, 0)).join("");
    const after = fresh.splice(0, 1 + Math.max(-surplus, 0)).join("");
    if (before !== after) node.replaceData(offset, before.length, after);
    offset += after.length;
  }
}
