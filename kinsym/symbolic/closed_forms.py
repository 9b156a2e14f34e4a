"""Closed forms, recognised from the structure of the rates. No differential-equation solver is ever called.

A mechanism is split into parts that share no changing species. Each part must be one of these:

- A first-order network, dc/dt = K c + source. In Laplace's domain a species is a sum of terms
  a / ((s + k1) ... (s + kn)), each a convolution of exponentials, as in Bateman's solution of a decay chain. The terms
  pass down the network block by block, where a block is one species or one reversible pair.
- One step of any order n in one species, dc/dt = -k c^n.
- One bimolecular step, A + B -> P, or autocatalysis.

A single step is solved for its extent, from which the stoichiometry gives every other species.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Set
from typing import Any

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from kinsym.base.graphs import reached
from kinsym.symbolic import functions
from kinsym.symbolic.equations import TIME, Equations
from kinsym.symbolic.functions import convolution
from kinsym.symbolic.intermediates import Intermediate, Intermediates, calls_in, depends_on

Solution = dict[sp.Symbol, sp.Expr]

# Past these, a first-order formula is slower than the matrix exponential, and too long to read.
_MOST_TERMS_TO_COMPUTE = 16
_MOST_TERMS_TO_READ = 60

SOURCE = sp.S.One  # stands where a species would, in a term that is zero order
Terms = dict[tuple[sp.Expr, ...], sp.Expr]  # (k1, ..., kn) -> a
Couplings = dict[sp.Symbol, dict[sp.Expr, sp.Expr]]  # K[to][from]


def changing_species(equations: Equations) -> set[sp.Symbol]:
    return {species for column in equations.changes for species in column}


def is_steady(equations: Equations) -> bool:
    """Whether the rates are smooth functions of the concentrations alone."""
    return not any(
        depends_on(rate, {TIME}) or any(map(equations.varies, calls_in(rate, functions.step, functions.floor)))
        for rate in equations.rates
    )


def closed_form(equations: Equations, start: Solution, t: sp.Expr, *, to_read: bool) -> Solution | None:
    """Every state after a time t from `start`. Each independent part of the mechanism needs a formula of its own.

    A formula for computing keeps its precision everywhere; one `to_read` is the textbook's.
    """
    if not is_steady(equations):
        return None
    changing = changing_species(equations)
    solution = dict(start)
    for species, steps in _independent_parts(equations, changing):
        rates = [equations.rates[r] for r in steps]
        changes = [equations.changes[r] for r in steps]
        most = _MOST_TERMS_TO_READ if to_read else _MOST_TERMS_TO_COMPUTE
        if len(steps) > 1 and sum(start[each] != 0 for each in species) > most:  # each would have a term
            return None
        if (couplings := _couplings(species, rates, changes, equations.intermediates)) is not None:
            present = {each: each if start[each] != 0 else sp.S.Zero for each in species}
            part = _solve_first_order(couplings, present, t, most, roots=to_read)
        else:
            part = _single_step(rates[0], changes[0], t, to_read) if len(steps) == 1 else None
        if part is None:
            return None
        solution |= {each: formula.xreplace(start) for each, formula in part.items()}
    return solution


def _independent_parts(equations: Equations, changing: set[sp.Symbol]) -> list[tuple[list[sp.Symbol], list[int]]]:
    steps = [r for r, column in enumerate(equations.changes) if column]
    neighbours: dict[Any, list[Any]] = defaultdict(list)

    def link(user: object, symbols: Set[sp.Symbol]) -> None:
        for each in (each for each in symbols if depends_on(each, changing)):
            is_new = each not in neighbours
            neighbours[user].append(each)
            neighbours[each].append(user)
            if is_new and isinstance(each, Intermediate):
                link(each, each.definition.free_symbols)

    for r in steps:
        link(r, equations.changes[r].keys() | equations.rates[r].free_symbols)
    parts: list[tuple[list[sp.Symbol], list[int]]] = []
    part_of: dict[object, tuple[list[sp.Symbol], list[int]]] = {}
    for r in steps:
        if r not in part_of:
            parts.append(([], []))
            part_of |= dict.fromkeys(reached([r], neighbours.__getitem__), parts[-1])
        part_of[r][1].append(r)
    for each in filter(changing.__contains__, equations.states.values()):
        part_of[each][0].append(each)
    return parts


def _couplings(
    species: list[sp.Symbol], rates: list[sp.Expr], changes: list[Solution], intermediates: Intermediates
) -> Couplings | None:
    couplings: Couplings = {each: {} for each in species}
    for rate, column in zip(rates, changes, strict=True):
        terms = linear_terms(rate, couplings.keys(), intermediates)
        if terms is None:
            return None
        for to, count in column.items():
            for source, constant in terms.items():
                couplings[to][source] = couplings[to].get(source, 0) + count * constant
    return couplings


def _single_step(rate: sp.Expr, changes: Mapping[sp.Symbol, sp.Expr], t: sp.Expr, to_read: bool) -> Solution | None:
    """In the formulas, a species' symbol stands for its starting value."""
    law, constant = _split(rate, changes.keys())
    if isinstance(law, sp.Pow | functions.reactant | functions.power) and law.args[0] in changes:
        species, order = law.args[:2]
        if depends_on(order, changes.keys()) or (changes[species] > 0 and not order.is_Integer):
            return None
        arguments = species, -changes[species] * constant * t, order
        reactants = {species: functions.remaining(*arguments)}
        extent = functions.spent(*arguments) / -changes[species]
    elif law.is_Mul and len(law.args) == 2 and all(factor in changes for factor in law.args):
        a, b = sorted(law.args, key=lambda species: changes[species])
        reactants, extent = _bimolecular(a, b, -changes[a], -changes[b], constant * t, to_read)
    else:
        return None
    return {species: reactants.get(species, species + count * extent) for species, count in changes.items()}


