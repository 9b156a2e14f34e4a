"""A PEtab problem as one Mechanism, and for each experiment its readings and the values that it sets."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import NamedTuple

from kinsym.base.errors import DataError
from kinsym.base.text import listed
from kinsym.exchange.petab.choices import Choices
from kinsym.exchange.petab.files import Files
from kinsym.exchange.petab.model import EditedModel
from kinsym.exchange.petab.periods import Periods
from kinsym.exchange.petab.problem import Problem
from kinsym.exchange.petab.readings import Grid, Readings
from kinsym.exchange.petab.references import resolved
from kinsym.exchange.petab.version1 import read_version1
from kinsym.exchange.petab.version2 import read_version2
from kinsym.exchange.sbml.reader import mechanism_of
from kinsym.exchange.sbml.symbols import Symbols
from kinsym.exchange.sbml.values import Values
from kinsym.language.formula import Name
from kinsym.language.mechanism import Mechanism, initial_name, names_behind


class Run(NamedTuple):
    name: str
    conditions: dict[str, float]
    readings: Grid


class Translation(NamedTuple):
    mechanism: Mechanism  # with no text yet, and perhaps with a start beyond its bounds
    runs: list[Run]
    digests: dict[str, str]  # of the files, by path
    remarks: list[str]
    ignored: list[str]  # a sentence on columns that are not used, if any


def translate(path: str | os.PathLike[str]) -> Translation:
    files = Files(os.fspath(path))
    problem = read_version1(files) if files.version == 1 else read_version2(files)
    if not problem.measurements:
        raise DataError(f"{files.source}: it has no measurements, so there is nothing to fit.")
    model = EditedModel(files.text(problem.model), problem.model)
    problem = resolved(problem, model)
    choices = Choices(model, list(problem.experiments))
    periods = Periods(problem, model, choices)
    readings = Readings(problem, model, choices)
    symbols = Symbols(model.sbml, problem.model, periods.changing, list(filter(model.changes, problem.parameters)))
    values = Values(symbols, model.elements)  # so that no compartment's size is divided out
    with symbols.reading(model.sbml):
        mechanism = mechanism_of(values, starts_at_zero=not any(periods.starts.values()))
        mechanism = readings.added_to(periods.added_to(mechanism, symbols), symbols)
        grids = readings.grids(symbols)
    mechanism = _with_parameters(mechanism, problem)
    runs = [
        Run(name, {key: value for key, value in conditions.items() if key in mechanism.quantities}, grids[name])
        for name, conditions in choices.conditions.items()
    ]
    return Translation(replace(mechanism, source=files.source), runs, files.digests, problem.remarks, problem.ignored)


def _with_parameters(mechanism: Mechanism, problem: Problem) -> Mechanism:
    """The table's come first, as it gives them. Whatever is neither estimated nor of any effect is left out."""
    shown = [*mechanism.observables, *map(initial_name, mechanism.species)]
    roots = [
        *replace(mechanism, quantities={}).formulas(),
        *(Name(each) for each in shown if each in mechanism.quantities),
    ]
    used = names_behind(mechanism, roots) | set(mechanism.changing)
    used |= names_behind(mechanism, map(Name, mechanism.changing))
    table = {key: quantity for key, (quantity, _) in problem.parameters.items() if quantity.fitted or key in used}
    others = {name: quantity for name, quantity in mechanism.quantities.items() if name in used and name not in table}
    if unknown := [name for name, quantity in others.items() if quantity.fitted]:
        raise DataError(f"{problem.model}: there is no value for {listed(unknown)}. Add it to the parameter table.")
    return replace(mechanism, quantities=table | others)
