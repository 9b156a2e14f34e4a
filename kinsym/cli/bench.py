"""kinsym bench"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

import kinsym
from kinsym.base.errors import OptionError
from kinsym.base.options import checked_options, names_in
from kinsym.cli import wildcards
from kinsym.cli.flags import GroupedCommand, fit_names, given, option_flags
from kinsym.cli.outputs import DATA_ENDINGS, AnswerOutputs, inputs_of, write_all
from kinsym.exchange.petab import is_problem

_GROUPS = "weights", "spectra", "preparing", "reading", "runs"
_OPTIONS = "solver", "rtol", "seed", "set", "at", *(name for group in _GROUPS for name in names_in(group))


@click.command(
    cls=GroupedCommand,
    params=option_flags(*_OPTIONS),
    epilog="\b\nExample:\n  kinsym bench robertson.kin robertson.csv",
    short_help="Time exact derivatives against numeric ones and scipy.",
)
@click.argument("mechanism", callback=wildcards.one_file)
@click.argument("data", nargs=-1, required=True, callback=wildcards.files)
@click.option("--json", "json_path", metavar="FILE", help="Save the figures as JSON. With '-', print only that.")
@fit_names
def bench(mechanism: str, data: tuple[str, ...], json_path: str | None, fitted: tuple[str, ...], **flags: Any) -> int:
    """Fit MECHANISM to DATA in three ways, and compare their time, evaluations and error.

    They are kinsym on its compiled exact derivatives, kinsym on finite differences, and a plain scipy script. All begin
    at the same starts, and give the constants with their standard errors.
    """
    from kinsym.bench.race import EXACT, race
    from kinsym.bench.verdict import Verdict

    options = given(flags)
    checked_options(options)
    if mechanism.lower().endswith(DATA_ENDINGS):
        raise OptionError(f"{mechanism} looks like data. The mechanism comes first: kinsym bench MECHANISM DATA.")
    if is_problem(mechanism):
        raise OptionError(f"{mechanism} is a PEtab problem. kinsym bench takes a mechanism and its data.")
    outputs = AnswerOutputs(json_path, None, None)
    model = kinsym.load(mechanism, fit=fitted)
    inputs = inputs_of(model, [list(data)], options, outputs.paths())
    outputs.check(inputs)
    with _stages_shown() as announce:
        finished = race(model, list(data), options, announce)
    write_all(outputs.writers(Verdict(finished), inputs))
    outcome = finished.entries[EXACT].outcome
    return 0 if outcome and outcome.converged else 1


@contextmanager
def _stages_shown() -> Iterator[Callable[[str], None]]:
    """On a terminal, the present stage and a clock. It is seldom drawn, so as not to disturb the timing."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import console, progress

    columns = progress.TextColumn("{task.description}"), progress.TimeElapsedColumn()
    screen = console.Console(stderr=True)
    with progress.Progress(
        *columns, console=screen, refresh_per_second=1, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda stage: bar.update(task, description=stage, refresh=True)
