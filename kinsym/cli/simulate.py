"""kinsym simulate"""

from __future__ import annotations

from typing import Any

import click

import kinsym
from kinsym.base.options import resolve_options
from kinsym.cli import wildcards
from kinsym.cli.flags import GroupedCommand, joined, listed, option_flags
from kinsym.cli.streams import check_output, complain, deliver

_EXAMPLES = """\b
Examples:
  kinsym simulate abc.kin --times 0:10:51 --set k1=0.5
  kinsym simulate abc.kin --times 0:10:51 --noise 0.01 --only A,C -o trial.csv
  kinsym simulate abc.kin --times 0:10:51 --noise 0.005 --spectra 300:600:61
  kinsym simulate host.kin --vary "[G]0" --times 0:0.01:21 --set K=500"""


@click.command(
    cls=GroupedCommand,
    params=option_flags("vary", "at", "rtol", "solver", "time_unit", "concentration_unit", heading="Solving"),
    epilog=_EXAMPLES,
    short_help="Solve a mechanism, or make trial data from it.",
)
@click.argument("mechanism", callback=wildcards.one_file)
@click.option("--times", required=True, metavar="TIMES", help="start:stop:count, as in 0:100:51, or a list: 0,1,10.")
@click.option("--set", "values", multiple=True, callback=joined, metavar="NAME=VALUE", help="Values: k1=0.5,[A]0=2.")
@click.option("--input", "logs", multiple=True, metavar="FILE", help="A table of each 'input', or a response.")
@click.option("--only", multiple=True, callback=listed, metavar="NAMES", help="Only these species and observables.")
@click.option(
    "--noise", multiple=True, callback=joined, metavar="SIZE", help="Add Gaussian noise: 0.01, 5% or A=0.01,B=5%."
)
@click.option("--seed", metavar="N", help="Seed for the noise. [default: 0]")
@click.option(
    "--spectra",
    multiple=True,
    callback=joined,
    metavar="FILE",
    help="Write spectra of the mixture. Give a file with a column for each species that absorbs, or wavelengths such "
    "as 300:600:61 for made-up bands.",
)
@click.option("-o", "--output", default="-", metavar="FILE", help="Write the CSV here, not to standard output.")
def simulate(mechanism: str, times: str, values: str | None, only: tuple[str, ...], output: str, **flags: Any) -> None:
    """Solve MECHANISM, and write CSV that 'kinsym fit' reads.

    A fitted parameter takes its starting value, unless --set gives another.
    """
    from kinsym.synthetic import simulated_csv

    model = kinsym.load(mechanism)
    check_output(output, [mechanism, *flags["logs"]])
    for warning in model.warnings:
        complain(f"Warning: {warning}")
    simulated = model._simulated(times, resolve_options({"set": values}).set, only=only or None, **flags)
    deliver(simulated_csv(simulated), output, [mechanism, *simulated.paths])
