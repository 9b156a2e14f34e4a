"""One series, or the few of step 0, fitted under what is already believed."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsym.arrays import Floats, Integers
from kinsym.estimate.descent import Landing, descend
from kinsym.estimate.layout import POSITIVE
from kinsym.estimate.methods.gauss_newton import ssq_or_infinity
from kinsym.estimate.methods.quadratic import Directions, promised_gain
from kinsym.estimate.methods.sbe.belief import Belief, rank_of, without_partials
from kinsym.estimate.methods.sbe.series import Partition
from kinsym.estimate.methods.verdict import blur
from kinsym.estimate.problem import Linearisation

_VAGUE = 0.3  # a constant whose relative error is above this is not determined
_BENT = 0.5  # how far, in variances, the sum of squares may fall short of the quadratic; twice that above it


class Evidence(NamedTuple):
    """What some series say of the common parameters."""

    belief: Belief
    dof: int  # their readings less their partial parameters
    weight: float  # in the whole: 1, or for information of type 2 the reciprocal of their own variance


class Piece:
    def __init__(self, partition: Partition, group: Sequence[int] | Integers, uncovered: int) -> None:
        """`uncovered` common parameters have no prior; each series gives up a share of a degree of freedom to them."""
        self.problem, self.used = partition.problem_of(group)
        self.common, self.own_variance = partition.common, self.problem.options.prior_type == 2
        self._share = uncovered * len(group) / len(partition)

    def dof(self, data: Linearisation) -> int:
        return self.problem.points - data.free - (len(self.used) - self.common)

    def weight(self, data: Linearisation) -> float:
        if not self.own_variance:
            return 1.0
        return (self.dof(data) - self._share) / (data.ssq + blur(self.problem, 0.0) + 1e-300)

    def evidence(self, values: Floats) -> Evidence:
        data = self.problem.linearise(values)
        belief = without_partials(data, values, self.problem.parameters, self.common)
        return Evidence(belief, self.dof(data), self.weight(data))

    def posterior(self, belief: Belief, values: Floats, tolerance: float | None = None) -> Linearisation:
        """The paper's objective Q: the sum S + B (24) for type 1, and the product S exp(R/N) (25) for type 2."""
        data = self.problem.linearise(values, tolerance)
        if not self.own_variance:
            return belief.added_to(data, values)
        factor = np.exp(belief.about(values[: self.common]).ssq / (self.dof(data) - self._share))
        total = belief.added_to(data, values, 1 / self.weight(data))
        return total._replace(ssq=factor * data.ssq, gradient=factor * total.gradient, normal=factor * total.normal)

    def fit(self, belief: Belief, start: Floats, most_iterations: int, patience: float = 1e-12) -> Landing:
        return descend(
            self.problem,
            start,
            most_iterations=most_iterations,
            patience=patience,
            near=True,
            linearise=lambda values, tolerance: self.posterior(belief, values, tolerance),
        )

    def like(self, start: Floats, values: Floats) -> Floats:
        """Of values that fit equally with two constants exchanged, those that are in the order of the start."""
        parameters = self.problem.parameters
        for pair in map(list, itertools.combinations(np.flatnonzero(parameters.kinds[: self.common] == POSITIVE), 2)):
            if np.diff(values[pair]) * np.diff(start[pair]) < 0:
                twin, ssq = values.copy(), self.problem.ssq(values)
                twin[pair] = np.clip(values[pair[::-1]], parameters.lower[pair], parameters.upper[pair])
                if abs(ssq_or_infinity(self.problem, twin) - ssq) <= 1e-9 * ssq + blur(self.problem, ssq):
                    values = twin
        return values

    def _spread(self, belief: Belief, data: Linearisation, values: Floats, rank: int, vague: float) -> Floats | None:
        """The root of the covariance; None if the common parameters have less than this rank, or are this vague."""
        parameters, common, dof = self.problem.parameters, self.common, self.dof(data) - self.common
        total = belief.added_to(data, values, 1 / self.weight(data))
        if dof < 1 or rank_of(total, values, parameters, common) < rank:
            return None
        directions = Directions(total.normal, total.gross)
        gain = float(data.gradient @ directions.solve(data.gradient)) if not belief.normal.any() else 0.0
        root = directions.root * (max(data.ssq - gain, 0.0) / dof) ** 0.5
        unsure = (parameters.kinds == POSITIVE) & ~(np.linalg.norm(root, axis=1) < vague * values)
        return None if unsure[:common].any() else root

    def is_promising(self, belief: Belief, start: Floats) -> bool:
        """Whether these data are worth a fit of their own, as far as the start shows."""
        return not start.all() or self._spread(belief, self.problem.linearise(start), start, 0, 2 * _VAGUE) is not None

    def determines(self, belief: Belief, values: Floats, rank: int) -> bool:
        """Whether a quadratic can stand for these data: it has this rank, is narrow, and holds for a standard error."""
        data, parameters = self.problem.linearise(values), self.problem.parameters
        if (root := self._spread(belief, data, values, rank, _VAGUE)) is None:
            return False
        slack = data.ssq / (self.dof(data) - self.common) + 10 * blur(self.problem, data.ssq)
        for row in root[: self.common]:
            reach = root @ row / (np.linalg.norm(row) + 1e-300)
            for moved in np.clip([values - reach, values + reach], parameters.lower, parameters.upper):
                expected = data.ssq - promised_gain(moved - values, data.gradient, data.normal)
                if not -slack * _BENT <= ssq_or_infinity(self.problem, moved) - expected <= 2 * slack * _BENT:
                    return False
        return True
