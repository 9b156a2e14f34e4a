"""The conditions that all the new runs share. Rivals must agree on them, since one and the same run tests them all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from kinsym.base.errors import OptionError, SolveError
from kinsym.base.text import listed, number
from kinsym.language.formula import Name
from kinsym.language.mechanism import Mechanism, initial_name, names_behind
from kinsym.planning.knowledge import conditions_of
from kinsym.planning.prospect import Prospect

_PROCEDURE = {"doses": "doses", "events": "events", "flows": "flows", "begin": "time of starting"}


class _Stated(NamedTuple):
    value: float
    follows: tuple[str, ...]  # the varied conditions that it depends on
    is_fitted: bool

    def agrees_with(self, other: _Stated) -> bool:
        return self.follows == other.follows and (bool(self.follows) or math.isclose(self.value, other.value))

    def __str__(self) -> str:
        return f"varied with {listed(self.follows)}" if self.follows else number(self.value)


def held_in(prospects: Mapping[str, Prospect]) -> dict[str, float]:
    """What the chemist is to keep. A value that one of the mechanisms fits for the new runs is not among it."""
    held: dict[str, float] = {}
    open_ = set()
    for prospect in prospects.values():
        known = prospect.known
        amounts = {name: known.typical(name) for name in conditions_of(known.mechanism) if name.startswith("[")}
        held = {name: value for name, value in amounts.items() if value} | prospect.template.conditions | held
        open_ |= set(prospect.shared) - prospect.template.conditions.keys()
        open_ |= {axis.name for axis in prospect.space.conditions}
    return {name: value for name, value in held.items() if name not in open_ and not math.isnan(value)}


def require_one_run(prospects: Mapping[str, Prospect]) -> list[str]:
    """Refuse rivals that state different conditions. Return doubts on whatever else may be one."""
    stated = {name: _stated_in(each) for name, each in prospects.items()}
    doubts: dict[str, str] = {}
    for first, second in itertools.combinations(prospects, 2):
        mechanisms = prospects[first].known.mechanism, prospects[second].known.mechanism
        conditions = {name for each in mechanisms for name in _set_by_hand(each)}
        for name in (each for each in stated[first] if each in stated[second]):
            own, other = stated[first][name], stated[second][name]
            if own.agrees_with(other) or math.isnan(own.value + other.value) or (own.is_fitted and other.is_fitted):
                continue
            difference = f"{name} is {own} in {first} and {other} in {second}"
            is_fixed = not (own.is_fitted or other.is_fitted)
            if is_fixed and name in conditions:
                raise OptionError(
                    f"{difference}, but one run must test both. Write the same in both, or give the new run's value "
                    f"or range with vary. If {name} is not known, fit it with '~'."
                )
            if is_fixed or name in conditions:
                doubts.setdefault(name, difference)
        for words in _other_procedures(*mechanisms):
            doubts.setdefault(words, f"{first} and {second} differ in their {words}")
    return [
        f"{difference}. The leads count that as a difference of mechanism. If it is yours to choose, make it the same."
        for difference in doubts.values()
    ]


def _set_by_hand(mechanism: Mechanism) -> set[str]:
    names = {*conditions_of(mechanism), *map(initial_name, mechanism.species)}
    names |= {mechanism.vessel.volume} if mechanism.vessel else set()
    return names | names_behind(mechanism, [part for dose in mechanism.doses for part in (dose.time, dose.amount)])


def _other_procedures(first: Mechanism, second: Mechanism) -> Iterator[str]:
    return (words for part, words in _PROCEDURE.items() if getattr(first, part) != getattr(second, part))


def _stated_in(prospect: Prospect) -> dict[str, _Stated]:
    """The plain values of a new run, and its initial amounts that are given by formulas."""
    known = prospect.known
    mechanism = known.mechanism
    values = {name: each.value for name, each in mechanism.quantities.items() if each.value is not None}
    values |= {name: known.typical(name) for name in mechanism.parameters} | prospect.template.conditions
    amounts = set(map(initial_name, mechanism.species))
    if amounts.intersection(formulas := known.system.kernels.derived):
        with suppress(SolveError):
            (found,) = prospect.one.derived(prospect.values)
            values |= {name: each for name, each in zip(formulas, found.values[0], strict=True) if name in amounts}
    fitted = set(mechanism.parameters) - {*prospect.template.conditions, *mechanism.uncertain}
    varied = [axis.name for axis in prospect.space.conditions if axis.name in known.system.inputs]
    stated = {}
    for name in (each for each in mechanism.quantities if each in values):
        behind = names_behind(mechanism, [Name(name)])
        follows = tuple(each for each in varied if each in behind)
        stated[name] = _Stated(float(values[name]), follows, not fitted.isdisjoint(behind))
    return stated
