"""Least squares on a few curves, and what its residuals allow one to claim.

Residuals that follow each other, with a lag-one autocorrelation r, hold fewer independent readings than their number,
by the `memory` (1 + r)/(1 - r). Every test and error allows for that, so an instrument's drift is not taken for
chemistry.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kinsym.assess.significance import f_tail
from kinsym.base.arrays import Floats

FALSE_ALARMS = 0.001  # of each test: a look makes several
_MEMORY_ERRORS = 2.5  # standard errors of r, each 1/sqrt(readings), beyond which it is allowed for
_TREND_ERRORS = 3.5  # and beyond which it is remarked on
_FEWEST_INDEPENDENT = 8  # even a smooth misfit has so many
_FEWEST_FOR_NOISE = 10  # readings, for a column to have a deviation of its own
_UNEVEN = 12.0  # the gain in -2 log L at which noise is taken to grow with the reading
_NORMAL_MEDIAN = 0.6745  # of |z|


@dataclass(frozen=True)
class Trace:
    """One column of one run, in order of time and with no gaps."""

    run: int
    name: str
    times: Floats
    values: Floats
    sigma: Floats
    stated: bool = False  # whether sigma is the user's


@dataclass(frozen=True)
class Solution:
    values: Floats
    traces: Sequence[Trace]
    residuals: Floats  # (reading - fitted)/sigma, trace after trace
    jacobian: Floats
    unknowns: int  # with any that were eliminated
    precision: float  # of the calculation, as a share of the readings' range
    # Residuals of unknowns that have a prior, and are not among `unknowns`. Their rows end the Jacobian.
    priors: Floats = field(default_factory=lambda: np.empty(0))

    @cached_property
    def parts(self) -> list[Floats]:
        return np.split(self.residuals, np.cumsum([len(trace.times) for trace in self.traces])[:-1])

    @cached_property
    def fitted(self) -> list[Floats]:
        return [trace.values - part * trace.sigma for trace, part in zip(self.traces, self.parts, strict=True)]

    @cached_property
    def _change(self) -> float:
        """The root mean square of the traces' ranges, in units of sigma."""
        squares = [np.ptp(trace.values) ** 2 * np.sum(trace.sigma**-2.0) for trace in self.traces]
        return math.sqrt(sum(squares) / len(self.residuals))

    @property
    def rounding(self) -> float:
        """The sum of squares that the calculation's own errors may give."""
        return len(self.residuals) * (self.precision * self._change) ** 2 + 1e-300

    @cached_property
    def _of_readings(self) -> float:
        return float(self.residuals @ self.residuals) + self.rounding

    @cached_property
    def ssq(self) -> float:
        return self._of_readings + float(self.priors @ self.priors)

    @property
    def dof(self) -> int:
        return len(self.residuals) - self.unknowns

    @cached_property
    def correlation(self) -> float:
        return float(sum(part[1:] @ part[:-1] for part in self.parts)) / self._of_readings

    @property
    def memory(self) -> float:
        if self.correlation < _MEMORY_ERRORS / math.sqrt(len(self.residuals)):
            return 1.0
        return max(min((1 + self.correlation) / (1 - self.correlation), self.dof / _FEWEST_INDEPENDENT), 1.0)

    @property
    def misfit(self) -> float:
        """The smooth part of the residuals, as a share of the readings' range. It is 0 if they show no trend."""
        if self.correlation < min(_TREND_ERRORS / math.sqrt(len(self.residuals)), 0.6):
            return 0.0
        return math.sqrt(self.correlation) * self.scatter

    @property
    def scatter(self) -> float:
        """All of the residuals, as such a share."""
        return math.sqrt(self._of_readings / len(self.residuals)) / (self._change or 1.0)

    def gain_over(self, other: Solution) -> float:
        """In -2 log L, of the independent readings."""
        memory = min(self.memory, other.memory)
        return max(self.dof, other.dof) / memory * math.log(other.ssq / self.ssq)

    def improves_on(self, simpler: Solution, chance: float = FALSE_ALARMS) -> bool:
        """By the F test."""
        added = self.unknowns - simpler.unknowns
        if self.dof < 1 or added < 1 or self.ssq >= simpler.ssq:
            return False
        independent = self.dof / self.memory
        return f_tail((simpler.ssq / self.ssq - 1) * independent / added, added, independent) < chance

    @cached_property
    def covariance(self) -> Floats:
        """The usual one, widened where the sandwich, which does not trust the weights, is wider."""
        sizes = np.maximum(np.linalg.norm(self.jacobian, axis=0), 1e-12)
        left, singular, right = np.linalg.svd(self.jacobian / sizes, full_matrices=False)
        root = right.T / np.maximum(singular, 1e-9) / sizes[:, None]
        dof = max(self.dof, 1)
        usual = root @ root.T * self.ssq / dof
        sandwich = ((root @ left.T * np.r_[self.residuals, self.priors]) ** 2).sum(axis=1) * len(self.residuals) / dof
        widening = np.sqrt(np.maximum(sandwich / np.diag(usual), 1.0) * self.memory)
        return usual * np.outer(widening, widening)

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def reweighted(self) -> list[Trace]:
        """The traces, with the deviations that the residuals show for each name."""
        traces = list(self.traces)
        for name in dict.fromkeys(trace.name for trace in traces):
            own = [index for index, trace in enumerate(traces) if trace.name == name and not trace.stated]
            if sum(len(traces[index].times) for index in own) < _FEWEST_FOR_NOISE:
                continue
            fitted = np.concatenate([self.fitted[index] for index in own])
            read = np.concatenate([traces[index].values for index in own])
            sigma = np.maximum(_deviations(read - fitted, np.abs(fitted)), self.precision * np.ptp(read) + 1e-150)
            for index in own:
                count = len(traces[index].times)
                traces[index] = replace(traces[index], sigma=sigma[:count])
                sigma = sigma[count:]
        return traces


def roughness(curves: Sequence[tuple[Floats, Floats]]) -> float:
    """The noise, from how far each reading lies off the line through its neighbours (Gasser and others, 1986)."""
    offsets = []
    for times, values in curves:
        span = times[2:] - times[:-2]
        share = np.divide(times[1:-1] - times[:-2], span, out=np.full(len(span), 0.5), where=span > 0)
        line = (1 - share) * values[:-2] + share * values[2:]
        offsets.append(np.abs(values[1:-1] - line) / np.sqrt(1 + share**2 + (1 - share) ** 2))
    pooled = np.concatenate(offsets)
    # The median passes over a fast change, but is 0 for readings that are coarsely rounded.
    return float(max(np.median(pooled) / _NORMAL_MEDIAN, pooled.mean() / 2)) if pooled.size else 0.0


def _deviations(residuals: Floats, levels: Floats) -> Floats:
    """Constant, or else a floor and a part that grows as counting noise or proportional noise does."""
    squares = residuals**2 + 1e-300
    levels = levels / (levels.max() or 1.0)
    shapes = [np.ones(len(levels))]
    shapes += [floor**power + levels**power for power in (1, 2) for floor in (1.0, 0.3, 0.1, 0.03, 0.01, 0.001)]
    losses = [len(squares) * math.log(np.mean(squares / shape)) + np.log(shape).sum() for shape in shapes]
    shape = shapes[int(np.argmin(losses)) if min(losses) < losses[0] - _UNEVEN else 0]
    return np.sqrt(shape * np.mean(squares / shape))