def _bimolecular(
    a: sp.Symbol, b: sp.Symbol, uses_a: sp.Expr, uses_b: sp.Expr, kt: sp.Expr, to_read: bool
) -> tuple[Solution, sp.Expr]:
    """A + B -> P, and autocatalysis, where `uses_b` is negative.

    With x = (uses_a b - uses_b a) k t the ratio b/a grows as exp(x). For computing, the fractions are reduced by
    exp(max(x, 0)) so that nothing overflows, and (exp(x) - 1)/x is a convolution so that x = 0 is no special case.
    """
    excess = uses_a * b - uses_b * a
    x = excess * kt
    if to_read:
        weight_a = sp.S.One
        weight_b = sp.exp(x)
        elapsed = functions.convolution(kt, -excess, 0)
    else:
        weight_a = sp.exp(-functions.larger(x, 0))
        weight_b = sp.exp(functions.smaller(0, x))
        elapsed = kt * functions.convolution(1, functions.magnitude(x), 0)
    denominator = functions.positive(weight_a + uses_a * b * elapsed)
    return {a: a * weight_a / denominator, b: b * weight_b / denominator}, a * b * elapsed / denominator


def _split(product: sp.Expr, changing: Set[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """The factors that hold a changing species, and the others."""
    moving, still = sp.sift(sp.Mul.make_args(product), lambda factor: depends_on(factor, changing), binary=True)
    return sp.Mul(*moving), sp.Mul(*still)


def linear_terms(rate: sp.Expr, changing: Set[sp.Symbol], intermediates: Intermediates) -> Solution | None:
    """The coefficient of each changing species in a rate, and of SOURCE; None if the rate is not linear in them."""
    known: dict[Intermediate, Solution | None] = {}

    def terms_of(node: sp.Expr) -> Solution | None:
        if not depends_on(node, changing):
            return {SOURCE: node}
        if isinstance(node, Intermediate):
            if node not in known:
                inner = terms_of(node.definition)
                known[node] = inner and {each: intermediates.shortened(a, node.name) for each, a in inner.items()}
            return known[node]
        if node.is_Mul:
            law, constant = _split(node, changing)
            inner = None if law.is_Mul else terms_of(law)
            return inner and {each: constant * a for each, a in inner.items()}
        if not node.is_Add:
            return {node: sp.S.One} if node.is_Symbol else None
        gathered = defaultdict(list)
        for inner in map(terms_of, node.args):
            if inner is None:
                return None
            for each, a in inner.items():
                gathered[each].append(a)
        return {each: sp.Add(*parts) for each, parts in gathered.items()}

    terms = terms_of(rate)
    return terms and {species: term for species, term in terms.items() if term != 0}


def _solve_first_order(
    couplings: Couplings, start: Mapping[sp.Symbol, sp.Expr], t: sp.Expr, most_terms: int, roots: bool
) -> dict[sp.Symbol, sp.Expr] | None:
    """The solution, or None if it needs more terms, a block of three, or a square root that `roots` forbids."""
    edges = [(to, source) for to, row in couplings.items() for source in row if source not in (to, SOURCE)]
    solved: dict[sp.Expr, Terms] = {SOURCE: {(sp.S.Zero,): sp.S.One}}
    for block in strongly_connected_components((list(couplings), edges)):
        responses = _responses(block, couplings, roots)
        if responses is None:
            return None
        inflows = {species: _inflow(couplings[species], start[species], solved) for species in block}
        for to in block:
            terms: Terms = defaultdict(lambda: sp.S.Zero)
            for source in block:
                for rates, amplitude in inflows[source].items():
                    for more, factor in responses[to, source].items():
                        terms[tuple(sp.ordered(rates + more))] += amplitude * factor
            solved[to] = terms
        if sum(map(len, solved.values())) > most_terms:
            return None
    return {to: sp.Add(*(a * convolution(t, *rates) for rates, a in solved[to].items())) for to in couplings}


def _inflow(row: dict[sp.Expr, sp.Expr], start: sp.Expr, solved: dict[sp.Expr, Terms]) -> Terms:
    terms: Terms = defaultdict(lambda: sp.S.Zero, {(): start} if start != 0 else {})
    for source, constant in row.items():
        for rates, amplitude in solved.get(source, {}).items():
            terms[rates] += constant * amplitude
    return terms


def _responses(block: list[sp.Symbol], K: Couplings, roots: bool) -> dict[tuple[sp.Symbol, sp.Symbol], Terms] | None:
    """The entries of (s - K)^-1 within one block."""
    loss = {species: -K[species].get(species, sp.S.Zero) for species in block}
    if len(block) == 1:
        return {(block[0], block[0]): {(loss[block[0]],): sp.S.One}}
    if len(block) > 2:
        return None
    a, b = block
    exchange = K[a][b] * K[b][a]
    total = loss[a] + loss[b]
    if loss[a] * loss[b] == exchange:  # nothing leaves the pair
        slow = sp.S.Zero
        fast = total
    elif roots:
        gap = sp.sqrt((loss[a] - loss[b]) ** 2 + 4 * exchange)
        slow = (total - gap) / 2
        fast = (total + gap) / 2
    else:
        return None
    responses = {}
    for one, other in ((a, b), (b, a)):
        responses[one, one] = {(fast,): sp.S.One, (slow, fast): loss[other] - slow}
        responses[one, other] = {(slow, fast): K[one][other]}
    return responses
