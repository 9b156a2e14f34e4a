"""The chain rule on a Graph: each value is built together with its partial derivatives and a bound on its rounding.

For v = f(u1, ..., un) with the slopes s_k = df/du_k, the partial by an argument a is the sum of s_k du_k/da. That is
forward-mode differentiation, done once and symbolically. A formula that is used many times is one Term, so the work
goes with the length of the text and not with that of the formulas written out.

One term of that sum may be 0 times infinity where the value is level: beyond an overflow, as in exp(-exp(u)) or
1/(1 + exp(u)), and at the edge of a domain, as in acos(min(1, u)). That term is made 0, and the others are kept.

The bound is a running error bound, to first order and in units of the machine's epsilon: every operation rounds its
result, and passes on its operands' errors by its slopes, so e(v) = |v| + sum of |s_k| e(u_k). It is large where terms
cancel, or where a sum near 1 has a high power. A formula without a sum counts as one operation.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from kinsym.codegen.graph import ONE, ZERO, Graph, Node

_STEEP_AT_EDGE = {"asin", "acos", "acosh"}
_LEVELLING = {"exp", "erf", "tanh", "atan", "power"}


class Term(NamedTuple):
    value: Node
    partials: dict[int, Node]  # by the argument's position. None is ZERO
    rounding: Node = ZERO
    has_sum: bool = False

    @property
    def bound(self) -> Term:
        """On the rounding. Without a sum, that is a few times the value, and is given as zero."""
        return Term(self.rounding if self.has_sum else ZERO, {})


class Chain:
    def __init__(self, graph: Graph, bounded: bool = False) -> None:
        """Roundings are worked out only if `bounded`."""
        self.graph = graph
        self.bounded = bounded

    def number(self, value: float) -> Term:
        return Term(self.graph.number(value), {})

    def argument(self, position: int, *, fixed: bool = False, exact: bool = False, is_gate: bool = False) -> Term:
        """Nothing is differentiated by one that is `fixed`, and one that is `exact` has no rounding."""
        node = self.graph.argument(position, is_gate)
        rounding = self.graph.apply("abs", node) if self.bounded and not exact else ZERO
        return Term(node, {} if fixed else {position: ONE}, rounding)

    def total(self, terms: Sequence[Term]) -> Term:
        if len(terms) == 1:
            return terms[0]
        return self.applied(self.graph.total(each.value for each in terms), terms, lambda k: ONE, is_sum=True)

    def product(self, factors: Sequence[Term]) -> Term:
        if len(factors) == 1:
            return factors[0]
        times = self.graph.times
        values = [each.value for each in factors]
        before = list(itertools.accumulate(values, times, initial=ONE))
        after = list(itertools.accumulate(values[:0:-1], times, initial=ONE))[::-1]
        return self.applied(before[-1], factors, lambda k: times(before[k], after[k]))

    def quotient(self, above: Term, below: Term) -> Term:
        graph = self.graph
        value = graph.over(above.value, below.value)

        def slope(k: int) -> Node:
            found = graph.over(graph.negative(value) if k else ONE, below.value)
            return graph.gated(found) if k and below.value in graph.may_overflow else found

        return self.applied(value, (above, below), slope)

    def whole_power(self, base: Term, exponent: int) -> Term:
        """The exponent is 1 or more."""
        if exponent == 1:
            return base
        graph = self.graph

        def slope(_: int) -> Node:
            return graph.times(graph.number(exponent), graph.whole_power(base.value, exponent - 1))

        return self.applied(graph.whole_power(base.value, exponent), (base,), slope)

    def applied(
        self, value: Node, operands: Sequence[Term], slope: Callable[[int], Node], is_sum: bool = False
    ) -> Term:
        """Any function. `slope(k)` is its derivative by the k-th operand, and is asked for only if that is needed."""
        graph = self.graph
        partials: dict[int, Node] = {}
        function = graph.nodes[value][0]
        for k, operand in enumerate(operands):
            if operand.partials:
                factor = slope(k)
                if function in _LEVELLING and operand.value in graph.may_overflow:
                    factor = graph.gated(factor)
                for position, inner in operand.partials.items():
                    term = graph.times(factor, graph.gated(inner) if function in _STEEP_AT_EDGE else inner)
                    partials[position] = graph.plus(partials.get(position, ZERO), term)
        partials = {position: node for position, node in partials.items() if node != ZERO}
        if not self.bounded:
            return Term(value, partials)
        has_sum = is_sum or any(each.has_sum for each in operands)
        errors = [self._size(value)]
        for k, operand in enumerate(operands):
            if has_sum and operand.rounding != ZERO:
                errors.append(graph.times(operand.rounding, self._size(slope(k))))
        return Term(value, partials, graph.total(errors), has_sum)

    def _size(self, node: Node) -> Node:
        operation, first, *_ = self.graph.nodes[node]
        if operation == "number":
            return self.graph.number(abs(first))
        return self.graph.apply("abs", first if operation == "neg" else node)
