// Pages are built as elements and never as markup, so an account id or a rejected record is always text.

/** An element. The name may carry classes, as in "td.figure". Children that are null or false are left out. */
export function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key === "sync") element.sync = value;
    else if (value !== null && value !== undefined && value !== false) element.setAttribute(key, value);
  }
  element.append(...present(children));
  return element;
}

/**
 * Make a parent's children equal to new ones while keeping the elements that can stay, so that an update disturbs
 * neither focus, selection, scrolling nor an open menu. An element's `sync` sets what attributes cannot.
 */
export function patch(parent, children) {
  const wanted = present([children]).map((child) => (child instanceof Node ? child : new Text(child)));
  const keyed = new Map([...parent.children].filter(keyOf).map((child) => [keyOf(child), child]));
  const keys = new Set(wanted.map(keyOf));
  for (const [key, child] of keyed) if (!keys.has(key)) child.remove();

  wanted.forEach((next, at) => {
    const here = parent.childNodes[at] ?? null;
    const old = keyOf(next) ? keyed.get(keyOf(next)) : here && !keyOf(here) && alike(here, next) ? here : null;
    if (!old) {
      if (here && !keyOf(here) && !keyOf(next)) here.replaceWith(next);
      else parent.insertBefore(next, here);
      if (next instanceof Element) for (const each of [next, ...next.querySelectorAll("*")]) each.sync?.(each);
      return;
    }
    if (old !== here) move(parent, old, here);
    update(old, next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, next) {
  if (old instanceof Text) {
    if (old.data !== next.data) old.data = next.data;
    return;
  }
  const isPlot = old.classList.contains("plot"); // its classes and content are plotly's
  if (!isPlot) {
    for (const name of old.getAttributeNames()) {
      if (!next.hasAttribute(name) && name !== "open" && name !== "style") old.removeAttribute(name);
    }
    patch(old, [...next.childNodes]);
  }
  for (const { name, value } of next.attributes) {
    if (!(name === "class" && isPlot) && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  next.sync?.(old);
}

function move(parent, child, before) {
  const focused = child.contains(document.activeElement) && document.activeElement;
  parent.insertBefore(child, before);
  if (focused) focused.focus({ preventScroll: true });
}

const keyOf = (node) => node.dataset?.key;
const alike = (one, other) => one.nodeName === other.nodeName && one.classList?.[0] === other.classList?.[0];
const present = (children) => children.flat(Infinity).filter((child) => ![null, undefined, false, ""].includes(child));
