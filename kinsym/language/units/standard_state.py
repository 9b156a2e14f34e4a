"""What refers to 1 M, whatever the working unit is: a pH, a pK, and water's ionic product.

A mechanism with equilibria gets the factors that say so. It gets all or none: a bare acid constant may be in M or in
the working unit, and to convert only what stands beside it could spoil a set that agreed. Each is then a warning.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from kinsym.base.units import Powers, Unit, combined
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, walk
from kinsym.language.formula.algebra import factors
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, initial_name, names_behind, net_change, nodes_behind, with_formulas
from kinsym.language.statements import Equilibrium
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.working import CONCENTRATION, MOLAR, WorkingUnits
from kinsym.language.write.spelling import write_formula, write_scheme

_IONS_OF_WATER = {"H+", "H⁺", "H3O+", "H₃O⁺", "OH-", "OH⁻"}
_P_FUNCTION = re.compile(r"p(?:H|OH|K|Ca|Mg|[IE]C50)")  # how its name begins
_IONIC_PRODUCTS = 1e-16, 1e-11  # of water, in M², at any temperature
_PKW = 14
_MODEST = 20.0  # a bare factor within this of 1 is an activity coefficient or the like, and converts no unit


def with_standard_state(mechanism: Mechanism, units: WorkingUnits) -> Mechanism:
    """With its factors or its warnings, and one for bare volumes. It is the same object if there are none."""
    doubts = list(_bare_volumes(mechanism, units))
    working = Unit.labelled(units.concentration_label)
    if working.dimension == MOLAR and working.size != 1:
        state = _StandardState(mechanism, working)
        converted = state.converted()
        unsure = [] if units.pinned else list(state.unsure())
        if state.advice and mechanism.equilibria and not (unsure or units.pinned):
            mechanism = converted
        else:
            doubts += [*state.advice.values(), *unsure]
    return replace(mechanism, warnings=(*mechanism.warnings, *dict.fromkeys(doubts))) if doubts else mechanism


class _StandardState:
    def __init__(self, mechanism: Mechanism, working: Unit) -> None:
        self.mechanism = mechanism
        self.working = working
        self.advice: dict[int, str] = {}  # by the id of each formula that refers to 1 M: how to say so

    @cached_property
    def dimensions(self) -> Dimensions:
        return Dimensions(self.mechanism)

    def converted(self) -> Mechanism:
        """Fills `advice`."""
        changed = with_formulas(self.mechanism, self._converted)
        equilibria = [
            replace(new, constant=self._times_molar(old.constant, _order(old))) if self._is_tabulated(old) else new
            for old, new in zip(self.mechanism.equilibria, changed.equilibria, strict=True)
        ]
        return replace(changed, equilibria=tuple(equilibria))

    def unsure(self) -> Iterator[str]:
        """Bare numbers that may be in M as well."""
        mechanism = self.mechanism
        for each in mechanism.equilibria:
            nodes = list(nodes_behind(mechanism, [each.constant]))
            if not _order(each) or _has_a_unit(mechanism, each.constant) or self._is_settled(each.constant):
                continue
            is_given = not any(mechanism.quantities[n.name].fitted for n in nodes if isinstance(n, Name))
            is_by_hand = self._has_large_factor(each.constant)
            if (any(map(_is_power_of_ten, nodes)) or (_is_acid(each) and is_given)) and not is_by_hand:
                yield (
                    f"The constant of {write_scheme(each.reactants, '<=>', each.products)} has no unit, and was taken "
                    f"with concentrations in {self.working}. If it refers to 1 M, write "
                    f"'({write_formula(each.constant)})*(1 {_molar(_order(each))})'; if not, state its unit."
                )
        for name in sorted(_IONS_OF_WATER.intersection(mechanism.held)) if self.advice else ():
            level = mechanism.quantities.get(initial_name(name))
            if mechanism.equilibria and level and level.value and not level.unit and not level.fitted:
                yield f"{level.name} has no unit, and was taken to be in {self.working}. State its unit."

    def _converted(self, node: Formula, addends: tuple[Formula, ...] = ()) -> Formula:
        """`addends` are the terms of the sums around it."""
        if not isinstance(node, Call):
            return node
        if node.function in ("log10", "log") and not self._corrects(addends) and (order := self._order_under(node)):
            unit = _molar(order)
            self.advice[id(node)] = (
                f"{write_formula(node)} was taken with concentrations in {self.working}, but a pH or a pK refers to "
                f"1 M. Write '{node.function}(({write_formula(node.arguments[0])})/(1 {unit}))'."
            )
            return Call(node.function, (Call("/", (node.arguments[0], self._one_molar(order))),))
        if self._is_p_power(node) and (order := self._order_of(node)):
            return self._times_molar(node, order)
        if node.function == "+":
            addends += node.arguments
        elif node.function != "neg":
            addends = ()
        return Call(node.function, tuple(self._converted(each, addends) for each in node.arguments))

    def _times_molar(self, node: Formula, order: float) -> Formula:
        text = write_formula(node)
        self.advice[id(node)] = (
            f"{text} was taken with concentrations in {self.working}, but it refers to 1 M. "
            f"Write '({text})*(1 {_molar(order)})'."
        )
        return Call("*", (node, self._one_molar(order)))

    def _one_molar(self, order: float) -> Number:
        unit = Unit().times(self.working, Fraction(order).limit_denominator())
        names = {*self.mechanism.species, *self.mechanism.quantities}
        return Number(float(1 / self.working.size) ** order, unit.avoiding(names))

    def _is_p_power(self, node: Call) -> bool:
        """As 10^-pH is, and 10^-pH/gamma."""
        powers = [factor for factor, _ in factors(node) if self._has_p_exponent(factor)]
        return bool(powers) and all(each in powers or self._is_modest(each) for each, _ in factors(node))

    def _has_p_exponent(self, node: Formula) -> bool:
        if not _is_power_of_ten(node):
            return False
        return any(map(_P_FUNCTION.match, names_behind(self.mechanism, [node])))

    def _order_under(self, logarithm: Call) -> float:
        """Of the concentration in it, if that is an ion of water, or it defines a name such as pKa. Otherwise 0."""
        parts = list(factors(logarithm.arguments[0]))
        if id(logarithm) not in self._in_p_functions and not any(
            _is_ion(self.mechanism.seen_through(each)) for each, _ in parts
        ):
            return 0.0
        orders = []
        for factor, power in parts:
            if order := self._order_of(factor):
                orders.append(order * power)
            elif not self._is_modest(factor):
                return 0.0
        return sum(orders)

    @cached_property
    def _in_p_functions(self) -> set[int]:
        named = [each.formula for name, each in self.mechanism.quantities.items() if _P_FUNCTION.match(name)]
        return {id(node) for formula in named if formula for node in walk(formula)}

    def _corrects(self, addends: tuple[Formula, ...]) -> bool:
        """Whether one of these terms converts a logarithm already, as the 3 of 3 - log10([H+]) does."""
        decades = -math.log10(self.working.size)
        numbers = [abs(value_of(each, {}) or 0) for each in addends if not names_behind(self.mechanism, [each])]
        return any(math.isclose(each, known) for each in numbers for known in (decades, _PKW - decades))

    def _is_tabulated(self, equilibrium: Equilibrium) -> bool:
        """Water's ionic product, or an acid's constant as 10^-4.76."""
        constant = self.mechanism.seen_through(equilibrium.constant)
        if not (_order(equilibrium) and _is_acid(equilibrium)) or _has_a_unit(self.mechanism, constant):
            return False
        value = value_of(constant, self.mechanism.quantities)
        if not value or value < 0 or any(map(self._has_p_exponent, nodes_behind(self.mechanism, [constant]))):
            return False
        if (equilibrium.reactants | equilibrium.products).keys() <= {*_IONS_OF_WATER, *self.mechanism.held}:
            low, high = _IONIC_PRODUCTS
            return low < value ** (2 / _order(equilibrium)) < high and not self._is_fitted(constant)
        is_literal = _is_power_of_ten(constant) and not names_behind(self.mechanism, [constant])
        return is_literal and not math.isclose(math.log10(value), round(math.log10(value)))

    def _is_fitted(self, formula: Formula) -> bool:
        return any(self.mechanism.quantities[name].fitted for name in names_behind(self.mechanism, [formula]))

    def _is_settled(self, node: Formula) -> bool:
        """Whether it is a product of what is known to refer to 1 M."""
        if id(node) in self.advice:
            return True
        if isinstance(node, Call):
            parts = [each for each in node.arguments if not self._is_modest(each)]
            return node.function in ("*", "/") and bool(parts) and all(map(self._is_settled, parts))
        return (inner := self.mechanism.seen_through(node)) is not node and self._is_settled(inner)

    def _has_large_factor(self, constant: Formula) -> bool:
        """As 1000*10^-pKa has."""
        numbers = [each.value for each, _ in factors(constant, self.mechanism.seen_through) if isinstance(each, Number)]
        return not isinstance(self.mechanism.seen_through(constant), Number) and float(1 / self.working.size) in numbers

    def _is_modest(self, factor: Formula) -> bool:
        if _has_a_unit(self.mechanism, factor) or (isinstance(factor, Name) and self.dimensions.of(factor.name)):
            return False
        return 1 / _MODEST < abs(value_of(factor, self.mechanism.quantities) or 0.0) < _MODEST

    def _order_of(self, node: Formula) -> float:
        if isinstance(node, Name | Concentration):
            return _order_in(self.dimensions.of(node.name if isinstance(node, Name) else node.species))
        if isinstance(node, Number):
            return _order_in(node.unit.dimension if node.unit else None)
        form = self.dimensions.relations.of_calls.get(id(node))
        return 0.0 if form is None else _order_in(self.dimensions.of_form(form))


def _order_in(dimension: Powers | None) -> float:
    """The power of a concentration that it is. 0 if it is anything else."""
    powers = dimension or {}
    rest = combined((powers, 1), (MOLAR, -powers.get("amount", 0)))
    return 0.0 if rest.keys() - {CONCENTRATION} else float(powers.get("amount", 0) + rest.get(CONCENTRATION, 0))


def _order(equilibrium: Equilibrium) -> float:
    return sum(net_change(equilibrium).values())


def _molar(order: float) -> str:
    return "M" if order == 1 else f"M^{order:g}"


def _is_ion(node: Formula) -> bool:
    return isinstance(node, Concentration) and node.species in _IONS_OF_WATER


def _is_acid(equilibrium: Equilibrium) -> bool:
    return not _IONS_OF_WATER.isdisjoint(equilibrium.reactants | equilibrium.products)


def _is_power_of_ten(node: Formula) -> bool:
    return isinstance(node, Call) and node.function == "^" and node.arguments[0] == Number(10.0)


def _has_a_unit(mechanism: Mechanism, formula: Formula) -> bool:
    nodes = nodes_behind(mechanism, [formula])
    return any(getattr(mechanism.quantities[n.name] if isinstance(n, Name) else n, "unit", None) for n in nodes)


def _bare_volumes(mechanism: Mechanism, units: WorkingUnits) -> Iterator[str]:
    """As the 2 of 'add volume 2', beside 'vessel V = 50 mL'."""
    if mechanism.vessel is None or mechanism.units is None:
        return
    volume = Name(mechanism.vessel.volume)
    formulas = [volume, *(flow.rate for flow in mechanism.vessel.flows)]
    formulas += [event.volume for event in mechanism.events if event.volume]
    # A name with no number of its own is given by the data, or fitted.
    formulas = [each for each in formulas if not isinstance(each, Name) or mechanism.quantities[each.name].declared]
    bare = [each for each in formulas if not _has_a_unit(mechanism, each) and each != Number(0.0)]
    if bare and len(bare) < len(formulas) and (dimension := Dimensions(mechanism).of(volume.name)):
        yield (
            f"Of the vessel's volumes and flows, {write_formula(bare[0])} has no unit though others have one, and was "
            f"taken with volumes in {units.unit_for(dimension)}. State its unit."
        )
