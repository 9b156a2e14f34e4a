"""Straight-line arithmetic, in which equal operations on equal operands are one node.

A node is a whole number, and comes after its operands. Each is one operation of the machine or one call of a function,
so a graph settles every rounding: whatever evaluates it gives the same digits.

A *gate* is a step() or a switch, which is 1 or 0. A product with a closed gate is 0 whatever its other factors are,
since they may have no value there. So gates are drawn out of products. So are minus signs, to share more.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

Node = int
ZERO, ONE = range(2)
_EXPONENTIAL = {"exp", "sinh", "cosh"}


class Graph:
    """A node is ("argument", position), ("number", value), or an operation and its operands.

    The operations are + - * /, "neg", "gate", and the functions in `kinsym.codegen.tape.FUNCTIONS`.
    """

    def __init__(self) -> None:
        self.nodes: list[tuple[Any, ...]] = []
        self.labels: dict[Node, str] = {}  # what generated source is to call a node
        self.may_overflow: set[Node] = set()  # the exponentials, and what is made from them
        self._found: dict[tuple[Any, ...], Node] = {}
        self._numbers: dict[Node, float] = {}
        self._gated: dict[Node, tuple[Node, Node]] = {}  # -> its gate, and its value where that is open
        self._negated: dict[Node, Node] = {}  # -> what it is the negative of
        self.number(0.0)
        self.number(1.0)

    def _node(self, *parts: Any) -> Node:
        node = self._found.setdefault(parts, len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(parts)
            is_leaf = parts[0] in ("argument", "number")
            if parts[0] in _EXPONENTIAL or not (is_leaf or self.may_overflow.isdisjoint(parts[1:])):
                self.may_overflow.add(node)
        return node

    def argument(self, position: int, is_gate: bool = False) -> Node:
        node = self._node("argument", position)
        if is_gate:
            self._gated[node] = node, ONE
        return node

    def number(self, value: float) -> Node:
        node = self._node("number", float(value))
        self._numbers[node] = float(value)
        if value < 0:
            self._negated[node] = self.number(-value)
        return node

    def apply(self, function: str, *operands: Node) -> Node:
        if function == "convolution":  # of a time and two or more rates, in any order
            operands = (operands[0], *sorted(operands[1:]))
            function = "convolution_of_two" if len(operands) == 3 else function
        node = self._node(function, *operands)
        if function == "step":
            self._gated[node] = node, ONE
        return node

    def negative(self, a: Node) -> Node:
        if a in self._numbers:
            return self.number(-self._numbers[a])
        if a in self._negated:
            return self._negated[a]
        if a in self._gated:
            gate, value = self._gated[a]
            return self._behind(gate, self.negative(value))
        node = self._node("neg", a)
        self._negated[node] = a
        return node

    def plus(self, a: Node, b: Node) -> Node:
        if a == ZERO or b == ZERO:
            return b if a == ZERO else a
        if a in self._numbers and b in self._numbers:
            return self.number(self._numbers[a] + self._numbers[b])
        if a in self._gated and b in self._gated and self._gated[a][0] == self._gated[b][0]:
            return self._behind(self._gated[a][0], self.plus(self._gated[a][1], self._gated[b][1]))
        if b in self._negated:
            return self._node("-", a, self._negated[b])
        if a in self._negated:
            return self._node("-", b, self._negated[a])
        return self._node("+", min(a, b), max(a, b))

    def times(self, a: Node, b: Node) -> Node:
        if a > b:
            a, b = b, a
        if a <= ONE:
            return ZERO if a == ZERO else b
        if a in self._numbers and b in self._numbers:
            return self.number(self._numbers[a] * self._numbers[b])
        if a in self._gated or b in self._gated:
            gate, value = self._gated.get(a) or self._gated[b]
            return self._behind(gate, self.times(value, b if a in self._gated else a))
        if a in self._negated:
            return self.negative(self.times(self._negated[a], b))
        if b in self._negated:
            return self.negative(self.times(a, self._negated[b]))
        return self._node("*", a, b)

    def over(self, a: Node, b: Node) -> Node:
        if a == ZERO or b == ONE:
            return a
        if a in self._gated:
            gate, value = self._gated[a]
            return self._behind(gate, self.over(value, b))
        if a in self._negated:
            return self.negative(self.over(self._negated[a], b))
        return self._node("/", a, b)

    def gated(self, a: Node) -> Node:
        """The same value, but where it is 0, so is its product with an infinity."""
        if a in self._numbers:
            return a
        is_zero = self._node("step", self._node("neg", self._node("abs", a)))
        return self.times(self.apply("step", self._node("neg", is_zero)), a)

    def total(self, terms: Iterable[Node]) -> Node:
        return functools.reduce(self.plus, terms, ZERO)

    def whole_power(self, base: Node, exponent: int) -> Node:
        """By repeated squaring. The exponent is not negative."""
        if exponent <= 1:
            return base if exponent else ONE
        half = self.whole_power(base, exponent // 2)
        return self.times(self.times(half, half), base if exponent % 2 else ONE)

    def _behind(self, gate: Node, value: Node) -> Node:
        if value in self._gated:
            inner, value = self._gated[value]
            gate = gate if inner == gate else self._node("*", min(gate, inner), max(gate, inner))
        if value == ZERO:
            return ZERO
        node = gate if value == ONE else self._node("gate", gate, value)
        self._gated[node] = gate, value
        return node
