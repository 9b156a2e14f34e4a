"""The sparse patterns that the compiled solvers loop over."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.codegen.kernels import Kernels
from kinsym.native.struct import WIDE_LANES

# The factors get a dense tail once the cheapest pivot would change this share of what is left. Tiles are so much
# quicker than sparse rows that their zeros cost less, and the fill soon takes those.
_DENSE_SHARE = 1 / 25
_LEAST_TAIL = 64  # unknowns: with fewer, the complex factors cost less than the real ones' extra substitutions


class Rows(NamedTuple):
    """The arrays of a `Sparse`."""

    starts: Integers
    columns: Integers
    weights: Floats


class Elimination(NamedTuple):
    """The pattern fields of a `Radau`."""

    order: Integers
    starts: Integers
    diagonals: Integers
    columns: Integers
    assembly: Rows
    head: int  # the places before the dense tail. The tail's rows list the head's columns, and then J's own entries


class _Terms(NamedTuple):
    """J[row, column] += count * (one of the partials)."""

    rows: Integers
    columns: Integers
    partials: Integers
    counts: Floats


def integers(numbers: Sequence[int]) -> Integers:
    return np.array(numbers, dtype=np.int64)


def compress(rows: Sequence[Sequence[tuple[int, float]]]) -> Rows:
    entries = list(itertools.chain.from_iterable(rows))
    starts = integers([0, *itertools.accumulate(map(len, rows))])
    return Rows(starts, integers([column for column, _ in entries]), np.array([w for _, w in entries], dtype=float))


def stoichiometry(kernels: Kernels) -> Rows:
    rows: list[list[tuple[int, float]]] = [[] for _ in kernels.states]
    for rate, changes in enumerate(kernels.changes):
        for state, count in changes:
            rows[state].append((rate, count))
    return compress(rows)


def _grouped(rows: Integers, columns: Integers, weights: Floats, count: int) -> Rows:
    by_row = np.argsort(rows, kind="stable")
    return Rows(np.searchsorted(rows[by_row], np.arange(count + 1)).astype(np.int64), columns[by_row], weights[by_row])


def _jacobian_terms(kernels: Kernels) -> _Terms:
    """Each pool is a further unknown, whose row says that it follows its species. So it makes no dense block.

    The partials are the rates', then the pools', then a 1.
    """
    n = len(kernels.states)
    pools = kernels.columns.get("pools", [])
    pools_at = 1 + n + len(kernels.counting) + len(kernels.traced) + len(kernels.constants)
    arguments = [*kernels.columns.get("rates", []), *pools]
    changes = compress([*kernels.changes, *([(n + pool, 1.0)] for pool in range(len(pools)))])
    by = integers(list(itertools.chain.from_iterable(arguments)))
    of = np.repeat(np.arange(len(arguments)), list(map(len, arguments)))
    partials = np.flatnonzero((by >= 1) & (by <= n) | (by >= pools_at))
    first = changes.starts[of[partials]]
    repeats = changes.starts[of[partials] + 1] - first
    entries = np.repeat(first - np.cumsum(repeats) + repeats, repeats) + np.arange(repeats.sum())
    partials = np.repeat(partials, repeats)
    columns = by[partials] - np.where(by[partials] > n, pools_at - n, 1)
    own = np.arange(n, n + len(pools))
    return _Terms(
        np.append(changes.columns[entries], own),
        np.append(columns, own),
        np.append(partials, np.full(len(own), len(by))),
        np.append(changes.weights[entries], np.full(len(own), -1.0)),
    )


def jacobian_diagonal(kernels: Kernels) -> tuple[Rows, Rows, Integers]:
    """A Solver's `diagonal`, `pooled` and `pooled_by`."""
    n = len(kernels.states)
    rows, columns, partials, counts = _jacobian_terms(kernels)
    direct = rows == columns
    of_pools = defaultdict(list)
    for term in np.flatnonzero(rows >= n):
        of_pools[rows[term], columns[term]].append(partials[term])
    by_pools = np.flatnonzero((rows < n) & (columns >= n))
    loops = sorted((rows[term], term, back) for term in by_pools for back in of_pools[columns[term], rows[term]])
    species, terms, backs = np.array(loops, dtype=np.int64).reshape(-1, 3).T
    pooled = _grouped(species, partials[terms], counts[terms], n)
    return _grouped(rows[direct], partials[direct], counts[direct], n), pooled, backs.copy()


def _members(bits: int) -> Iterator[int]:
    while bits:
        highest = bits.bit_length() - 1
        yield highest
        bits ^= 1 << highest


def _markowitz(size: int, pattern: Iterable[tuple[int, int]]) -> Iterator[tuple[int, list[int], list[int]]]:
    """Each pivot of the head, with the rows and columns that it changes. Next comes the one that can fill in least.

    What is left of each row and column is a set of bits, its diagonal included.
    """
    in_row = [1 << i for i in range(size)]
    in_column = in_row.copy()
    for i, j in pattern:
        in_row[i] |= 1 << j
        in_column[j] |= 1 << i

    def cost(i: int) -> int:
        return (in_row[i].bit_count() - 1) * (in_column[i].bit_count() - 1)

    queue = sorted((cost(i), i) for i in range(size))
    for left in range(size, 0, -1):
        least, pivot = heapq.heappop(queue)
        while not in_row[pivot] or least != cost(pivot):  # gone, or queued again since
            least, pivot = heapq.heappop(queue)
        if left >= _LEAST_TAIL and left % WIDE_LANES == 0 and least >= _DENSE_SHARE * left * left:
            return
        bit = 1 << pivot
        rows = list(_members(in_column[pivot] ^ bit))
        columns = list(_members(in_row[pivot] ^ bit))
        for i in rows:
            in_row[i] = (in_row[i] | in_row[pivot]) ^ bit
        for j in columns:
            in_column[j] = (in_column[j] | in_column[pivot]) ^ bit
        in_row[pivot] = 0
        for i in {*rows, *columns}:
            heapq.heappush(queue, (cost(i), i))
        yield pivot, rows, columns


def plan_elimination(kernels: Kernels) -> Elimination:
    """With the pivots on the diagonal."""
    size = len(kernels.states) + len(kernels.columns.get("pools", []))
    terms = _jacobian_terms(kernels)
    given = np.unique(terms.rows * size + terms.columns)
    head = []
    filled = []
    for pivot, rows, columns in _markowitz(size, (divmod(entry, size) for entry in given.tolist())):
        head.append(pivot)
        filled += [i * size + pivot for i in rows]
        filled += [pivot * size + j for j in columns]
    order = integers([*head, *sorted(set(range(size)).difference(head))])
    places = np.argsort(order)

    def by_place(entries: Integers) -> Integers:
        return places[entries // size] * size + places[entries % size]

    everywhere = np.arange(size)
    pattern = np.unique(by_place(np.concatenate([given, integers(filled), everywhere * (size + 1)])))
    slots = np.searchsorted(pattern, by_place(terms.rows * size + terms.columns))
    starts = np.searchsorted(pattern, np.arange(size + 1) * size)
    diagonals = np.searchsorted(pattern, everywhere * size + np.minimum(everywhere, len(head)))
    assembly = _grouped(slots, terms.partials, terms.counts, len(pattern))
    return Elimination(order, starts, diagonals, pattern % size, assembly, len(head))
