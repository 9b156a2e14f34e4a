"""kinsym app"""

from __future__ import annotations

import contextlib
import importlib.util

import click

from kinsym.base.errors import KinsymError
from kinsym.cli import wildcards
from kinsym.cli.streams import complain, say

_NEEDED = ("tornado", "bokeh")


@click.command(short_help="Work in the browser: drop a file, type the reactions, drag a constant.")
@click.argument("files", nargs=-1, metavar="[MECHANISM] [DATA...]", callback=wildcards.files)
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="The default is any free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def app(files: tuple[str, ...], port: int, no_browser: bool) -> int:
    """Open kinsym in the browser, with MECHANISM and DATA if they are given.

    It prints the page's address, which holds a secret and works only on this computer. Ctrl-C ends it.
    """
    if lacking := [name for name in _NEEDED if importlib.util.find_spec(name) is None]:
        raise KinsymError(
            f"The app needs kinsym's extra 'app'. In kinsym's folder, run: pip install \".[app]\"  "
            f"(or anywhere: pip install {' '.join(lacking)})"
        )
    from kinsym.app.launch import serve

    with contextlib.suppress(KeyboardInterrupt):
        serve(files, port, not no_browser, _announce)
    return 0


def _announce(address: str) -> None:
    say(address)
    complain("kinsym is running at that address. Save your work there before you end it with Ctrl-C.")
