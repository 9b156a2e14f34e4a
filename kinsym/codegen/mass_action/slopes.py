"""The few functions that rate constants, observables and closed forms are made of, with their derivatives.

They are those of `kinsym.symbolic.functions`, under the names that a tape has for them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from kinsym.codegen.chain import Chain, Term
from kinsym.codegen.graph import ONE, ZERO, Graph, Node


def applied(chain: Chain, function: str, operands: Sequence[Term]) -> Term:
    graph = chain.graph
    nodes = [each.value for each in operands]
    value = _convolution(graph, *nodes) if function == "convolution" else graph.apply(function, *nodes)
    return chain.applied(value, operands, lambda k: _slope(graph, function, value, nodes, k))


def _slope(graph: Graph, function: str, value: Node, operands: list[Node], k: int) -> Node:
    """By the k-th operand."""

    def minus(a: Node, b: Node) -> Node:
        return graph.plus(a, graph.negative(b))

    match function, k, operands:
        case "exp", 0, _:
            return value
        case "log", 0, [x]:
            return graph.over(ONE, x)
        case "positive", 0, _:
            return ONE
        case "abs", 0, [x]:
            return minus(graph.times(graph.number(2), graph.apply("step", x)), ONE)
        case "max" | "min", _, [a, b]:
            first_wins = graph.apply("step", minus(a, b) if function == "max" else minus(b, a))
            return minus(ONE, first_wins) if k else first_wins
        case "power", 0, _:
            return graph.apply("power_by_base", *operands)
        case "power", 1, [x, *_]:
            return graph.times(value, graph.apply("log_or_zero", x))
        case "convolution", _, [t, *rates] if k:
            return graph.negative(_convolution(graph, t, *rates, operands[k]))
        case "remaining", 0, _:
            return graph.apply("remaining_by_start", *operands)
        case "remaining", 1, [start, _, order]:
            rate = graph.whole_power(start, int(graph.nodes[order][1]))
            return graph.negative(graph.times(graph.apply("remaining_by_start", *operands), rate))
        case "spent", 0 | 1, _:
            return minus(ZERO if k else ONE, _slope(graph, "remaining", value, operands, k))
    raise NotImplementedError(f"the derivative of {function} by its operand {k}")


def _convolution(graph: Graph, t: Node, *rates: Node) -> Node:
    """With one rate k, n times over, it is t^(n - 1) exp(-k t)/(n - 1)!."""
    if len(set(rates)) > 1:
        return graph.apply("convolution", t, *rates)
    decay = ONE if rates[0] == ZERO else graph.apply("exp", graph.negative(graph.times(rates[0], t)))
    rise = graph.over(graph.whole_power(t, len(rates) - 1), graph.number(math.factorial(len(rates) - 1)))
    return graph.times(rise, decay)
