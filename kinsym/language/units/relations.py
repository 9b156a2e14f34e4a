"""The relations that a mechanism sets among the dimensions of its values.

A dimension is a vector of powers, so a product of values is a sum of vectors, and each relation is a linear equation.
A *form* is such a sum: its keys are dimensions (text) and unknowns (anything else). A relation says that one is zero.

A bare number may stand for anything: the 60 in k/60 has a unit and the 2 in 2*k has none. So each is an unknown, and
only some are taken for pure numbers, where nothing contradicts that.
"""

from __future__ import annotations

import math
from collections.abc import Container, Hashable
from fractions import Fraction
from typing import NamedTuple

from kinsym.base.units import Unit, combined
from kinsym.base.units.symbols import ZERO_CELSIUS
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, walk
from kinsym.language.formula.conditions import COMPARISONS
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, Reaction, initial_name, names_behind, net_change
from kinsym.language.units.working import AS_GIVEN, CONCENTRATION, TIME
from kinsym.language.write.spelling import write_scheme

Form = dict[Hashable, Fraction]

_ONE = Fraction(1)
_TIME: Form = dict(TIME.items())
_ENERGY: Form = {"energy": _ONE}
_KELVIN: Form = {"temperature": _ONE}
_ENTROPY = combined((_ENERGY, 1), (_KELVIN, -1))
IN_CELSIUS: Form = {f"{AS_GIVEN}°C": _ONE}
_PURE = (2, 3, 4, 0.5, 0.25, math.log(2), math.log(10), math.pi, 2 * math.pi)  # none converts one unit to another
_AS_TYPED = 1e-3  # 0.693 is log(2), and 273 the ice point
_LARGEST_DENOMINATOR = 1000  # of an exponent


class Relation(NamedTuple):
    form: Form
    role: str  # where it comes from, to follow 'in'


