"""The tables of PEtab 2."""

from __future__ import annotations

import math
from dataclasses import replace

from kinsym.base.errors import DataError
from kinsym.base.text import did_you_mean, listed
from kinsym.exchange.petab.files import Files, Row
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
from kinsym.language.mechanism import Quantity

_DISTRIBUTIONS = ("normal", "laplace", "log-normal", "log-laplace")
_OF_VERSION_1 = {
    "objectivePriorType": "priorDistribution",
    "objectivePriorParameters": "priorParameters",
    "observableTransformation": "noiseDistribution",
    "simulationConditionId": "experimentId",
    "preequilibrationConditionId": "a period that starts at -inf",
}


def read_version2(files: Files) -> Problem:
    def rows(kind: str, *required: str) -> list[Row]:
        return files.rows(files.listing.get(f"{kind}_files"), *required)

    _refuse_extensions(files)
    parameters = by_id(rows("parameter", "parameterId", "estimate"), "parameterId")
    observables = by_id(rows("observable", "observableId", "observableFormula", "noiseFormula"), "observableId")
    conditions = _conditions(rows("condition", "conditionId", "targetId", "targetValue"))
    experiments = _experiments(rows("experiment", "experimentId", "time"), conditions)
    readings = rows("measurement", "observableId", "time", "measurement")
    names = [_experiment_of(row, experiments) for row in readings]
    mapped = by_id((row for row in rows("mapping", "petabEntityId") if row.text("modelEntityId")), "petabEntityId")
    return Problem(
        version=2,
        model=_model(files, readings),
        parameters={key: (_parameter(row), row) for key, row in parameters.items()},
        observables={key: _observable(row) for key, row in observables.items()},
        experiments={name: experiments.get(name, [Period(0.0, {})]) for name in names},
        measurements=[measurement_in(row, name) for row, name in zip(readings, names, strict=True)],
        aliases={
            key: (row.text("modelEntityId"), row) for key, row in mapped.items() if row.text("modelEntityId") != key
        },
        ignored=of_other_version(2, [*parameters.values(), *observables.values(), *readings], _OF_VERSION_1),
    )


def _refuse_extensions(files: Files) -> None:
    extensions = files.listing.get("extensions") or {}
    if needed := [
        str(name) for name, facts in extensions.items() if not isinstance(facts, dict) or facts.get("required")
    ]:
        raise DataError(f"{files.source}: it needs the PEtab extension {listed(needed)}, which kinsym does not have.")


def _model(files: Files, readings: list[Row]) -> str:
    models = files.listing["model_files"]
    for row in readings:
        if row.text("modelId") not in ("", *models):
            raise row.error(f"{files.source} has no model '{row.text('modelId')[:60]}'.")
    used = list(dict.fromkeys(key for row in readings for key in filter(None, [row.text("modelId")])))
    if len(used := used or list(models)) != 1 or (len(models) > 1 and not all(row.text("modelId") for row in readings)):
        raise DataError(
            f"{files.source}: it has {len(models)} models, and kinsym fits one. Join them in one SBML file."
        )
    model = models[used[0]]
    if model["language"].lower() != "sbml":
        raise DataError(
            f"{files.source}: its model is in {model['language'][:60]}, and kinsym reads SBML. Export it as that."
        )
    return files.path(model["location"])


def _parameter(row: Row) -> Quantity:
    """This version has no scales. Bounds above zero are taken for a sign that the decade is what is unknown."""
    quantity = with_prior(parameter_in(row), row, row.text("priorDistribution"), "priorParameters")
    return replace(quantity, scale="log" if quantity.lower > 0 else "lin")


def _observable(row: Row) -> Observable:
    return Observable(
        row.formula("observableFormula"),
        row.formula("noiseFormula"),
        row.one_of("noiseDistribution", _DISTRIBUTIONS).replace("-", ""),
        row.items("observablePlaceholders"),
        row.items("noisePlaceholders"),
        row,
    )


def _conditions(rows: list[Row]) -> dict[str, dict[str, Change]]:
    conditions: dict[str, dict[str, Change]] = {}
    for row in rows:
        changes = conditions.setdefault(row.id("conditionId"), {})
        if row.text("targetId") or row.text("targetValue"):
            _add(changes, row.id("targetId"), Change(row.formula("targetValue"), row))
    return conditions


def _add(changes: dict[str, Change], target: str, change: Change) -> None:
    if (first := changes.setdefault(target, change)).value != change.value:
        raise change.row.error(f"{target} is given another value at the same moment, at {first.row.place}. Keep one.")


def _experiments(rows: list[Row], conditions: dict[str, dict[str, Change]]) -> dict[str, list[Period]]:
    experiments: dict[str, dict[float, dict[str, Change]]] = {}
    for row in rows:
        if (start := row.number("time")) == math.inf:
            raise row.error("a period cannot start at inf. For pre-equilibration, write -inf.")
        changes = experiments.setdefault(row.id("experimentId"), {}).setdefault(start, {})
        if (key := row.text("conditionId")) and key not in conditions:
            raise row.error(f"the condition table has no '{key[:60]}'.{did_you_mean(key, conditions)}")
        for target, change in conditions.get(key, {}).items():
            _add(changes, target, change)
    return {name: [Period(start, periods[start]) for start in sorted(periods)] for name, periods in experiments.items()}


def _experiment_of(row: Row, experiments: dict[str, list[Period]]) -> str:
    if (key := row.text("experimentId")) and key not in experiments:
        raise row.error(f"the experiment table has no '{key[:60]}'.{did_you_mean(key, experiments)}")
    return key or "the model"  # which no id can be
