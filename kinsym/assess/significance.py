"""Tests of significance: upper tail probabilities, and whether residuals in order of time are more alike than noise.

The tails come from scipy.special, imported on use: scipy.stats takes longer to import than most fits take to run.
The serial test is that of Durbin and Watson, Biometrika 37, 409 (1950).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.objective.noise import LEVEL


class Chance(NamedTuple):
    """The autocorrelation that white noise has after a fit, which itself makes neighbours differ."""

    mean: float
    variance: float
    dof: float

    def tail(self, correlation: float) -> float:
        """By the beta distribution with these moments, as Durbin and Watson proposed."""
        if self.dof < 2.5 or not self.variance > 1e-12:
            return 1.0
        middle = (1 + self.mean) / 2
        sharpness = 4 * middle * (1 - middle) / self.variance - 1
        return beta_tail(min((1 + correlation) / 2, 1.0), middle * sharpness, (1 - middle) * sharpness)


def mean_square(residuals: Floats) -> float:
    return float(residuals @ residuals) / len(residuals)


def firsts_of(times: Floats) -> Integers:
    """Of times that are in order, where each set of replicates begins."""
    return np.concatenate([[True], times[1:] != times[:-1]]).nonzero()[0]


def autocorrelation(residuals: Floats) -> float:
    """One minus half of Durbin and Watson's d. It is about zero, not the mean, so that an offset counts."""
    first = residuals[:1]
    last = residuals[-1:]
    whole = float(np.vdot(residuals, residuals))
    alike = np.vdot(residuals[1:], residuals[:-1]) + (np.vdot(first, first) + np.vdot(last, last)) / 2
    return float(alike) / whole if whole > 1e-300 else 1.0


def chance_after(loadings: Floats) -> Chance:
    """For residuals with the covariance M = 1 - U U'. The autocorrelation is r'Ar / r'r, and A is tridiagonal."""
    count = len(loadings)
    u = loadings
    au = (np.concatenate([u[:1], u[:-1]]) + np.concatenate([u[1:], u[-1:]])) / 2
    uu = u.T @ u
    uau = u.T @ au
    dof = count - float(uu.trace())
    if dof < 2.5:
        return Chance(0.0, 0.0, dof)
    mean = (1 - float(uau.trace())) / dof
    # The trace of (M B)^2, with B = A - mean.
    bu = au - mean * u
    square = count / 2 - 2 * mean + count * mean**2 - 2 * np.vdot(bu, bu) + ((uau - mean * uu) ** 2).sum()
    return Chance(mean, 2 * float(square) / (dof * (dof + 2)), dof)


class Runs(NamedTuple):
    runs: int
    signs: int

    def tail(self) -> float:
        """The chance of so few, if each sign were the toss of a coin."""
        return 1.0 if self.runs >= self.signs else beta_tail(0.5, self.runs, self.signs - self.runs)


def runs_of(residuals: Floats) -> Runs:
    """Residuals that are next to nothing have no sign: a tail of readings rounded to zero is no run."""
    above = residuals[residuals**2 > 0.01 * mean_square(residuals)] > 0
    return Runs(int(np.count_nonzero(above[1:] != above[:-1])) + 1, len(above))


def student_tail(t: float, dof: float) -> float:
    from scipy.special import stdtr

    return float(stdtr(dof, -t))


def f_tail(ratio: float, above: float, below: float) -> float:
    """With infinitely many degrees of freedom below, it is that of chi-squared over its own."""
    from scipy.special import chdtrc, fdtrc

    return float(chdtrc(above, ratio * above) if below == np.inf else fdtrc(above, below, ratio))


def beta_tail(x: float, a: float, b: float) -> float:
    from scipy.special import betainc

    return float(betainc(b, a, 1 - x))


def normal_score(tail: float) -> float:
    from scipy.special import ndtri

    return -float(ndtri(min(max(tail, 1e-300), 1 - 1e-15)))


def student_factor(dof: Floats | float) -> Floats:
    """Standard errors in half a 95 % interval."""
    from scipy.special import stdtrit

    return stdtrit(np.minimum(dof, 1e9), (1 + LEVEL) / 2)
