"""How far the stated amounts are off, from how far the runs disagree.

Each stated amount is truly c0 exp(d), where its *slip* d is normal with one deviation s for all. About the fit,

    y = X b + Z d + e,     with e of variance v,

which is a mixed model. With X projected out (restricted likelihood; Patterson and Thompson, 1971), y has the variance
v + s^2 z^2 along each singular direction of Z, and v along the rest. A few runs say little about s, and its most likely
value is often 0. So the root mean square of its posterior is taken, from a prior whose own is `USUAL`. That
vanishes at 0, since no amount is exact, and has the tail of Student's t.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from kinsym.base.arrays import Flags
from kinsym.survey.evidence import Solution, Trace

USUAL = 0.02  # of careful weighing and pipetting
_FREEDOM = 4  # of the prior: a tail that yields to runs that disagree by far more
_DEVIATIONS = np.geomspace(1e-5, 0.5, 80)[:, None]
_VARIANCES = np.geomspace(0.5, 50, 80)  # over the mean square of the residuals, which the unknowns have lessened


class Weights(NamedTuple):
    traces: list[Trace]
    noise: float = 1.0  # in units of their sigma, and widened for its memory
    pipetting: float = USUAL  # s

    @property
    def stiffness(self) -> float:
        """The residual for a slip of 1."""
        return self.noise / self.pipetting

    def at_least(self, pipetting: float) -> Weights:
        return self._replace(pipetting=max(self.pipetting, pipetting))


def weights_from(solution: Solution, is_slip: Flags) -> Weights:
    """`is_slip` is for each unknown."""
    traces = solution.reweighted()
    if not is_slip.any():
        return Weights(traces)
    change = np.concatenate([old.sigma / new.sigma for old, new in zip(solution.traces, traces, strict=True)])
    jacobian = solution.jacobian[: len(change)] * change[:, None]
    residuals = solution.residuals * change
    slips = jacobian[:, is_slip]
    others = jacobian[:, ~is_slip]
    basis = orth(others / np.maximum(np.linalg.norm(others, axis=0), 1e-12), 1e-6)
    readings = residuals - slips @ solution.values[is_slip]
    readings -= basis @ (basis.T @ readings)
    directions, sizes, _ = np.linalg.svd(slips - basis @ (basis.T @ slips), full_matrices=False)
    shown = sizes > 1e-6 * np.linalg.norm(slips)
    along = directions[:, shown].T @ readings

    rounding = solution.rounding * np.mean(change**2)
    rest = max(readings @ readings - along @ along, 0.0) + rounding
    spare = max(len(readings) - basis.shape[1] - len(along), 1)
    variances = _VARIANCES * (residuals @ residuals + rounding) / len(residuals)
    spreads = (solution.memory * variances)[:, None] + (_DEVIATIONS[..., None] * sizes[shown]) ** 2
    loss = (np.log(spreads) + along**2 / spreads).sum(axis=2) + spare * np.log(variances) + rest / variances
    loss += (_FREEDOM + 2) * np.log1p(2 * (_DEVIATIONS / USUAL) ** 2 / (_FREEDOM - 2)) - 4 * np.log(_DEVIATIONS)
    chances = np.exp((loss.min() - loss) / 2)
    chances /= chances.sum()
    noise = math.sqrt(solution.memory * np.sum(chances * variances))
    return Weights(traces, noise, math.sqrt(np.sum(chances * _DEVIATIONS**2)))
