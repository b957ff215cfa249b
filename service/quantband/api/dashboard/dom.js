// Building elements, and bringing the page up to date without disturbing its reader.
// A string is only ever a text node or an attribute's value, never markup.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["input", "change", "submit", "keydown"]
  .concat(["move", "down", "up", "cancel"].map((name) => `pointer${name}`))
  .map((name) => `on${name}`);

/** An HTML element: `h("a.button", {href}, "text")`. The attributes are optional; a false child is skipped. */
export function h(selector, ...rest) {
  return build((tag) => document.createElement(tag), selector, rest);
}

/** An SVG element, as `h` makes them. */
export function s(selector, ...rest) {
  return build((tag) => document.createElementNS(SVG, tag), selector, rest);
}

function build(create, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const { class: more, ...attributes } = rest[0]?.constructor === Object ? rest.shift() : {};
  const element = create(tag);
  if (more) classes.push(more);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(rest));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/**
 * Make the children of `parent` like `children`, keeping the nodes that are there, and with them the focus, the
 * selection and what was typed. With `resetFields`, fields that lack the focus take their new values.
 */
export function patch(parent, children, resetFields = false) {
  const focused = document.activeElement;
  patchChildren(parent, present(children), resetFields);
  if (focused.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function patchChildren(parent, children, resetFields) {
  const spare = Map.groupBy([...parent.childNodes], identity);
  const pairs = children.map((fresh) => [spare.get(identity(fresh))?.shift(), fresh]);
  for (const unused of [...spare.values()].flat()) unused.remove();
  pairs.forEach(([old, fresh], place) => {
    if (old) patchNode(old, fresh, resetFields);
    if (parent.childNodes[place] !== (old ?? fresh))
      parent.insertBefore(old ?? fresh, parent.childNodes[place]);
  });
}

function patchNode(old, fresh, resetFields) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  // A list of suggestions is filled as its field is typed in.
  if (old.nodeName === "DATALIST") return;
  const value = fresh.value;
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = fresh[name];
  patchChildren(old, [...fresh.childNodes], resetFields);
  if (resetFields && old.matches("input, select") && old !== document.activeElement) old.value = value;
}
