"""The rates and the stoichiometry of a mass-action mechanism, and what follows from their pattern."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable

from kinsym.codegen.graph import Graph, Node
from kinsym.codegen.mass_action.algebra import Algebra, Value
from kinsym.codegen.mass_action.formulas import Monomial, NotMassAction, Translator
from kinsym.symbolic.branching import Step, amplified


class Network:
    """d states/dt = N rates, where `changes` holds the columns of N. A written-out rate equation is one more rate."""

    def __init__(self, translator: Translator) -> None:
        mechanism = translator.names.mechanism
        states = translator.names.states
        laws = [*(reaction.rate_law() for reaction in mechanism.reactions), *mechanism.equations.values()]
        columns = [*map(mechanism.changes, mechanism.reactions), *({name: 1.0} for name in mechanism.equations)]
        self.size = len(states)
        self.source = self.size  # stands where a species would, in a term that is zero order
        self.rates = list(map(translator.polynomial, laws))
        self.changes = [{states[name]: float(count) for name, count in column.items()} for column in columns]
        self.changing = {state for column in self.changes for state in column}
        self.pools = {-1 - k: monomials for k, monomials in enumerate(translator.pools.values())}
        if self.pools and not self._has_step_with_pool():
            raise NotMassAction  # it may have an exact solution, which takes sympy to find

    def _has_step_with_pool(self) -> bool:
        """Whether a changing species reacts with a pool of others."""
        members = {
            pool: {state for each in terms for state in self.reactants(each)} for pool, terms in self.pools.items()
        }
        steps = (each for rate, column in zip(self.rates, self.changes, strict=True) if column for each in rate)
        return any(self.reactants(each) and len(members.get(each.species[0], ())) > 1 for each in steps)

    def reactants(self, monomial: Monomial) -> list[int]:
        """Those of its species that change."""
        return [state for state in monomial.species if state in self.changing]

    def is_linear(self, rates: Iterable[int]) -> bool:
        return all(len(self.reactants(monomial)) <= 1 for rate in rates for monomial in self.rates[rate])

    def constant(self, algebra: Algebra, monomial: Monomial) -> Value:
        """With the held species and the catalysts."""
        unchanging = tuple(state for state in monomial.species if state not in self.changing)
        return value_of(algebra, monomial._replace(species=unchanging))

    def linear_terms(self, algebra: Algebra, rate: int) -> dict[int, Value]:
        """The first-order constant of each species in a linear rate, and of the source."""
        terms = defaultdict(list)
        for monomial in self.rates[rate]:
            (species,) = self.reactants(monomial) or [self.source]
            terms[species].append(self.constant(algebra, monomial))
        return {species: algebra.total(constants) for species, constants in terms.items()}

    def amplified(self, constants: Graph, found: set[int]) -> set[int]:
        """See `kinsym.symbolic.branching`. A monomial that stands in several equations is one step."""
        doubtful = _of_either_sign(constants)
        steps: dict[tuple[Node, tuple[int, ...], int], dict[int, float]] = defaultdict(lambda: defaultdict(float))
        made = [(monomials, {pool: 1.0}) for pool, monomials in self.pools.items()]  # as if by their terms
        for rate, column in (*zip(self.rates, self.changes, strict=True), *made):
            for constant, species in rate:
                size, sign = _size_and_sign(constants, constant.term.value)
                if min(column, default=0) < 0 and (sign < 0 or size in doubtful):
                    raise NotMassAction  # such a pool can turn a step round
                for way in (1, -1) if size in doubtful else (1,):
                    for state, count in column.items():
                        steps[size, species, way][state] += way * sign * count
        listed = [
            Step(frozenset(species), frozenset(each for each in species if species.count(each) == 1), changes)
            for (_, species, _), changes in steps.items()
        ]
        return amplified(listed, range(self.size), found, self.pools)


def value_of(algebra: Algebra, monomial: Monomial) -> Value:
    orders = ((state, len(list(repeats))) for state, repeats in itertools.groupby(monomial.species))
    powers = [algebra.state(state) if n == 1 else algebra.whole_power(algebra.state(state), n) for state, n in orders]
    return algebra.product(monomial.constant, *powers)


def _size_and_sign(graph: Graph, node: Node) -> tuple[Node, int]:
    operation, first, *_ = graph.nodes[node]
    return (graph.negative(node), -1) if operation == "neg" or (operation == "number" and first < 0) else (node, 1)


def _of_either_sign(graph: Graph) -> set[Node]:
    """The nodes that could be negative although no input is, as a birth rate less a death rate."""
    found: set[Node] = set()
    for node, (operation, *operands) in enumerate(graph.nodes):
        passes_on = operation not in ("argument", "number", "exp", "abs")
        if operation in ("-", "neg", "log") or (passes_on and not found.isdisjoint(operands)):
            found.add(node)
    return found
