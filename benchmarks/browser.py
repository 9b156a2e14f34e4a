"""`kinsym app` and the Chromium on PATH, driven as a user would. The app's tests and its benchmark both use this."""

from __future__ import annotations

import contextlib
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LAPTOP = {"width": 1366, "height": 768}
_FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


@contextlib.contextmanager
def running_app(*arguments: str | Path, **process) -> Iterator[str]:
    """Its address."""
    command = [sys.executable, "-m", "kinsym", "app", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8", **process) as app:
        try:
            yield app.stdout.readline().strip()
        finally:
            app.terminate()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*_FLAGS.split(), "--disable-sync"])
        yield browser
        browser.close()


def drop(page, *paths: str | Path) -> None:
    """Files or folders, through the browser's own handling of a drag from the desktop."""
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": [str(Path(path).resolve()) for path in paths], "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "x": 600, "y": 400, "data": data})
    session.detach()