class Relations:
    """`varied` are values that the data set, whose number in the mechanism therefore says nothing."""

    def __init__(self, mechanism: Mechanism, varied: Container[str] = ()) -> None:
        self.mechanism = mechanism
        self.varied = varied
        self.certain: list[Relation] = []
        self.added_ones: list[Form] = []  # as in 1 + [I]/Ki
        self.other_ones: list[Form] = []  # as in 1/tau, and the values of exp and log
        self.likely: list[Form] = []  # good enough to print a unit by, but not to convert or refuse by
        self.literals: list[tuple[Form, Number]] = []  # the numbers in formulas that have units
        self.of_calls: dict[int, Form] = {}  # by the id of each call in the formulas
        self.reacting = {name for reaction in mechanism.reactions for name in mechanism.changes(reaction)}
        self.reacting.update(*map(mechanism.shifts, mechanism.equilibria))
        self._role = ""
        self._in_signal = False
        self._gather()

    def of_species(self, name: str) -> Form:
        """Species that turn into each other share a unit. A catalyst, or an equation's variable, may have another."""
        return {CONCENTRATION if name in self.reacting else Concentration(name): _ONE}

    def of_name(self, name: str) -> Form:
        return self.of_species(name) if name in self.mechanism.species else {Name(name): _ONE}

    def _gather(self) -> None:
        mechanism = self.mechanism
        for name in mechanism.species:
            self._role = f"the initial value of {name}"
            self._equal({Name(initial_name(name)): _ONE}, self.of_species(name))
        for reaction in mechanism.reactions:
            self._reaction(reaction)
        for name, formula in mechanism.equations.items():
            self._require(formula, combined((self.of_species(name), 1), (_TIME, -1)), f"d[{name}]/dt")
        for name, formula in mechanism.assigned.items():
            self._require(formula, self.of_species(name), f"the formula of [{name}]")
        for dose in mechanism.doses:
            self._require(dose.time, _TIME, "the time of a dose")
            self._require(dose.amount, self.of_species(dose.species), f"a dose of {dose.species}")
        if mechanism.begin is not None:
            self._require(mechanism.begin, _TIME, "'begin at'")
        for equilibrium in mechanism.equilibria:
            quotient = combined(
                *(
                    (self.of_species(name), Fraction(n).limit_denominator(_LARGEST_DENOMINATOR))
                    for name, n in net_change(equilibrium).items()
                )
            )
            self._state(
                equilibrium.constant,
                quotient,
                f"the step {write_scheme(equilibrium.reactants, '<=>', equilibrium.products)}",
            )
        self._vessel()
        self._events()
        self._response()
        for name, quantity in mechanism.quantities.items():
            if quantity.formula is not None:
                self._in_signal = name in mechanism.observables  # where any factor may be a calibration
                self._require(quantity.formula, {Name(name): _ONE}, f"the formula of {name}")
        self._in_signal = True
        for name, law in mechanism.noise.items():
            wanted = {} if law.distribution.startswith("log") else self.of_name(name)
            self._require(law.deviation, wanted, f"the noise of {name}")

    def _reaction(self, reaction: Reaction) -> None:
        role = f"the step {write_scheme(reaction.reactants, '->', reaction.products)}"
        self._require(reaction.rate_law(), combined(({CONCENTRATION: _ONE}, 1), (_TIME, -1)), role)

    def _vessel(self) -> None:
        if (vessel := self.mechanism.vessel) is None:
            return
        volume = self.of_name(vessel.volume)
        for flow in vessel.flows:
            self._state(flow.start, _TIME, "the start of a flow")
            self._state(flow.end, _TIME, "the end of a flow")
            self._state(flow.rate, combined((volume, 1), (_TIME, -1)), "a flow")
        for event in self.mechanism.events:
            self._state(event.volume, volume, "an added volume")
        for carries in [each.carries for each in vessel.flows] + [each.carries for each in self.mechanism.events]:
            for name, formula in carries.items():
                self._state(formula, self.of_species(name), f"what is added of {name}")

    def _events(self) -> None:
        for event in self.mechanism.events:
            self._state(event.time, _TIME, "the time of an event")
            self._state(event.delay, _TIME, "a delay")
            self._state(event.priority, _unknown(), "a priority")
        for part in filter(None, (*self.mechanism.events, self.mechanism.settling)):
            for setting in part.settings:
                self._state(setting.value, self.of_name(setting.name), f"the new value of {setting.name}")
            for node in walk(part.condition) if part.condition else ():
                if isinstance(node, Call) and node.function in COMPARISONS:
                    shared = _unknown()
                    for side in node.arguments:
                        self._state(side, shared, "a condition")

    def _response(self) -> None:
        if response := self.mechanism.response:
            for formula in (response.centre, response.width, response.period, response.backsweep):
                self._state(formula, _TIME, "the response")

    def _state(self, formula: Formula | None, wanted: Form, role: str) -> None:
        """As `_require`, but a bare 1 is no sign of a pure number."""
        if formula is not None and not (isinstance(formula, Number) and formula.unit is None):
            self._require(formula, wanted, role)

    def _require(self, formula: Formula, wanted: Form, role: str) -> None:
        self._role = role
        self._equal(self._form(formula), wanted)

    def _equal(self, first: Form, second: Form) -> None:
        if difference := combined((first, 1), (second, -1)):
            self.certain.append(Relation(difference, self._role))

    def _form(self, formula: Formula) -> Form:
        form = self._new_form(formula)
        if isinstance(formula, Call):
            self.of_calls[id(formula)] = form
        return form

    def _new_form(self, formula: Formula) -> Form:
        match formula:
            case Number():
                return self._number(formula, self.other_ones)
            case Name():
                return {formula: _ONE}
            case Concentration(species):
                return self.of_species(species)
            case Call("d/dt", (inner,)):
                return combined((self._form(inner), 1), (_TIME, -1))
            case Call("wavelength"):  # the data's own numbers, which are never converted
                return {}
            case Call("*", factors):
                return combined(*((self._form(factor), 1) for factor in factors))
            case Call("/", (above, below)):
                return combined((self._form(above), 1), (self._form(below), -1))
            case Call("+" | "min" | "max" | "neg" | "abs", terms):
                return self._sum(terms)
            case Call("^", (base, exponent)):
                return self._power(base, exponent)
            case Call("sqrt", (inner,)):
                return combined((self._form(inner), Fraction(1, 2)))
            case Call():
                return self._function(formula)
        return _TIME

    def _number(self, number: Number, ones: list[Form]) -> Form:
        form = _unknown()
        size = abs(number.value)
        if number.unit == Unit():
            return {}
        if number.unit is not None:
            self.literals.append((form, number))
        elif size == 1:
            ones.append(form)
        elif not self._in_signal and any(math.isclose(size, each, rel_tol=_AS_TYPED) for each in _PURE):
            self.likely.append(form)
        return form

    def _sum(self, terms: tuple[Formula, ...]) -> Form:
        forms = []
        shift = 0
        bases: dict[Formula, Form] = {}
        for term in terms:
            sign, inner = (-1, term.arguments[0]) if isinstance(term, Call) and term.function == "neg" else (1, term)
            match inner:
                case Number(value, None) if len(terms) > 1 and math.isclose(
                    value, float(ZERO_CELSIUS), rel_tol=_AS_TYPED
                ):
                    shift = sign
                case Number():
                    forms.append(self._number(inner, self.added_ones))
                case Call("^", (base, exponent)) if len(terms) > 1 and self._fixed(exponent) is None:
                    form = self._form(base)  # in K^n + [S]^n the bases agree, whatever n is
                    self._equal(form, bases.setdefault(exponent, form))
                    forms.append(self._open_power(base, form, exponent))
                case _:
                    forms.append(self._form(inner))
        each, total = {0: (forms[0] if forms else {},) * 2, 1: (IN_CELSIUS, _KELVIN), -1: (_KELVIN, IN_CELSIUS)}[shift]
        for form in forms:
            self._equal(form, each)
        return total

    def _fixed(self, exponent: Formula) -> Fraction | None:
        quantities = self.mechanism.quantities
        if any(quantities[name].fitted or name in self.varied for name in names_behind(self.mechanism, [exponent])):
            return None
        value = value_of(exponent, quantities)
        return None if value is None else Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)

    def _power(self, base: Formula, exponent: Formula) -> Form:
        power = None if isinstance(base, Number) and base.unit is None else self._fixed(exponent)
        if power is None:
            return self._open_power(base, self._form(base), exponent)
        self._equal(self._form(exponent), {})
        return combined((self._form(base), power))

    def _open_power(self, base: Formula, form: Form, exponent: Formula) -> Form:
        self._equal(self._form(exponent), {})
        result = _unknown()
        if isinstance(base, Call) and base.function == "/":  # as in ([S]/K)^n
            self.other_ones += [form, result]
        return result

    def _function(self, call: Call) -> Form:
        forms = list(map(self._form, call.arguments))
        wanted = {"arrhenius": [forms[0], _ENERGY, _KELVIN, _KELVIN], "eyring": [_ENERGY, _ENTROPY, _KELVIN]}
        if call.function in wanted:
            role, self._role = self._role, f"{call.function}(...)"
            for form, each in zip(forms, wanted[call.function], strict=True):
                self._equal(form, each)
            self._role = role
            return forms[0] if call.function == "arrhenius" else {call: _ONE}  # its step's order settles that one
        if call.function in ("step", "floor", "ceil"):
            return {} if call.function == "step" else _unknown()
        if call.function not in ("log", "log10"):  # chemists take the logarithm of anything
            self._equal(forms[0], {})
        self.other_ones.append(result := _unknown())  # but exp(lnk) is a rate constant
        return result


def _unknown() -> Form:
    return {object(): _ONE}
