"""From a slider's move, and from an edited step, to the new frame in Chromium, against a bare round trip.

The bare page sends a number over a websocket, and draws the three curves that come back on a canvas. Every trial starts
with a frame, as the browser's own input events do, and ends when the frame with the new curves has been made. The app
must have painted every panel that moves. Each edited mechanism is one that it has not seen.
"""

from __future__ import annotations

import asyncio
import contextlib
import importlib.util
import json
import math
import statistics
import threading
from collections.abc import Iterator
from pathlib import Path

from benchmarks.browser import CHROMIUM, LAPTOP, chromium, drop, running_app
from benchmarks.speed.table import Report

MECHANISMS = Path(__file__).parents[3] / "mechanisms"
CASES = {
    "a table": ("abc.kin", "abc.csv"),
    "spectra": ("abc.kin", "abc_spectra.csv"),
    "a plate": ("enzyme_plate.kin", "enzyme_plate.txt", "enzyme_plate_map.csv"),
}
TRIALS = 25
_WARMING = 5
_TIMED = """async (count) => {
  const frame = () => new Promise(requestAnimationFrame);
  const trial = await (SETUP)();
  const times = [];
  for (let i = 0; i < count; i++) {
    for (let rest = 0; rest < 4; rest++) await frame();
    const began = performance.now();
    await trial(i);
    await new Promise((done) => setTimeout(done));
    times.push(performance.now() - began);
  }
  return times;
}"""
_BARE = """async () => {
  const socket = new WebSocket(`ws://${location.host}/socket`);
  await new Promise((done) => (socket.onopen = done));
  const pen = document.querySelector("canvas").getContext("2d");
  return async (i) => {
    socket.send(1 + i / 10);
    const curves = JSON.parse((await new Promise((done) => (socket.onmessage = done))).data);
    pen.clearRect(0, 0, 680, 600);
    for (const curve of curves) {
      pen.beginPath();
      curve.forEach((y, x) => pen.lineTo(3.4 * x, 600 * (1 - y)));
      pen.stroke();
    }
    await frame();
  };
}"""
_IN_APP = """async () => {
  const { on } = await import("./state.js");
  const painted = new Set();
  let moved, done;
  const check = () => moved?.every((panel) => painted.has(panel)) && done();
  on("frame", ({ frame }) => (moved = Object.keys(frame.panels)) && check());
  addEventListener("painted", (event) => painted.add(event.target.dataset.panel) && check());
  const field = document.querySelector("FIELD");
  const first = field.value;
  return async (i) => {
    moved = null;
    painted.clear();
    field.value = VALUE;
    field.dispatchEvent(new Event("input"));
    await new Promise((resolve) => (done = resolve));
    await frame();
  };
}"""
_DRAG = _IN_APP.replace("FIELD", "input[type=range]").replace("VALUE", "Number(first) - 1 - i")
_STEP = r'first + `\n${first.includes("S ->") ? "P" : "C"} + ${1 + (i % 3)} X${i} -> ${1 + i} Y : 0.1\n[X${i}]0 = 1`'
_EDIT = _IN_APP.replace("FIELD", "textarea").replace("VALUE", _STEP)


def run(report: Report) -> None:
    if not (CHROMIUM and all(map(importlib.util.find_spec, ("playwright", "tornado", "bokeh")))):
        report.not_measured("The app", "needs Chromium and playwright")
        return
    with chromium() as browser, _bare_server() as bare_address, running_app() as address:
        page = browser.new_page(viewport=LAPTOP)
        for name, files in CASES.items():
            page.goto(bare_address)
            bare = _median(page, _BARE)
            page.goto(address)
            page.click("#clear")
            drop(page, *(MECHANISMS / each for each in files))
            page.wait_for_selector("[data-panel=residuals], [data-panel=map]", timeout=120_000)
            page.wait_for_timeout(1000)
            dragged = _median(page, _DRAG)
            edited = _median(page, _EDIT)
            for what, milliseconds in (("a bare round trip", bare), ("a slider", dragged), ("an edited step", edited)):
                report.times.append([f"The app, {name}", what, f"{milliseconds:.1f}", "", "", "", "to the new frame"])
            for what, ratio, most in (("slider", dragged / bare, 3), ("edited step", edited / bare, 10)):
                report.judge(
                    f"The app, {name}: {what}",
                    f"at most {most}x a bare round trip ({bare:.0f} ms)",
                    ratio,
                    ratio <= most,
                )


def _median(page, setup: str) -> float:
    return statistics.median(page.evaluate(_TIMED.replace("SETUP", setup), _WARMING + TRIALS)[_WARMING:])


@contextlib.contextmanager
def _bare_server() -> Iterator[str]:
    from tornado import httpserver, netutil, web, websocket

    class Page(web.RequestHandler):
        def get(self) -> None:
            self.write('<link rel="icon" href="data:,"><canvas width="680" height="600"></canvas>')

    class Socket(websocket.WebSocketHandler):
        def on_message(self, rate: str) -> None:
            self.set_nodelay(True)
            curves = [[math.exp(-float(rate) * k * t / 200) for t in range(200)] for k in (1, 2, 3)]
            self.write_message(json.dumps(curves))

    async def serve() -> None:
        server = httpserver.HTTPServer(web.Application([("/", Page), ("/socket", Socket)]))
        server.add_sockets(sockets)
        await asyncio.to_thread(over.wait)
        server.stop()

    sockets = netutil.bind_sockets(0, "127.0.0.1")
    over = threading.Event()
    threading.Thread(target=asyncio.run, args=(serve(),), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{sockets[0].getsockname()[1]}/"
    finally:
        over.set()
