"""The constants that cycles determine: an unnamed one that closes a cycle of equilibria, and by `detailed balance`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container
from dataclasses import replace
from fractions import Fraction

from kinsym.language.cycles import Cycle, cycle_fault, equilibrium_cycles, product_of, step_cycles, summed
from kinsym.language.formula import Formula, Name, Number, walk
from kinsym.language.formula.algebra import factors
from kinsym.language.mechanism import Mechanism, Quantity, names_behind, varies
from kinsym.language.parse.draft import Draft
from kinsym.language.signs import nonnegative


def with_cycles_closed(mechanism: Mechanism, draft: Draft, unnamed: Container[str]) -> Mechanism:
    """`unnamed` are the names that kinsym gave to constants."""
    of_equilibria = equilibrium_cycles(mechanism)
    of_steps = step_cycles(mechanism) if draft.balance else []
    if draft.balance and not (of_equilibria or of_steps):
        raise draft.balance.place.error(
            "no reversible mass-action steps form a cycle here, so there is nothing to balance. Remove this line."
        )
    for cycle in (*of_equilibria, *of_steps):
        if cycle_fault(mechanism, cycle) is None:
            continue
        free = _free_constants(mechanism, cycle)
        if draft.balance is None:
            free = [name for name in free if name in unnamed and not mechanism.quantities[name].declared]
        derived = next(filter(None, (_derived(mechanism, cycle, name) for name in free)), None)
        if derived:
            mechanism = replace(mechanism, quantities=mechanism.quantities | {derived.name: derived})
        elif fault := cycle_fault(mechanism, cycle):
            indices = [link.equilibrium for link, _ in cycle.links if link.equilibrium is not None]
            if len(indices) < len(cycle.links) and draft.balance:
                raise draft.balance.place.error(f"{fault} None of its constants is free to be derived.")
            places = [draft.equilibria[index][1].place for index in indices]
            lines = ", ".join(map(str, dict.fromkeys(place.line.number for place in places)))
            raise places[-1].error(f"{fault} See lines {lines}. The last of them can also be left out.")
    return mechanism


def _free_constants(mechanism: Mechanism, cycle: Cycle) -> list[str]:
    """Those that are fitted, and of which nothing more is said. The last comes first, and then those with a start."""
    constants = [each for link, _ in reversed(cycle.links) for each in (link.reverse, link.forward)]
    whole = [mechanism.quantities[each.name] for each in constants if isinstance(each, Name)]
    free = [
        each
        for each in whole
        if each.fitted
        and not (each.local or each.known_to or each.uncertain or each.name in mechanism.changing)
        and (each.lower <= 0 and each.upper == float("inf") and each.name in nonnegative(mechanism))
    ]
    return [each.name for each in sorted(free, key=lambda each: each.value is not None)]


def _derived(mechanism: Mechanism, cycle: Cycle, name: str) -> Quantity | None:
    """The constant as a formula of the others, if the cycle can be solved for it."""
    constant = Name(name)
    powers = _with_constant_exposed(mechanism, cycle.powers(), name)
    own = powers.pop(constant, None)
    if not own or name in names_behind(mechanism, powers):
        return None
    formula = product_of({factor: -each / own for factor, each in powers.items()})
    uses = Counter(node for each in mechanism.formulas() for node in walk(each) if node == constant)
    if varies(mechanism, formula) and uses[constant] > 1:  # another use may need a value that stays
        return None
    if isinstance(formula, Number):
        return Quantity(name, formula.value)
    return Quantity(name, formula=formula)


def _with_constant_exposed(mechanism: Mechanism, powers: dict[Formula, Fraction], name: str) -> dict[Formula, Fraction]:
    """The same product, with each factor that hides the constant taken apart, as one derived from it does."""

    def seen_through(node: Formula) -> Formula:
        while isinstance(node, Name) and (inner := mechanism.quantities[node.name].formula) is not None:
            if name not in names_behind(mechanism, [inner]):
                break
            node = inner
        return node

    return summed(
        ({seen_through(part): Fraction(sign)}, each)
        for factor, each in powers.items()
        for part, sign in factors(factor, seen_through)
    )
