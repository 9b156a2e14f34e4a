"""The data's units against the mechanism's: choose the working units, and bring every column and condition to them.

`conversion` has already made each name agree with itself across the experiments. Here names are made to agree with each
other, wherever the mechanism's dimensions tie them together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError, OptionError
from kinsym.base.text import listed
from kinsym.base.units import Measured, Powers, Unit, unit_named
from kinsym.base.units.spelling import TEN
from kinsym.data.experiment import Study, Table
from kinsym.data.prepare.celsius import COLDEST, doubtful_temperatures
from kinsym.data.prepare.conversion import FromColumn
from kinsym.data.prepare.spectrum_units import convert_given_spectra
from kinsym.data.units import in_time_unit, time_ratio, time_unit_in, time_unit_named
from kinsym.language.formula import Name
from kinsym.language.mechanism import Mechanism, initial_name, names_behind
from kinsym.language.units.conversion import stated_units
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.eyring import eyring_calls
from kinsym.language.units.working import AS_GIVEN, CONCENTRATION, MOLAR, WorkingUnits

_MOST_LISTED = 8
_OF_SPECIES = {CONCENTRATION: 1}
_VOLUME = {"length": 3}


class Given(NamedTuple):
    name: str
    unit: str | None
    how: str  # 'reading', 'column' (of a condition) or 'set'


def reconcile(study: Study, mechanism: Mechanism, concentration: str | None) -> WorkingUnits:
    """Changes the study. `concentration` is the unit that was asked for."""
    if mechanism.units is None and concentration is None and not _has_units(study):
        return WorkingUnits(study.time_unit)
    work = _Reconciliation(study, mechanism, concentration)
    work.convert()
    convert_given_spectra(study, work.units.concentration)
    study.warnings += dict.fromkeys(doubtful_temperatures(study, mechanism))
    return work.units


def dimensions_in(study: Study, mechanism: Mechanism) -> Dimensions:
    """The mechanism's, with each catalyst's own unit set apart if it is of another kind than the concentrations."""
    shared = Unit.labelled(study.concentration_unit or "")
    distinct = set(_given(study))  # a plate says the same of every well
    unlike = {each.name for each in distinct if each.unit and Unit.labelled(each.unit).ratio(shared) is None}
    unlike |= {name for name, unit in study.units.items() if Unit.labelled(unit).ratio(shared) is None}
    apart = {name for name in mechanism.species if not unlike.isdisjoint((name, initial_name(name)))}
    return Dimensions(mechanism, varied={name for run in study.experiments for name in run.given}, apart=apart)


def as_given(unit: str) -> Powers:
    return {AS_GIVEN + unit: Fraction(1)}


def _has_units(study: Study) -> bool:
    for run in study.experiments:
        if (
            run.units
            or (run.table and run.table.units)
            or any(isinstance(each, Measured) for each in run.conditions.values())
        ):
            return True
        if run.spectra and any(run.spectra.given_units.values()):
            return True
    return False


def _given(study: Study) -> Iterator[Given]:
    for table in (run.table for run in study.experiments if run.table):
        for name, unit in zip(table.names, table.units or [None] * len(table.names), strict=True):
            yield Given(name, unit, "reading")
    for name, value in (pair for run in study.experiments for pair in run.conditions.items()):
        yield _condition(name, value)
    for run in study.experiments:
        yield from (Given(name, run.units.get(name), "column") for name in run.varying)


def _condition(name: str, value: float) -> Given:
    return Given(name, getattr(value, "unit", None), "column" if isinstance(value, FromColumn) else "set")


class _Reconciliation:
    def __init__(self, study: Study, mechanism: Mechanism, asked: str | None) -> None:
        self.study = study
        self.mechanism = mechanism
        self.given = sorted(dict.fromkeys(_given(study)), key=lambda each: each.name not in mechanism.species)
        own = mechanism.units or WorkingUnits()
        if asked and "time" in Unit.labelled(asked).dimension:
            raise OptionError(f"concentration_unit must be a unit such as mM or g/L, not '{asked}'.")
        if own.pinned and own.concentration and asked and Unit.labelled(asked).ratio(_unit(own.concentration)) != 1:
            raise OptionError(
                f"{mechanism.source} has the line 'units {own.concentration}', so concentration_unit cannot be "
                f"{asked}. Put the data's unit in their headings."
            )
        self.asked = own.concentration or asked
        self._settle_time(own.time)
        self.dimensions = dimensions_in(study, mechanism)
        self.from_data = study.concentration_unit = self.asked or self._concentration_of_data()
        self.dimensions = dimensions_in(study, mechanism)
        self.units = replace(own, time=study.time_unit, concentration=self.from_data or self._default_concentration())
        study.concentration_unit = self.units.concentration

    def _settle_time(self, pinned: str | None) -> None:
        study = self.study
        target = time_unit_in(pinned)
        if target and study.time_unit and study.time_unit != target and time_ratio(study.time_unit, target):
            for run in study.experiments:
                run.convert_times(partial(in_time_unit, source=study.time_unit, target=target))
            study.remarks.append(f"Times are converted from {study.time_unit} to {target}, the mechanism's unit.")
            study.time_unit = target
        study.time_unit = study.time_unit or target
        typed = [
            *stated_units(self.mechanism),
            *(_unit(each.unit) for each in self.given if each.how == "set" and each.unit),
        ]
        needed = target or any("time" in unit.dimension for unit in typed)
        if not study.time_unit and all(run.series and run.series.at in (0, np.inf) for run in study.experiments):
            study.time_unit = self._time_of_rates() or ("s" if needed and not self._has_bare_rates() else None)
        if needed and not time_unit_in(study.time_unit):
            cause = f"the data's, '{study.time_unit}', is not known" if study.time_unit else "the data state none"
            raise DataError(
                f"{self.mechanism.source}: values are given with a unit of time, but {cause}. "
                "Put the unit in the heading, as in 'time (min)', or give it as time_unit."
            )

    def _time_of_rates(self) -> str | None:
        """A series has no column of time, but 'v (µM/min)' states its unit as well."""
        symbols = (symbol for each in self.given if each.how != "set" for symbol in _unit(each.unit).symbols)
        return next(filter(None, map(time_unit_named, symbols)), None)

    def _has_bare_rates(self) -> bool:
        dimensions = dimensions_in(self.study, self.mechanism)
        return any("time" in (dimensions.of(each.name) or ()) for each in self.given if each.unit is None)

    def _concentration_of_data(self) -> str | None:
        kinds = _OF_SPECIES, self.dimensions.concentration or _OF_SPECIES
        headed = [(each.name, each.unit) for each in self.given if each.unit and each.how != "set"]
        found = [unit for name, unit in headed if self.dimensions.of(name) in kinds]
        if not found and eyring_calls(self.mechanism):  # its standard state needs the unit of an equation's variable
            variables = {*self.mechanism.equations, *map(initial_name, self.mechanism.equations)}
            found = [unit for name, unit in headed if name in variables and _unit(unit).dimension == MOLAR]
        if self.mechanism.units is not None:
            kind = self.dimensions.concentration
            found += [unit for _, unit in headed if _unit(unit).dimension == (kind or MOLAR)]
            found = [unit for unit in found if kind in (None, _unit(unit).dimension)]
        return next(filter(unit_named, found), found[0] if found else None)

    def _default_concentration(self) -> str | None:
        """Where values have a unit of concentration, and the data have none."""
        if kind := self.dimensions.concentration:
            return str((self.mechanism.units or WorkingUnits()).unit_for(kind))
        typed = (each.name for each in self.given if each.how == "set" and each.unit)
        default = (self.mechanism.units or WorkingUnits()).concentration_label
        return default if any(CONCENTRATION in (self.dimensions.of(name) or ()) for name in typed) else None

    def _settle_volume(self) -> None:
        """A bare volume is in the unit that the data have for it, or for a flow, whose time is then converted."""
        vessel = self.mechanism.vessel
        if vessel is None or self.dimensions.of(vessel.volume) is not None:
            return
        needed = names_behind(self.mechanism, [Name(vessel.volume), *(flow.rate for flow in vessel.flows)])
        for each in sorted(self.given, key=lambda each: each.name != vessel.volume):
            volumes = [label for label, power in _unit(each.unit).symbols.items() if power == 1]
            volumes = [label for label in volumes if _unit(label).dimension == _VOLUME]
            if volumes and each.name in needed and each.how != "set":
                self.dimensions.give(vessel.volume, as_given(volumes[0]))
                return

    def convert(self) -> None:
        self._settle_volume()
        targets = {each: self._target(each, _unit(each.unit)) for each in self.given if each.unit}
        for each in self.given:
            if each.unit is None:
                self._check_bare(each)
        self._tell_of_bare_readings()
        changed = {each: str(unit) for each, unit in targets.items() if _unit(each.unit).convert(1.0, unit) != 1}
        if changed:
            changes = [f"{each.name} from {each.unit} to {unit or 'a pure number'}" for each, unit in changed.items()]
            self.study.remarks.append(f"These are converted: {listed(changes, _MOST_LISTED)}.")
        bare = {each.name for each in self.given if each.unit is None}
        self.study.warnings += [
            f"{each.name} is converted from {each.unit} to {unit}, but some experiments give it with no unit, and "
            f"there it was taken to be in {unit}. State its unit everywhere."
            for each, unit in changed.items()
            if each.name in bare and each.how != "set" and not self.asked
        ]
        self.study.units = {each.name: str(target) for each, target in targets.items() if target.labels}
        for run in self.study.experiments:
            if run.table:
                _convert_table(run.table, targets)
            for name, value in run.conditions.items():
                if isinstance(value, Measured):
                    run.conditions[name] = _unit(value.unit).convert(value, targets[_condition(name, value)])
            for name, label in run.units.items():
                target = targets[Given(name, label, "column")]
                run.convert_column(name, partial(_converted, unit=_unit(label), target=target), str(target))

    def _tell_of_bare_readings(self) -> None:
        if self.asked or not (bare := self.study.bare_readings):
            return
        taken = (
            f"The readings of {listed(bare.names)} state no unit, and were taken to be in {bare.unit} like {bare.like}"
        )
        if bare.is_clear:
            self.study.remarks.append(f"{taken}.")
        else:
            self.study.warnings.append(f"{taken}, but other values have other units. Give concentration_unit.")

    def _target(self, given: Given, unit: Unit) -> Unit:
        name = given.name
        wanted = self.dimensions.of(name)
        typed = given.how == "set"
        binding = typed or self.dimensions.rests_on_a_unit(name)
        if wanted is None:
            target = self.units.unit_for(unit.dimension) if typed else unit
            target = _unit(self.study.units.setdefault(name, str(target)))
            self.dimensions.give(name, as_given(str(target)))
            if unit.ratio(target) is not None:
                return target
        elif ("time" in wanted and not self.units.time) or (CONCENTRATION in wanted and not self.units.concentration):
            return unit
        else:
            target = self.units.unit_for(wanted)
        if unit.ratio(target) is not None:
            # Without a stated unit, a formula in degrees Celsius may add its own 273.15.
            return target if binding or unit.is_celsius == target.is_celsius else unit
        if not target.labels and (unit.symbols == {"%": 1} or (binding and set(unit.dimension) == {"absorbance"})):
            return target
        needs = f"a unit such as {target}" if target.labels else "a pure number"
        if not target.labels and not typed and not (binding and unit_named(str(unit))):
            return unit  # such as 'a.u.'
        if binding or (self.asked and wanted == _OF_SPECIES):
            raise DataError(
                f"{name} is given in {unit}, but {self.mechanism.source} needs {needs} there, and one cannot be "
                "converted to the other. Give it in such a unit, or use an observe line or a formula with the factor."
            )
        self.study.warnings.append(
            f"{name} is in {unit}, but the mechanism needs {needs} there, and one cannot be converted to the other. "
            "Its numbers were used as they stand. Convert them, or put the factor in the mechanism."
        )
        if wanted == _OF_SPECIES and name in self.mechanism.species:
            self.study.concentration_unit = None
        return unit

    def _check_bare(self, given: Given) -> None:
        """A bare number is in the working units, which must then be the data's own."""
        name = given.name
        wanted = self.dimensions.of(name)
        if not wanted or not (self.dimensions.rests_on_a_unit(name) or CONCENTRATION in wanted):
            return
        if given.how == "reading" and wanted == _OF_SPECIES and TEN in _unit(self.from_data).symbols and not self.asked:
            self.study.warnings.append(
                f"{name} has no unit, and was taken to be in {self.from_data} like another column. State its unit."
            )
        target = self.units.unit_for(wanted)
        labels = {label for label, _ in target.labels} - {self.units.time, self.from_data}
        if not labels or (CONCENTRATION in wanted and not self.units.concentration):
            return
        if self.units.concentration_label in labels:
            raise DataError(
                f"{self.mechanism.source}: values are given with a unit of concentration, but the data state none for "
                f"{name}. Give its unit, as in a heading '{name} (mM)', or give concentration_unit."
            )
        values = [run.typical[name] for run in self.study.experiments if name in run.given]
        if not (wanted == {"temperature": 1} and min(values, default=0.0) > COLDEST):
            self.study.warnings.append(
                f"The data give no unit for {name}, so its numbers were taken to be in {target}. State its unit."
            )


@lru_cache(maxsize=256)  # a unit works out its size once, and a plate asks for it in every well
def _unit(label: str | None) -> Unit:
    return Unit.labelled(label) if label else Unit()


def _converted(values: Floats, unit: Unit, target: Unit) -> Floats:
    return values * unit.convert(1.0, target, difference=True) + unit.convert(0.0, target)


def _convert_table(table: Table, targets: dict[Given, Unit]) -> None:
    """The arrays may be the user's own, so new ones are made."""
    scales = np.ones((1, len(table.names)))
    shifts = np.zeros_like(scales)
    for column, label in enumerate(table.units or ()):
        if label and table.units:
            target = targets[Given(table.names[column], label, "reading")]
            scales[0, column] = _unit(label).convert(1.0, target, difference=True)
            shifts[0, column] = _unit(label).convert(0.0, target)
            table.units[column] = str(target) or None
    if (scales != 1).any() or shifts.any():
        table.values = table.values * scales + shifts
        table.sigma = None if table.sigma is None else table.sigma * scales
