"""What a plan is worth, as a sum of terms of one form.

Each point has rows F, its weighted derivatives. A plan's information is M = M0 + sum of F'F, where M0 is what is
already known. The coordinates are chosen so that the last s are the *targets* and the others are nuisances. With
M = L L' (Cholesky), the information on the targets alone is the last s x s block of L times its transpose, and the
term is the logarithm of its determinant. That is D-optimality for a subset, and c-optimality where s is 1. It is also
T-optimality, if the rival's misfit is taken as the last column: see `rivals`.

With G = F L'^-1, a point adds log det(1 + G G') less the same for the nuisances' columns of G. Its *sensitivity* d, the
derivative by its weight, is the sum of squares of the targets' columns.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.planning.space import Plan

Each = list[Floats]  # one array for each term
FLAT = 1e-11  # as in `optimise.rank`, with a margin, so that a fit can resolve what a plan promises
_RIDGE = 1e-9  # of an even plan's information. It lets a search pass through plans that are singular


class Term(NamedTuple):
    old: Floats
    bases: list[Floats]  # for each new run, from the columns of its rows to the term's coordinates
    targets: int
    weight: float = 1.0


def term_in(basis: Floats, old: Floats, columns: Sequence[Sequence[int]], targets: int) -> Term:
    """`basis` should make an even plan's information about 1. `columns` has, for each run, its rows' place in `old`."""
    sizes, axes = np.linalg.eigh(basis.T @ old @ basis)
    return Term(axes * (np.maximum(sizes, 0.0) + _RIDGE) @ axes.T, [basis[list(each)] for each in columns], targets)


def information(rows: Floats, weights: Floats | float = 1.0) -> Floats:
    """Of rows that are points x channels x columns."""
    weighted = rows * np.reshape(weights, (-1, 1, 1))
    return weighted.reshape(-1, rows.shape[2]).T @ rows.reshape(-1, rows.shape[2])


def added(matrices: Each, rows: Each, weights: Floats | float = 1.0) -> Each:
    return [matrix + information(each, weights) for matrix, each in zip(matrices, rows, strict=True)]


def chosen(rows: Each, points: Sequence[int] | np.ndarray) -> Each:
    return [each[points] for each in rows]


class Criterion(NamedTuple):
    terms: list[Term]
    raw_rows: Callable[[Floats], Each]  # of one run's points, in the columns that `bases` take

    @property
    def size(self) -> float:
        return sum(term.weight * term.targets for term in self.terms)

    @property
    def runs(self) -> int:
        return len(self.terms[0].bases)

    @property
    def old(self) -> Each:
        return [term.old for term in self.terms]

    def placed(self, raw: Each, run: int) -> Each:
        return [each @ term.bases[run] for each, term in zip(raw, self.terms, strict=True)]

    def rows(self, points: Floats, run: int) -> Each:
        return self.placed(self.raw_rows(points), run)

    def matrices(self, plan: Plan, without: int | None = None) -> Each:
        matrices = self.old
        for run, points in enumerate(plan):
            matrices = matrices if run == without else added(matrices, self.rows(points, run))
        return matrices

    def worth(self, plan: Plan) -> float:
        return self.value(self.matrices(plan))

    def value(self, matrices: Each) -> float:
        return sum(
            2 * term.weight * float(np.log(np.linalg.cholesky(matrix).diagonal()[-term.targets :]).sum())
            for term, matrix in zip(self.terms, matrices, strict=True)
        )

    def gains(self, matrices: Each, rows: Each, weight: float = 1.0) -> Floats:
        """What each point would add to the value."""
        gains = np.zeros(len(rows[0]))
        for term, whitened in zip(self.terms, _whitened(matrices, rows), strict=True):
            nuisances = whitened[..., : -term.targets]
            gains += term.weight * (_log_determinants(whitened, weight) - _log_determinants(nuisances, weight))
        return gains

    def sensitivities(self, matrices: Each, rows: Each) -> Floats:
        pairs = zip(self.terms, _whitened(matrices, rows), strict=True)
        return np.sum(
            [term.weight * (each[..., -term.targets :] ** 2).sum(axis=(1, 2)) for term, each in pairs], axis=0
        )


def _whitened(matrices: Each, rows: Each) -> Each:
    pairs = zip(matrices, rows, strict=True)
    return [np.tensordot(each, np.linalg.inv(np.linalg.cholesky(matrix)), (2, 1)) for matrix, each in pairs]


def _log_determinants(rows: Floats, weight: float) -> Floats:
    """Of 1 + weight G G' for each point. That of G'G is the same, so the smaller is taken."""
    if min(rows.shape[1:]) <= 1:
        return np.log1p(weight * (rows**2).sum(axis=(1, 2)))
    products = rows @ rows.mT if rows.shape[1] < rows.shape[2] else rows.mT @ rows
    return np.linalg.slogdet(np.eye(products.shape[1]) + weight * products)[1]
