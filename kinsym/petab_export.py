"""A fit as a PEtab problem, whose nominal values are the estimates."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.errors import OptionError
from kinsym.base.output import write_together
from kinsym.data.experiment import Experiment
from kinsym.exchange.petab import is_problem
from kinsym.exchange.petab.copying import copy_problem
from kinsym.exchange.petab.writer import Cell, Estimate, Reading, Run, cannot_say, write_problem
from kinsym.report.folder import make_folder

_INDEPENDENT_AND_NORMAL = ("white", "proportional")


def export_petab(fit: Fit, destination: str | os.PathLike[str], inputs: Sequence[str]) -> list[str]:
    """The paths that were written, the YAML file's first."""
    path = os.path.expanduser(destination)
    if not is_problem(path):
        if os.path.isfile(path):
            raise OptionError(
                f"Cannot write PEtab into {path}: it is a file. Give a folder, or a name ending in .yaml."
            )
        path = os.path.join(path, "problem.yaml")
    folder, name = os.path.split(path)
    stem = os.path.splitext(name)[0]
    files = _copied(fit, stem) if is_problem(fit.objective.system.mechanism.source) else _written(fit, stem)
    contents = {os.path.join(folder, each or name): files[each] for each in sorted(files)}
    make_folder(folder or ".")
    write_together(contents, inputs)
    return list(contents)


def _copied(fit: Fit, stem: str) -> dict[str, str]:
    objective = fit.objective
    fixed = fit.options.set or {}
    values = dict(zip(fit.names, fit.values.tolist(), strict=True)) | fixed
    digests = {each.name: each.sha256 for each in objective.study.sources}
    return copy_problem(objective.system.mechanism.source, digests, values, fixed, stem)


def _written(fit: Fit, stem: str) -> dict[str, str]:
    objective = fit.objective
    mechanism = objective.system.mechanism
    if (obstacle := next(_obstacles(fit), None)) is not None:
        raise cannot_say(mechanism, obstacle)
    parameters = objective.parameters
    columns = fit.values, parameters.lower, parameters.upper, parameters.centres, parameters.prior_errors
    estimates = {
        name: Estimate(value, lower, upper, (centre, error) if error < math.inf else None)
        for name, (value, lower, upper, centre, error) in zip(fit.names, np.transpose(columns).tolist(), strict=True)
    }
    runs = [run for index in range(len(objective.experiments)) for run in _runs(fit, index)]
    scale = math.sqrt(max(fit.ssq, objective.rounding) / objective.points) if objective.noise.pooled else None
    return write_problem(mechanism, estimates, runs, scale, stem)


def _obstacles(fit: Fit) -> Iterator[str]:
    objective = fit.objective
    if objective.mixtures:
        yield "spectra, whose pure spectra are eliminated from the fit"
    if fit.options.prior is not None:
        yield "the option prior, whose parameters may be correlated"
    for _, likelihood in objective.noise.groups:
        if likelihood.censored:
            yield "readings beyond a limit"
        if not likelihood.modelled and likelihood.name not in _INDEPENDENT_AND_NORMAL:
            yield f"noise='{likelihood.name}'"
    if any((run.moments < 0).any() for run in objective.experiments):
        yield "readings before time 0"


def _runs(fit: Fit, index: int) -> Iterator[Run]:
    """A series is a run for each of its rows."""
    experiment = fit.objective.experiments[index]
    parameters = fit.objective.parameters
    values: dict[str, Cell] = {name: float(value) for name, value in experiment.conditions.items()}
    values |= {parameters.quantities[j]: parameters.names[j] for j in parameters.of_experiment[index]}
    if experiment.series is None:
        readings = [each for row, time in enumerate(experiment.times) for each in _readings(experiment, row, time)]
        yield Run(experiment.name, values, readings)
        return
    for row in range(len(experiment.times)):
        if readings := _readings(experiment, row, experiment.series.at):
            varied = {name: float(column[row]) for name, column in experiment.varying.items()}
            yield Run(f"{experiment.name} row {row + 1}", values | varied, readings)


def _readings(experiment: Experiment, row: int, time: float) -> list[Reading]:
    table = experiment.table
    assert table is not None
    sigma = np.broadcast_to(1.0 if table.sigma is None else table.sigma, table.values.shape)
    cells = zip(table.names, table.values[row].tolist(), sigma[row].tolist(), strict=True)
    return [Reading(name, float(time), value, deviation) for name, value, deviation in cells if not math.isnan(value)]
