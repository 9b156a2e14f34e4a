"""kinsym fit"""

from __future__ import annotations

from functools import partial
from typing import Any

import click

import kinsym
from kinsym.base.errors import OptionError
from kinsym.base.options import checked_options
from kinsym.cli import wildcards
from kinsym.cli.each import fit_each
from kinsym.cli.flags import GroupedCommand, fit_names, given, option_flags
from kinsym.cli.outputs import (
    DATA_ENDINGS,
    Outputs,
    check_distinct,
    check_not_data,
    inputs_of,
    write_all,
)
from kinsym.cli.streams import STANDARD_OUTPUT, check_output, deliver, say
from kinsym.exchange.petab import is_problem
from kinsym.fitting import pose_petab, result_of
from kinsym.report.saved import json_text

_EXAMPLES = """\b
Examples:
  kinsym fit abc.kin run.csv --report fit.html
  kinsym fit abc.kin spectra.csv --wavelengths 300:500 --dark C
  kinsym fit enzyme.kin export.txt --plate map.csv --plot fit.png
  kinsym fit abc.kin study.toml --intervals profile --json fit.json"""


@click.command(cls=GroupedCommand, params=option_flags(), epilog=_EXAMPLES, short_help="Fit a mechanism to data.")
@click.argument("mechanism", callback=wildcards.one_file)
@click.argument("data", nargs=-1, callback=wildcards.files)
@click.option("--json", "json_path", metavar="FILE", help="Save the result as JSON. With '-', print only that.")
@click.option("--report", metavar="FILE.html", help="Write a page with the findings, constants, plots and equations.")
@click.option("--plot", metavar="FILE.png", help="Save a picture of the fit, as .png, .svg or .pdf.")
@click.option("--csv", metavar="FOLDER", help="Write the parameters, curves, residuals and spectra as CSV files.")
@click.option(
    "--export", metavar="FILE", help="Save the fitted mechanism as .kin or SBML (.xml), or all as PEtab (.yaml)."
)
@fit_names
@click.option("--each", is_flag=True, help="Fit each DATA on its own; with --runs or --plate, each run.")
def fit(
    mechanism: str, data: tuple[str, ...], json_path: str | None, fitted: tuple[str, ...], each: bool, **flags: Any
) -> int:
    """Fit MECHANISM (a .kin or SBML file) to DATA.

    DATA is one or more tables, matrices of spectra, or a study (.toml) that lists experiments. Several files are fitted
    together, with shared constants. In a table, the first column is time and the others are named after species.

    A PEtab problem (.yaml) stands for both MECHANISM and DATA.
    """
    outputs = Outputs(*(flags.pop(name) for name in ("report", "plot", "csv", "export")))
    options = given(flags)
    checked_options(options)
    if mechanism.lower().endswith(DATA_ENDINGS):
        raise OptionError(f"{mechanism} looks like data. The mechanism comes first: kinsym fit MECHANISM DATA.")
    paths = [*outputs.paths().values(), *([] if json_path is None or json_path in STANDARD_OUTPUT else [json_path])]
    if is_problem(mechanism):
        if data or each or fitted:
            raise OptionError(f"{mechanism} is a PEtab problem, which says it all. Give no DATA, --fit or --each.")
        problem = pose_petab(mechanism, options)
        inputs = problem.objective.study.paths
        run = partial(result_of, problem)
    elif not data:
        raise click.UsageError("Missing argument 'DATA...'.", click.get_current_context())
    else:
        model = kinsym.load(mechanism, fit=fitted)
        inputs = inputs_of(model, data if each else [list(data)], options, paths)
        run = partial(kinsym.fit, model, list(data), **options)
    check_output(json_path, inputs)
    check_not_data("--json", json_path)
    check_distinct(paths)
    if each:
        return fit_each(model, data, options, outputs, json_path, inputs)
    outputs.check(inputs)
    result = run()
    steps = [] if json_path in STANDARD_OUTPUT else [partial(say, str(result))]
    if json_path is not None:
        steps.append(partial(deliver, json_text(result._view.record), json_path, inputs))
    write_all([*steps, *outputs.writers(result, inputs)])
    return 0 if result.converged else 1
