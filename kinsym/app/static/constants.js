// A slider, a number and a switch for each constant. The server writes what they say into the text.

import { byId, element, shortNumber } from "./dom.js";
import { on, send, state } from "./state.js";

const STEPS = 400;
const REACH = 100; // times the value, either way
const rows = new Map();
const unsent = new Map();
let isAwaited = false;

/** One change is under way at a time. Of those that come meanwhile, only each constant's last is kept. */
function change(name, value, fitted) {
  unsent.set(name, { name, value, fitted });
  flush();
}

function flush() {
  const [next] = unsent.values();
  if (isAwaited || !next) return;
  unsent.delete(next.name);
  isAwaited = true;
  send("set_constant", next);
}

/** Logarithmic. From a value of zero or less it passes through zero, and is logarithmic on either side. */
function scaleAbout(value, lower, upper) {
  const bounded = Math.max(Math.abs(lower ?? 0), Math.abs(upper ?? 0));
  const size = Math.abs(value) || bounded / REACH || 0.1;
  const knee = value > 0 ? 0 : size / 10;
  const [to, from] = knee ? [(x) => Math.asinh(x / knee), (u) => knee * Math.sinh(u)] : [Math.log, Math.exp];
  const low = Math.max(lower ?? -Infinity, knee ? -size * REACH : size / REACH);
  const high = Math.min(upper ?? Infinity, size * REACH);
  return {
    place: (x) => (STEPS * (to(x) - to(low))) / (to(high) - to(low)),
    value: (place) => {
      const exact = from(to(low) + (place / STEPS) * (to(high) - to(low)));
      return Math.min(Math.max(Math.abs(exact) < knee / 1e6 ? 0 : Number(exact.toPrecision(4)), low), high);
    },
  };
}

class Row {
  constructor(name) {
    this.slider = element("input", { type: "range", max: STEPS, ariaLabel: name });
    this.number = element("input", { className: "value", ariaLabel: `Value of ${name}`, spellcheck: false });
    this.toggle = element("input", { type: "checkbox", role: "switch", ariaLabel: `Fit ${name}`, title: "Fitted or fixed" });
    this.note = element("small");
    const label = element("span", { className: "name", title: name }, name);
    this.element = element("div", { className: "constant" }, label, this.slider, this.number, this.toggle, this.note);
    this.slider.oninput = () => {
      this.dragged = this.scale.value(this.slider.valueAsNumber);
      change(name, this.dragged, this.constant.fitted);
    };
    this.slider.onchange = () => {
      if (Math.abs(this.slider.valueAsNumber / STEPS - 0.5) > 0.48) this.centreOn(this.dragged); // to go further
    };
    this.toggle.onchange = () => change(name, this.value, this.toggle.checked);
    this.number.onchange = () => {
      const typed = this.number.value.trim();
      const value = /^\??$/.test(typed) ? null : typed; // the server reads it, with any unit
      if (typed === this.shown) return;
      this.number.value = this.shown;
      change(name, value, this.constant.fitted || value === null);
    };
  }

  centreOn(value) {
    this.scale = scaleAbout(value, this.constant.lower, this.constant.upper);
    this.slider.value = this.scale.place(value);
  }

  show(constant, guess, isIdle) {
    const { value, lower, upper, fitted, local, unit } = constant;
    const isRebounded = lower !== this.constant?.lower || upper !== this.constant?.upper;
    const before = this.value;
    this.constant = constant;
    this.value = value ?? Number((guess ?? 1).toPrecision(3));
    const isDragged = this.value === this.dragged || unsent.has(constant.name);
    if (!this.scale || isRebounded || (this.value !== before && !isDragged)) this.centreOn(this.value);
    const shown = value === null ? "" : shortNumber(value, 5);
    if (shown !== this.shown) this.number.value = this.shown = shown;
    this.number.placeholder = guess === undefined ? "auto" : `≈ ${shortNumber(guess, 2)}`;
    this.slider.ariaValueText = `${shortNumber(this.value)} ${unit}`;
    this.toggle.checked = fitted;
    this.slider.disabled = this.number.disabled = this.toggle.disabled = Boolean(isIdle);
    this.note.textContent = [isIdle && "set by the data", local && !isIdle && "the start for each run", unit].filter(Boolean).join(" · ");
    this.element.classList.toggle("fixed", !fitted);
  }
}

on("mechanism scene", () => {
  const { constants = [], fault } = state.mechanism ?? {};
  const guesses = new Map(Object.entries(state.scene?.guesses ?? {}));
  const list = byId("constants");
  const wanted = constants.map((constant) => {
    if (!rows.has(constant.name)) rows.set(constant.name, new Row(constant.name));
    const row = rows.get(constant.name);
    const about = [constant, guesses.get(constant.name), state.scene?.idle.includes(constant.name)];
    const key = JSON.stringify(about);
    if (key !== row.key || row.toggle.checked !== constant.fitted) row.show(...about);
    row.key = key;
    return row.element;
  });
  for (const row of [...list.children]) if (!wanted.includes(row)) row.remove();
  wanted.forEach((row, index) => row === list.children[index] || list.insertBefore(row, list.children[index] ?? null));
  list.inert = Boolean(fault);
});

on("mechanism notice online", () => {
  isAwaited = false;
  flush();
});
