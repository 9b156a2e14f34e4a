"""The options of a design, checked and brought to the working units. What they leave open is taken from the data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kinsym.base import option_values
from kinsym.base.errors import OptionError
from kinsym.base.option_values import Unacceptable
from kinsym.base.options import converted
from kinsym.base.text import did_you_mean, number
from kinsym.base.units import Measured, Unit
from kinsym.data.prepare.celsius import COLDEST
from kinsym.language.formula import Name
from kinsym.language.mechanism import initial_name, names_behind, temperatures_in
from kinsym.language.signs import nonnegative
from kinsym.language.units.conversion import plain_values
from kinsym.language.units.working import TIME, WorkingUnits
from kinsym.objective.noise import SPECTRA, columns_of
from kinsym.planning.knowledge import Knowledge, conditions_of, constants_of
from kinsym.planning.scatter import Size
from kinsym.planning.space import Axis, Space, time_axis

MOST_READINGS = 500
MOST_RUNS_UNASKED = 6
_MOST_RUNS = 24
_USUAL_READINGS = 12  # the most that are planned unasked


class Request(NamedTuple):
    """As the user gave it."""

    times: tuple[float, ...] | None
    at: float | None
    vary: dict[str, tuple[float, ...]]  # one value holds a condition, and two are its range
    readings: int | None
    new_runs: int | None
    only: tuple[str, ...] | None
    target: tuple[str, ...]
    noise: Any


class Brief(NamedTuple):
    space: Space
    fixed: dict[str, float]
    measured: list[str]
    noise: dict[str, Size]
    readings: int | None
    new_runs: int | None
    target: tuple[str, ...]
    progress: bool | None


def request_of(**given: Any) -> Request:
    converters = {
        "times": _ends,
        "at": option_values.reading_time,
        "vary": _ranges,
        "readings": option_values.whole(1, MOST_READINGS),
        "new_runs": option_values.whole(1, _MOST_RUNS),
        "only": option_values.names,
        "target": option_values.names,
        "noise": _sizes,
    }
    found = {name: None if value is None else converted(name, value, converters[name]) for name, value in given.items()}
    found |= {"vary": found["vary"] or {}, "target": found["target"] or ()}
    request = Request._make(found[name] for name in Request._fields)
    if request.times is not None and len(request.times) < 2:
        raise OptionError("times must be the first and the last time that can be read, such as 0:20. For one, use at.")
    if request.times is not None and request.at is not None:
        raise OptionError("times is the range of a time course, and at is when a series is read. Keep one of the two.")
    return request


def _ends(value: Any) -> tuple[float, ...]:
    """A unit after the second end holds for both."""
    expected = "a range with two different ends, such as 0:20 or (0, 20)"
    parts = value.split(":") if isinstance(value, str) else value if np.ndim(value) == 1 else [value]
    if isinstance(value, str) and len(parts) == 1:
        parts = value.split(",")
    ends = [_number(each, expected) for each in parts]
    if len(ends) not in (1, 2):
        raise Unacceptable(expected)
    if unit := next((each.unit for each in ends if isinstance(each, Measured)), None):
        ends = [each if isinstance(each, Measured) else Measured(each, unit) for each in ends]
    return tuple(ends)


def _number(value: Any, expected: str) -> float:
    measured = Measured.read(value) if isinstance(value, str) else value
    return measured if isinstance(measured, Measured) else option_values.number(value, expected)


def _ranges(value: Any) -> dict[str, tuple[float, ...]]:
    expected = "names with their ranges, such as [A]0=0.1:1,T=290:320 or {'[A]0': (0.1, 1)}"
    try:
        return {str(name): _ends(each) for name, each in option_values.pairs_in(value, expected).items()}
    except Unacceptable:
        raise Unacceptable(expected) from None


def is_size(noise: Any) -> bool:
    """As against a kind of noise, which is for the fit of the data in hand."""
    try:
        option_values.noise(noise)
    except Unacceptable:
        return noise is not None
    return False


def _sizes(value: Any) -> Size | dict[str, Size]:
    expected = "a deviation above zero such as 0.01, a percentage such as 5%, or one for each column: A=0.01,B=5%"

    def size(item: Any) -> Size:
        is_share = isinstance(item, str) and item.strip().endswith("%")
        if not (found := _number(item.strip()[:-1] if is_share else item, expected)) > 0:
            raise Unacceptable(expected)
        return f"{found!r}%" if is_share else found

    if isinstance(value, Mapping) or option_values.has_pairs(value):
        return {str(name): size(item) for name, item in option_values.pairs_in(value, expected).items()}
    return size(value)


def brief_of(request: Request, known: Sequence[Knowledge], held: Mapping[str, float], progress: bool | None) -> Brief:
    """`held` is the option set, where that is for the new runs."""
    spans = _spans(known)
    spans |= {name: _condition(known, "set", name, (value,)) for name, value in held.items()}
    spans |= {name: _condition(known, "vary", name, ends) for name, ends in request.vary.items()}
    axes = tuple(Axis(name, min(ends), max(ends)) for name, ends in spans.items() if min(ends) < max(ends))
    fixed = {name: ends[0] for name, ends in spans.items() if min(ends) == max(ends)}
    measured = _measured(request.only, known)
    rows = [len(run.times) for run in known[0].study.experiments]
    readings = request.readings or (min(rows[-1], _USUAL_READINGS) if rows else None)
    noise = _noise(request.noise, measured, known)
    space = _space(request, axes, known[0])
    return Brief(space, fixed, measured, noise, readings, request.new_runs, request.target, progress)


def _spans(known: Sequence[Knowledge]) -> dict[str, tuple[float, ...]]:
    """The range of each condition that differs among the runs in hand."""
    spans: dict[str, tuple[float, ...]] = {}
    for each in known:
        runs = each.study.experiments
        for name in dict.fromkeys(name for run in runs for name in run.given if name not in run.logged):
            quantity = each.mechanism.quantities[name]
            default = math.nan if quantity.fitted or quantity.value is None else quantity.value
            values = np.hstack([run.varying.get(name, run.conditions.get(name, default)) for run in runs])
            spans[name] = float(np.nanmin(values)), float(np.nanmax(values))
    return spans


def _condition(known: Sequence[Knowledge], option: str, name: str, ends: tuple[float, ...]) -> tuple[float, ...]:
    owners = [each for each in known if name in each.mechanism.quantities]
    if not owners:
        names = known[0].system.inputs.keys() & known[0].mechanism.quantities.keys()
        hint = did_you_mean(initial_name(name) if initial_name(name) in names else name, sorted(names))
        raise OptionError(f"{option} names '{name}', but the mechanism has no such value.{hint}")
    owner = next((each for each in owners if name in each.system.inputs), None)
    if owner is None:
        raise OptionError(f"{option} names {name}, which is given by a formula. Name the values in that instead.")
    if any(_is_found(each, name) for each in owners):
        raise OptionError(
            f"{option} names {name}, which is fitted to the data in hand, so a new run cannot choose it. To plan for "
            "another guess, give the mechanism without data, and the guess with set."
        )
    refuse_bare_celsius(owners, option, name, ends)
    ends = tuple(_in_working_units(owner, name, each) for each in ends)
    if min(ends) < 0 and (role := nonnegative(owner.mechanism).get(name)):
        raise OptionError(f"{option} lets {name} go below zero, but it is {role}. Keep it at 0 or above.")
    return ends


def _is_found(known: Knowledge, name: str) -> bool:
    """An amount or a temperature can be chosen for a new run, even if the old runs' had to be fitted."""
    if not known.study.experiments or name not in known.values:
        return False
    mechanism = known.mechanism
    amounts = [Name(each) for each in map(initial_name, mechanism.species) if each in mechanism.quantities]
    chosen = {*conditions_of(mechanism), *names_behind(mechanism, amounts)} - set(constants_of(mechanism))
    return name not in chosen


