"""Unequal noise passes for outliers and for a trend. Here the tables are looked at without it."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinsym.assess.residuals import Curve, TableResiduals
from kinsym.base.arrays import Floats
from kinsym.objective.noise.proportional import variance_function
from kinsym.objective.objective import Objective
from kinsym.objective.plate import mostly_zeros
from kinsym.optimise.rank import directions_of

_QUIETEST = 0.003  # of a curve's largest deviation: weights beyond that would make the first order wrong
_STILL_OUT = 4.5  # deviations. It is generous, as those were found without the largest residuals


def _deviations(readings: TableResiduals, shown_by: TableResiduals) -> Floats:
    """Of each reading, by the floor and the share that the other residuals show in its column."""
    laws = {}
    names = np.concatenate([np.full(len(curve.times), curve.name) for curve in shown_by.curves])
    fitted = np.concatenate([curve.fitted for curve in shown_by.curves])
    for name in {curve.name for curve in readings.curves}:
        cells = shown_by.residuals, fitted, shown_by.freedom, 0 * fitted
        laws[name] = variance_function(*(each[names == name] for each in cells))
    least = math.sqrt(readings.fit.least_variance)
    return np.concatenate([np.hypot(laws[c.name][0] + least, laws[c.name][1] * c.fitted) for c in readings.curves])


def evened(readings: TableResiduals, shown_by: TableResiduals | None = None) -> TableResiduals:
    """To first order, as if they had been fitted with those deviations, and in units of them."""
    curves = readings.curves
    deviations = _deviations(readings, shown_by or readings)
    typical = math.sqrt(np.mean(deviations**2))
    own = np.split(deviations, readings.starts[1:-1])
    scales = np.concatenate([np.maximum(each, _QUIETEST * each.max()) for each in own]) / typical
    scaled = [
        replace(each, residuals=each.residuals / own, derivatives=each.derivatives / own[:, None])
        for each, own in zip(curves, np.split(scales, readings.starts[1:-1]), strict=True)
    ]
    found = copy.copy(readings)
    found.curves = list(_refitted(readings.fit.objective, scaled))
    found.residuals = np.concatenate([curve.residuals for curve in found.curves]) / typical
    return found


def _refitted(objective: Objective, curves: list[Curve]) -> Iterator[Curve]:
    """After one Gauss-Newton step on these readings alone."""
    size = len(objective.parameters)
    owns = [objective.parameters.of_experiment[curve.experiment] for curve in curves]
    normal = mostly_zeros(size, size)
    gradient = np.zeros(size)
    for curve, own in zip(curves, owns, strict=True):
        normal[own[:, None], own] += curve.derivatives.T @ curve.derivatives
        gradient[own] += curve.residuals @ curve.derivatives
    directions = directions_of(normal, plate=objective.plate)
    step = directions.solve(gradient)
    for curve, own in zip(curves, owns, strict=True):
        root = directions.root[own]
        loadings = curve.derivatives @ root[:, root.any(axis=0)]
        yield replace(curve, residuals=curve.residuals - curve.derivatives @ step[own], loadings=loadings)


def has_outliers(readings: TableResiduals, cleaned: TableResiduals) -> bool:
    return bool(np.abs(evened(readings, cleaned).residuals).max() > _STILL_OUT)
