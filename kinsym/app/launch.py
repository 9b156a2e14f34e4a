"""From the command line's files to a running app, until it is interrupted."""

from __future__ import annotations

import asyncio
import contextlib
import os
import signal
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Sequence
from pathlib import Path

import kinsym
from kinsym.app.server import Server
from kinsym.app.session import Session
from kinsym.base.errors import KinsymError
from kinsym.data.inputs import beside, is_study


def serve(names: Sequence[str], port: int, in_browser: bool, announce: Callable[[str], None]) -> None:
    with tempfile.TemporaryDirectory(prefix="kinsym-app-", ignore_cleanup_errors=True) as folder:
        asyncio.run(_serve(Path(folder), names, port, in_browser, announce))


async def _serve(
    folder: Path, names: Sequence[str], port: int, in_browser: bool, announce: Callable[[str], None]
) -> None:
    session = Session(folder)
    text = _mechanism_in(names[0]) if names else None
    names = names[text is not None :]
    paths = [path for name in names for path in session.store.copy_in(name)]
    study = next(filter(is_study, names), "")
    server = Server(session, port)
    try:
        announce(server.address)
        await session.start()
        if text is not None:
            session.type(text)
        if paths:
            session.begin(session.open(paths, lambda name: session.store.copy_in(beside(study, name))))
        if in_browser:  # a browser in the terminal would hold this thread
            threading.Thread(target=webbrowser.open, args=(server.one_time_address(),), daemon=True).start()
        await _told_to_end()
    finally:
        await session.close()
        await server.close()


def _mechanism_in(name: str) -> str | None:
    """None if it is data, or a .kin file with a fault, which is then opened like a dropped one."""
    if os.path.isdir(name) or name.lower().endswith((".kin", ".toml", ".csv", ".tsv", ".xls", ".xlsx", ".zip")):
        return None
    with contextlib.suppress(KinsymError):
        return kinsym.load(name).text
    return None


async def _told_to_end() -> None:
    """Ctrl-C cancels this. A closed terminal, or `kill`, must also leave no copies of the data behind."""
    told = asyncio.Event()
    loop = asyncio.get_running_loop()
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: loop.call_soon_threadsafe(told.set))
    await told.wait()
