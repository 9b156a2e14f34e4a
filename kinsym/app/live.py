"""Keeps the picture up with the work. Only the latest state is drawn: those that came meanwhile are dropped."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any

from kinsym.app.processes import Unanswered, Worker
from kinsym.app.work import Work

_NOTICEABLE = 0.5  # seconds, after which the page says that it is waiting
_NOTHING = {"kind": "empty", "panels": [], "runs": [], "summary": "", "read": [], "guesses": {}, "idle": []}
_STOPPED = {"message": "The curves were stopped. Change something to have them drawn again.", "choices": []}


class Live:
    def __init__(self, worker: Worker, publish: Callable[..., None]) -> None:
        self._worker = worker
        self._publish = publish
        self._wanted: dict[str, Any] | None = None
        self._task: asyncio.Task[None] | None = None
        self._has_scene = False

    def show(self, work: Work, view: dict[str, Any]) -> None:
        self._wanted = {"work": work, "view": view}
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._follow())

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    async def _follow(self) -> None:
        while wanted := self._wanted:
            self._wanted = None
            timer = asyncio.get_running_loop().call_later(_NOTICEABLE, lambda: self._publish(waiting=True))
            try:
                answer = await self._worker.call("preview", **wanted, afresh=not self._has_scene)
                self._has_scene = True
            except Unanswered as why:
                answer = {"scene": _NOTHING | {"question": why.question or _STOPPED}, "frame": {"panels": {}}}
                self._has_scene = False
            finally:
                timer.cancel()
            self._publish(**answer, waiting=False)
