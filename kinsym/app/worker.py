"""A process that takes calls as lines of JSON, in the app's folder. It ends as soon as the server does."""

from __future__ import annotations

import base64
import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from kinsym.app import arrivals, examples, jobs, preview
from kinsym.app.questions import question_of
from kinsym.app.work import Work
from kinsym.base.errors import KinsymError
from kinsym.base.parallel import progress

_CALLS: dict[str, Callable[..., Any]] = {
    each.__name__: each
    for each in (
        *(preview.preview, preview.time_shift, arrivals.kinds_of, arrivals.mechanism_in, examples.simulated_table),
        *(jobs.fit, jobs.profiles, jobs.report, jobs.save, jobs.look, jobs.discover, jobs.warm_up),
    )
}
_BETWEEN_REPORTS = 0.1  # seconds


class _Pipe:
    """The server's end of standard output. Whatever else prints goes to standard error."""

    def __init__(self) -> None:
        self._file = os.fdopen(os.dup(1), "wb")
        self._lock = threading.Lock()
        self._reported = 0.0
        os.dup2(2, 1)

    def send(self, message: dict[str, Any]) -> None:
        line = json.dumps(message, default=_packed).encode() + b"\n"
        with self._lock:
            self._file.write(line)
            self._file.flush()

    def report(self, what: str, done: int, total: int) -> None:
        if (now := time.monotonic()) > self._reported + _BETWEEN_REPORTS:
            self._reported = now
            self.send({"progress": {"what": what, "done": done, "total": total}})


def main(folder: str, *first: str) -> None:
    """`first` are calls to make before any is asked for."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe = _Pipe()
    progress.watchers.append(pipe.report)
    os.chdir(folder)
    calls = queue.SimpleQueue[bytes]()
    # On Windows, loading a library waits for any read of standard input, so the calls get a descriptor of their own.
    source = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_listen, args=(source, calls), daemon=True).start()
    for call in first:
        _answer(call, {})
    while True:
        pipe.send(_answer(**json.loads(calls.get())))


def _listen(source: int, calls: queue.SimpleQueue[bytes]) -> None:
    for line in os.fdopen(source, "rb"):
        calls.put(line)
    os._exit(0)


def _answer(call: str, arguments: dict[str, Any]) -> dict[str, Any]:
    for name in arguments.keys() & {"work", "before", "after"}:
        arguments[name] = Work(**arguments[name])
    try:
        return {"answer": _CALLS[call](**arguments)}
    except KinsymError as error:
        return {"question": question_of(error)}
    except MemoryError:
        return {"question": question_of(KinsymError("There is not enough memory for this. Choose a window."))}
    except Exception as error:
        traceback.print_exc()
        fault = f"kinsym has met a fault of its own ({type(error).__name__}: {error}). The terminal has the details."
        return {"question": {"message": fault, "choices": []}}


def _packed(array: Any) -> Any:
    """Arrays travel as their bytes, which is exact, keeps NaN, and is quicker than their digits."""
    if isinstance(array, np.generic):
        return array.item()
    kind = "u1" if array.dtype == np.uint8 else "f8"
    return {"packed": kind, "bytes": base64.b64encode(np.ascontiguousarray(array, "<" + kind).data).decode()}


if __name__ == "__main__":
    main(*sys.argv[1:])
