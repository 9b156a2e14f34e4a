"""eyring() in the working units. Its formula gives 1/s, and for a step of higher order the standard state is 1 M."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from kinsym.base.text import number
from kinsym.base.units import Unit, combined, unit_named
from kinsym.language.formula import Call, Formula, Number, walk
from kinsym.language.formula.algebra import factors
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, names_behind, with_formulas
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.eyring_order import orders_of
from kinsym.language.units.relations import Form
from kinsym.language.units.working import CONCENTRATION, MOLAR, TIME, WorkingUnits

_ORDERS = (1, 2, 3)
_SAME = 1e-3  # relative: a factor that was typed to four digits
_MODEST = 10.0  # a factor within this of 1 is statistical, or a transmission coefficient, and converts no unit


def eyring_calls(mechanism: Mechanism) -> list[Call]:
    nodes = (node for formula in mechanism.formulas() for node in walk(formula))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, Call) and node.function == "eyring"))


def with_eyring_in(mechanism: Mechanism, units: WorkingUnits) -> Mechanism:
    """Each call times the factor that converts it, unless the mechanism has that factor already."""
    if not (calls := eyring_calls(mechanism)):
        return mechanism
    time = unit_named(units.time or "s")
    if time is None or time.dimension != TIME:
        warning = f"eyring gives 1/s, which cannot be converted to times in '{units.time}'. Give the times in s."
        return replace(mechanism, warnings=(*mechanism.warnings, warning))
    dimensions = Dimensions(mechanism)
    dimensions.guess()
    for name in mechanism.equations:
        dimensions.give(name, {CONCENTRATION: Fraction(1)})
    scales: dict[Formula, tuple[float, Formula | None]] = {}
    warnings = []
    for call in calls:
        own = list(_own_factors(mechanism, call))
        if any(_is_by_hand(each, time, units) for each in own):
            continue
        state = _standard_state(mechanism, dimensions, call, units)
        if state is None:
            warnings.append(
                "eyring has a standard state of 1 M, but its order cannot be told from the rates that use it, so it "
                f"was not converted to {units.concentration_label}. Give concentration_unit as M, or use it as the "
                "whole constant of steps of one order."
            )
        scale = float(time.size) * (state if isinstance(state, float) else 1.0)
        by_order = None if isinstance(state, float) else state
        if not by_order and (scale == 1 or any(math.isclose(each, scale, rel_tol=_SAME) for each in own)):
            continue
        scales[call] = scale, by_order
        warnings += [
            f"eyring is converted to the data's units by a factor of {number(scale)}, and the mechanism multiplies it "
            f"by {number(each)} as well. If that is meant to convert it too, take it out."
            for each in own
            if not 1 / _MODEST <= each <= _MODEST
        ]

    def scaled(node: Formula) -> Formula:
        if not isinstance(node, Call):
            return node
        inner = Call(node.function, tuple(map(scaled, node.arguments)))
        if node not in scales:
            return inner
        scale, by_order = scales[node]
        inner = Call("*", (Number(scale, Unit()), inner))
        return Call("*", (by_order, inner)) if by_order else inner

    if not scales and not warnings:
        return mechanism
    return with_formulas(replace(mechanism, warnings=(*mechanism.warnings, *warnings)), scaled)


def has_converted_eyring(mechanism: Mechanism) -> bool:
    return any(_is_scaled(node) for formula in mechanism.formulas() for node in walk(formula))


def first_order_guesses(mechanism: Mechanism, units: WorkingUnits) -> list[Form]:
    """That a call which no step settles is per unit of time, where it is known to be in the working unit."""
    nodes = (node for formula in mechanism.formulas() for node in walk(formula) if isinstance(node, Call))
    scaled = {node.arguments[-1] for node in nodes if _is_scaled(node)}
    calls = [call for call in eyring_calls(mechanism) if call in scaled or units.time == "s"]
    return [{call: Fraction(1), "time": Fraction(1)} for call in calls]


def as_typed(formula: Formula) -> Formula:
    """Without the factors that `with_eyring_in` has added."""
    if not isinstance(formula, Call):
        return formula
    if _is_scaled(formula):
        return as_typed(formula.arguments[1])
    return Call(formula.function, tuple(map(as_typed, formula.arguments)))


def _is_scaled(node: Formula) -> bool:
    match node:
        case Call("*", (Number(_, unit), Call("eyring", _))):
            return unit == Unit()
        case Call("*", (Call("^", (Number(_, unit), _)), inner)):
            return unit == Unit() and _is_scaled(inner)
    return False


def _is_by_hand(factor: float, time: Unit, units: WorkingUnits) -> bool:
    molarity = Unit.labelled(units.concentration_label).size
    known = (time.size * molarity ** (order - 1) for order in _ORDERS)
    return any(each != 1 and math.isclose(factor, each, rel_tol=_SAME) for each in known)


def _standard_state(
    mechanism: Mechanism, dimensions: Dimensions, call: Call, units: WorkingUnits
) -> float | Formula | None:
    """The factor from 1 M to the working unit: a formula if the order is fitted, and None if it cannot be told."""
    concentration = Unit.labelled(units.concentration_label)
    if concentration.dimension != MOLAR or concentration.size == 1:
        return 1.0
    if (dimension := dimensions.of(call)) is not None:
        rest = combined((dimension, 1), (TIME, 1))
        return float(concentration.size ** -(rest.get(CONCENTRATION) or rest.get("amount") or 0))
    orders = orders_of(mechanism, call)
    powers = {Call("+", (*each.exponents, Number(-1.0))) for each in orders if each.exponents or each.is_sure}
    fixed = {None if names_behind(mechanism, [power]) else value_of(power, {}) for power in powers}
    if fixed <= {0}:
        return 1.0
    if not all(each.is_sure for each in orders) or len(powers if None in fixed else fixed) > 1:
        return None
    size = float(concentration.size)
    return Call("^", (Number(size, Unit()), powers.pop())) if (power := fixed.pop()) is None else float(size**power)


def _own_factors(mechanism: Mechanism, call: Call) -> Iterator[float]:
    """The bare, fixed number that the call is multiplied by in each product that it is part of."""
    quantities = mechanism.quantities
    through = mechanism.seen_through

    def is_bare(factor: Formula) -> bool:
        behind = [quantities[name] for name in names_behind(mechanism, [factor])]
        return getattr(factor, "unit", None) in (None, Unit()) and not any(each.fitted or each.unit for each in behind)

    for node in (node for formula in mechanism.formulas() for node in walk(formula)):
        if isinstance(node, Call) and node.function in ("*", "/"):
            parts = [(through(factor), factor, power) for factor, power in factors(node, through)]
            if own := next((power for inner, _, power in parts if inner == call), None):
                others = [
                    (factor, power) for inner, factor, power in parts if getattr(inner, "function", "") != "eyring"
                ]
                values = [(value_of(factor, quantities), power) for factor, power in others if is_bare(factor)]
                yield math.prod(abs(value) ** (power * own) for value, power in values if value)
