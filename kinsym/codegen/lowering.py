"""From sympy's expressions to a tape of their values and partial derivatives.

sympy differentiates each kind of function once, by each of its arguments. `kinsym.codegen.chain` puts those together.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import sympy as sp

from kinsym.codegen.chain import Chain, Term
from kinsym.codegen.graph import ONE, Graph, Node
from kinsym.codegen.speciation import OUTCOME, UNTRIED, Stretch
from kinsym.codegen.tape import Recording
from kinsym.codegen.tape.recorder import record
from kinsym.symbolic import functions
from kinsym.symbolic.intermediates import Intermediate
from kinsym.symbolic.program import Function, Switch

_BUILT_IN = {"magnitude": "abs", "larger": "max", "smaller": "min"}


def tape_of(function: Function, mixtures: Sequence[Stretch], begins_run: bool) -> Recording:
    lowering = _Lowering(function, mixtures)
    outputs = [(what, lowering.term(each)) for what, each in function.outputs]
    if function.exact is not None:
        outputs += [(f"rounding of {what}", term.bound) for what, term in outputs]
    # The equilibria are solved afresh, since the digits of a run must not depend on the run before.
    forgotten = {each.header + OUTCOME: UNTRIED for each in mixtures if begins_run}
    return record(lowering.graph, outputs, [each.name for each in function.arguments], forgotten)


@functools.cache
def _slope(kind: type[sp.Function], count: int, k: int) -> tuple[list[sp.Symbol], sp.Expr]:
    """The arguments of such a function, and its derivative by the k-th."""
    arguments = list(sp.symbols(f"x:{count}"))
    return arguments, kind(*arguments, evaluate=False).fdiff(k + 1)


class _Expressions:
    """Makes Terms of expressions in the symbols that `terms` has."""

    def __init__(self, chain: Chain, terms: dict[sp.Expr, Term]) -> None:
        self.chain = chain
        self.graph = chain.graph
        self._terms = terms

    def term(self, node: sp.Expr) -> Term:
        found = self._terms.get(node)
        if found is None:
            found = self._terms[node] = self._new(node)
        return found

    def _new(self, node: sp.Expr) -> Term:
        if node.is_Atom or (node.is_number and not node.has(functions.Special, sp.core.function.AppliedUndef)):
            return self.chain.number(_real(node))
        if node.is_Add:
            return self.chain.total(list(map(self.term, node.args)))
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return self._fraction(node)
        return self._power(node) if node.is_Pow else self._call(node)

    def _fraction(self, node: sp.Expr) -> Term:
        above: list[Term] = []
        below: list[Term] = []
        for factor in sp.Mul.make_args(node):
            if factor.is_Pow and factor.exp.is_Integer:
                exponent = int(factor.exp)
                (above if exponent > 0 else below).append(self.chain.whole_power(self.term(factor.base), abs(exponent)))
            else:
                above.append(self.term(factor))
        numerator = self.chain.product(above) if above else Term(ONE, {})
        return self.chain.quotient(numerator, self.chain.product(below)) if below else numerator

    def _power(self, node: sp.Pow) -> Term:
        graph = self.graph
        base, exponent = map(self.term, node.args)
        value = graph.apply("pow", base.value, exponent.value)

        def slope(k: int) -> Node:
            if k:
                return graph.times(value, graph.apply("log", base.value))
            return graph.times(exponent.value, graph.apply("pow", base.value, self.term(node.exp - 1).value))

        return self.chain.applied(value, (base, exponent), slope)

    def _call(self, node: sp.Expr) -> Term:
        operands = list(map(self.term, node.args))
        name = type(node).__name__

        def slope(k: int) -> Node:
            arguments, formula = _slope(node.func, len(operands), k)
            values = {argument: Term(each.value, {}) for argument, each in zip(arguments, operands, strict=True)}
            return _Expressions(Chain(self.graph), values).term(formula).value

        value = self.graph.apply(_BUILT_IN.get(name, name), *(each.value for each in operands))
        return self.chain.applied(value, operands, slope)


class _Lowering(_Expressions):
    """The same for a kernel, which has arguments, intermediates and equilibria."""

    def __init__(self, function: Function, mixtures: Sequence[Stretch]) -> None:
        super().__init__(Chain(Graph(), bounded=function.exact is not None), {})
        self._function = function
        self._mixtures = mixtures
        self._positions = {symbol: index for index, symbol in enumerate(function.arguments)}

    def _new(self, node: sp.Expr) -> Term:
        if isinstance(node, Intermediate):
            term = self.term(node.definition)
            self.graph.labels[term.value] = node.name
            return Term(term.value, {self._positions[node]: ONE}) if node in self._positions else term
        if node.is_Symbol:
            return self.chain.argument(
                self._positions[node],
                fixed=node in self._function.fixed,
                exact=node in (self._function.exact or ()),
                is_gate=isinstance(node, Switch),
            )
        return self._equilibrated(node) if isinstance(node, functions.equilibrated) else super()._new(node)

    def _equilibrated(self, node: functions.equilibrated) -> Term:
        graph = self.graph
        place = self._mixtures[node.mixture]
        species = node.species
        given = list(map(self.term, node.given))
        header = graph.number(place.header)
        solved = graph.apply("equilibrate", *(each.value for each in given), header, graph.number(place.given))

        def read(*by: int) -> Node:
            if len(by) == 2:
                curved = graph.apply("curve", solved, header, *map(graph.number, sorted(by)))
                return graph.apply("read", curved, graph.number(place.curvatures + species))
            slot = place.slopes + species * len(given) + by[0] if by else place.concentrations + species
            return graph.apply("read", solved, graph.number(slot))

        by = node.by
        return self.chain.applied(read(*by), given, lambda k: read(*by, k))


def _real(number: sp.Expr) -> float:
    try:
        return float(number)
    except TypeError:  # it is complex, or 1/0
        return math.nan
