"""kinsym simulate"""

from __future__ import annotations

import csv
import sys

import click

import kinsym
from kinsym.cli.flags import option_flags
from kinsym.options import resolve_options


@click.command(params=option_flags("set", "rtol", "solver"))
@click.argument("mechanism")
@click.option("--times", required=True)
def simulate(mechanism: str, times: str, set: str | None, rtol: float | None, solver: str | None) -> None:
    """Solve MECHANISM, and write CSV."""
    run = kinsym.load(mechanism).simulate(times, resolve_options({"set": set}).set, rtol=rtol, solver=solver)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", *run.species, *run.observables])
    writer.writerows(zip(run.times, *run.concentrations.T, *run.observables.values(), strict=True))
