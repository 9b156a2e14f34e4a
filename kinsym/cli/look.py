"""kinsym look"""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import click

from kinsym.base.errors import OptionError
from kinsym.base.output import check_destination, write_atomically
from kinsym.cli import wildcards
from kinsym.cli.flags import GroupedCommand, given, option_flags
from kinsym.cli.outputs import AnswerOutputs, answer_flags, check_distinct, write_all
from kinsym.data.inputs import PER_EXPERIMENT

_EXAMPLES = """\b
Examples:
  kinsym look spectra.csv --plot look.png
  kinsym look runs.csv --export start.kin --report look.html"""


@click.command(
    cls=GroupedCommand,
    params=option_flags(*(name for name in PER_EXPERIMENT if name != "response"), "progress"),
    epilog=_EXAMPLES,
    short_help="See what data say before there is a mechanism.",
)
@click.argument("data", nargs=-1, required=True, callback=wildcards.files)
@answer_flags
@click.option("--export", metavar="FILE.kin", help="Save the mechanism to start from, in a new file.")
def look(data: tuple[str, ...], export: str | None, **flags: Any) -> int:
    """Count the species in spectra, find the exponentials and the orders, and write a mechanism to start from.

    DATA is as for kinsym fit. Orders need runs at several concentrations.
    """
    from kinsym import survey

    if data[0].lower().endswith(".kin"):
        raise OptionError(f"{data[0]} is a mechanism, and look takes only data. To fit it, use kinsym fit.")
    outputs = AnswerOutputs.taken_from(flags)
    inputs = [*data, *filter(None, [flags["plate"]])]
    outputs.check(inputs)
    if export is not None:
        _check_export(export)
        check_distinct([*outputs.paths(), export])
    answer = survey.look(list(data), **given(flags))
    saving = [] if export is None else [partial(write_atomically, export, answer.mechanism)]
    write_all([*outputs.writers(answer, inputs), *saving])
    return 0


def _check_export(path: str) -> None:
    """A mechanism is made to be edited, so one that is there may hold someone's work."""
    if not path.lower().endswith(".kin"):
        raise OptionError(f"Cannot write {path}: a mechanism's name must end in .kin.")
    if os.path.lexists(os.path.expanduser(path)):
        raise OptionError(f"Cannot write {path}: it is there already. Choose another name, or delete it first.")
    check_destination(path)
