"""Bring all experiments to one unit of time, and all concentrations to one unit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from kinsym.base.errors import Choice
from kinsym.base.units import Measured, Unit
from kinsym.base.units.symbols import CELSIUS, ZERO_CELSIUS
from kinsym.data.experiment import BareReadings, Vocabulary
from kinsym.data.match import Run
from kinsym.data.prepare.bare_readings import bare_readings
from kinsym.data.units import amount_ratio, in_time_unit, is_celsius, time_ratio, time_unit_in
from kinsym.language.units.working import MOLAR


class FromColumn(Measured):
    """A condition whose unit is that of a heading, and not one that was typed with it."""


def unify_times(runs: list[Run], asked: str | None) -> str | None:
    stated = next((run.input.data for run in runs if run.input.data.time_unit), None)
    target = (time_unit_in(asked) or asked) or (stated.time_unit if stated else None)
    for run in runs:
        unit = run.input.data.time_unit
        if unit == target or stated is None or target is None or (unit is None and _needs_no_unit(run)):
            continue
        if unit is None:
            raise run.input.error(
                f"no unit of time is stated, while {stated._origin.name} is in {stated.time_unit}. "
                "Put the unit in the heading, as in 'time (min)', or give it as time_unit."
            ).offering(
                *(
                    Choice(f"It is in {each}", "time_unit", each)
                    for each in dict.fromkeys((stated.time_unit, "s", "min", "h"))
                )
            )
        if time_ratio(unit, target) is None:
            raise run.input.error(f"times in '{unit}' cannot be converted to '{target}'. Use one unit for all.")
        run.experiment.convert_times(partial(in_time_unit, source=unit, target=target))
        run.input.note(f"Times are converted from {unit} to {target}.")
    return target


def _needs_no_unit(run: Run) -> bool:
    """A series has no heading to state one in, so its time of reading is in that of the others."""
    return run.experiment.series is not None or not run.experiment.moments.size


def unify_amounts(runs: list[Run], vocabulary: Vocabulary) -> BareReadings | None:
    """Species react with each other, so their molar concentrations share one unit: that of the first readings.

    Conditions keep their units, for `reconciling`, which does the rest once the mechanism's dimensions are known.
    """
    concentrations = {*vocabulary.species, *(f"[{name}]0" for name in vocabulary.species)}
    targets: dict[str, str] = {}
    for run in runs:
        if asked := run.input.options.concentration_unit:
            _fill_in(run, asked, concentrations)
            if Unit.labelled(asked).dimension == MOLAR:
                targets.setdefault("", asked)
    if bare := None if targets else bare_readings(runs, vocabulary):
        targets[""] = bare.unit

    def convert(run: Run, name: str, unit: str) -> tuple[float, str]:
        shared = name in concentrations and Unit.labelled(unit).dimension == MOLAR
        target = targets.setdefault(name, targets.setdefault("", unit) if shared else unit)
        if (ratio := amount_ratio(unit, target) or time_ratio(unit, target)) is None:
            raise run.input.error(f"{name} is in {unit} here but in {target} elsewhere. Give it in one unit.")
        if ratio != 1:
            run.input.note(f"{name} is converted from {unit} to {target}.")
        return float(ratio), target

    for run in runs:
        if (table := run.experiment.table) and table.units:
            for column, unit in enumerate(table.units):
                if unit:
                    ratio, table.units[column] = convert(run, table.names[column], unit)
                    table.values[:, column] *= ratio
                    if table.sigma is not None and ratio != 1:
                        if isinstance(run.input.options.sigma, float | dict):
                            run.input.note(
                                f"The sigma of {table.names[column]} is in {unit}, and is converted with it."
                            )
                        table.sigma = table.sigma * [ratio if at == column else 1 for at in range(len(table.names))]
    for run in runs:
        conditions = run.experiment.conditions
        for name, unit in run.condition_units.items():
            if name not in conditions or not unit:
                continue
            if name in vocabulary.kelvins and is_celsius(unit):
                conditions[name] = FromColumn(conditions[name] + float(ZERO_CELSIUS), "K")
                run.input.note(f"{name} is converted from °C to K.")
            else:
                ratio, target = convert(run, name, CELSIUS if is_celsius(unit) else unit)
                conditions[name] = FromColumn(conditions[name] * ratio, target)
        for name, unit in run.experiment.units.items():
            if name in vocabulary.kelvins and is_celsius(unit):
                run.experiment.convert_column(name, partial(np.add, float(ZERO_CELSIUS)), "K")
                run.input.note(f"{name} is converted from °C to K.")
            else:
                ratio, target = convert(run, name, CELSIUS if is_celsius(unit) else unit)
                run.experiment.convert_column(name, partial(np.multiply, ratio), target)
    return bare


def unlike_sigmas(runs: list[Run], shared: object) -> Iterator[str]:
    """Before `unify_amounts`. A sigma is in the unit of its column, so one number may be two deviations."""
    units: dict[str, dict[str, None]] = {}
    for run in runs if isinstance(shared, float | dict) else ():
        if (table := run.experiment.table) and table.sigma is not None and run.input.options.sigma is shared:
            for name, unit in zip(table.names, table.units or (), strict=False):
                if unit and isinstance(shared.get(name) if isinstance(shared, dict) else shared, float):
                    units.setdefault(name, {})[unit] = None
    for name, (first, *others) in units.items():
        if other := next((each for each in others if amount_ratio(each, first) != 1), None):
            yield (
                f"{name} is in {first} in one experiment and in {other} in another, and the one sigma was taken in "
                "each column's own unit. If that is not meant, give each experiment its own sigma."
            )


def _fill_in(run: Run, unit: str, concentrations: set[str]) -> None:
    """Concentrations whose columns state no unit are in that of the option."""
    run.input.used.add("concentration_unit")
    if (table := run.experiment.table) and table.units:
        table.units = [
            own or (unit if name in concentrations else None)
            for name, own in zip(table.names, table.units, strict=True)
        ]
    bare = [name for name, own in run.condition_units.items() if not own and name in concentrations]
    run.condition_units = run.condition_units | dict.fromkeys(bare, unit)
    run.experiment.units = {
        name: unit for name in run.experiment.varying if name in concentrations
    } | run.experiment.units
