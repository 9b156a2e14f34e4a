"""On a first run, other processes compile the routines that are expected while this one compiles what it needs now.

They only fill the cache, so nothing depends on them: a routine that none has begun is compiled here, and one that is
under way is waited for by its lock. They are plain interpreters, which run no part of the user's script, and they end
when this process does.
"""

from __future__ import annotations

import atexit
import contextlib
import json
import os
import sys
import threading
from typing import TYPE_CHECKING

from kinsym.base.parallel.threads import cores
from kinsym.native import cache

if TYPE_CHECKING:
    import subprocess

    from kinsym.native.routine import Library

_MOST_HELPERS = 4  # each takes half a second and 150 MB to start, and the routines of one job are few
_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from kinsym.native.helper import serve; serve(sys.argv[1])"
_expected: dict[Library, None] = {}
_helpers: list[subprocess.Popen[bytes]] = []


def expect(*libraries: Library) -> None:
    """Say what the job may need later. It costs nothing unless something else has to be compiled first."""
    _expected.update(dict.fromkeys(libraries))


def start_helpers(begun: Library) -> None:
    """On the cores that are free, for all that is expected but the one that this process has begun."""
    _helpers[:] = [helper for helper in _helpers if helper.poll() is None]
    room = min(cores() - 1, _MOST_HELPERS) - len(_helpers)
    if room <= 0 or not _can_be_helped():
        return
    missing = [each for each in list(_expected) if each is not begun and not cache.holds(each.content)]
    _expected.clear()
    with contextlib.suppress(OSError, RuntimeError):  # no more processes or threads are allowed
        for _ in missing[:room]:
            _start(json.dumps([[each.module, each.level, *each.functions] for each in missing]))


def _can_be_helped() -> bool:
    """Within another program, `sys.executable` is that program."""
    is_python = os.path.basename(sys.executable or "").lower().startswith("python") and not hasattr(sys, "frozen")
    return is_python and os.path.isdir(cache.folder()) and os.access(cache.folder(), os.W_OK)


def _start(libraries: str) -> None:
    import subprocess

    helper = subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, libraries, *map(str, sys.path)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"KINSYM_CACHE": os.path.abspath(cache.folder()), "OPENBLAS_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    _helpers.append(helper)
    threading.Thread(target=helper.communicate, name="kinsym", daemon=True).start()  # which leaves no zombie


@atexit.register
def _stop_helpers() -> None:
    for helper in _helpers:
        helper.kill()
        helper.wait()
