// A panel as a PNG file: its canvases and its words, each where the page has it.

import { element } from "./dom.js";

const MARGIN = 8;

export function savePicture(figure) {
  const whole = figure.element.getBoundingClientRect();
  const canvas = element("canvas", { width: devicePixelRatio * (whole.width + 2 * MARGIN), height: devicePixelRatio * (whole.height + 2 * MARGIN) });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.translate(MARGIN - whole.x, MARGIN - whole.y);
  for (const [layer, over] of [[figure.view.canvas_view.primary.canvas, figure.drawing], [figure.moving.canvas, figure.frame]]) {
    const { x, y, width, height } = over.getBoundingClientRect();
    pen.drawImage(layer, x, y, width, height);
  }
  for (const part of figure.element.querySelectorAll("figcaption > :not(button), .key i, .axis-title, .signal")) {
    const { x, y, width, height } = part.getBoundingClientRect();
    const { font, color, backgroundColor, writingMode } = getComputedStyle(part);
    const indent = part.matches(".key") ? 6 : 0; // half of its dot's room
    pen.save();
    pen.translate(x + width / 2, y + height / 2);
    if (writingMode.startsWith("vertical")) pen.rotate(-Math.PI / 2);
    Object.assign(pen, { font, fillStyle: part.matches("i") ? backgroundColor : color, textAlign: "center", textBaseline: "middle" });
    pen.fillText(part.matches("i") ? "●" : part.textContent, indent, 0);
    pen.restore();
  }
  element("a", { href: canvas.toDataURL(), download: `${figure.layout.title || "plot"}.png` }).click();
}
