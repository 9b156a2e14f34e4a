"""A problem as both versions of PEtab mean it, and the columns that they share. Formulas are MathML trees of ids."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from kinsym.base.text import listed
from kinsym.exchange.petab.files import Row
from kinsym.language.formula import Formula
from kinsym.language.mechanism import Quantity

_ESTIMATED = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}


class Change(NamedTuple):
    value: Formula | None  # None is the model's own value, and leaves a species as it is
    row: Row


class Period(NamedTuple):
    start: float  # -inf for pre-equilibration
    changes: dict[str, Change]


class Observable(NamedTuple):
    formula: Formula
    noise: Formula
    distribution: str  # as a NoiseLaw has it
    placeholders: list[str]
    noise_placeholders: list[str]
    row: Row


class Measurement(NamedTuple):
    observable: str
    experiment: str
    time: float
    value: float
    overrides: tuple[Formula, ...]
    noise_overrides: tuple[Formula, ...]
    row: Row


@dataclass
class Problem:
    version: int
    model: str  # the SBML file's path
    parameters: dict[str, tuple[Quantity, Row]]
    observables: dict[str, Observable]
    experiments: dict[str, list[Period]]  # those that were measured, each with its periods in order
    measurements: list[Measurement]
    aliases: dict[str, tuple[str, Row]] = field(default_factory=dict)  # of the model's ids
    remarks: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


def of_other_version(version: int, rows: Iterable[Row], counterparts: dict[str, str]) -> list[str]:
    """A sentence on the columns that only the other version has. Any column is legal, but these are likely a slip."""
    found = dict.fromkeys(name for row in rows for name in counterparts if row.text(name) not in ("", "lin"))
    if not found:
        return []
    return [
        f"This problem is PEtab {version}, so what it has under {listed(list(found), 8)} is not used: that belongs to "
        f"version {3 - version}. Say it with {listed(list(dict.fromkeys(counterparts[name] for name in found)), 8)}."
    ]


def by_id(rows: Iterable[Row], column: str) -> dict[str, Row]:
    """Several tables may repeat a row, but may not contradict it."""
    found: dict[str, Row] = {}
    for row in rows:
        first = found.setdefault(key := row.id(column), row)
        if any(first.text(each) != row.text(each) for each in first.cells | row.cells):
            raise row.error(f"{key} is already defined otherwise, at {first.place}. Keep one of the two.")
    return found


def parameter_in(row: Row) -> Quantity:
    """Without its scale and prior."""
    name = row.id("parameterId")
    if (estimated := _ESTIMATED.get(row.required("estimate").lower())) is None:
        raise row.error(f"estimate must be 1 or 0, or true or false, not '{row.text('estimate')[:60]}'.")
    nominal = row.number("nominalValue") if row.text("nominalValue") or not estimated else None
    if nominal is not None and math.isinf(nominal):
        raise row.error("nominalValue is infinite. Give a finite one.")
    if not estimated:
        return Quantity(name, nominal)
    lower = row.number("lowerBound", -math.inf)
    upper = row.number("upperBound", math.inf)
    if lower > upper or (lower == upper and math.isinf(lower)):
        raise row.error(f"the bounds of {name} leave no room. Give a lowerBound below the upperBound.")
    return Quantity(name, lower) if lower == upper else Quantity(name, nominal, fitted=True, lower=lower, upper=upper)


def measurement_in(row: Row, experiment: str) -> Measurement:
    if math.isinf(value := row.number("measurement")):
        raise row.error("the measurement is infinite. Leave out this row.")
    overrides, noise_overrides = (
        tuple(row.formula(column, each) for each in row.items(column))
        for column in ("observableParameters", "noiseParameters")
    )
    return Measurement(row.id("observableId"), experiment, row.number("time"), value, overrides, noise_overrides, row)
