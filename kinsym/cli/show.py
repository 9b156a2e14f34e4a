"""kinsym show"""

from __future__ import annotations

import click

import kinsym
from kinsym.cli import wildcards
from kinsym.cli.flags import fit_names, listed
from kinsym.cli.outputs import check_not_data
from kinsym.cli.streams import STANDARD_OUTPUT, check_output, complain, deliver, emit, say


@click.command(short_help="Show a mechanism's matrices, equations and code.")
@click.argument("mechanism", callback=wildcards.one_file)
@click.option(
    "--part",
    "parts",
    multiple=True,
    callback=listed,
    metavar="NAMES",
    help="Only these: reactions, values, matrices, equations, conservation, balance, closed-form, jacobian, "
    "sensitivities, code.",
)
@click.option("--latex", is_flag=True, help="Write LaTeX, not text.")
@click.option("--module", metavar="FILE.py", help="Write a Python module that runs without kinsym. '-' prints it.")
@fit_names
def show(mechanism: str, parts: tuple[str, ...], latex: bool, module: str | None, fitted: tuple[str, ...]) -> None:
    """Show the matrices, equations, conservation laws, closed forms and generated code of MECHANISM."""
    model = kinsym.load(mechanism, fit=fitted)
    check_output(module, [mechanism])
    check_not_data("--module", module)
    for warning in model.warnings:
        complain(f"Warning: {warning}")
    if module is None or ((parts or latex) and module not in STANDARD_OUTPUT):
        text = model.describe(*parts, latex=latex)
        emit(text + "\n") if latex else say(text)
    if module is not None:
        from kinsym.report.standalone import standalone_module

        deliver(standalone_module(model._system), module, [mechanism])
