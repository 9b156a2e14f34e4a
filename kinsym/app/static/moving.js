// What a drag moves: curves, residuals and shades. They have a canvas of their own over Bokeh's axes and readings,
// which then need not be laid out or painted again.

import { element } from "./dom.js";

const MOST_DOTS = 500; // more residuals are joined by lines, which are far quicker to draw
const FAR = 1e5; // px. A canvas drops a line that goes much further
const [BLUE, WHITE, RED, MISSING] = [[33, 102, 172], [255, 255, 255], [200, 70, 20], [221, 226, 233]];
const SHADES = 31; // on either side of white
const mixed = (to, share) => WHITE.map((value, k) => value + share * (to[k] - value));
const colours = [...Array.from({ length: 2 * SHADES + 1 }, (_, i) => mixed(i < SHADES ? BLUE : RED, Math.abs(i / SHADES - 1))), MISSING];
const palette = new Uint32Array(Uint8ClampedArray.from(colours.flatMap((colour) => [...colour, 255])).buffer);

export class Moving {
  canvas = element("canvas");
  pen = this.canvas.getContext("2d");

  /** Over a frame of this size, in the figure's ranges. */
  paint(figure, { ys = [], image, shades = [] }, { width, height }) {
    const { canvas, pen } = this;
    const { layout, plot: { x_range: across, y_range: down } } = figure;
    const size = [width, height].map((each) => Math.round(each * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    const [left, top, wide, high] = [across.start, down.end, width / (across.end - across.start), height / (down.end - down.start)];
    this.x = (u) => (u - left) * wide;
    this.y = (value) => Math.min(Math.max((top - value) * high, -FAR), FAR);
    if (image) this.#image(image, layout.image.shape, layout.image.limits.map(figure.place).map(this.x), height);
    shades.forEach((shade, i) => {
      pen.fillStyle = `rgb(230 159 0 / ${0.5 * shade || 0})`;
      pen.fillRect(this.x(layout.cells[i].column + 0.03), this.y(-layout.cells[i].row - 0.04), 0.94 * wide, 0.92 * high);
    });
    const asDots = layout.stands_for && ys.reduce((sum, y) => sum + y.length, 0) <= MOST_DOTS;
    Object.assign(pen, { lineWidth: layout.grid || layout.stands_for ? 1 : 1.8, globalAlpha: asDots ? 0.85 : 1, lineJoin: "bevel" });
    ys.forEach((y, i) => {
      pen.strokeStyle = pen.fillStyle = figure.curves[i].colour;
      if (asDots) this.#dots(figure.curves[i].x, y);
      else this.#line(figure.curves[i].x, y);
    });
  }

  #line(x, y) {
    const { pen } = this;
    let isBroken = true;
    pen.beginPath();
    for (let i = 0; i < x.length; i++) {
      const isGap = Number.isNaN(x[i] + y[i]);
      if (!isGap) pen[isBroken ? "moveTo" : "lineTo"](this.x(x[i]), this.y(y[i]));
      isBroken = isGap;
    }
    pen.stroke();
  }

  #dots(x, y) {
    for (let i = 0; i < x.length; i++) {
      this.pen.beginPath();
      this.pen.arc(this.x(x[i]), this.y(y[i]), 2.5, 0, 2 * Math.PI);
      this.pen.fill();
    }
  }

  /** Its first row is the lowest. */
  #image(shades, [rows, columns], [left, right], height) {
    const { pen } = this;
    const pixels = new ImageData(columns, rows);
    const cells = new Uint32Array(pixels.data.buffer);
    for (let i = 0; i < cells.length; i++) cells[i] = palette[shades[i]];
    this.cells ??= new OffscreenCanvas(columns, rows);
    this.cells.getContext("2d").putImageData(pixels, 0, 0);
    pen.imageSmoothingEnabled = false;
    pen.scale(1, -1);
    pen.drawImage(this.cells, left, -height, right - left, height);
    pen.scale(1, -1);
  }
}
