"""kinsym design"""

from __future__ import annotations

from typing import Any

import click

import kinsym
from kinsym import planning
from kinsym.base.errors import OptionError
from kinsym.cli import wildcards
from kinsym.cli.flags import GroupedCommand, fit_names, given, joined, option_flags
from kinsym.cli.outputs import AnswerOutputs, answer_flags, write_all

_EXAMPLES = """\b
Examples:
  kinsym design abc.kin --times 0:20 --readings 2 --only B
  kinsym design enzyme.kin run1.csv --vary "[S]0=1:100" --target KM
  kinsym design host.kin --vary "[G]0=0:10 mM" --at inf --readings 8 --noise 0.002
  kinsym design one.kin other.kin runs.csv --report next.html"""
_MECHANISMS = (".kin", ".xml", ".sbml", ".json")
_OWN = ("times", "vary", "at", "noise")  # here they describe the new runs


@click.command(
    cls=GroupedCommand,
    params=[flag for flag in option_flags() if flag.name not in _OWN],
    epilog=_EXAMPLES,
    short_help="Find the run that would tell most.",
)
@click.argument("files", metavar="MECHANISM... [DATA...]", nargs=-1, required=True, callback=wildcards.files)
@click.option("--times", metavar="FROM:TO", help="When a reading can be made. The default is as in the data.")
@click.option("--readings", metavar="N", help="How many times each run is read, or the rows of a series.")
@click.option("--only", multiple=True, callback=joined, metavar="NAMES", help="The species and observables to read.")
@click.option(
    "--vary", multiple=True, callback=joined, metavar="NAME=FROM:TO", help="Conditions to choose: [A]0=0.1:1,T=290:320."
)
@click.option(
    "--at", metavar="TIME", help="Plan a series, read at this time: inf for a titration, 0 for initial rates."
)
@click.option("--new-runs", metavar="N", help="How many runs to plan. The default is the fewest that will do.")
@click.option("--target", multiple=True, callback=joined, metavar="NAMES", help="What matters, if not every constant.")
@click.option(
    "--noise",
    multiple=True,
    callback=joined,
    metavar="SIZE",
    help="The deviation of a new reading: 0.01, 5% or A=0.01,B=5%. Or the kind of noise in the data, as for a fit.",
)
@fit_names
@answer_flags
def design(files: tuple[str, ...], fitted: tuple[str, ...], **flags: Any) -> int:
    """Choose the times and conditions that would best determine the constants of MECHANISM, counting any DATA.

    With several mechanisms, choose those that would best tell them apart. A result that was saved with --json stands
    for its mechanism and its data. The options below the first group are for fitting DATA.
    """
    outputs = AnswerOutputs.taken_from(flags)
    paths = [path for place, path in enumerate(files) if not place or path.lower().endswith(_MECHANISMS)]
    data = [path for path in files if path not in paths]
    if paths[0].lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".toml", ".yaml", ".yml")):
        raise OptionError(f"design takes a mechanism first, and {paths[0]} is none. Use kinsym look to find one.")
    outputs.check(files)
    subjects = [path if planning.is_saved(path) else kinsym.load(path, fit=fitted) for path in paths]
    answer = planning.design(subjects, data or None, **given(flags))
    write_all(outputs.writers(answer, files))
    return 0
