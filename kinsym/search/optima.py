"""The optima that a search finds: polishing them, telling them apart, and seeing how they miss the data.

Losses are compared in units of the residual variance, and values in standard errors. Two optima are the same if they
nearly coincide, or if no ridge parts them: with one parameter held at points between them and the rest refitted, as
in a profile, the loss stays as low. A false optimum usually leaves a trend, which the lag-one autocorrelation of the
residuals shows. The tests are our own.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.optimise.marquardt import MOST_ITERATIONS, minimise
from kinsym.optimise.rank import directions_of, row_norms
from kinsym.optimise.structs import OUT_OF_ITERATIONS
from kinsym.search.loose_fit import Attempt, LooseFit, readings_in
from kinsym.search.pilot import prepared_pilot

_CLOSE = 0.01  # relative: values this near are one point, whatever their errors
_INDISTINCT = 0.1  # standard errors
_APART_WITH_CHIRP = 3.0  # standard errors. They decide alone there, for following the way would take minutes
_EQUAL = 1e-3  # variances: a tie between two losses
NEGLIGIBLE = 0.01  # variances: too little to be a ridge, or a gain
_CREEPING = 0.005  # variances, as the pilot's trifle: the best fit is followed to its end later
_UNRESOLVED = 1e-8  # of the loss: what a descent along a flat valley may leave
_WAYPOINTS = 0.45, 0.15, 0.85  # shares of the way; the middle first, where a ridge is likeliest
_PROFILE_ITERATIONS = 100
_PROFILE_SETTLED = 1e-9  # of the loss, and so within _UNRESOLVED


class Optimum(NamedTuple):
    loss: float
    values: Floats
    normal: Floats
    converged: bool
    path: Floats  # from the starting point


def close(one: Floats, other: Floats) -> bool:
    return bool((np.abs(one - other) <= _CLOSE * np.abs(other)).all())


def polish(objective: Objective, allowed: int | None, attempt: Attempt | Optimum, ceiling: float = math.inf) -> Optimum:
    """With a `ceiling`, it is given up once it cannot hope to get below that, or only creeps along a valley."""
    most = MOST_ITERATIONS if allowed is None else max(allowed + 1 - len(attempt.path), 0)
    pilot = prepared_pilot(objective, ceiling, _CREEPING / readings_in(objective)) if ceiling < math.inf else None
    minimum = minimise(objective, attempt.values, near=True, most_iterations=most, pilot=pilot)
    path = np.concatenate([attempt.path, minimum.path.rows[1:, :-1]])
    return Optimum(minimum.loss, minimum.values, minimum.normal, minimum.status != OUT_OF_ITERATIONS, path)


def inverse_errors(objective: Objective, normal: Floats) -> Floats:
    """One over each standard error, at unit variance. It is 0 for a parameter that the data do not determine."""
    directions = directions_of(normal, plate=objective.plate)
    with np.errstate(all="ignore"):
        return np.where(directions.undetermined, 0.0, 1 / row_norms(directions.root))


def finished(objective: Objective, allowed: int | None, loose: LooseFit, attempt: Attempt) -> Optimum:
    """Polished. One that was still falling first goes on at the loose tolerance, and may end above the ceiling."""
    if not attempt.settled and allowed is None:
        further = replace(loose, most_iterations=MOST_ITERATIONS, steps_to_halve=math.inf)(attempt.values)
        if further.loss < math.inf:
            attempt = further._replace(path=np.concatenate([attempt.path, further.path[1:]]))
        if attempt.loss > loose.ceiling:
            allowed = 0
    return polish(objective, allowed, attempt, loose.ceiling)


class Resolution:
    """What counts as a difference, in the sum of squares and in the parameters."""

    def __init__(self, objective: Objective, best: Optimum | Attempt) -> None:
        self.objective = objective
        loss = best.loss
        eliminated = objective.project(best.values)[0].eliminated if objective.mixtures else 0
        self.uncertainty = _UNRESOLVED * loss + objective.uncertainty(loss, objective.kinetics.rtol) + 1e-300
        self.variance = max(objective.variance(loss, eliminated), self.uncertainty)
        self.equal = loss + max(_EQUAL * self.variance, self.uncertainty)
        self.about_as_good = loss + objective.noise.threshold(max(objective.dof(eliminated), 1)) * self.variance

    def _separation(self, optimum: Optimum, values: Floats) -> Floats:
        """In standard errors, so that it is next to nothing for a parameter that the data do not determine."""
        return (
            np.abs(values - optimum.values) * inverse_errors(self.objective, optimum.normal) / math.sqrt(self.variance)
        )

    def same(self, one: Optimum, other: Optimum) -> bool:
        """Whether they are one point, or lie in one valley with no ridge between them."""
        if close(one.values, other.values):
            return True
        separations = np.array([self._separation(one, other.values), self._separation(other, one.values)])
        if separations.max() < _INDISTINCT:
            return True
        # The way between them is followed in a parameter that both determine, if they differ in one.
        by_both = separations.min(axis=0)
        if self.objective.spectral.chirped:
            return bool(by_both.max() < _APART_WITH_CHIRP)
        held = int((by_both if by_both.max() > _INDISTINCT else separations.max(axis=0)).argmax())
        ceiling = max(one.loss, other.loss) + max(NEGLIGIBLE * self.variance, self.uncertainty)
        return all(self._lowest_between(one.values, other.values, held, way) <= ceiling for way in _WAYPOINTS)

    def _lowest_between(self, one: Floats, other: Floats, held: int, share: float) -> float:
        """With one parameter held part of the way, and the rest free."""
        parameters = self.objective.parameters
        geometric = np.sign(one) * np.abs(one) ** (1 - share) * np.abs(other) ** share
        start = np.where(np.sign(one) * np.sign(other) > 0, geometric, one + share * (other - one))
        start = np.clip(start, parameters.lower, parameters.upper)
        mask = np.arange(len(start)) == held
        return minimise(
            self.objective, start, held=mask, most_iterations=_PROFILE_ITERATIONS, settled=_PROFILE_SETTLED
        ).loss


class Misfit(NamedTuple):
    squares: Floats  # for each experiment
    correlation: float  # between each residual and the next in time


def misfit_of(objective: Objective, values: Floats) -> Misfit:
    squares = np.zeros(len(objective.experiments))
    products = 0.0
    try:
        with np.errstate(all="ignore"):
            predictions = objective.predict(values)
    except UNSOLVABLE:
        return Misfit(squares + np.inf, 1.0)
    for index, (experiment, fitted) in enumerate(zip(objective.experiments, predictions, strict=True)):
        for measured, model in ((experiment.table, fitted.table), (experiment.spectra, fitted.spectra)):
            if measured is not None and model is not None:
                residuals = (measured.values - model) / (1.0 if measured.sigma is None else measured.sigma)
                residuals = np.where(np.isnan(residuals), 0.0, residuals)[experiment.times.argsort(kind="stable")]
                squares[index] += np.square(residuals).sum()
                products += (residuals[1:] * residuals[:-1]).sum()
    return Misfit(squares, products / (squares.sum() or 1.0))
