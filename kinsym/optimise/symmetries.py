"""The swaps of parameters by which two first-order processes of a mechanism could change places.

Such processes show in the data as exponentials, and nothing in a sum of exponentials says which step made which.
These are only candidates, read off the mechanism by rules of our own; `twins` tries them on the data. Processes that
are not written alike are left to `trades`.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Integers
from kinsym.language.formula import Call, Formula, Name, Number, walk
from kinsym.language.mechanism import Mechanism, initial_name, names_behind
from kinsym.objective.objective import Objective
from kinsym.solve.system import System

MOST_EXCHANGES = 28  # all the pairs among eight processes
_MOST_ALIKE = 8


class Swap(NamedTuple):
    """Parameters that take each other's values."""

    first: Integers
    second: Integers
    alike: bool  # their processes are written alike, so the swap is sure to exchange the rates

    def order(self, size: int) -> Integers:
        order = np.arange(size)
        order[self.first] = self.second
        order[self.second] = self.first
        return order


class Setting(NamedTuple):
    """All of a problem that its exchanges depend on."""

    system: System
    quantities: tuple[str, ...]  # of the parameters
    measured: frozenset[str]


def setting_of(objective: Objective) -> Setting:
    measured = frozenset(name for run in objective.experiments if run.table for name in run.table.names)
    return Setting(objective.system, tuple(objective.parameters.quantities), measured)


def swaps_of(objective: Objective) -> list[Swap]:
    return swaps_in(setting_of(objective))


@functools.lru_cache(maxsize=16)
def swaps_in(setting: Setting) -> list[Swap]:
    """The list is shared."""
    several = len(set(setting.quantities)) > 1
    return list(itertools.islice(_all_swaps(*setting), MOST_EXCHANGES * several))


def _all_swaps(system: System, quantities: tuple[str, ...], measured: frozenset[str]) -> Iterator[Swap]:
    mechanism = system.mechanism
    fitted = set(quantities)
    single = {
        name: each[0]
        for name, each in _decays(mechanism).items()
        if len(each) == 1 and names_behind(mechanism, each) & fitted
    }
    # Steps with one constant cannot be exchanged among themselves, so a few of them stand for any number.
    by_constant: dict[Formula, list[str]] = {}
    for name in sorted(single, key=measured.__contains__):
        by_constant.setdefault(single[name], []).append(name)
    single = {name: decay for name, decay in single.items() if name in by_constant[decay][:_MOST_ALIKE]}
    for (one, decay), (other, other_decay) in itertools.combinations(single.items(), 2):
        pairs = dict[str, str]()
        if (
            not {one, other} <= measured
            and _alike(mechanism, decay, other_decay, pairs)
            and (swap := _swap(quantities, pairs, True))
        ):
            yield swap
    powers = _powers(mechanism)
    alike = []
    for one_power, other_power in itertools.combinations(powers[:MOST_EXCHANGES], 2):
        if _alike(mechanism, one_power, other_power, pairs := {}):
            alike.append({*pairs, *pairs.values()})
    for names in itertools.combinations(_time_scales(mechanism, powers), 2):
        if swap := _swap(quantities, dict([names]), set(names) in alike):
            yield swap


def _decays(mechanism: Mechanism) -> dict[str, list[Formula]]:
    """For each species that only first-order steps use up, their constants. Held species count as constants."""
    found: dict[str, list[Formula]] = {}
    excluded = set()
    for reaction in mechanism.reactions:
        varying = {name: order for name, order in reaction.orders.items() if name not in mechanism.held}
        held = [Call("^", (Name(initial_name(s)), order)) for s, order in reaction.orders.items() if s not in varying]
        for name in (name for name, change in mechanism.changes(reaction).items() if change < 0):
            if reaction.constant is None or varying != {name: Number(1.0)}:
                excluded.add(name)
            else:
                found.setdefault(name, []).append(Call("*", (reaction.constant, *held)) if held else reaction.constant)
    return {name: constants for name, constants in found.items() if name not in excluded}


def _powers(mechanism: Mechanism) -> list[Call]:
    curves = [each.formula for each in mechanism.quantities.values() if each.formula] + [*mechanism.assigned.values()]
    return [node for curve in curves for node in walk(curve) if isinstance(node, Call) and node.function == "exp"]


def _time_scales(mechanism: Mechanism, powers: list[Call]) -> list[str]:
    """Fitted names in exponents and in rates that are written out, where no reaction says what they are."""
    laws = [reaction.constant for reaction in mechanism.reactions]
    written = [*mechanism.equations.values(), *(reaction.rate for reaction in mechanism.reactions)]
    names = names_behind(mechanism, written) | (names_behind(mechanism, powers) - names_behind(mechanism, laws))
    if names:
        names |= {each[0].name for each in _decays(mechanism).values() if isinstance(each[0], Name)}
    return [name for name in mechanism.parameters if name in names]


def _alike(mechanism: Mechanism, one: Formula, other: Formula, pairs: dict[str, str]) -> bool:
    """Whether two formulas differ only in their fitted names, which are added to `pairs`."""
    if isinstance(one, Name) and isinstance(other, Name) and one != other:
        a = mechanism.quantities[one.name]
        b = mechanism.quantities[other.name]
        if a.formula and b.formula:
            return _alike(mechanism, a.formula, b.formula, pairs)
        return a.fitted and b.fitted and pairs.setdefault(a.name, b.name) == b.name
    if isinstance(one, Call) and isinstance(other, Call):
        return (one.function, len(one.arguments)) == (other.function, len(other.arguments)) and all(
            _alike(mechanism, a, b, pairs) for a, b in zip(one.arguments, other.arguments, strict=True)
        )
    return one == other


def _swap(quantities: tuple[str, ...], pairs: dict[str, str], alike: bool) -> Swap | None:
    sides = [(_indices(quantities, a), _indices(quantities, b)) for a, b in pairs.items()]
    if not sides or len({*pairs, *pairs.values()}) < 2 * len(pairs) or any(not 0 < len(a) == len(b) for a, b in sides):
        return None
    return Swap(np.concatenate([a for a, _ in sides]), np.concatenate([b for _, b in sides]), alike)


def _indices(quantities: tuple[str, ...], name: str) -> Integers:
    return np.flatnonzero([each == name for each in quantities])