def refuse_bare_celsius(known: Sequence[Knowledge], option: str, name: str, ends: tuple[float, ...]) -> None:
    """A plain number for a temperature is in kelvin. A very cold one needs its unit, unless the work is that cold."""
    if isinstance(ends[0], Measured) or min(ends) >= COLDEST:
        return
    for each in known:
        is_kelvin = Name(name) in temperatures_in(each.mechanism) or each.study.units.get(name) == "K"
        stated = [run.typical.get(name) for run in each.study.experiments]
        if is_kelvin and not any(
            value < COLDEST for value in filter(None, [*stated, each.mechanism.quantities[name].value])
        ):
            numbers = ":".join(map(number, ends))
            raise OptionError(
                f"{option} gives {name} = {numbers} with no unit, and {name} is in kelvin. Write "
                f"'{name}={numbers} °C', or '{name}={numbers} K' if it is really so cold."
            )


def _in_working_units(known: Knowledge, name: str, value: float) -> float:
    if not isinstance(value, Measured):
        return value
    study = known.study
    is_temperature = set(Unit.labelled(value.unit).dimension) == {"temperature"}
    if not (is_temperature or study.concentration_unit):
        raise OptionError(
            f"{name} is given in {value.unit}, but neither the mechanism nor the data state their unit of "
            "concentration. Give a plain number."
        )
    units = replace(
        known.mechanism.units or WorkingUnits(), time=study.time_unit, concentration=study.concentration_unit
    )
    return float(plain_values(known.mechanism, {name: value}, units)[name])


