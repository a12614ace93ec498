/** Building elements. A string only ever becomes a text node, so users' text stays text. */

/** @typedef {Node | string | number | false | null | undefined | Child[]} Child */

/**
 * @param {string} selector A tag and its classes, as in `"button.primary"`.
 * @param {Record<string, any>} [properties] `aria-…`, `data-…` and `role` are set as attributes.
 * @param {...Child} children Those that are false or missing are left out.
 */
export function h(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  fill(element, children);
  for (const [name, value] of Object.entries(properties)) {
    if (value === undefined) continue;
    if (name === "style") Object.assign(element.style, value);
    else if (/^(aria-|data-|role$)/.test(name)) element.setAttribute(name, value);
    else element[name] = value;
  }
  return element;
}

/** Replace an element's children. */
export function fill(element, ...children) {
  const present = (child) => child !== false && child !== null && child !== undefined;
  element.replaceChildren(...children.flat(Infinity).filter(present));
  return element;
}

let ids = 0;

export const uniqueId = () => `id-${++ids}`;
