"""kinsym compare"""

from __future__ import annotations

from functools import partial
from typing import Any

import click

import kinsym
from kinsym.base.options import checked_options
from kinsym.cli import wildcards
from kinsym.cli.flags import GroupedCommand, given, option_flags
from kinsym.cli.outputs import AnswerOutputs, answer_flags, inputs_of, write_all
from kinsym.report.saved_schemes import check_folder_for_schemes


class _SeveralAfterData(GroupedCommand):
    """`--data a.csv b.csv` is `--data a.csv --data b.csv`, which is all that click can parse."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled: list[str] = []
        in_data = False
        for word in args:
            if word.startswith("-"):
                in_data = word == "--data" or word.startswith("--data=")
            elif in_data and spelled[-1] != "--data":
                spelled.append("--data")
            spelled.append(word)
        return super().parse_args(ctx, spelled)


@click.command(
    cls=_SeveralAfterData,
    params=option_flags(),
    epilog="\b\nExample:\n  kinsym compare ab.kin abc.kin --data run1.csv run2.csv",
    short_help="Rank mechanisms on the same data.",
)
@click.argument("mechanisms", metavar="MECHANISM...", nargs=-1, required=True, callback=wildcards.files)
@click.option(
    "--data",
    multiple=True,
    required=True,
    callback=wildcards.files,
    metavar="DATA...",
    help="The files, which are fitted together.",
)
@click.option("--save", metavar="FOLDER", help="Write each mechanism as a .kin file, starting from its fit.")
@answer_flags
def compare(mechanisms: tuple[str, ...], data: tuple[str, ...], save: str | None, **flags: Any) -> int:
    """Fit each MECHANISM to the same data, and rank them by AICc and BIC, with an F test for nested ones."""
    outputs = AnswerOutputs.taken_from(flags)
    options = given(flags)
    checked_options(options)
    models = [kinsym.load(path) for path in mechanisms]
    inputs = [*mechanisms, *inputs_of(models[0], [list(data)], options, outputs.paths())]
    outputs.check(inputs)
    if save is not None:
        check_folder_for_schemes(save, inputs)
    comparison = kinsym.compare(models, list(data), **options)
    write_all([*outputs.writers(comparison, inputs), *([] if save is None else [partial(comparison.save, save)])])
    return 0 if any(result.converged for result in comparison.results) else 1
