"""The observables and measurements, as observables with noise laws and a table for each experiment.

An observable whose placeholders differ within one experiment needs a *variant* for each set of them: y, y_2, y_3.
A normal deviation that is a mere number stays beside its reading, and needs neither a variant nor a noise law.
"""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.exchange.petab.choices import Choices
from kinsym.exchange.petab.formulas import ids_in, with_leaves
from kinsym.exchange.petab.model import EditedModel
from kinsym.exchange.petab.problem import Measurement, Observable, Problem
from kinsym.exchange.sbml.document import Refusal
from kinsym.exchange.sbml.symbols import Symbols
from kinsym.language.formula import Formula, Name, Number, Time, walk
from kinsym.language.mechanism import Mechanism, NoiseLaw, Quantity

_Overrides = tuple[Formula, ...]


class Grid(NamedTuple):
    """One experiment's readings. A replicate has a row of its own."""

    times: Floats
    names: list[str]
    values: Floats  # times x names; NaN where there is none
    sigma: Floats | None  # the same shape; 1 where a noise law gives it


class _Variant(NamedTuple):
    name: str
    observable: Observable
    formula: Formula
    noise: Formula | None
    measurements: list[Measurement]


class Readings:
    def __init__(self, problem: Problem, model: EditedModel, choices: Choices) -> None:
        self._model = model
        self._choices = choices
        measured: dict[str, list[Measurement]] = {key: [] for key in problem.observables}
        for each in problem.measurements:
            measured[each.observable].append(each)
        self._variants = [
            variant
            for key, measurements in measured.items()
            if measurements
            for variant in self._variants_of(key, problem.observables[key], measurements)
        ]

    def added_to(self, mechanism: Mechanism, symbols: Symbols) -> Mechanism:
        quantities = dict(mechanism.quantities)
        noise = {}
        for name, observable, formula, deviation, _ in self._variants:
            try:
                quantities[name] = Quantity(name, formula=symbols.translate(formula))
                if deviation is not None:
                    law = symbols.translate(deviation, {name: Name(name)})
                    noise[name] = NoiseLaw(law, observable.distribution)
            except Refusal as refusal:
                raise observable.row.error(str(refusal)) from None
        names = tuple(variant.name for variant in self._variants)
        return replace(mechanism, quantities=quantities, observables=names, noise=noise)

    def grids(self, symbols: Symbols) -> dict[str, Grid]:
        translated = functools.cache(symbols.translate)
        cells: dict[str, list[tuple[str, Measurement, float | None]]] = {name: [] for name in self._choices.conditions}
        for variant in self._variants:
            for each in variant.measurements:
                sigma = None if variant.noise else _positive(translated(_deviation(variant.observable, each)), each)
                cells[each.experiment].append((variant.name, each, sigma))
        return {name: _grid(own) for name, own in cells.items()}

    def _variants_of(self, key: str, observable: Observable, measurements: list[Measurement]) -> list[_Variant]:
        stated = observable.distribution == "normal" and all(
            _is_number(_deviation(observable, m)) for m in measurements
        )
        numbers: dict[str, dict[_Overrides, int]] = {}  # for each experiment, the variant of each set of overrides
        groups: dict[int, list[Measurement]] = {}
        for each in measurements:
            own = numbers.setdefault(each.experiment, {})
            overrides = each.overrides if stated else each.overrides + each.noise_overrides
            groups.setdefault(own.setdefault(overrides, len(own)), []).append(each)
        is_free = key not in self._model.elements and key not in self._model.reactions
        names = [key if is_free and not number else self._model.fresh(key) for number in groups]
        return [
            self._variant(key, name, observable, stated, own) for name, own in zip(names, groups.values(), strict=True)
        ]

    def _variant(self, key: str, name: str, observable: Observable, stated: bool, own: list[Measurement]) -> _Variant:
        placeholders = observable.placeholders + ([] if stated else observable.noise_placeholders)
        overrides = {each.experiment: each.overrides + each.noise_overrides for each in own}
        meanings: dict[Formula, Formula] = {
            Name(placeholder): self._choices.of(
                f"{placeholder}_given", {run: each[at] for run, each in overrides.items()}
            )
            for at, placeholder in enumerate(placeholders)
        }
        itself: dict[Formula, Formula] = {} if key in self._model.elements else {Name(key): Name(name)}
        noise = None if stated else with_leaves(observable.noise, meanings | itself)
        return _Variant(name, observable, with_leaves(observable.formula, meanings), noise, own)


def _deviation(observable: Observable, measurement: Measurement) -> Formula:
    placeholders = map(Name, observable.placeholders + observable.noise_placeholders)
    overrides = measurement.overrides + measurement.noise_overrides
    return with_leaves(observable.noise, dict(zip(placeholders, overrides, strict=True)))


def _is_number(tree: Formula) -> bool:
    return not ids_in(tree) and Time() not in walk(tree)


def _positive(deviation: Formula, measurement: Measurement) -> float:
    if not isinstance(deviation, Number) or not deviation.value > 0:
        raise measurement.row.error(f"the noise of {measurement.observable} must be a number above 0 here.")
    return deviation.value


def _grid(cells: list[tuple[str, Measurement, float | None]]) -> Grid:
    seen = Counter[tuple[str, float]]()
    places = []
    for name, measurement, _ in cells:
        places.append((measurement.time, seen[name, measurement.time]))
        seen[name, measurement.time] += 1
    rows = {place: row for row, place in enumerate(sorted(set(places)))}
    columns = {name: column for column, name in enumerate(dict.fromkeys(name for name, _, _ in cells))}
    values = np.full((len(rows), len(columns)), np.nan)
    sigma = np.ones(values.shape)
    for place, (name, measurement, deviation) in zip(places, cells, strict=True):
        values[rows[place], columns[name]] = measurement.value
        sigma[rows[place], columns[name]] = deviation or 1.0
    is_stated = any(deviation for _, _, deviation in cells)
    return Grid(np.array([time for time, _ in rows]), list(columns), values, sigma if is_stated else None)
