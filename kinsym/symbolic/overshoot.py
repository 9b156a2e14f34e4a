"""Rates whose formulas end at a switch, as sqrt(max(0, 1 - t)) and step(1 - t) sqrt(1 - t) do.

A switch keeps its position through a step of the integrator, so the step that finds it reaches a little beyond. If the
formula has no value there, no step ever gets across. So while a switch is overdue, and only then, a root or an inverse
function stays at the edge of its domain. A root of a negative number anywhere else is still refused.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from kinsym.symbolic import functions
from kinsym.symbolic.intermediates import Intermediates, calls_in, depends_on, symbols_in


def continued(
    rate: sp.Expr, switches: Mapping[sp.Expr, sp.Symbol], time: sp.Symbol, intermediates: Intermediates
) -> sp.Expr:
    """`switches` has the position that stands for each step() or floor()."""

    def has_an_edge(node: sp.Expr) -> bool:
        is_root = isinstance(node, functions.power) and node.args[2] == 0  # one of a concentration is always clamped
        return (is_root or isinstance(node, sp.asin | sp.acos | sp.acosh)) and depends_on(node.args[0], {time})

    if not (switches and any(map(has_an_edge, calls_in(rate)))):
        return rate
    symbols = symbols_in(rate)
    gaps = [functions.magnitude(jump - position) for jump, position in switches.items() if position in symbols]
    if not gaps:
        return rate
    overdue = functions.step(sp.Add(*gaps) - 1)
    return intermediates.rewriter(lambda node: _held(node, overdue) if has_an_edge(node) else node)(rate)


def _held(node: sp.Expr, overdue: sp.Expr) -> sp.Expr:
    x = node.args[0]
    if isinstance(node, functions.power):
        return functions.power(x, node.args[1], overdue)
    inside = functions.larger(x, 1) if isinstance(node, sp.acosh) else functions.larger(functions.smaller(x, 1), -1)
    return node.func((1 - overdue) * x + overdue * inside)
