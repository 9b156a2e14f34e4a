"""A scheme's marginal likelihood, Z: the likelihood averaged over a prior, where BIC only counts the constants.

BIC takes every constant to be determined. Here many are not. One that need only be fast enough costs little, and a
scheme that mimics the data only in a corner of its range should pay for that.

The prior is normal in the constants' logarithms. It is centred on the sizes that the data's times and amounts suggest,
so no unit matters, and is decades wide. The coordinates z are those in which it is the standard normal.

It is also non-local (after Johnson and Rossell): a scheme stands for the cases in which its own steps matter. With d
the least distance from its curves to those of a nested scheme with the same constants, or to level lines, the prior is
multiplied by d^2 / (d^2 + t^2), and normalised again.

The integral is by incremental mixture importance sampling (after Raftery and Bao). The proposal is a mixture of
normals, each shaped by the Gauss-Newton curvature at its centre. A round adds some where the weights are largest, and
others at the modes for priors that are shifted at random: most of the mass is often on a wide plateau, far from the
optimum and behind a narrow neck. Every draw is weighted against the whole mixture. The error in -2 log Z is about 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.objective.objective import UNSOLVABLE, Objective

_DECADES = 2.0  # the prior's deviation, beyond the spread of the typical values
_SIZES = 2.0  # the same for a parameter of either sign, in its typical sizes
_MATTERS = 0.05  # t, as a share of the signal's variation
_NEARBY = 2  # components a round, beside heavy draws
_AFRESH = 2  # descents a round from a draw of the prior. One more begins at a heavy draw
_HOPELESS = 40.0  # of deviance: a descent that ends so far behind gets no component
_DRAWS = 10  # from each component
_POSTERIOR_DRAWS = 30  # at which d is found
_PRIOR_DRAWS = 80
_FLATTENING = 0.7  # a power of the weights by which centres are chosen, lest one draw take them all
# In deviations of the prior.
_REACHES = 0.25, 0.5, 1.0  # of a component along a flat direction. Valleys bend, so some must be short
_LONGEST_STEP = 0.35
_SHORTEST_STEP = 0.05
_FARTHEST = 3.0  # a fit may have run much further out along a plateau
_ROAMING_STEPS = 12  # of Gauss-Newton
_SETTLING_STEPS = 2  # from a draw to the floor of its valley
_LOOSEST = 1e-3  # tolerance of the integrator
_SOLVER_ERROR = 0.2  # deviations, over all the readings
_MOST_STEPS = 1000  # of the integrator at that tolerance: a wilder draw counts as a misfit


class Nested(NamedTuple):
    objective: Objective
    places: Integers  # of its parameters among those of the larger scheme


class _Point(NamedTuple):
    z: Floats
    root: Floats  # of the precision there
    loss: float


class VaguePrior:
    """Made from typical values, points x parameters. Between two bounds the logarithm is that of the odds."""

    def __init__(self, typical: Floats, lower: Floats, upper: Floats) -> None:
        self._is_logarithmic = np.isfinite(lower)
        self._lower = np.where(self._is_logarithmic, lower, 0.0)
        self._span = np.where(self._is_logarithmic, upper - lower, np.inf)
        points = self._unbounded(typical)
        sizes = np.sqrt(np.mean(typical**2, axis=0))
        widths = np.where(self._is_logarithmic, _DECADES * math.log(10), _SIZES * np.where(sizes > 0, sizes, 1.0))
        self.centre = points.mean(axis=0)
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)) + np.diag(widths**2))

    def _unbounded(self, values: Floats) -> Floats:
        above = np.maximum(values - self._lower, 1e-300)
        return np.where(self._is_logarithmic, np.log(above / np.maximum(1 - above / self._span, 1e-6)), values)

    def coordinates(self, values: Floats) -> Floats:
        widths = np.linalg.norm(self.root, axis=1)
        offsets = np.clip(self._unbounded(values) - self.centre, -_FARTHEST * widths, _FARTHEST * widths)
        return np.linalg.solve(self.root, offsets)

    def values(self, z: Floats) -> Floats:
        x = self.centre + z @ self.root.T
        odds = np.exp(np.minimum(x, 300.0))
        return np.where(self._is_logarithmic, self._lower + odds / (1 + odds / self._span), x)

    def jacobian(self, values: Floats) -> Floats:
        """Of the values by z."""
        above = values - self._lower
        return np.where(self._is_logarithmic, above * (1 - above / self._span), 1.0)[:, None] * self.root


class Evidence:
    """An estimate that `refine` improves. The noise is white, with a known scale or else Jeffreys's prior for it."""

    def __init__(
        self, objective: Objective, optimum: Floats, typical: Floats, nested: Sequence[Nested], seed: int
    ) -> None:
        self._least_loss = max(objective.loss(optimum), objective.rounding)
        self.variance = objective.variance(self._least_loss, 0)
        self._weights = _weights_of(objective)
        needed = _SOLVER_ERROR * math.sqrt(self.variance / objective.squared_norm)
        rtol = max(min(needed, _LOOSEST), objective.kinetics.rtol)
        solving = {"rtol": rtol, "most_steps": round(_MOST_STEPS * (_LOOSEST / rtol) ** (1 / 3))}
        self.objective = objective.replaced(**solving)
        self.nested = [each._replace(objective=each.objective.replaced(**solving)) for each in nested]
        self.prior = VaguePrior(typical, objective.parameters.lower, objective.parameters.upper)
        self.deviance = math.inf  # -2 log Z, but for what all schemes share
        self._optimum = self.prior.coordinates(optimum)
        self._rng = np.random.default_rng(seed)
        self._components: list[_Point] = []
        self._draws = np.empty((0, len(optimum)))
        self._log_posteriors = np.empty(0)
        self._prior_relevance: float | None = None

    def refine(self, rounds: int) -> None:
        with np.errstate(all="ignore"):
            for _ in range(rounds):
                self._extend()
            if not np.isfinite(self._log_posteriors).any():
                return
            logarithms = self._log_weights()
            weights = np.exp(logarithms - logarithms.max())
            self.deviance = -2 * (logarithms.max() + math.log(weights.mean() * self._non_local_factor(weights)))

    def _extend(self) -> None:
        size = len(self._optimum)
        if not np.isfinite(self._log_posteriors).any():
            self._add_component(self._optimum, self._optimum)
            if not len(self._draws):
                return
        keys = _FLATTENING * self._log_weights() + self._rng.gumbel(size=len(self._draws))
        roaming, *heavy = self._draws[np.argsort(-keys)[: 1 + _NEARBY]]
        for start in heavy:
            self._add_component(start, np.zeros(size))
        for number, goal in enumerate(self._rng.standard_normal((1 + _AFRESH, size))):
            found = self._descent(goal if number else roaming, goal, _ROAMING_STEPS, 1.0)
            if found and self._deviance(found.loss) < self._deviance(self._least_loss) + _HOPELESS:
                self._add_component(found.z, found.z)

    def _descent(self, z: Floats, goal: Floats, steps: int, reach: float) -> _Point | None:
        """Damped Gauss-Newton towards the posterior's mode, for a prior that is centred on `goal`."""
        objective = self.objective
        try:
            for _ in range(steps):
                values = self.prior.values(z)
                jacobian = self.prior.jacobian(values)
                local = objective.linearise(values)
                # Far from the data the likelihood is flattened, so that the prior keeps a say.
                variance = self.variance * max(local.loss / self._least_loss, 1.0)
                precision = jacobian.T @ local.normal @ jacobian / variance + (1 + reach**-2) * np.eye(len(z))
                step = np.linalg.solve(precision, local.gradient @ jacobian / variance + goal - z)
                longest = np.abs(step).max()
                z = z + step / max(1.0, longest / _LONGEST_STEP)
                if not longest > _SHORTEST_STEP:
                    break
            root: Floats = np.linalg.cholesky(precision).astype(float)
            return _Point(z, root, local.loss) if np.isfinite(z).all() else None
        except UNSOLVABLE:
            return None

    def _add_component(self, start: Floats, goal: Floats) -> None:
        if centre := self._descent(start, goal, _SETTLING_STEPS, self._rng.choice(_REACHES)):
            draws = centre.z + np.linalg.solve(centre.root.T, self._rng.standard_normal((len(start), _DRAWS))).T
            self._components.append(centre)
            self._draws = np.vstack([self._draws, draws])
            self._log_posteriors = np.append(self._log_posteriors, list(map(self._log_posterior, draws)))

    def _deviance(self, loss: float) -> float:
        return loss if self.objective.noise.known_scale else self.objective.points * math.log(loss)

    def _log_posterior(self, z: Floats) -> float:
        values = self.prior.values(z)
        if (values > self.objective.parameters.upper).any():
            return -math.inf
        return -(self._deviance(self.objective.loss(values)) + float(z @ z)) / 2

    def _log_weights(self) -> Floats:
        centres = np.array([each.z for each in self._components])
        roots = np.array([each.root for each in self._components])
        distances = np.square((self._draws - centres[:, None]) @ roots).sum(axis=2)
        densities = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)[:, None] - distances / 2
        largest = densities.max(axis=0)
        return self._log_posteriors - largest - np.log(np.exp(densities - largest).mean(axis=0))

    def _non_local_factor(self, weights: Floats) -> float:
        """How much its own steps matter in the posterior, over how much they do in the prior."""
        if self._prior_relevance is None:
            self._prior_relevance = self._relevance(self._rng.standard_normal((_PRIOR_DRAWS, len(self._optimum))))
        quantiles = (np.arange(_POSTERIOR_DRAWS) + 0.5) / _POSTERIOR_DRAWS
        chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), quantiles)
        return self._relevance(self._draws[chosen]) / self._prior_relevance

    def _relevance(self, draws: Floats) -> float:
        """The mean of d^2 / (d^2 + t^2). One more draw of next to no weight keeps it above zero."""
        squares = np.array(list(map(self._squared_distance, self.prior.values(draws))))
        return float(np.nanmean([_MATTERS**2, *squares / (squares + _MATTERS**2)]))

    def _squared_distance(self, values: Floats) -> float:
        """NaN where there is no solution."""
        try:
            own = _curves(self.objective, values)
            rivals = [[each.mean(axis=0) + 0 * each for each in own]]
            rivals += [_curves(each.objective, values[each.places]) for each in self.nested]
        except UNSOLVABLE:
            return math.nan
        apart = ((_flattened(own) - _flattened(each)) * self._weights for each in rivals)
        return min(float(each @ each) for each in apart) / self.objective.squared_norm


def _weights_of(objective: Objective) -> Floats:
    """Of the flattened curves. A missing reading has none."""
    blocks = [block for run in objective.experiments for block in (run.table, run.spectra) if block is not None]
    weights = [np.isfinite(each.values) / (1.0 if each.sigma is None else each.sigma) for each in blocks]
    return np.nan_to_num(_flattened(weights))


def _curves(objective: Objective, values: Floats) -> list[Floats]:
    """For each table and each block of spectra, times x columns."""
    return [curves for fitted in objective.predict(values) for curves in fitted if curves is not None]


def _flattened(blocks: Sequence[Floats]) -> Floats:
    return np.concatenate([each.ravel() for each in blocks])
