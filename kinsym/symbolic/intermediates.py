"""Long named formulas, which stand in expressions as symbols, so that the work on each is done once.

A short formula is written out wherever it is used. Of a long one, the sums and the arguments of functions become
Intermediates, while its factors stay in sight: they may cancel, or switch off a whole rate.

sympy takes an Intermediate for a plain symbol. The functions here see through it, and serve in the place of
`free_symbols`, `has`, `atoms`, `replace` and `diff`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Set

import sympy as sp

MOST_WRITTEN_OUT = 32  # nodes. A rate law has about so many, so writing out costs no more than a few lines of text


class Intermediate(sp.Dummy):
    definition: sp.Expr
    symbols: frozenset[sp.Symbol]  # of `symbols_in`
    calls: list[sp.Expr]  # of `calls_in`


def intermediate_for(formula: sp.Expr, name: str) -> Intermediate:
    intermediate = Intermediate(name)
    intermediate.definition = formula
    intermediate.symbols = frozenset(symbols_in(formula))
    intermediate.calls = calls_in(formula)
    return intermediate


def _nodes(expression: sp.Expr) -> Iterator[sp.Expr]:
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        pending += reversed(node.args)


def intermediates_in(expression: sp.Expr) -> list[Intermediate]:
    """Those that it holds itself."""
    return list(dict.fromkeys(node for node in _nodes(expression) if isinstance(node, Intermediate)))


def symbols_in(expression: sp.Expr) -> set[sp.Symbol]:
    found: set[sp.Symbol] = set()
    for node in _nodes(expression):
        if node.is_Symbol:
            found.update(node.symbols if isinstance(node, Intermediate) else (node,))
    return found


def depends_on(expression: sp.Expr, symbols: Set[sp.Symbol]) -> bool:
    if isinstance(expression, Intermediate):
        return not symbols.isdisjoint(expression.symbols)
    if expression.is_Symbol:
        return expression in symbols
    return any(depends_on(each, symbols) for each in expression.args)


def calls_in(expression: sp.Expr, *kinds: type) -> list[sp.Expr]:
    """Its functions and powers, or those of these kinds, in an order that is always the same."""
    found: list[sp.Expr] = []
    for node in _nodes(expression):
        if isinstance(node, Intermediate):
            found += node.calls
        elif node.is_Function or node.is_Pow:
            found.append(node)
    return [node for node in dict.fromkeys(found) if not kinds or isinstance(node, kinds)]


class Intermediates:
    """Those of one mechanism. Equal formulas have the same one."""

    def __init__(self, writes_out: bool = False) -> None:
        self._writes_out = writes_out
        self._of_definition: dict[sp.Expr, Intermediate] = {}
        self._derivatives: dict[tuple[Intermediate, sp.Symbol], sp.Expr] = {}

    def shortened(self, formula: sp.Expr, name: str) -> sp.Expr:
        """What to write where a named formula is used."""
        if formula.is_Add or self._is_short(formula):
            return self._named(formula, name)

        def inside(factor: sp.Expr) -> sp.Expr:
            if factor.is_Add or factor.is_Atom:
                return self._named(factor, f"part of {name}")
            return _with_arguments(factor, [self._named(each, f"part of {name}") for each in factor.args])

        return sp.Mul(*map(inside, sp.Mul.make_args(formula)))

    def _is_short(self, formula: sp.Expr) -> bool:
        return self._writes_out or formula.is_Atom or sum(1 for _ in _nodes(formula)) <= MOST_WRITTEN_OUT

    def _named(self, formula: sp.Expr, name: str) -> sp.Expr:
        if self._is_short(formula) or formula.is_number:
            return formula
        if formula not in self._of_definition:
            self._of_definition[formula] = intermediate_for(formula, name)
        return self._of_definition[formula]

    def through(self, change: Callable[[sp.Expr], sp.Expr]) -> Callable[[Intermediate], sp.Expr]:
        """What an Intermediate becomes when its definition is changed. Each is changed once."""
        changed: dict[Intermediate, sp.Expr] = {}

        def once(intermediate: Intermediate) -> sp.Expr:
            if intermediate not in changed:
                changed[intermediate] = self._named(change(intermediate.definition), intermediate.name)
            return changed[intermediate]

        return once

    def rewriter(self, rule: Callable[[sp.Expr], sp.Expr]) -> Callable[[sp.Expr], sp.Expr]:
        """A function that applies the rule to every node of an expression, from the leaves up."""

        def rewritten(node: sp.Expr) -> sp.Expr:
            if isinstance(node, Intermediate):
                return within(node)
            return rule(_with_arguments(node, list(map(rewritten, node.args))))

        within = self.through(rewritten)
        return rewritten

    def substituted(self, expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        if not depends_on(expression, values.keys()):
            return expression
        return self.rewriter(lambda node: values.get(node, node))(expression)

    def derivative(self, expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
        terms = [expression.diff(symbol)]
        for inner in intermediates_in(expression):
            if symbol in inner.symbols:
                if (inner, symbol) not in self._derivatives:
                    slope = self.derivative(inner.definition, symbol)
                    self._derivatives[inner, symbol] = self._named(slope, f"{inner.name} by {symbol.name}")
                terms.append(expression.diff(inner) * self._derivatives[inner, symbol])
        return sp.Add(*terms)


def _with_arguments(node: sp.Expr, arguments: list[sp.Expr]) -> sp.Expr:
    return node if tuple(arguments) == node.args else node.func(*arguments)
