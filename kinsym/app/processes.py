"""The server's side of a worker. To cancel a call is to end the process, whatever it is in the middle of."""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_LONGEST_LINE = 2**30
_DIED = "The calculation ended unexpectedly, perhaps for lack of memory. Your work is kept."


class Unanswered(Exception):
    def __init__(self, question: dict[str, Any] | None) -> None:
        self.question = question  # None if it was cancelled


class Worker:
    def __init__(self, folder: Path, *first: str) -> None:
        self._arguments = str(folder), *first
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._cancelled = False

    async def start(self) -> None:
        """Ahead of the first call, which then need not wait for the imports."""
        async with self._turn:
            await self._running()

    async def call(self, call: str, on_progress: Callable[[Any], None] | None = None, **arguments: Any) -> Any:
        async with self._turn:
            self._cancelled = False
            process = await self._running()
            assert process.stdin and process.stdout
            process.stdin.write(json.dumps({"call": call, "arguments": arguments}, default=vars).encode() + b"\n")
            while not self._cancelled and (line := await process.stdout.readline()).endswith(b"\n"):
                message = json.loads(line)
                if "answer" in message and not self._cancelled:
                    return message["answer"]
                if "question" in message and not self._cancelled:
                    raise Unanswered(message["question"])
                if on_progress and "progress" in message:
                    on_progress(message["progress"])
            await self.close()
            await self._running()
            raise Unanswered(None if self._cancelled else {"message": _DIED, "choices": []})

    def cancel(self) -> None:
        if self._turn.locked():
            self._cancelled = True
            self._kill()

    async def close(self) -> None:
        self._kill()
        if process := self._process:
            self._process = None
            await process.communicate(b"")

    def _kill(self) -> None:
        if self._process and self._process.stdin:
            self._process.stdin.close()  # on Windows, a virtual environment's python is only a launcher
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()

    async def _running(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            # It finds the modules that the server does, and none in the folder of the uploads.
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
            if cache := environment.get("KINSYM_CACHE"):
                environment["KINSYM_CACHE"] = os.path.abspath(os.path.expanduser(cache))
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "kinsym.app.worker", *self._arguments),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=environment,
                limit=_LONGEST_LINE,
            )
        return self._process
