"""Running numba and LLVM: one thread at a time, out of the way of Ctrl-C, and with a plain message on failure."""

from __future__ import annotations

import contextlib
import gc
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import TypeVar

from kinsym.base.errors import KinsymError
from kinsym.base.forks import held_at_forks
from kinsym.base.parallel.threads import apart

Made = TypeVar("Made")
_KNOWN_TO_WORK = "numba==0.62.1"  # which has wheels for every platform
_ON_NUMBA = ("build", "dialect", "intrinsics", "kinds", "ranges", "translation")
_COMPILERS = ("numba", "llvmlite", *(f"kinsym.native.{name}" for name in _ON_NUMBA))
_one_at_a_time = held_at_forks(threading.RLock())  # LLVM is not thread-safe


def compiling(make: Callable[[], Made]) -> Made:
    """Ctrl-C ends the wait and not the work, since numba does not recover from an import that was cut short."""

    def guarded() -> Made:
        with in_use(), _collector_paused():
            return make()

    return apart(guarded)


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    while not _one_at_a_time.acquire(timeout=0.1):  # on Windows an endless wait is deaf to Ctrl-C
        pass
    try:
        yield
    except (KinsymError, MemoryError, RecursionError):
        raise
    except Exception as error:
        if not _arose_in_the_compilers(error):
            raise
        version = getattr(sys.modules.get("numba"), "__version__", None)
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise KinsymError(
            f"kinsym cannot compile with {f'numba {version}' if version else 'the numba that is installed'} "
            f"({type(error).__name__}: {reason}). It uses numba's internals, which change between versions. "
            f'Upgrade kinsym, or install a numba that it knows: pip install "{_KNOWN_TO_WORK}"'
        ) from error
    finally:
        _one_at_a_time.release()


def _arose_in_the_compilers(error: Exception) -> bool:
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__)]
    missing = error.name if isinstance(error, ImportError) else None
    return any(module.startswith(_COMPILERS) for module in [*modules, missing or ""])


def require_jit() -> None:
    from numba import config

    if getattr(config, "DISABLE_JIT", False):
        raise KinsymError(
            "NUMBA_DISABLE_JIT is set, and kinsym cannot run without compiling. Unset that environment variable, "
            "or take disable_jit out of .numba_config.yaml, and start again."
        )


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """The compilers make millions of objects and little garbage. Searching them for it takes a fifth of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
