// One panel. Bokeh draws the axes and the readings, and what a drag moves is painted over them.
// Titles and legends are ordinary text, since Bokeh would take a name between dollar signs for TeX.

import { button, element, fill, shortNumber } from "./dom.js";
import { Moving } from "./moving.js";
import { savePicture } from "./picture.js";

const BORDERS = { top: 4, right: 10, bottom: 22, left: 47 }; // as .frame has them
const GREY = "#a9b1bc";
const field = (name) => ({ field: name });
const line = { xs: field("x"), ys: field("y"), line_color: field("colour"), line_join: "round" };
const dot = { x: field("x"), y: field("y"), fill_color: field("colour"), line_color: null, size: field("size") };
const cell = { x: field("x"), y: field("y"), width: 0.94, height: 0.92, border_radius: 3 };
const LAYERS = {
  cells: ["Rect", "underlay", { ...cell, fill_color: field("fill"), line_color: field("edge"), line_width: field("width") }],
  lines: ["MultiLine", "glyph", { ...line, line_width: field("width"), line_alpha: field("alpha") }],
  out: ["Scatter", "glyph", { ...dot, marker: "x", line_color: field("colour"), line_width: 1.3 }],
  points: ["Scatter", "glyph", { ...dot, fill_alpha: field("alpha") }],
};

const columnsOf = (rows, names) => Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]));
const finite = (value) => (Number.isFinite(value) ? value : NaN);

export class Figure {
  constructor() {
    this.caption = element("figcaption");
    this.note = element("span");
    this.moving = new Moving();
    this.frame = element("div", { className: "frame" }, this.moving.canvas);
    this.signal = element("div", { className: "signal" });
    this.saver = button("PNG", () => savePicture(this), { className: "small saver", title: "Save this plot as a picture" });
    this.axisTitle = element("div", { className: "axis-title" });
    this.drawing = element("div", { className: "drawing" });
    const area = element("div", { className: "area" }, this.drawing, this.frame);
    this.element = element("figure", { className: "panel" }, this.caption, this.signal, area, this.axisTitle, this.saver);
    this.sources = {};
    this.plot = this.#blankPlot();
  }

