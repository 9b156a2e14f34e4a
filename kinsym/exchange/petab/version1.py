"""The tables of PEtab 1. A pair of conditions, for pre-equilibration and for simulation, is an experiment."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from kinsym.base.errors import DataError
from kinsym.base.text import did_you_mean, listed
from kinsym.exchange.petab.files import Files, Row
from kinsym.exchange.petab.formulas import ids_in, with_leaves
from kinsym.exchange.petab.priors import with_prior
from kinsym.exchange.petab.problem import (
    Change,
    Observable,
    Period,
    Problem,
    by_id,
    measurement_in,
    of_other_version,
    parameter_in,
)
from kinsym.language.formula import Call, Formula, Name, Number
from kinsym.language.mechanism import Quantity

_NOT_TARGETS = ("conditionId", "conditionName", "")
_OF_VERSION_2 = {
    "priorDistribution": "objectivePriorType",
    "priorParameters": "objectivePriorParameters",
    "observablePlaceholders": "names such as observableParameter1_y",
    "noisePlaceholders": "names such as noiseParameter1_y",
    "experimentId": "simulationConditionId",
}


def read_version1(files: Files) -> Problem:
    parts = files.listing["problems"]
    models = list(dict.fromkeys(name for part in parts for name in part["sbml_files"]))
    if len(models) != 1:
        raise DataError(
            f"{files.source}: it has {len(models)} models, and kinsym fits one. Join them in one SBML file."
        )

    def rows(kind: str, *required: str) -> list[Row]:
        return files.rows(dict.fromkeys(name for part in parts for name in part[f"{kind}_files"]), *required)

    parameters = by_id(files.rows(files.listing["parameter_file"], "parameterId", "estimate"), "parameterId")
    observables = by_id(rows("observable", "observableId", "observableFormula", "noiseFormula"), "observableId")
    conditions = _conditions(rows("condition", "conditionId"))
    readings = rows("measurement", "observableId", "simulationConditionId", "time", "measurement")
    pairs = [_pair(row, conditions) for row in readings]
    names = _experiment_names(list(dict.fromkeys(pairs)))
    return Problem(
        version=1,
        model=files.path(models[0]),
        parameters={key: (_parameter(row), row) for key, row in parameters.items()},
        observables={key: _observable(key, row) for key, row in observables.items()},
        experiments={name: _periods(pair, conditions) for pair, name in names.items()},
        measurements=[measurement_in(row, names[pair]) for row, pair in zip(readings, pairs, strict=True)],
        remarks=_remarks(parameters),
        ignored=of_other_version(1, [*parameters.values(), *observables.values(), *readings], _OF_VERSION_2),
    )


def _parameter(row: Row) -> Quantity:
    scale = row.one_of("parameterScale", ("lin", "log", "log10"))
    quantity = parameter_in(row)
    if quantity.fitted and scale != "lin":
        if quantity.upper <= 0:
            raise row.error(f"{quantity.name} is on a logarithmic scale, so its upperBound must be above 0.")
        quantity = replace(quantity, lower=max(quantity.lower, 0.0))
    kind = row.text("objectivePriorType") or "parameterScaleUniform"
    return with_prior(replace(quantity, scale=scale[:3]), row, kind, "objectivePriorParameters", scale)


def _remarks(parameters: dict[str, Row]) -> list[str]:
    names = [key for key, row in parameters.items() if row.text("initializationPriorParameters")]
    return [f"The initialization priors of {listed(names, 4)} are not used. Random starts fill the bounds."] * bool(
        names
    )


def _observable(key: str, row: Row) -> Observable:
    formula = row.formula("observableFormula")
    noise = row.formula("noiseFormula")
    transformation = row.one_of("observableTransformation", ("lin", "log", "log10"))
    distribution = "log" * (transformation != "lin") + row.one_of("noiseDistribution", ("normal", "laplace"))
    if transformation == "log10":  # a noise law's deviation is that of the natural logarithm
        noise = Call("times", (Number(math.log(10)), noise))
    used = [*ids_in(formula), *ids_in(noise)]
    placeholders, noise_placeholders = (_placeholders(kind, key, used) for kind in ("observable", "noise"))
    return Observable(formula, noise, distribution, placeholders, noise_placeholders, row)


def _placeholders(kind: str, key: str, used: list[str]) -> list[str]:
    found = (re.fullmatch(rf"{kind}Parameter(\d{{1,3}})_{key}", name) for name in used)
    count = max((int(match[1]) for match in found if match), default=0)
    return [f"{kind}Parameter{number}_{key}" for number in range(1, count + 1)]


def _conditions(rows: list[Row]) -> dict[str, dict[str, Change]]:
    """Each has every target of any table."""
    targets = dict.fromkeys(name for row in rows for name in row.cells if name not in _NOT_TARGETS)
    conditions = {}
    for key, row in by_id(rows, "conditionId").items():
        values = {name: row.formula(name) for name in targets if row.text(name)}
        meanings: dict[Formula, Formula] = {Name(name): value for name, value in values.items()}
        conditions[key] = {
            name: Change(with_leaves(values[name], meanings) if name in values else None, row) for name in targets
        }
    return conditions


def _pair(row: Row, conditions: dict[str, dict[str, Change]]) -> tuple[str, str]:
    pair = row.text("preequilibrationConditionId"), row.id("simulationConditionId")
    for key in filter(None, pair):
        if key not in conditions:
            raise row.error(f"the condition table has no '{key}'.{did_you_mean(key, conditions)}")
    return pair


def _experiment_names(pairs: list[tuple[str, str]]) -> dict[tuple[str, str], str]:
    simulated = [condition for _, condition in pairs]
    return {
        (before, condition): f"{condition} after {before}" if before and simulated.count(condition) > 1 else condition
        for before, condition in pairs
    }


def _periods(pair: tuple[str, str], conditions: dict[str, dict[str, Change]]) -> list[Period]:
    return [Period(start, conditions[key]) for start, key in zip((-math.inf, 0.0), pair, strict=True) if key]
