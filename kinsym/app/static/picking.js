// The pointer and the keys on a panel: choosing a window, a reading to leave out, or a well.

import { byId, element, shortNumber } from "./dom.js";
import { send, state } from "./state.js";

const LEAST_DRAG = 6; // px
const NEAR = 12; // px
export const HINT = "Drag: window · Click: leave out";
const KEYS = "Arrows move · Enter leaves out · [ and ] set the window";
const percent = (share) => `${100 * share}%`;
const say = (text) => (byId("readout").textContent = byId("readout").title = text);

export class Picker {
  constructor(figure) {
    this.figure = figure;
    this.cuts = [0, 1].map(() => element("div", { className: "cut" }));
    this.band = element("div", { className: "band", hidden: true });
    this.cursor = element("div", { className: "cursor", hidden: true });
    const { frame } = figure;
    frame.append(...this.cuts, this.band, this.cursor);
    frame.onpointerdown = (event) => this.#press(event);
    frame.onpointermove = (event) => this.#move(event);
    frame.onpointerup = (event) => this.#release(event);
    frame.onpointercancel = () => (this.from = null) || (this.band.hidden = true);
    frame.onpointerleave = frame.onblur = () => this.#point(null);
    frame.addEventListener("keydown", (event) => this.#key(event) && event.preventDefault());
    figure.element.addEventListener("painted", () => this.#keepPointing());
    frame.onfocus = () => frame.matches(":focus-visible") && !this.layout.cells && say(KEYS);
  }

  get layout() {
    return this.figure.layout;
  }

  /** The readings that can be pointed at, in sets. A panel of spectra has only wavelengths. */
  get sets() {
    const { points, stands_for, lines } = this.layout;
    const found = stands_for?.map((each, i) => ({ ...each, drawn: this.figure.ys[i] ?? [] })) ?? points ?? lines?.slice(0, 1) ?? [];
    return found.filter((each) => each.x.length);
  }

  /** Shade what lies outside the window. */
  refresh() {
    const { frame } = this.figure;
    const { window: option, cells, title } = this.layout;
    if (option || cells) Object.assign(frame, { tabIndex: 0, role: "application", ariaLabel: `${title}. ${cells ? "Arrows choose a well" : KEYS}` });
    this.#findAgain();
    const [low, high] = this.#window().map((end) => Math.min(Math.max(this.#across(end), 0), 1));
    this.cuts[0].style = `left: 0; width: ${percent(low || 0)}`;
    this.cuts[1].style = `right: 0; width: ${percent(1 - high || 0)}`;
  }

  /** A reading that is left out, or put back, moves to another set. */
  #findAgain() {
    if (!this.at) return;
    const { name, x, replicate } = this.at;
    const places = this.sets.map((set, row) => ({ row, index: set.name === name ? set.x.findIndex((each, i) => each === x && set.replicates?.[i] === replicate) : -1 }));
    const found = places.find(({ index }) => index >= 0);
    this.at = found && { ...this.at, ...found };
    this.cursor.hidden ||= !found;
  }

  #keepPointing() {
    if (!this.cursor.hidden) this.#point(this.at);
  }

