"""Arithmetic that sorts itself between `constants`, which runs once in a solve, and the kernels that run all the time.

A value is *still* if it depends on the inputs alone, and *moving* if it depends on time or a state. Still values are
worked out in the graph of `constants`. Where one meets a moving value it becomes a *coefficient*: one more output of
`constants`, and an argument of the other kernels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from kinsym.codegen.chain import Chain, Term
from kinsym.codegen.graph import ONE, Graph, Node
from kinsym.codegen.mass_action.slopes import applied


class Value(NamedTuple):
    term: Term
    moving: bool = False

    @property
    def key(self) -> tuple[bool, Node]:
        """The same for equal operations on equal operands."""
        return self.moving, self.term.value


class Algebra:
    def __init__(self, still: Chain, coefficients: dict[Node, tuple[int, Term]], first: int, bounded: bool) -> None:
        """The coefficients are shared among the kernels, each with its place among their arguments, from `first` on."""
        self.still = still
        self.moving = Chain(Graph(), bounded)
        self._coefficients = coefficients
        self._first = first
        self.pools: list[Term] = []

    def number(self, value: float) -> Value:
        return Value(self.still.number(value))

    def time(self) -> Value:
        return Value(self.moving.argument(0, fixed=True, exact=True), True)

    def state(self, index: int) -> Value:
        """Or a pool. Its place among the arguments is not yet known, so its partial goes by its index."""
        if index < 0:
            return Value(Term(self.pools[-1 - index].value, {index: ONE}), True)
        return Value(self.moving.argument(1 + index), True)

    def term(self, value: Value) -> Term:
        """In the graph of the moving values."""
        if value.moving:
            return value.term
        operation, first, *_ = self.still.graph.nodes[value.term.value]
        if operation == "number":
            return self.moving.number(first)
        place, _ = self._coefficients.setdefault(value.term.value, (self._first + len(self._coefficients), value.term))
        return self.moving.argument(place, exact=operation == "argument")

    def total(self, terms: Iterable[Value]) -> Value:
        return self._gathered(Chain.total, list(terms) or [self.number(0.0)])

    def product(self, *factors: Value) -> Value:
        return self._gathered(Chain.product, factors or [self.number(1.0)])

    def scaled(self, count: float, *factors: Value) -> Value:
        return self.product(*factors) if count == 1 else self.product(self.number(count), *factors)

    def difference(self, a: Value, b: Value) -> Value:
        return self.total([a, self.scaled(-1, b)])

    def quotient(self, above: Value, below: Value) -> Value:
        if above.moving and not below.moving:  # so that `constants` meets a zero there, and the run takes its limit
            return self.product(above, self.quotient(self.number(1.0), below))
        return self._made(lambda chain, terms: chain.quotient(*terms), (above, below))

    def whole_power(self, base: Value, exponent: int) -> Value:
        return self._made(lambda chain, terms: chain.whole_power(terms[0], exponent), (base,))

    def apply(self, function: str, *operands: Value) -> Value:
        return self._made(lambda chain, terms: applied(chain, function, terms), operands)

    def _made(self, make: Callable[[Chain, list[Term]], Term], operands: Sequence[Value]) -> Value:
        if any(each.moving for each in operands):
            return Value(make(self.moving, list(map(self.term, operands))), True)
        return Value(make(self.still, [each.term for each in operands]))

    def _gathered(self, make: Callable[[Chain, list[Term]], Term], operands: Sequence[Value]) -> Value:
        """All the still operands make one coefficient."""
        if len(operands) == 1:
            return operands[0]
        still = [each for each in operands if not each.moving]
        moving = [each for each in operands if each.moving]
        if len(still) > 1 and moving:
            still = [self._made(make, still)]
        return self._made(make, [*still, *moving])
