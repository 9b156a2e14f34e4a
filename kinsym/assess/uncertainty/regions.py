"""Joint confidence regions of two parameters, and confidence bands on the fitted curves."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.assess.uncertainty import quoted
from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError, OptionError
from kinsym.base.options import parse_times

_POINTS = 181


class Band(NamedTuple):
    """The limits are NaN where the data do not determine the curve."""

    values: Floats
    low: Floats
    high: Floats


def ellipse(fit: Fit, first: str, second: str, level: float = 0.95) -> Floats:
    """The closed edge of the region that holds both true values with probability `level`, as points x 2."""
    pair = [fit.index_of(first), fit.index_of(second)]
    if first == second:
        raise OptionError(f"An ellipse needs two different parameters, not {first} twice.")
    if not 0 < level < 1:
        raise OptionError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    if unknown := [fit.names[j] for j in pair if np.isnan(fit.errors[j])]:
        raise FitError(f"There is no ellipse, for {unknown[0]} has no standard error. The findings say why.")
    radius = math.sqrt(fit.objective.noise.threshold(fit.dof, 2, level))
    spread = quoted(fit)
    one, other = (row / (np.linalg.norm(row) or 1.0) for row in spread.covariance.root[pair])
    errors = spread.reaches[pair] / math.sqrt(fit.objective.noise.threshold(fit.dof))
    angles = np.linspace(0, 2 * np.pi, _POINTS)
    lag = math.acos(np.clip(one @ other, -1, 1))
    return fit.values[pair] + radius * errors * np.column_stack([np.cos(angles), np.cos(angles - lag)])


def bands(fit: Fit, experiment: int, times: Any, like: int = 0) -> dict[str, Band]:
    """Each species and observable at these times, with the 95 % interval of the curve itself (not of a new reading).

    For a series they are values of what it varies, on the curve of its row `like`.
    """
    objective = fit.precise
    mechanism = fit.objective.system.mechanism
    if not -len(objective.experiments) <= experiment < len(objective.experiments):
        raise OptionError(
            f"There is no experiment {experiment}: they count from 0 to {len(objective.experiments) - 1}."
        )
    (trajectory,) = objective.at_times(experiment, parse_times(times), like).trajectories(fit.values)
    with np.errstate(invalid="ignore"):
        # Rounding in the derivatives of a curve that has died away must not count as a dependence on anything.
        peaks = np.fmax.reduce(np.abs(trajectory.derivatives), axis=(0, 1))
        derivatives = np.where(np.abs(trajectory.derivatives) < 1e-10 * peaks, 0.0, trajectory.derivatives)
        reach = quoted(fit).reach_of(derivatives, trajectory.parameters)
    rows = {name: objective.system.rows[name] for name in (*mechanism.species, *mechanism.observables)}
    values = trajectory.values
    return {
        name: Band(values[:, k], values[:, k] - reach[:, k], values[:, k] + reach[:, k]) for name, k in rows.items()
    }
