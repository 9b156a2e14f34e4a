"""One series, or the few of step 0, fitted under what is already believed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsym.arrays import Floats, Integers
from kinsym.estimate.descent import Landing, descend
from kinsym.estimate.methods.gauss_newton import ssq_or_infinity
from kinsym.estimate.methods.quadratic import Directions, promised_gain
from kinsym.estimate.methods.sbe.belief import Belief, without_partials
from kinsym.estimate.methods.sbe.series import Partition
from kinsym.estimate.methods.verdict import blur
from kinsym.estimate.problem import Linearisation

_REACH = 2.0  # standard errors, over which the sum of squares must look quadratic
_BENT = 2.0  # the factor by which its rise may differ from the quadratic's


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

    def determines(self, belief: Belief, values: Floats, rank: int) -> bool:
        """Whether a quadratic can stand for these data: it has this rank, and holds out to two standard errors."""
        data, parameters = self.problem.linearise(values), self.problem.parameters
        total, dof = belief.added_to(data, values, 1 / self.weight(data)), self.dof(data) - self.common
        if dof < 1 or Directions(without_partials(total, values, parameters, self.common).normal).rank < rank:
            return False
        root, variance = Directions(total.normal, total.gross).root, data.ssq / dof
        slack = _REACH**2 * variance * (1 - 1 / _BENT) + 10 * blur(self.problem, data.ssq)
        for row in root[: self.common]:
            reach = _REACH * variance**0.5 * root @ row / (np.linalg.norm(row) + 1e-300)
            for moved in np.clip([values - reach, values + reach], parameters.lower, parameters.upper):
                expected = data.ssq - promised_gain(moved - values, data.gradient, data.normal)
                if not -slack <= ssq_or_infinity(self.problem, moved) - expected <= _BENT * slack:
                    return False
        return True
