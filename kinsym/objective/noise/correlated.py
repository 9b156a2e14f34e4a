"""Gaussian noise that an instrument's filter has correlated in time: a first-order autoregression along each curve.

Each residual is predicted from the one before, and what is left is white (Prais and Winsten, 1954). Where the times are
uneven, the correlation fades either with the time between readings or from reading to reading, whichever fits better.

It maximises the restricted likelihood, d log S + log |V| + log |J'inverse(V) J| with d the degrees of freedom. The last
term, which includes the pure spectra, allows for the slow part of the noise that the fit has absorbed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.data.experiment import FOREVER
from kinsym.objective.noise import Group, Noise
from kinsym.objective.noise.likelihood import Likelihood, Piece, Sample

_LONGEST = 2.0  # the most that the correlation time may be, in lengths of the longest curve
_EVEN = 1.2  # the ratio of steps, below which the times count as even
_NEARLY_ONE = 1 - 1e-9
_WORTHWHILE = 1e-3  # of the criterion
_SEEN = 1e-12  # of a scaled eigenvalue of the normal matrix
_FEWEST = 3.0  # degrees of freedom. The formula for them is too gloomy where the correlation spans the run


@dataclass(frozen=True)
class Correlated(Likelihood):
    name = "correlated"
    takes_limits = False

    correlation: float = 0.0  # across one step
    step: float = 0.0  # in time; 0 where it is from reading to reading

    @property
    def least_squares(self) -> bool:
        return False

    @property
    def count(self) -> int:
        return super().count + 1

    def memory(self, times: Floats, curves: Integers) -> tuple[Integers, Floats]:
        times = np.minimum(times, FOREVER)
        order = np.lexsort((times, curves))
        gaps = np.diff(times[order], prepend=times[order[0]])
        steps = np.where(gaps > 0, gaps / self.step, 1.0) if self.step else np.ones(len(gaps))
        memory = np.minimum(self.correlation**steps, _NEARLY_ONE) * (gaps < FOREVER / 2)
        return order, memory * (np.diff(curves[order], prepend=-1) == 0)

    def estimated(self, sample: Sample) -> Likelihood:
        from scipy.optimize import minimize_scalar

        alone = sample.objective.only(sample.names)
        size = len(sample.values)

        def criterion(trial: Correlated) -> float:
            objective = alone.replaced(noise=Noise((Group(sample.names, trial),)))
            here, projections = objective.project(sample.values, derivatives=True)
            scales = np.sqrt(np.where(here.unprojected > 0, here.unprojected, 1.0))
            sizes, axes = np.linalg.eigh(np.nan_to_num(here.normal / scales / scales[:, None]))
            rank = ranks.setdefault("first", int(np.count_nonzero(sizes > _SEEN)))
            sizes = np.maximum(sizes[size - rank :], _SEEN**2)
            loss = max(
                here.loss - float(((here.gradient / scales @ axes[:, size - rank :]) ** 2 / sizes).sum()), 1e-300
            )
            fitted = np.log(sizes).sum() + 2 * np.log(scales).sum() * rank / size
            fitted += sum(projection.log_determinant for projection in projections)
            own = sum(float(trial._log_variances(piece).sum()) for piece in sample.pieces)
            return (objective.points - here.eliminated - rank) * math.log(loss) + own + float(fitted)

        ranks: dict[str, int] = {}
        gaps = np.concatenate([np.diff(np.unique(piece.times[piece.times < np.inf])) for piece in sample.pieces])
        longest = _LONGEST * max(len(piece.times) for piece in sample.pieces)
        best = criterion(self) - _WORTHWHILE, self
        for step in (0.0, float(np.median(gaps))) if len(gaps) and gaps.max() > _EVEN * gaps.min() else (0.0,):

            def at(logarithm: float, step: float = step) -> Correlated:
                return replace(self, correlation=-math.expm1(logarithm), step=step)

            found = minimize_scalar(
                lambda x: criterion(at(x)), bounds=(-math.log(longest), 0), options={"xatol": 0.005}
            )
            best = min(best, (found.fun, at(found.x)), key=lambda pair: pair[0])
        return Likelihood.estimated(best[1], sample)

    def _log_variances(self, piece: Piece) -> Floats:
        """Of what is left of each reading, over its own variance."""
        order, memory = self.memory(piece.times, np.zeros(len(piece.times), dtype=np.int64))
        present = ~np.isnan(piece.observed[order])
        faded = np.cumsum(np.log(np.maximum(memory, 1e-300)))
        last = np.maximum.accumulate(np.where(present, np.arange(len(order))[:, None], -1), axis=0)
        before = np.vstack([np.full_like(last[:1], -1), last[:-1]])
        squares = np.exp(2 * (faded[:, None] - faded[np.maximum(before, 0)])) * (present & (before >= 0))
        return np.log1p(-squares)[order.argsort()]

    def components(self, piece: Piece) -> list[Floats]:
        return []

    def allowance(self, sample: Sample) -> tuple[float, float]:
        """Satterthwaite's, for the variance of a slow trend, which goes as 1/(1 - correlation)^2."""
        ratio = (1 + self.correlation) / (1 - self.correlation)
        return 1.0, max(sample.freedom / (1 + 2 * ratio), _FEWEST)

    def described(self) -> dict[str, Any]:
        return super().described() | {"correlation": self.correlation, "step": self.step or None}

    def draw(self, random: np.random.Generator, times: Floats, fitted: Floats, sigma: Floats) -> Floats:
        order, memory = self.memory(times, np.zeros(len(times), dtype=np.int64))
        noise = random.standard_normal(fitted.shape)
        for before, row, kept in zip(order, order[1:], memory[1:].tolist(), strict=False):
            noise[row] = kept * noise[before] + math.sqrt(1 - kept**2) * noise[row]
        return fitted + sigma * noise

    def normalisation(self, piece: Piece) -> Floats:
        return super().normalisation(piece) + self._log_variances(piece)
