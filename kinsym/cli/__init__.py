"""The command line. Exit status: 0 done, 1 no converged fit, 2 bad input."""

from __future__ import annotations

import sys

import click

from kinsym import KinsymError, __version__
from kinsym.cli.fit import fit
from kinsym.cli.simulate import simulate


@click.group(commands=[fit, simulate], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="kinsym")
def kinsym() -> None:
    """Rate constants from kinetic measurements."""


def main() -> None:
    try:
        kinsym(prog_name="kinsym")
    except KinsymError as error:
        click.echo(str(error), err=True)
        sys.exit(2)