def _space(request: Request, axes: tuple[Axis, ...], known: Knowledge) -> Space:
    runs = known.study.experiments
    mechanism = known.mechanism
    at = request.at
    if request.times is None and at is None:
        is_instant = bool(mechanism.equilibria) and not (mechanism.reactions or mechanism.equations)
        at = runs[-1].series.at if runs and runs[-1].series else math.inf if is_instant else None
    if at is not None:
        if not axes:
            raise OptionError("A series needs a condition to vary. Give its range, as in vary='[G]0=0:0.01'.")
        if mechanism.response or any(run.logged for run in runs[-1:]):
            raise OptionError("A series has no course in time for a response or a logged input. Give times instead.")
        if uncertain := [axis.name for axis in axes if axis.name in mechanism.uncertain]:
            raise OptionError(f"{uncertain[0]} is called uncertain, so a series cannot vary it. Keep one of the two.")
        return Space(axes, None, at)
    moments = np.hstack([[], *(run.moments for run in runs)])
    ends = [_time(each, known) for each in request.times] if request.times else moments.tolist()
    if not ends or min(ends) == max(ends):
        raise OptionError(
            "Give the first and the last time that can be read, as in times=(0, 20) or --times 0:20. For a titration "
            "or initial rates, give at (inf or 0) and vary."
        )
    return Space(axes, time_axis(min(ends), max(ends)))


def _time(value: float, known: Knowledge) -> float:
    if not isinstance(value, Measured):
        return value
    unit = Unit.labelled(value.unit)
    own = Unit.labelled(known.study.time_unit or "")
    if unit.dimension != TIME:
        raise OptionError(f"times is given in {value.unit}, which is no unit of time.")
    if own.dimension != TIME:
        raise OptionError(
            f"times is given in {value.unit}, but neither the mechanism nor the data state their unit of time. "
            "Give plain numbers, or time_unit."
        )
    return unit.convert(value, own)


def _columns(known: Knowledge) -> list[str]:
    return list(dict.fromkeys(name for block in known.study.blocks() for name in columns_of(block)))


def signals_of(known: Knowledge) -> list[str]:
    mechanism = known.mechanism
    return list(dict.fromkeys([*mechanism.species, *mechanism.observables, *_columns(known)]))


def _measured(only: tuple[str, ...] | None, known: Sequence[Knowledge]) -> list[str]:
    common = [name for name in signals_of(known[0]) if all(name in signals_of(each) for each in known)]
    if only is None:
        mechanism = known[0].mechanism
        declared = list(dict.fromkeys([*mechanism.observables, *mechanism.noise]))
        free = [name for name in mechanism.species if name not in mechanism.held]
        only = tuple(name for name in _columns(known[0]) or declared or free if name in common)
    if not only:
        raise OptionError("There is nothing to read. Name the species or observables with only.")
    names = [name if name in common else name.removeprefix("[").removesuffix("]") for name in only]
    for name, each in ((name, each) for name in names for each in known if name not in signals_of(each)):
        hint = " To plan spectra, give some as data." if name == SPECTRA else did_you_mean(name, common)
        raise OptionError(f"only names '{name}', but {each.mechanism.source} has no such species or observable.{hint}")
    return list(dict.fromkeys(names))


def _noise(given: Any, measured: list[str], rivals: Sequence[Knowledge]) -> dict[str, Size]:
    """Data in hand that do not show their own noise take it from here too."""
    known = rivals[0]
    columns = [] if all(each.shows_noise for each in rivals) else _columns(known)
    names = [name for name in dict.fromkeys([*measured, *columns]) if name != SPECTRA]
    if given is None:
        return {}
    sizes = given if isinstance(given, dict) else dict.fromkeys(names, given)
    if SPECTRA in sizes or not sizes:
        raise OptionError("New spectra are taken to be as noisy as those in hand. Leave out noise, or give sigma.")
    for name in (each for each in sizes if each not in signals_of(known)):
        raise OptionError(f"noise names '{name}', which is no species or observable.{did_you_mean(name, names)}")
    for name in (each for each in sizes if each not in names):
        raise OptionError(f"noise names {name}, which is not read. Add it to only, or leave it out of noise.")
    quantities = known.mechanism.quantities
    return {
        name: size
        if isinstance(size, str)
        else _in_working_units(known, name if name in quantities else initial_name(name), size)
        for name, size in sizes.items()
    }
