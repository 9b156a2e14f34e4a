"""Cycles of equilibria and of reversible steps, and what they require of their constants.

Each link has a column n of net coefficients and an equilibrium constant K, which for a reversible step is the forward
constant over the reverse one. Where sum(c_i n_i) = 0, the links taken c_i times each are a cycle, and thermodynamics
requires that prod(K_i^c_i) = 1 (Wegscheider, 1901). The columns are reduced in the order written, in fractions, so each
cycle is closed by its last link, and together they are a basis of all cycles.
"""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeVar

from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.formula.algebra import ONE, divide, multiply, power
from kinsym.language.formula.evaluation import apply
from kinsym.language.mechanism import Mechanism, Reaction, definition_of, initial_name, net_change
from kinsym.language.write.spelling import write_formula, write_scheme

_Key = TypeVar("_Key")
_LARGEST_DENOMINATOR = 1000  # of a coefficient
_EXACT = 1e-9  # in the logarithm of a product: what arithmetic alone can lose
_MOST_ROUNDING = 0.03  # however few digits were typed, more than this is a contradiction
_DIGITS = 12  # beyond these, a number's digits come from converting its unit
_NUDGE = 1e-6  # relative, for a derivative


class Link(NamedTuple):
    reactants: dict[str, float]
    products: dict[str, float]
    forward: Formula  # the whole constant of an equilibrium
    reverse: Formula = ONE
    equilibrium: int | None = None  # its index among the mechanism's

    def __str__(self) -> str:
        return write_scheme(self.reactants, "<=>", self.products)


class Cycle(NamedTuple):
    links: list[tuple[Link, Fraction]]  # each with the times that it is taken; the last is taken once, backwards
    given: dict[str, Fraction]  # what one turn makes of species that are held or given by a formula

    def powers(self) -> dict[Formula, Fraction]:
        """Of the constants, in the product that must be 1."""
        parts = [({link.forward: Fraction(1)}, times) for link, times in self.links]
        parts += [({link.reverse: Fraction(1)}, -times) for link, times in self.links]
        parts += [({Concentration(name): Fraction(1)}, -count) for name, count in self.given.items()]
        return {factor: each for factor, each in summed(parts).items() if factor != ONE}

    def ratio(self) -> Formula:
        """The product of the constants one way round, as the first link is written, over that the other way."""
        way = 1 if self.links[0][1] > 0 else -1
        return product_of({factor: way * each for factor, each in self.powers().items()})

    def __str__(self) -> str:
        return ", ".join(str(link) for link, _ in self.links)


def summed(parts: Iterable[tuple[Mapping[_Key, Fraction], Fraction]]) -> dict[_Key, Fraction]:
    total: dict[_Key, Fraction] = {}
    for part, times in parts:
        for key, count in part.items():
            total[key] = total.get(key, Fraction(0)) + times * count
    return {key: count for key, count in total.items() if count}


def product_of(powers: Mapping[Formula, Fraction]) -> Formula:
    above = [power(factor, Number(float(each))) for factor, each in powers.items() if each > 0]
    below = [power(factor, Number(float(-each))) for factor, each in powers.items() if each < 0]
    return divide(multiply(*above), multiply(*below))


def equilibrium_cycles(mechanism: Mechanism) -> list[Cycle]:
    """A held species closes a cycle too: its concentration is then one of the constants."""
    if len(mechanism.equilibria) < 2:
        return []
    return list(_cycles(_equilibria(mechanism), {*mechanism.held, *mechanism.assigned}))


def step_cycles(mechanism: Mechanism) -> list[Cycle]:
    """Those with a reversible step in them. One that turns a held species over is driven by it, and is left out."""
    steps = list(_reversible_steps(mechanism.reactions))
    cycles = _cycles([*_equilibria(mechanism), *steps], set()) if steps else ()
    return [cycle for cycle in cycles if cycle.links[-1][0].equilibrium is None]


def unbalanced_cycles(mechanism: Mechanism) -> list[Cycle]:
    """Those of `step_cycles` whose constants are free to break detailed balance, or do break it."""
    return [cycle for cycle in step_cycles(mechanism) if cycle_fault(mechanism, cycle)]


def _equilibria(mechanism: Mechanism) -> list[Link]:
    return [
        Link(each.reactants, each.products, each.constant, equilibrium=index)
        for index, each in enumerate(mechanism.equilibria)
    ]


def _reversible_steps(reactions: Iterable[Reaction]) -> Iterator[Link]:
    """Pairs of opposed mass-action steps, wherever they are written."""
    waiting: dict[tuple[frozenset[tuple[str, float]], ...], list[Formula]] = {}
    for step in reactions:
        usual_orders = step.orders == {name: Number(count) for name, count in step.reactants.items()}
        is_exchange = sum(step.reactants.values()) + sum(step.products.values()) == 1  # with the surroundings
        if step.constant in (None, Number(0.0)) or not usual_orders or is_exchange:
            continue
        assert step.constant is not None
        sides = (frozenset(step.reactants.items()), frozenset(step.products.items()))
        if forward := waiting.get(sides[::-1]):
            yield Link(step.products, step.reactants, forward.pop(0), step.constant)
        else:
            waiting.setdefault(sides, []).append(step.constant)


def _cycles(links: list[Link], given: set[str]) -> Iterator[Cycle]:
    columns = [
        {name: Fraction(n).limit_denominator(_LARGEST_DENOMINATOR) for name, n in net_change(link).items()}
        for link in links
    ]
    # By its pivot: a reduced column, and the links that it is made of.
    basis: dict[str, tuple[dict[str, Fraction], dict[int, Fraction]]] = {}
    for index, whole in enumerate(columns):
        column = {name: -count for name, count in whole.items() if name not in given}
        taken = {index: Fraction(-1)}
        for pivot, (other, parts) in basis.items():
            if pivot in column:
                times = -column[pivot] / other[pivot]
                column = summed([(column, Fraction(1)), (other, times)])
                taken = summed([(taken, Fraction(1)), (parts, times)])
        if column:
            basis[next(iter(column))] = column, taken
        else:
            left = summed((columns[each], times) for each, times in taken.items())
            yield Cycle([(links[each], taken[each]) for each in sorted(taken)], left)