  #blankPlot() {
    const borders = Object.fromEntries(Object.entries(BORDERS).map(([side, size]) => [`min_border_${side}`, size]));
    const ranges = { x_range: new Bokeh.Range1d(), y_range: new Bokeh.Range1d() };
    const plot = Bokeh.Plotting.figure({
      ...{ ...borders, ...ranges, sizing_mode: "stretch_both", tools: [], toolbar_location: null, context_menu: null },
      ...{ outline_line_color: "#dde2e9", lod_threshold: null },
    });
    for (const axis of [...plot.xaxes, ...plot.yaxes]) {
      axis.setv({ axis_line_color: null, minor_tick_line_color: null, major_tick_line_color: null, major_tick_out: 0 });
      axis.setv({ major_label_text_color: "#5b6675", major_label_text_font_size: "11px", major_label_standoff: 4 });
      axis.major_label_text_font = getComputedStyle(document.body).fontFamily;
    }
    for (const grid of [...plot.xgrids, ...plot.ygrids]) grid.grid_line_color = "#eef1f5";
    return plot;
  }

  /** A layer is made when it is first given something to draw. */
  #set(name, rows, columns) {
    const data = Array.isArray(rows) ? columnsOf(rows, columns) : rows;
    if (this.sources[name]) this.sources[name].data = data;
    else if (Object.values(data)[0].length) {
      const [kind, level, look] = LAYERS[name];
      const data_source = (this.sources[name] = new Bokeh.ColumnDataSource({ data }));
      const glyph = new Bokeh[kind](look);
      const others = { selection_glyph: null, nonselection_glyph: null, muted_glyph: null };
      this.plot.add_renderers(new Bokeh.GlyphRenderer({ data_source, glyph, level, ...others }));
    }
  }

  /** Where a position lies along the axis, and back. */
  place = (x) => finite(this.layout.x.knee ? Math.asinh(x / this.layout.x.knee) : x);
  position = (u) => (this.layout.x.knee ? this.layout.x.knee * Math.sinh(u) : u);

  setScene(layout) {
    const isDrawn = layout.stamp && layout.stamp === this.layout?.stamp;
    const { x, y, title, legend = [], points = [], lines = [], curves = [], grid } = (this.layout = layout);
    this.ys = [];
    this.live = {};
    this.curves = curves.map(({ x, colour }) => ({ x: x.map(this.place), colour }));
    if (isDrawn) return;
    const key = ([name, colour]) => element("span", { className: "key" }, element("i", { style: `background: ${colour}` }), name);
    this.note.textContent = layout.note ?? "";
    fill(this.caption, element("b", {}, title), legend.map(key), this.note);
    this.axisTitle.textContent = x.label;
    this.signal.textContent = layout.signal ?? "";
    const [start, end] = x.limits.map(this.place);
    const room = grid ? 0 : (end - start) * 0.02;
    this.plot.x_range.setv({ start: start - room, end: end + room });
    this.reach = null;
    this.#repaint();
    if (y) this.#setHeight(...y);
    this.#setTicks();
    const faint = grid ? { width: 3, alpha: 0.55 } : { width: 1.2, alpha: 1 };
    this.#set("lines", lines.map((each) => ({ ...faint, ...each, x: each.x.map(this.place) })), ["x", "y", "colour", "width", "alpha"]);
    this.#setPoints(points);
    this.#setCells(layout);
  }

  #setPoints(points) {
    const count = points.reduce((sum, each) => sum + each.x.length, 0);
    const size = count > 600 ? 3 : count > 200 ? 4.5 : 6;
    const alpha = count > 600 ? 0.5 : 0.7;
    const rows = (sets, look) => sets.flatMap(({ x, y, colour }) => Array.from(x, (at, i) => ({ x: this.place(at), y: y[i], colour, ...look })));
    const out = points.filter((each) => each.out).flatMap((each) => rows([each], each.named && each.x.length < 20 ? { colour: "#b42318", size: 8 } : { colour: GREY, size }));
    this.#set("out", out, ["x", "y", "colour", "size"]);
    this.#set("points", rows(points.filter((each) => !each.out), { size, alpha }), ["x", "y", "colour", "size", "alpha"]);
  }

  #setCells({ cells = [], blanks = [] }) {
    const middle = ({ row, column }) => ({ x: column + 0.5, y: -row - 0.5, fill: "#fff", edge: "#dde2e9", width: 1 });
    this.cells = cells.map((each) => ({ ...middle(each), ...(each.chosen && { edge: "#0b5fa5", width: 2 }) }));
    this.#set("cells", [...this.cells, ...blanks.map((each) => ({ ...middle(each), fill: "#eef1f5" }))], ["x", "y", "fill", "edge", "width"]);
  }

  #setTicks() {
    const { x, grid } = this.layout;
    const across = grid ? Array.from({ length: grid.columns }, (_, i) => [i + 0.5, String(i + 1)]) : x.knee && this.#decades();
    const down = grid?.rows.map((letter, i) => [-i - 0.5, letter]);
    const key = JSON.stringify([across, down]);
    if (key === this.ticks) return;
    this.ticks = key;
    for (const [axis, lines, labelled] of [[this.plot.xaxes[0], this.plot.xgrids[0], across], [this.plot.yaxes[0], this.plot.ygrids[0], down]]) {
      axis.ticker = labelled ? new Bokeh.FixedTicker({ ticks: labelled.map(([at]) => at) }) : new Bokeh.BasicTicker({ desired_num_ticks: 4 });
      axis.major_label_overrides = new Map(labelled || []);
      axis.formatter.doFormat = (ticks) => ticks.map((tick) => shortNumber(Math.abs(tick) < 1e-9 * Math.abs(ticks.at(-1) - ticks[0]) ? 0 : tick, 10));
      lines.setv({ ticker: axis.ticker, visible: !grid });
    }
    this.plot.outline_line_color = grid ? null : "#dde2e9";
  }

  #decades() {
    const { knee, limits } = this.layout.x;
    const count = Math.log10(Math.max(...limits.map(Math.abs)) / knee);
    const step = Math.ceil((count + 1) / 6);
    const powers = Array.from({ length: Math.floor(count / step) + 1 }, (_, i) => knee * 10 ** (i * step));
    if (count > 3) powers.shift(); // it would touch the label of zero
    return [0, ...powers, ...powers.map((each) => -each)].map((each) => [this.place(each), shortNumber(each)]);
  }

  #setHeight(start, end) {
    this.plot.y_range.setv({ start, end });
    this.#repaint();
  }

  /** What moves then waits for Bokeh, so that it is never seen against the wrong axes. */
  #repaint() {
    this.isBehind = true;
    this.view?.request_repaint();
  }

  /** An axis that follows the curves moves only when they leave it or shrink well within it. */
  #follow(ys) {
    let [low, high] = [0, 0];
    for (const y of ys) for (const value of y) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    if (this.layout.stands_for) [low, high] = [Math.min(low, -high), Math.max(high, -low)];
    const [start, end] = this.reach ?? [0, 0];
    if (this.reach && low >= start && high <= end && high - low > 0.35 * (end - start)) return;
    const room = (high - low) * (this.reach ? 0.25 : 0.06) || 1;
    this.reach = [low - (low < 0 ? room : room / 4), high + room];
    this.#setHeight(...this.reach);
  }

  setFrame(live = {}) {
    this.live = live;
    this.ys = live.ys ?? [];
    if (!this.layout.y) this.#follow(this.ys);
    if (live.note) this.note.textContent = live.note;
    this.shown ??= this.#show();
    if (this.view && !this.isBehind) this.#paint();
  }

  #paint() {
    this.moving.paint(this, this.live, this.view.frame.bbox);
    this.element.dispatchEvent(new Event("painted", { bubbles: true }));
  }

  async #show() {
    this.view = await Bokeh.Plotting.show(this.plot, this.drawing);
    const follow = () => {
      const { left, top, width, height } = this.view.frame.bbox;
      const style = `left: ${left}px; top: ${top}px; width: ${width}px; height: ${height}px`;
      if (style !== this.placed) this.frame.style = this.placed = style;
      this.isBehind = false;
      this.#paint();
    };
    this.view.repainted.connect(follow);
    follow();
  }
}
