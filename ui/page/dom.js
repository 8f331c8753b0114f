// Builds elements. Strings become text nodes and attribute values, never markup:
// names and messages come from users.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value || value === 0) {
      element.setAttribute(name, Array.isArray(value) ? value.filter(Boolean).join(" ") : value);
    }
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const h = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// table takes headings, of which those that start with ">" are of numbers, and rows of cells.
export function table(headings, rows) {
  const align = headings.map((heading) => ({ class: heading.startsWith(">") && "number" }));
  return h("div", { class: "scroll" }, h("table", null,
    h("thead", null, h("tr", null, headings.map((heading, i) => h("th", align[i], heading.replace(/^>/, ""))))),
    h("tbody", null, rows.map(({ cells, ...attributes }) =>
      h("tr", attributes, cells.map((cell, i) => h("td", align[i], cell)))))));
}

export const empty = (text) => h("p", { class: "muted" }, text);

export const badge = (tone, text) => h("span", { class: ["badge", tone] }, text);

// render changes only what differs, so that focus, scrolling and selected text last.
export function render(parent, ...children) {
  const next = document.createDocumentFragment();
  next.append(...present(children));
  patch(parent, next);
}

// A key marks an element as that of one thing, which it never passes on to another.
const key = (node) => node.dataset?.key;

function patch(parent, next) {
  const wanted = new Set([...next.childNodes].map(key));
  for (const old of [...parent.childNodes]) {
    if (key(old) && !wanted.has(key(old))) old.remove();
  }
  let old = parent.firstChild;
  for (const node of [...next.childNodes]) {
    if (old?.nodeName !== node.nodeName || key(old) !== key(node)) {
      if (old && !key(old) && !key(node)) old = remove(old);
      parent.insertBefore(node, old);
      continue;
    }
    if (node.nodeType === Node.TEXT_NODE) {
      if (old.data !== node.data) old.data = node.data;
    } else if (!old.isEqualNode(node)) {
      copyAttributes(old, node);
      patch(old, node);
    }
    old = old.nextSibling;
  }
  while (old) old = remove(old);
}

// remove returns the node that followed.
function remove(node) {
  const after = node.nextSibling;
  node.remove();
  return after;
}

function copyAttributes(to, from) {
  for (const name of to.getAttributeNames()) {
    // Whether details are open is the user's choice.
    if (!from.hasAttribute(name) && name !== "open") to.removeAttribute(name);
  }
  for (const { name, value } of from.attributes) {
    if (to.getAttribute(name) !== value) to.setAttribute(name, value);
  }
}
