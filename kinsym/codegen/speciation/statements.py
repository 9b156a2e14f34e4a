"""The statements by which a kernel has its equilibria solved, and the tables that the solver is given."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from kinsym.codegen.speciation import OUTCOME, UNTRIED, Stretch, stretches
from kinsym.symbolic.functions import equilibrated
from kinsym.symbolic.mixtures import Mixture, whole_tableau

IMPORTS = """\
# These find the species of equilibria, and their derivatives, from the totals and constants in `scratch`.
from kinsym.codegen.speciation.calls import copy_slopes, curve, equilibrate
"""
WORDS = {"copy_slopes", "curve", "equilibrate"}


def tables_of(mixture: Mixture) -> dict[str, Any]:
    tableau, divisor, scales = whole_tableau(mixture)
    return {
        "species": list(mixture.species),
        "given": _given_in_words(mixture),
        "basis": list(mixture.basis),
        "spares": list(mixture.spares.values()),
        "tableau": tableau,
        "divisor": divisor,
        "scales": scales,
    }


def _given_in_words(mixture: Mixture) -> list[str]:
    return [*(total.lstrip("\n") for total in mixture.totals), *(factor.what for factor in mixture.factors)]


class Calls:
    def __init__(self, mixtures: Sequence[Mixture]) -> None:
        self.mixtures = mixtures
        self.places = stretches([(len(each.species), len(each.sums) + len(each.factors)) for each in mixtures])

    def forgetting(self) -> Iterator[str]:
        """For the start of a run, whose digits must not depend on the run before."""
        for place in self.places:
            yield f"scratch[{place.header + OUTCOME}] = {UNTRIED}  # the equilibria are solved afresh"

    def named(self, expressions: Sequence[sp.Expr]) -> dict[sp.Expr, sp.Symbol]:
        """A variable for each equilibrated species or derivative that these hold."""
        nodes = set().union(*(each.atoms(equilibrated) for each in expressions)) if self.mixtures else ()
        return {node: sp.Dummy(self._name(node)) for node in sorted(nodes, key=_rank)}

    def statements(
        self,
        named: Mapping[sp.Expr, sp.Symbol],
        copied: Sequence[tuple[sp.Expr, int]],
        printed: Callable[[sp.Expr], str],
    ) -> Iterator[str]:
        """`copied` are the species whose derivatives are all wanted as they stand, each with its first partial."""
        calls: dict[tuple[int, tuple[sp.Expr, ...]], list[equilibrated]] = defaultdict(list)
        for node in named:
            calls[node.mixture, node.given].append(node)
        for (mixture, given), nodes in calls.items():
            place = self.places[mixture]
            for slot, value in enumerate(given, place.given):
                yield f"scratch[{slot}] = {printed(value)}"
            yield f"equilibrate(scratch, {place.header})"
            for node, entry in copied:
                if (node.mixture, node.given) == (mixture, given):
                    first = place.slopes + node.species * len(given)
                    yield f"copy_slopes(scratch, {first}, {len(given)}, partials, {entry})"
            curved: tuple[int, ...] = ()
            for node in nodes:
                if len(node.by) == 2 and node.by != curved:
                    curved = node.by
                    yield f"curve(scratch, {place.header}, {curved[0]}, {curved[1]})"
                yield f"{printed(named[node])} = scratch[{_slot(node, place)}]"

    def _name(self, node: equilibrated) -> str:
        return self.mixtures[node.mixture].species[node.species] + "".join(f" by {each}" for each in node.by)


def _rank(node: equilibrated) -> tuple[Any, ...]:
    return node.mixture, len(node.by), node.by, node.species, sp.default_sort_key(node.given)


def _slot(node: equilibrated, place: Stretch) -> int:
    if len(node.by) == 1:
        return place.slopes + node.species * len(node.given) + node.by[0]
    return (place.curvatures if node.by else place.concentrations) + node.species
