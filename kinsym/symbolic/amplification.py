"""The species whose traces can matter: those that multiply, their seeds, and those in a logarithm or a switch.

While a species is a trace, the rates are linear in it, and its molecules form a branching process. That can grow only
if some step turns one trace molecule into more than one, each of which can make the first again without the other's
help. So a radical chain that branches qualifies, and an enzyme's complex, whose parts return only together, does not.
The test is our own. It may take in a species that never grows, which costs only time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import sympy as sp

from kinsym.symbolic import functions
from kinsym.symbolic.equations import Equations

_LARGEST_TESTED = 300  # species in one cycle: the test is quadratic, and so large a network nearly always branches


class _Step(NamedTuple):
    needs: frozenset[sp.Symbol]  # the rate rises from zero with each of these
    linear: frozenset[sp.Symbol]  # those of them in which it is not of a higher order
    changes: dict[sp.Symbol, float]


def amplified_species(equations: Equations, signals: Iterable[sp.Expr]) -> set[sp.Symbol]:
    steps = _steps(equations)
    users, makers = defaultdict(list), defaultdict(list)
    for step in steps:
        for species in step.linear:
            users[species].append(step)
        for species in _made(step):
            makers[species].append(step)
    signals = [_with_totals_for_species(signal, equations) for signal in signals]
    found = set().union(*(_under_a_singularity(signal, equations.state_symbols) for signal in signals))
    for jump in set().union(*(rate.atoms(functions.step) for rate in equations.rates)):
        found |= jump.free_symbols & equations.state_symbols  # its threshold may be a trace
    for cycle in sp.utilities.iterables.strongly_connected_components(
        (list(equations.states.values()), [(a, b) for step in steps for a in step.linear for b in _made(step)])
    ):
        members = set(cycle)
        if len(cycle) > _LARGEST_TESTED or any(_branches(each, members, users) for each in cycle):
            found |= members

    def seeds(species: sp.Symbol) -> Iterable[sp.Symbol]:
        """A fuel is no seed: it reacts only with what is there already."""
        return (each for step in makers[species] if step.needs.isdisjoint(found) for each in step.needs)

    return _reached(found, seeds)


def _with_totals_for_species(expression: sp.Expr, equations: Equations) -> sp.Expr:
    """An equilibrated species rises from zero with each moiety that it is part of, as their product does."""

    def product(node: functions.equilibrated) -> sp.Expr:
        laws = equations.mixtures[node.mixture].sums
        totals = (total for total, law in zip(node.given, laws, strict=False) if law[node.species] > 0 <= min(law))
        return sp.Dummy() * sp.Mul(*totals)  # a share of its own, so that no two species cancel

    if not equations.mixtures:
        return expression
    return expression.xreplace({node: product(node) for node in expression.atoms(functions.equilibrated)})


def _steps(equations: Equations) -> list[_Step]:
    """Each term of a rate is a step. One that stands in several written-out equations is the same step."""
    changes: dict[sp.Expr, dict[sp.Symbol, float]] = defaultdict(lambda: defaultdict(float))
    rates = [_with_totals_for_species(rate, equations) for rate in equations.rates]
    for rate, column in zip(rates, equations.changes, strict=True):
        for term in sp.Add.make_args(sp.expand_mul(rate, deep=False) if rate.has(sp.Add) else rate):
            factor, rest = term.as_coeff_Mul()
            for species, count in column.items():
                changes[rest][species] += float(factor) * float(count)
    steps = []
    for term, column in changes.items():
        needs: set[sp.Symbol] = set()
        linear: set[sp.Symbol] = set()
        for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(term)):
            if not (exponent.is_Integer and exponent < 0):
                # An extent x only slows a rate with the factor (a - x).
                rising = {each for each in base.free_symbols if not (base.is_Add and base.diff(each).is_negative)}
                needs |= rising
                linear |= rising if exponent == 1 or not base.is_Symbol else set()
        states = frozenset(equations.state_symbols)
        steps.append(_Step(states & needs, states & linear, column))
    return steps


def _made(step: _Step) -> list[sp.Symbol]:
    return [species for species, count in step.changes.items() if count > 0]


def _branches(species: sp.Symbol, cycle: set[sp.Symbol], users: dict[sp.Symbol, list[_Step]]) -> bool:
    def returns(child: sp.Symbol, others: set[sp.Symbol]) -> bool:
        def onward(each: sp.Symbol) -> Iterable[sp.Symbol]:
            alone = (step for step in users[each] if (step.needs - {each}).isdisjoint(others))
            return (made for step in alone for made in _made(step) if made in cycle)

        return species in _reached({child}, onward)

    for step in users[species]:
        counts = step.changes | {species: step.changes.get(species, 0.0) + 1}
        children = {child: count for child, count in counts.items() if count > 0 and child in cycle}
        if sum(children.values()) > 1:
            returning = (count for child, count in children.items() if returns(child, children.keys() - {child}))
            if sum(returning) > 1:
                return True
    return False


def _reached(first: set[sp.Symbol], onward: Callable[[sp.Symbol], Iterable[sp.Symbol]]) -> set[sp.Symbol]:
    found = set(first)
    pending = list(first)
    while pending:
        new = set(onward(pending.pop())) - found
        found |= new
        pending += new
    return found


def _under_a_singularity(signal: sp.Expr, states: set[sp.Symbol]) -> set[sp.Symbol]:
    """In a logarithm, a root or a denominator that vanishes with them."""
    found = set()
    for node in signal.atoms(sp.log, sp.Pow, functions.power):
        inner = node.args[0].free_symbols & states
        if not (node.is_Pow and node.exp.is_positive) and node.args[0].xreplace(dict.fromkeys(inner, 0)) == 0:
            found |= inner
    return found
