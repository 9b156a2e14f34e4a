"""A progress bar on standard error, for work that turns out to take a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable

QUIET_SECONDS = 0.7

# Each is told what is counted, how many are done and of how many, from any thread, whether or not there is a bar.
watchers: list[Callable[[str, int, int], None]] = []


class Progress:
    """`wanted` is the option `progress`: None asks for a bar on a terminal only."""

    def __init__(self, what: str, total: int, wanted: bool | None) -> None:
        self._what = what
        self._total = total
        self._done = 0
        self._wanted = sys.stderr is not None and (sys.stderr.isatty() if wanted is None else wanted)
        self._lock = threading.Lock()
        self._over = threading.Event()

    def __enter__(self) -> Progress:
        self._tell_watchers()
        if self._wanted:
            self._painter = threading.Thread(target=self._paint, name="kinsym progress", daemon=True)
            self._painter.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._wanted:
            self._over.set()
            self._painter.join()

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            self._tell_watchers()

    def _tell_watchers(self) -> None:
        for watcher in watchers:
            watcher(self._what, self._done, self._total)

    def _paint(self) -> None:
        if self._over.wait(QUIET_SECONDS):
            return
        from rich import console, progress

        screen = console.Console(stderr=True)
        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=screen,
            auto_refresh=False,
            transient=screen.is_terminal,
            redirect_stdout=False,
        )
        with bar:
            task = bar.add_task(self._what, total=self._total, completed=self._done)
            while not self._over.wait(0.1):
                bar.update(task, completed=self._done, refresh=True)
            bar.update(task, completed=self._done)
