"""The closed forms of `kinsym.symbolic.closed_forms`, which explains them, for mass action and without sympy.

In them a state stands for its value at the start, and time is counted from there.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from kinsym.base.graphs import strong_components
from kinsym.codegen.mass_action.algebra import Algebra, Value
from kinsym.codegen.mass_action.network import Network

Solution = dict[int, Value]
Couplings = dict[int, dict[int, list[tuple[float, Value]]]]  # K[to][from], as counts and constants
Response = list[tuple[list[Value], Value]]  # terms a / ((s + k1) ... (s + kn)), as the rates k and the amplitude a
Terms = list[tuple[list[Value], Value, int]]  # the same, each times the start of a species, or the source

_MOST_TERMS = 16  # past this, a first-order formula is slower than the matrix exponential


def closed_form(network: Network, algebra: Algebra) -> list[Value] | None:
    """Every state. Each independent part of the mechanism needs a formula of its own."""
    parts = [(steps, network.is_linear(steps)) for steps in _independent_parts(network)]
    if not all(is_linear or _is_single_step(network, steps) for steps, is_linear in parts):
        return None
    solution = {state: algebra.state(state) for state in range(network.size)}
    for steps, is_linear in parts:
        part = _FirstOrder(network, algebra, steps).solution() if is_linear else _single_step(network, algebra, *steps)
        if part is None:
            return None
        solution |= part
    return list(solution.values())


def _independent_parts(network: Network) -> Iterator[list[int]]:
    """The steps of each."""
    links: dict[tuple[str, int], list[tuple[str, int]]] = defaultdict(list)
    for step, (rate, column) in enumerate(zip(network.rates, network.changes, strict=True)):
        for state in [*column, *(each for monomial in rate for each in network.reactants(monomial))] if column else ():
            links["step", step].append(("state", state))
            links["state", state].append(("step", step))
    for part in strong_components(links):
        yield sorted(index for kind, index in part if kind == "step")


def _is_single_step(network: Network, steps: list[int]) -> bool:
    """Of any order in one species, or bimolecular."""
    monomial, *others = network.rates[steps[0]]
    reactants = network.reactants(monomial)
    return len(steps) == 1 and not others and (len(set(reactants)) == 1 or len(reactants) == 2)


def _single_step(network: Network, algebra: Algebra, step: int) -> Solution:
    (monomial,) = network.rates[step]
    changes = network.changes[step]
    reactants = sorted(network.reactants(monomial), key=changes.__getitem__)
    constant = network.constant(algebra, monomial)
    a, b = reactants[0], reactants[-1]
    if a == b:
        x = algebra.scaled(-changes[a], constant, algebra.time())
        operands = algebra.state(a), x, algebra.number(len(reactants))
        left = {a: algebra.apply("remaining", *operands)}
        extent = algebra.quotient(algebra.apply("spent", *operands), algebra.number(-changes[a]))
    else:
        left, extent = _bimolecular(algebra, a, b, changes, algebra.product(constant, algebra.time()))
    made = {state: algebra.scaled(count, extent) for state, count in changes.items()}
    return {state: algebra.total([algebra.state(state), amount]) for state, amount in made.items()} | left


def _bimolecular(algebra: Algebra, a: int, b: int, changes: dict[int, float], kt: Value) -> tuple[Solution, Value]:
    """What is left of the two reactants, and the extent."""
    zero = algebra.number(0.0)
    a0 = algebra.state(a)
    b0 = algebra.state(b)
    x = algebra.product(algebra.total([algebra.scaled(-changes[a], b0), algebra.scaled(changes[b], a0)]), kt)
    weight_a = algebra.apply("exp", algebra.scaled(-1, algebra.apply("max", x, zero)))
    weight_b = algebra.apply("exp", algebra.apply("min", zero, x))
    elapsed = algebra.product(kt, algebra.apply("convolution", algebra.number(1.0), algebra.apply("abs", x), zero))
    denominator = algebra.apply("positive", algebra.total([weight_a, algebra.scaled(-changes[a], b0, elapsed)]))

    def share(*factors: Value) -> Value:
        return algebra.quotient(algebra.product(*factors), denominator)

    return {a: share(a0, weight_a), b: share(b0, weight_b)}, share(a0, b0, elapsed)


class _FirstOrder:
    def __init__(self, network: Network, algebra: Algebra, steps: list[int]) -> None:
        self.algebra = algebra
        self.source = network.source
        self.couplings: Couplings = defaultdict(lambda: defaultdict(list))
        for step in steps:
            for origin, constant in network.linear_terms(algebra, step).items():
                for to, count in network.changes[step].items():
                    self.couplings[to][origin].append((count, constant))
        self.solved: dict[int, Terms] = {self.source: [([algebra.number(0.0)], algebra.number(1.0), self.source)]}

    def solution(self) -> Solution | None:
        """None if it needs too many terms, a block of three, or a square root."""
        feeding = {to: [origin for origin in row if origin != self.source] for to, row in self.couplings.items()}
        for block in strong_components(feeding):
            responses = self._responses(sorted(block))
            if responses is None:
                return None
            inflows = {species: self._inflow(species) for species in block}
            for (to, through), response in responses.items():
                self.solved.setdefault(to, []).extend(
                    (rates + more, self.algebra.product(amplitude, factor), origin)
                    for rates, amplitude, origin in inflows[through]
                    for more, factor in response
                )
            if sum(len({_key(rates) for rates, _, _ in terms}) for terms in self.solved.values()) > _MOST_TERMS:
                return None
        return {species: self._in_time(self.solved[species]) for species in self.couplings}

    def _entry(self, to: int, origin: int, sign: int = 1) -> Value:
        entries = self.couplings[to].get(origin, [])
        return self.algebra.total(self.algebra.scaled(sign * count, constant) for count, constant in entries)

    def _inflow(self, species: int) -> Terms:
        """Its own start, and what comes from the blocks before."""
        terms: Terms = [([], self.algebra.number(1.0), species)]
        for feeder in filter(self.solved.__contains__, self.couplings[species]):
            constant = self._entry(species, feeder)
            terms += [(rates, self.algebra.product(constant, a), origin) for rates, a, origin in self.solved[feeder]]
        return terms

    def _responses(self, block: list[int]) -> dict[tuple[int, int], Response] | None:
        """The entries of (s - K)^-1 within one species, or one reversible pair that nothing leaves."""
        one = self.algebra.number(1.0)
        if len(block) > 2:
            return None
        loss = {species: self._entry(species, species, -1) for species in block}
        if len(block) == 1:
            return {(block[0], block[0]): [([loss[block[0]]], one)]}
        ways = (block, block[::-1])
        if any(loss[a].key != self._entry(b, a).key for a, b in ways):
            return None
        fast = self.algebra.total(loss.values())
        both = [self.algebra.number(0.0), fast]
        kept = {(a, a): [([fast], one), (both, loss[b])] for a, b in ways}
        return kept | {(a, b): [(both, loss[b])] for a, b in ways}

    def _in_time(self, terms: Terms) -> Value:
        algebra = self.algebra
        parts = []
        for rates, amplitude, origin in terms:
            start = [] if origin == self.source else [algebra.state(origin)]
            parts.append(algebra.product(amplitude, *start, algebra.apply("convolution", algebra.time(), *rates)))
        return algebra.total(parts)


def _key(rates: list[Value]) -> tuple[tuple[bool, int], ...]:
    return tuple(sorted(rate.key for rate in rates))
