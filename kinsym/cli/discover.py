"""kinsym discover"""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from kinsym import discovery
from kinsym.base.options import checked_options
from kinsym.cli import wildcards
from kinsym.cli.flags import GroupedCommand, given, option_flags
from kinsym.cli.outputs import AnswerOutputs, answer_flags, write_all
from kinsym.discovery.families import FAMILIES, files_of
from kinsym.report.saved_schemes import check_folder_for_schemes

_EXAMPLES = """\b
Examples:
  kinsym discover runs.csv --family catalytic --save schemes
  kinsym discover export.txt --plate map.csv --family enzyme --set "[E]0=2 nM"
  kinsym discover runs.csv --overall "A + B -> C + D" --report schemes.html"""


@click.command(
    cls=GroupedCommand, params=option_flags(), epilog=_EXAMPLES, short_help="Find the schemes that fit data."
)
@click.argument("data", nargs=-1, required=True, callback=wildcards.files)
@click.option("--family", metavar="NAME", help=f"The schemes to try: {', '.join(FAMILIES)}, or a folder of .kin files.")
@click.option("--overall", metavar="REACTION", help='Build the schemes that add up to this: "A + B -> C + D".')
@click.option("--max-steps", metavar="N", help="The most steps in a scheme that is built. [default: 6]")
@click.option("--add", multiple=True, metavar="LINE", help='A line for every scheme: "observe y = offset + gain*[P]".')
@click.option("--save", metavar="FOLDER", help="Write each ranked scheme as a .kin file, starting from its fit.")
@answer_flags
def discover(data: tuple[str, ...], family: str | None, save: str | None, **flags: Any) -> int:
    """Fit many schemes to DATA, and say which of them the data do not rule out.

    Give either --family or --overall. Several files are fitted together.
    """
    outputs = AnswerOutputs.taken_from(flags)
    own = {name: flags.pop(name) for name in ("overall", "max_steps", "add")}
    options = given(flags)
    checked_options(options)
    inputs = [*data, *map(str, files_of(family) if family is not None else ())]
    outputs.check(inputs)
    if save is not None:
        check_folder_for_schemes(save, inputs)
    found = discovery.discover(list(data), family, **own, **options)
    write_all([*outputs.writers(found, inputs), *([] if save is None else [partial(found.save, save)])])
    return 0 if any(result.converged for result in found.results) else 1
