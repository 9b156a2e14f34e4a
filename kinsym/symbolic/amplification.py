"""The species whose traces can matter: those that multiply, their seeds, and those in a logarithm or a switch.

The rates are taken apart into the steps that `kinsym.symbolic.branching` tests. A long sum is not multiplied out in
each rate that uses it. It counts as two more species, its positive and its negative part, which its terms make.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import sympy as sp

from kinsym.symbolic import functions
from kinsym.symbolic.branching import Step, amplified
from kinsym.symbolic.equations import Equations
from kinsym.symbolic.intermediates import Intermediate, calls_in, intermediate_for, symbols_in

_MOST_SUMS = 4  # in a product that is multiplied out: each more would at least double its terms


def amplified_species(equations: Equations, signals: Iterable[sp.Expr]) -> set[sp.Symbol]:
    with_totals = _with_totals_for_species(equations)
    found = set().union(*_under_singularities(map(with_totals, signals), equations))
    for jump in {jump for rate in equations.rates for jump in calls_in(rate, functions.step)}:
        found |= symbols_in(jump) & equations.state_symbols  # its threshold may be a trace
    network = _Network(equations.state_symbols)
    for rate, column in zip(equations.rates, equations.changes, strict=True):
        network.add(with_totals(rate), column)
    states = equations.state_symbols
    return amplified(list(network.steps()), states, found, network.species - states)


def _with_totals_for_species(equations: Equations) -> Callable[[sp.Expr], sp.Expr]:
    """An equilibrated species rises from zero with each moiety that it is part of, as their product does."""

    def rewritten(expression: sp.Expr) -> sp.Expr:
        shares: dict[sp.Expr, sp.Symbol] = defaultdict(sp.Dummy)  # one for each species, so that no two cancel

        def product(node: sp.Expr) -> sp.Expr:
            if not isinstance(node, functions.equilibrated):
                return node
            laws = zip(node.given, equations.mixtures[node.mixture].sums, strict=False)
            return shares[node] * sp.Mul(*(total for total, law in laws if law[node.species] > 0 <= min(law)))

        has_any = equations.mixtures and calls_in(expression, functions.equilibrated)
        return equations.intermediates.rewriter(product)(expression) if has_any else expression

    return rewritten


class _Network:
    """Each term of a rate is a step. One that stands in several written-out equations is the same step."""

    def __init__(self, states: set[sp.Symbol]) -> None:
        self.species = set(states)
        self._changes: dict[sp.Expr, dict[sp.Symbol, float]] = defaultdict(lambda: defaultdict(float))
        self._parts: dict[Intermediate, list[sp.Expr]] = {}

    def add(self, rate: sp.Expr, column: dict[sp.Symbol, sp.Expr]) -> None:
        for factor, rest in self._terms(rate):
            for species, count in column.items():
                self._changes[rest][species] += factor * float(count)

    def _terms(self, rate: sp.Expr) -> Iterator[tuple[float, sp.Expr]]:
        for term in _multiplied_out(_with_few_sums(rate), sp.Add.make_args):
            for each in _multiplied_out(_with_few_sums(term), self._in_parts):
                factor, rest = each.as_coeff_Mul()
                yield float(factor), rest

    def _in_parts(self, factor: sp.Expr) -> list[sp.Expr]:
        if not isinstance(factor, Intermediate):
            return [factor]
        if factor not in self._parts:
            parts: dict[int, sp.Symbol] = defaultdict(sp.Dummy)
            for size, rest in self._terms(factor.definition):
                self._changes[rest][parts[1 if size > 0 else -1]] += abs(size)
            self.species.update(parts.values())
            self._parts[factor] = [sign * part for sign, part in parts.items()]
        return self._parts[factor]

    def steps(self) -> Iterator[Step]:
        for term, column in self._changes.items():
            needs: set[sp.Symbol] = set()
            linear: set[sp.Symbol] = set()
            for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(term)):
                if not (exponent.is_Integer and exponent < 0):
                    rising = _rising(base) & self.species
                    needs |= rising
                    linear |= rising if exponent == 1 or base not in self.species else set()
            yield Step(frozenset(needs), frozenset(linear), column)


def _with_few_sums(product: sp.Expr) -> sp.Expr:
    """If there are many, each half of them stands as one long sum."""
    sums, rest = sp.sift(sp.Mul.make_args(product), lambda each: isinstance(each, sp.Add | Intermediate), binary=True)
    if len(sums) <= _MOST_SUMS:
        return product
    return sp.Mul(*rest, *(intermediate_for(sp.Mul(*half), "half") for half in (sums[::2], sums[1::2])))


def _multiplied_out(product: sp.Expr, terms_of: Callable[[sp.Expr], Iterable[sp.Expr]]) -> list[sp.Expr]:
    factors = sp.Mul.make_args(product)
    return [product if each == factors else sp.Mul(*each) for each in itertools.product(*map(terms_of, factors))]


def _rising(base: sp.Expr) -> set[sp.Symbol]:
    """An extent x only slows a rate with the factor (a - x)."""
    if not base.is_Add:
        return symbols_in(base)
    terms = (term.as_coeff_Mul() for term in base.args)
    return set().union(*(symbols_in(rest) for factor, rest in terms if not (factor < 0 and _is_plain(rest))))


def _is_plain(term: sp.Expr) -> bool:
    return term.is_Symbol and not isinstance(term, Intermediate)


def _under_singularities(signals: Iterable[sp.Expr], equations: Equations) -> Iterator[set[sp.Symbol]]:
    """In a logarithm, a root or a denominator that vanishes with them."""
    states = equations.state_symbols
    at_zero = equations.intermediates.rewriter(lambda node: sp.S.Zero if node in states else node)
    for node in {node for signal in signals for node in calls_in(signal, sp.log, sp.Pow, functions.power)}:
        if not (node.is_Pow and node.exp.is_positive) and at_zero(node.args[0]) == 0:
            yield symbols_in(node.args[0]) & states
