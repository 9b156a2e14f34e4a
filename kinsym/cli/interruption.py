"""Ctrl-C during compiled code, where Python cannot raise KeyboardInterrupt until the call returns."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time

INTERRUPTED = 130
_GRACE = 1.0  # seconds for Python to unwind by itself, which also restores the cursor and removes half-written files


def end_promptly_on_interrupt() -> None:
    """The signal's number is written to a pipe at once, and a thread that waits there ends the process."""
    with contextlib.suppress(OSError, ValueError, AttributeError):  # not the main thread, or no such pipes
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
        threading.Thread(target=_watch, args=(reading,), daemon=True).start()


def _watch(pipe: int) -> None:
    while os.read(pipe, 1) not in (bytes([signal.SIGINT]), b""):
        pass
    time.sleep(_GRACE)
    with contextlib.suppress(OSError):
        os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nInterrupted.\n")
    os._exit(INTERRUPTED)
