"""The command line. Exit status: 0 done, 1 no converged fit, 2 bad input, 130 interrupted."""

from __future__ import annotations

import contextlib
import gc
import importlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Sequence

import click

from kinsym import KinsymError, __version__
from kinsym.base.output import is_closed_pipe
from kinsym.cli.streams import complain, silence_output

_EXAMPLE = """\b
A mechanism is a text file, such as abc.kin:
    A -> B : k1
    B -> C : k2
    [A]0 = 1

\b
    kinsym fit abc.kin run.csv --report fit.html
    kinsym fit --help

Exit status: 0 done, 1 no converged fit, 2 bad input."""

# Each is the function of that name in its own module.
COMMANDS = ("app", "look", "fit", "simulate", "show", "compare", "discover", "design", "bench", "convert")
INTERRUPTED = 130
_GRACE = 1.0  # seconds for Python to unwind by itself, which also restores the cursor and removes half-written files


class _ImportedOnUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        for each in [name] if name in COMMANDS else COMMANDS:  # click suggests the nearest of those that it holds
            self.add_command(getattr(importlib.import_module(f"kinsym.cli.{each}"), each))
        return self.commands.get(name)


@click.group(
    cls=_ImportedOnUse,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog=_EXAMPLE,
)
@click.version_option(__version__, prog_name="kinsym")
def kinsym() -> None:
    """Rate constants from kinetic measurements."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Carry out one command, and return its exit status."""
    try:
        return int(kinsym.main(arguments, prog_name="kinsym", standalone_mode=False, windows_expand_args=False) or 0)
    except KinsymError as error:
        complain(str(error))
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "kinsym"
        message = error.format_message()
        complain(message if message.startswith("Usage:") else f"{message} See '{command} --help'.")
    except MemoryError:
        complain("There is not enough memory for this. Use fewer times or wavelengths.")
    except (click.Abort, KeyboardInterrupt):
        complain("Interrupted.")
        return INTERRUPTED
    except OSError as error:
        if error.filename is not None or not is_closed_pipe(error):
            raise
        silence_output()
        return 0
    return 2


def main() -> None:
    end_promptly_on_interrupt()
    status = run()
    if status == INTERRUPTED:
        os._exit(status)  # an orderly exit would wait for the threads that are still solving
    gc.freeze()  # spares a last search for garbage through everything that was imported
    sys.exit(status)


def end_promptly_on_interrupt() -> None:
    """During compiled code, Python cannot raise KeyboardInterrupt until the call returns.

    But the signal's number is written to a socket at once, and a thread that waits there ends the process. A pipe would
    not do on Windows before Python 3.12.
    """
    with contextlib.suppress(OSError, ValueError):  # not the main thread, or no sockets
        reading, writing = socket.socketpair()
        writing.setblocking(False)
        signal.set_wakeup_fd(writing.detach(), warn_on_full_buffer=False)
        threading.Thread(target=_watch, args=(reading,), daemon=True).start()


def _watch(reading: socket.socket) -> None:
    try:
        while (number := reading.recv(1)) != bytes([signal.SIGINT]):
            if not number:
                return
    except OSError:  # Windows closes its sockets as the program ends
        return
    time.sleep(_GRACE)
    with contextlib.suppress(OSError):
        os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nInterrupted.\n")
    os._exit(INTERRUPTED)