def required_constant(cycle: Cycle) -> Formula:
    """What the last link's constant must be, given the others."""
    return product_of(Cycle(cycle.links[:-1], cycle.given).powers())


class Rounded(NamedTuple):
    value: float
    error: float = 0.0  # from the rounding of the numbers as they were typed


def contradiction(
    mechanism: Mechanism, values: Mapping[str, float] | None = None, varied: Collection[str] = ()
) -> str | None:
    """What is wrong, if a cycle of equilibria cannot hold with these values, and with any values of those `varied`."""
    faults = (cycle_fault(mechanism, cycle, values, varied) for cycle in equilibrium_cycles(mechanism))
    return next(filter(None, faults), None)


def cycle_fault(
    mechanism: Mechanism, cycle: Cycle, values: Mapping[str, float] | None = None, varied: Collection[str] = ()
) -> str | None:
    """The constants must agree whatever is fitted and whatever varies, so those take two sets of arbitrary values."""
    last = cycle.links[-1][0]
    actual = divide(last.forward, last.reverse)
    required = required_constant(cycle)
    trials = [_Trial(mechanism, values or {}, varied, seed) for seed in (1, 2)]
    pairs = [(trial.of(actual), trial.of(required)) for trial in trials]
    if any(math.isnan(each.value) for pair in pairs for each in pair):
        return None
    gaps = [_gap(*pair) for pair in pairs]
    name = write_formula(actual) if not isinstance(actual, Number) else f"the constant of {last}"
    if abs(gaps[0] - gaps[1]) > _EXACT:
        remedy = f"'{name} = {write_formula(required)}'" if isinstance(actual, Name) else f"'{write_formula(required)}'"
        return f"{cycle} form a cycle, so {name} follows from the other constants. Write {remedy} for it."
    stated, needed = pairs[0]
    rounding = sum(each.error / abs(each.value) for each in pairs[0] if each.value)
    if abs(gaps[0]) <= min(rounding, _MOST_ROUNDING) + _EXACT:
        return None
    if pairs[0] != pairs[1]:
        return f"{cycle} form a cycle that contradicts itself: {name} must be {write_formula(required)}."
    formula = "" if isinstance(required, Number) else f", which is {write_formula(required)}"
    return (
        f"{cycle} form a cycle that contradicts itself: {name} is {stated.value:.6g}, and must be "
        f"{needed.value:.6g}{formula}."
    )


def _gap(stated: Rounded, needed: Rounded) -> float:
    if stated.value == needed.value:
        return 0.0
    return math.log(stated.value) - math.log(needed.value) if min(stated.value, needed.value) > 0 else 1.0


class _Trial:
    """Evaluates formulas, with a value near its start, or near 1, for whatever is fitted or may vary."""

    def __init__(self, mechanism: Mechanism, values: Mapping[str, float], varied: Collection[str], seed: int) -> None:
        self.mechanism = mechanism
        self.values = values
        self.random = random.Random(seed)
        self.leaves: dict[Formula, Rounded] = {}
        self.varying = {*varied, *mechanism.changing, *(each.name for each in mechanism.settings)}

    def of(self, formula: Formula) -> Rounded:
        if isinstance(formula, Number):
            return _as_typed(formula.value)
        if isinstance(formula, Call) and formula.function != "d/dt":
            return _propagated(formula.function, [self.of(each) for each in formula.arguments])
        if formula not in self.leaves:
            self.leaves[formula] = self._leaf(formula)
        return self.leaves[formula]

    def _leaf(self, leaf: Formula) -> Rounded:
        mechanism = self.mechanism
        start = None
        if isinstance(leaf, Concentration) and leaf.species in mechanism.held and leaf.species not in self.varying:
            return self.of(Name(initial_name(leaf.species)))
        if isinstance(leaf, Name):
            quantity = mechanism.quantities[leaf.name]
            start = float(self.values[leaf.name]) if leaf.name in self.values else quantity.value
            is_fixed = leaf.name in self.values or not (quantity.fitted or quantity.uncertain)
            if leaf.name in self.varying:
                return self._near(start)
            if start is not None and is_fixed:
                return _as_typed(start)
        if isinstance(leaf, Name | Concentration) and (formula := definition_of(mechanism, leaf)) is not None:
            return self.of(formula)
        return self._near(start)

    def _near(self, start: float | None) -> Rounded:
        return Rounded((start or 1.0) * self.random.uniform(0.9, 1.1))


def _as_typed(value: float) -> Rounded:
    """Good to half of its last digit. A single digit, as in 2 or 1e-14, is taken as exact."""
    mantissa, _, exponent = f"{abs(value):.{_DIGITS}e}".partition("e")
    decimals = len(mantissa.rstrip("0").partition(".")[2])
    return Rounded(value, 0.5 * 10.0 ** (int(exponent) - decimals) if decimals else 0.0)


def _propagated(function: str, arguments: list[Rounded]) -> Rounded:
    values = [each.value for each in arguments]
    value = apply(function, values)
    error = 0.0
    for index, each in enumerate(arguments):
        if each.error and each.value:
            nudged = apply(function, [*values[:index], each.value * (1 + _NUDGE), *values[index + 1 :]])
            error += 0.0 if math.isnan(nudged) else abs((nudged - value) / (_NUDGE * each.value)) * each.error
    return Rounded(value, error)
