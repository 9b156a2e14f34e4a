"""Whether one mechanism is a special case of another, judged from their structure alone.

It is if the larger one's fitted quantities can be given values (numbers, or formulas in the smaller one's own) that
make it the smaller one. Constants are matched by their places, not by their names, and species by their names. A
case that is reached only in a limit, such as an infinitely fast step, does not count.

The method is our own: one-sided matching of formulas with backtracking, with sums and products in any order.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

from kinsym.language.formula import WAVELENGTH, Call, Concentration, Formula, Name, Number, Time, algebra, walk
from kinsym.language.formula.algebra import ONE, ZERO
from kinsym.language.formula.evaluation import number_value
from kinsym.language.mechanism import Dose, Mechanism, Reaction, initial_name
from kinsym.language.statements import Equilibrium, Event, Flow, Setting, Vessel

_MOST_TRIALS = 20_000  # orders of terms multiply; past this, the mechanisms count as not nested
_MARK = "\n"  # before the larger mechanism's fitted names, which no name in a file can begin with
_START = "\r"  # before the name of a changing value, for its value at the start
# The fields of a Mechanism that are matched by rules of their own, or that do not bear on the curves. Any other is
# matched part by part, so a new kind of statement is never overlooked.
_OWN_RULES = ("species", "quantities", "reactions", "equations", "assigned", "observables", "held", "begin", "vessel")
_NO_BEARING = ("noise", "text", "source", "from_fit", "units", "warnings", "signed")
_IN_ANY_ORDER = ("equilibria", "logged", "following")

Binding = dict[str, Formula]  # a value for each of the larger mechanism's quantities that has been settled
Goal = tuple[Formula, Formula]  # a formula of the larger mechanism, and what it has to become


class Nesting(NamedTuple):
    on_edge: bool  # a parameter has to sit at its bound, where the F distribution is only approximate


def nesting(small: Mechanism, large: Mechanism, measured: Collection[str], given: Collection[str]) -> Nesting | None:
    """`measured` names the columns of the data, and `given` the quantities that the data set."""
    if (goals := _goals(small, large, measured)) is None:
        return None
    matcher = _Matcher(small, large, given)
    inlined = [(matcher.inlined(large, one, True), matcher.inlined(small, other, False)) for one, other in goals]
    if (binding := next(matcher.solutions(inlined, {}), None)) is None:
        return None
    bounds = {name: (Number(each.lower), Number(each.upper)) for name, each in large.quantities.items()}
    return Nesting(any(value in bounds[name] for name, value in binding.items()))


def _goals(small: Mechanism, large: Mechanism, measured: Collection[str]) -> list[Goal] | None:
    """A further step is switched off, or else never has its reactants."""
    shared = set(small.species)
    if not shared <= set(large.species) or set(small.held) != set(large.held) & shared:
        return None
    stated = _paired(_statements(large), _statements(small), small)
    if stated is None or not set(small.changing) <= set(large.changing):
        return None
    goals = [(large.begin or ZERO, small.begin or ZERO), *stated]
    goals += [(Name(_START + name), Name(_START + name)) for name in small.changing]
    spare = list(large.reactions)
    for reaction in small.reactions:
        if (match := next((each for each in spare if _scheme(each) == _scheme(reaction)), None)) is None:
            return None
        spare.remove(match)
        goals += _same_rate(match, reaction)
    for name in large.species:
        goals.append((_start(large, name), _start(small, name) if name in shared else ZERO))
        if name in large.equations or name in small.equations:
            goals.append((large.equations.get(name, ZERO), small.equations.get(name, ZERO)))
    goals += [(_signal(large, name), _signal(small, name)) for name in measured]
    running = [each for each in spare if each.rate is not None or set(each.orders) <= shared]
    return goals + [(each.rate or each.constant or ZERO, ZERO) for each in running]


def _statements(mechanism: Mechanism) -> dict[str, Any]:
    names = [each.name for each in fields(mechanism) if each.name not in (*_OWN_RULES, *_NO_BEARING)]
    found = {name: getattr(mechanism, name) for name in names}
    found |= {name: tuple(sorted(found[name], key=_sorting_key)) for name in _IN_ANY_ORDER}
    return found | {"flows": (mechanism.vessel or Vessel("")).flows}


def _sorting_key(part: Equilibrium | str) -> list[Any]:
    return [part] if isinstance(part, str) else [sorted(part.reactants.items()), sorted(part.products.items())]


def _paired(large: Any, small: Any, simpler: Mechanism) -> list[Goal] | None:
    """What makes one part of a mechanism the other. None if they differ in more than their formulas."""
    if isinstance(large, Formula) and isinstance(small, Formula):
        return [(large, small)]
    if type(large) is not type(small):
        return None
    if isinstance(large, tuple):
        return _paired_in_order(large, small, simpler)
    if is_dataclass(large):
        large, small = ({each.name: getattr(part, each.name) for each in fields(part)} for part in (large, small))
    if not isinstance(large, dict):
        return [] if large == small else None
    if large.keys() != small.keys():
        return None
    found = [_paired(large[key], small[key], simpler) for key in large]
    return None if None in found else [goal for goals in found for goal in goals or ()]


def _paired_in_order(large: tuple[Any, ...], small: tuple[Any, ...], simpler: Mechanism) -> list[Goal] | None:
    waiting = list(small)
    goals = []
    for part in large:
        if waiting and (found := _paired(part, waiting[0], simpler)) is not None:
            waiting.pop(0)
        elif (found := _switched_off(part, simpler)) is None:
            return None
        goals += found
    return None if waiting else goals


def _switched_off(part: Any, simpler: Mechanism) -> list[Goal] | None:
    """What leaves a further statement without effect, if anything does."""
    match part:
        case Flow():
            return [(part.rate, ZERO)]
        case Dose():
            return [(part.amount, ZERO)]
        case Equilibrium() if not set(simpler.species) >= part.products.keys():  # else K = 0 would use them up
            return [(part.constant, ZERO)]
        case Event():
            return [
                (part.volume or ZERO, ZERO),
                *(goal for each in part.settings for goal in _unchanged(each, simpler)),
            ]
    return None


def _unchanged(setting: Setting, simpler: Mechanism) -> list[Goal]:
    target = Concentration(setting.name) if setting.is_species else Name(setting.name)
    if isinstance(target, Name) and target.name in simpler.quantities and target not in walk(setting.value):
        return [(target, target), (setting.value, target)]
    before = Concentration(_MARK)
    return [(algebra.substitute(setting.value, lambda leaf: before if leaf == target else leaf), before)]


def _scheme(reaction: Reaction) -> tuple[dict[str, float], dict[str, float]]:
    return reaction.reactants, reaction.products


def _same_rate(large: Reaction, small: Reaction) -> list[Goal]:
    if large.constant is None or small.constant is None:
        return [(large.rate_law(), small.rate_law())]
    species = dict.fromkeys([*large.orders, *small.orders])
    return [
        (large.constant, small.constant),
        *((large.orders.get(s, ZERO), small.orders.get(s, ZERO)) for s in species),
    ]


def _start(mechanism: Mechanism, species: str) -> Formula:
    return mechanism.assigned.get(species) or Name(initial_name(species))


def _signal(mechanism: Mechanism, name: str) -> Formula:
    return Name(name) if name in mechanism.quantities and name not in mechanism.species else Concentration(name)


class _Matcher:
    def __init__(self, small: Mechanism, large: Mechanism, given: Collection[str]) -> None:
        self.small = small
        self.large = large
        self.given = given
        self.trials = 0

    def inlined(self, mechanism: Mechanism, formula: Formula, is_large: bool) -> Formula:
        """With fixed values and named formulas written out, and sums of sums and products of products flattened."""
        if isinstance(formula, Name) and formula.name in self.small.changing:
            return Concentration(_MARK + formula.name)  # which no fitted constant can stand for
        if isinstance(formula, Name):
            formula = Name(formula.name.removeprefix(_START))
        if isinstance(formula, Name) and formula.name not in self.given:
            quantity = mechanism.quantities[formula.name]
            if quantity.formula is not None:
                return self.inlined(mechanism, quantity.formula, is_large)
            if not quantity.fitted:
                return Number(quantity.value or 0.0)
            return Name(_MARK + formula.name) if is_large else formula
        if not isinstance(formula, Call):
            return formula
        arguments = [self.inlined(mechanism, each, is_large) for each in formula.arguments]
        if formula.function in ("+", "*"):
            arguments = [part for each in arguments for part in algebra.parts(formula.function, each)]
        call = Call(formula.function, tuple(arguments))
        return call if (value := number_value(call)) is None else Number(value)

    def solutions(self, goals: list[Goal], binding: Binding) -> Iterator[Binding]:
        """Depth first, with a stack of its own: a large mechanism has more goals than Python has frames."""
        stack = [iter([binding])]
        while stack:
            if (found := next(stack[-1], None)) is None:
                stack.pop()
            elif len(stack) > len(goals):
                yield found
            else:
                stack.append(self._matches(*goals[len(stack) - 1], found))

    def _matches(self, one: Formula, other: Formula, binding: Binding) -> Iterator[Binding]:
        self.trials += 1
        if self.trials > _MOST_TRIALS:
            return
        if isinstance(one, Name) and one.name.startswith(_MARK):
            name = one.name.removeprefix(_MARK)
            if binding[name] == other if name in binding else self._may_be(name, other):
                yield binding | {name: other}
        elif one == other:
            yield binding
        elif isinstance(one, Call):
            yield from self._call_matches(one, other, binding)

    def _call_matches(self, one: Call, other: Formula, binding: Binding) -> Iterator[Binding]:
        function = one.function
        arguments = one.arguments
        if other == ZERO and function in ("*", "/", "neg", "arrhenius"):
            for factor in arguments if function == "*" else arguments[:1]:
                yield from self._matches(factor, ZERO, binding)
        elif function in ("+", "*") and isinstance(other, Number) and (rest := _without_numbers(one, other)):
            yield from self._matches(*rest, binding)
        elif function in ("+", "*"):
            identity = ZERO if function == "+" else ONE
            wanted = [] if other == identity else list(algebra.parts(function, other))
            yield from self._in_any_order(list(arguments), wanted, identity, binding)
        elif isinstance(other, Call) and (other.function, len(other.arguments)) == (function, len(arguments)):
            yield from self.solutions(list(zip(arguments, other.arguments, strict=True)), binding)
        if function in ("/", "^"):
            yield from self.solutions([(arguments[1], ONE), (arguments[0], other)], binding)
        elif function == "arrhenius":
            yield from self.solutions([(arguments[1], ZERO), (arguments[0], other)], binding)
        elif function == "exp" and other == ONE:
            yield from self._matches(arguments[0], ZERO, binding)
        elif function == "neg" and isinstance(other, Number) and other != ZERO:
            yield from self._matches(arguments[0], Number(-other.value), binding)

    def _in_any_order(
        self, parts: list[Formula], wanted: list[Formula], identity: Formula, binding: Binding
    ) -> Iterator[Binding]:
        """Terms or factors that are left over have to become 0 or 1."""
        if not parts or len(parts) < len(wanted):
            yield from [] if wanted else [binding]
            return
        for k, target in enumerate([*wanted, identity]):
            for found in self._matches(parts[0], target, binding):
                yield from self._in_any_order(parts[1:], wanted[:k] + wanted[k + 1 :], identity, found)

    def _may_be(self, name: str, formula: Formula) -> bool:
        """A fitted quantity is constant in time, within its bounds, and the same in all experiments unless local."""
        quantity = self.large.quantities[name]
        leaves = list(walk(formula))
        if any(isinstance(leaf, Concentration | Time) or leaf == WAVELENGTH for leaf in leaves):
            return False
        names = [leaf.name for leaf in leaves if isinstance(leaf, Name)]
        if not quantity.local and any(each in self.given or self.small.quantities[each].local for each in names):
            return False
        if isinstance(formula, Number):
            return quantity.lower <= formula.value <= quantity.upper
        if isinstance(formula, Name) and formula.name not in self.given:
            theirs = self.small.quantities[formula.name]
            return quantity.lower <= theirs.lower and theirs.upper <= quantity.upper
        return quantity.lower <= 0 and quantity.upper == math.inf


def _without_numbers(call: Call, wanted: Number) -> Goal | None:
    """1 - f = 0 as -f = -1. None if the sum or product has no number in it."""
    numbers = [each.value for each in call.arguments if isinstance(each, Number)]
    rest = Call(call.function, tuple(each for each in call.arguments if not isinstance(each, Number)))
    if not numbers or (call.function == "*" and 0 in numbers):
        return None
    return rest, Number(wanted.value - sum(numbers) if call.function == "+" else wanted.value / math.prod(numbers))