  #window() {
    const given = state.data.options[this.layout.window] ?? ":";
    const ends = Array.isArray(given) ? given : String(given).split(/[:,]|(?<=\d)[-–]/);
    return ends.map((end) => (String(end).trim() ? Number(end) : NaN));
  }

  #across(x) {
    const { start, end } = this.figure.plot.x_range;
    return (this.figure.place(x) - start) / (end - start);
  }

  #down(y) {
    const { start, end } = this.figure.plot.y_range;
    return (end - y) / (end - start);
  }

  #shares(event) {
    const box = this.figure.frame.getBoundingClientRect();
    return { x: (event.clientX - box.left) / box.width, y: (event.clientY - box.top) / box.height, box };
  }

  #nearest({ x, y, box }) {
    let best = { distance: NEAR };
    this.sets.forEach((set, row) => {
      for (let index = 0; set.where && index < set.x.length; index++) {
        const height = (set.drawn ?? set.y)[index];
        const distance = Math.hypot((this.#across(set.x[index]) - x) * box.width, (this.#down(height) - y) * box.height);
        if (distance < best.distance) best = { distance, row, index };
      }
    });
    return "row" in best ? best : null;
  }

  #point(at) {
    this.cursor.hidden = !at;
    this.figure.frame.classList.toggle("pointing", Boolean(at));
    if (!at) return say(state.scene.hint);
    const set = this.sets[at.row];
    const x = set.x[at.index];
    this.at = { ...at, name: set.name, x, replicate: set.replicates?.[at.index] };
    this.cursor.className = set.name ? "cursor" : "cursor line";
    this.cursor.style = `left: ${percent(this.#across(x))}; top: ${percent(this.#down((set.drawn ?? set.y)[at.index]))}`;
    say(set.name ? `${set.name} at ${shortNumber(x, 6)}: ${shortNumber(set.y[at.index], 5)}${set.out ? " (left out)" : ""}` : shortNumber(x, 6));
  }

  #toggle({ row, index }) {
    const { where, x, replicates, out } = this.sets[row];
    if (!where) return;
    const reading = `${where}@${x[index]}${replicates[index] ? `#${replicates[index]}` : ""}`;
    if (!out || state.data.left_out.includes(reading)) send("toggle_reading", { reading });
    else say("An option leaves this out. Remove that above the plots.");
  }

  #setWindow(ends) {
    send("set_option", { option: this.layout.window, value: ends.map((end) => (Number.isNaN(end) ? "" : end)).join(":") });
  }

  /** To the digits that a pixel is worth. An end beyond the readings is left open. */
  #endAt(share, box) {
    const { start, end } = this.figure.plot.x_range;
    const at = (each) => this.figure.position(start + each * (end - start));
    const [first, last] = this.layout.x.limits;
    const step = 10 ** Math.floor(Math.log10(2 * (at(share + 1 / box.width) - at(share))));
    return at(share) <= first || at(share) >= last ? NaN : Number((Math.round(at(share) / step) * step).toPrecision(14));
  }

  #cellAt({ x, y }) {
    const [row, column] = [Math.floor(y * -this.layout.y[0]), Math.floor(x * this.layout.x.limits[1])];
    return this.layout.cells.find((cell) => cell.row === row && cell.column === column);
  }

  #press(event) {
    if (event.button) return;
    this.from = this.#shares(event).x;
    this.figure.frame.setPointerCapture(event.pointerId);
  }

  #move(event) {
    const at = this.#shares(event);
    if (this.layout.cells) {
      const cell = this.#cellAt(at);
      this.figure.frame.classList.toggle("pointing", Boolean(cell));
      say(state.scene.runs.find((run) => run.name === cell?.name)?.label ?? state.scene.hint);
    } else if (this.layout.window && event.buttons && Math.abs(at.x - (this.from ?? at.x)) * at.box.width > LEAST_DRAG) {
      this.band.hidden = false;
      this.band.style = `left: ${percent(Math.min(at.x, this.from))}; width: ${percent(Math.abs(at.x - this.from))}`;
      this.cursor.hidden = true;
      say([this.from, at.x].sort((a, b) => a - b).map((share) => this.#endAt(share, at.box) || "the end").join(" to "));
    } else this.#point(this.#nearest(at));
  }

  #release(event) {
    const at = this.#shares(event);
    const from = this.from;
    if (from == null) return;
    this.from = null;
    if (!this.band.hidden) {
      this.band.hidden = true;
      const ends = [from, at.x].sort((a, b) => a - b).map((share) => this.#endAt(share, at.box));
      if (ends.every(Number.isNaN)) send("set_option", { option: this.layout.window, value: null });
      else this.#setWindow(ends);
    } else if (this.layout.cells) {
      const cell = this.#cellAt(at);
      if (cell) send("set_view", { run: cell.name });
    } else {
      const nearest = this.#nearest(at);
      if (nearest) this.#toggle(nearest);
    }
  }

  #key({ key, shiftKey, ctrlKey, metaKey, altKey }) {
    const [right, down] = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[key] ?? [0, 0];
    if (this.layout.cells) return (right || down) && this.#nextCell(right, down);
    const { sets } = this;
    if (!sets.length || metaKey || (ctrlKey && !altKey)) return false;
    const row = ((this.at?.row ?? 0) + down + sets.length) % sets.length;
    const wanted = { Home: 0, End: Infinity }[key] ?? (this.at?.index ?? 0) + right * (shiftKey ? 10 : 1);
    const at = { row, index: Math.min(Math.max(wanted, 0), sets[row].x.length - 1) };
    const x = sets[row].x[at.index];
    if (key === "Enter" || key === " ") this.#toggle(at);
    else if (key === "[") this.#setWindow([x, this.#window()[1]]);
    else if (key === "]") this.#setWindow([this.#window()[0], x]);
    else if (!right && !down && key !== "Home" && key !== "End") return false;
    this.#point(at);
    return true;
  }

  #nextCell(right, down) {
    const { cells } = this.layout;
    const from = cells.find((cell) => cell.chosen);
    const ahead = (cell) => (cell.column - from.column) * right + (cell.row - from.row) * down;
    const inLine = cells.filter((cell) => (right ? cell.row === from.row : cell.column === from.column) && ahead(cell) > 0);
    if (inLine.length) send("set_view", { run: inLine.sort((a, b) => ahead(a) - ahead(b))[0].name });
    return true;
  }
}
