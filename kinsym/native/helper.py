"""A process that compiles ahead of another. See `kinsym.native.ahead`."""

from __future__ import annotations

import contextlib
import gc
import json
import os
import threading
import time

from kinsym.native import cache
from kinsym.native.routine import Library

_HEARTBEAT = 0.1  # seconds


def serve(libraries: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.disable()
    for module, level, *functions in json.loads(libraries):
        library = Library(module, "", *functions, level=level)
        cache.fill(library.content, library.make)
    os._exit(0)  # taking the compilers apart would keep a core for nothing


def _end_with_parent() -> None:
    """Once that has gone, however it went, its pipe takes no more."""
    with contextlib.suppress(OSError):
        while os.write(1, b"."):
            time.sleep(_HEARTBEAT)
    os._exit(0)
