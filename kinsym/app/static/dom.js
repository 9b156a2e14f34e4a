// Elements are only ever built from nodes and strings, so nothing that a user wrote can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...present(children));
  return made;
}

export function button(label, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, label);
}

export function removeButton(label, onclick) {
  return button("×", onclick, { className: "remove", ariaLabel: label, title: label });
}

/** New children for `parent`. If the focus was among the old ones, it goes to whatever is now in its place. */
export function fill(parent, ...children) {
  const controls = () => [...parent.querySelectorAll("button, select, input, a, summary")];
  const focused = controls().indexOf(document.activeElement);
  parent.replaceChildren(...present(children));
  if (focused >= 0) (controls()[focused] ?? controls().at(-1))?.focus({ preventScroll: true });
}

const lastShown = new Map();

/** Whether what is shown under this name differs from the last time, and so must be built again. */
export function isNew(name, content) {
  const key = JSON.stringify(content);
  const before = lastShown.get(name);
  lastShown.set(name, key);
  return key !== before;
}

export function shortNumber(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);
