// Build elements, and bring the page up to date with them. Strings only ever become text, never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Only what differs is changed, so that tooltips, selections and scroll positions outlast an update.
export function show(parent, children) {
  const wanted = children.filter(Boolean).map((child) => (typeof child === "string" ? new Text(child) : child));
  const present = [...parent.childNodes];
  wanted.forEach((child, index) => (present[index] ? update(present[index], child) : parent.append(child)));
  for (const child of present.slice(wanted.length)) child.remove();
}

function update(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node instanceof Text || node.nodeName !== wanted.nodeName) return node.replaceWith(wanted);
  for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  show(node, [...wanted.childNodes]);
}
