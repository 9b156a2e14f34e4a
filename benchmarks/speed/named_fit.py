"""A fit that is given as the text of a mechanism, and judged by a model of its own in numpy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from benchmarks.speed.timing import Trial
from benchmarks.speed.workloads import SAME_OPTIMUM
from kinsym.base.arrays import Floats


@dataclass(eq=False)
class NamedFit(ABC):
    name: str
    scheme: str  # without the starts
    starts: dict[str, float]

    @property
    def text(self) -> str:
        return "\n".join([self.scheme, *(f"{name} ~ {value}" for name, value in self.starts.items())])

    @abstractmethod
    def residuals(self, values: Mapping[str, float]) -> Floats: ...

    @cached_property
    def optimum(self) -> tuple[Floats, Floats]:
        """The best values and their standard errors, in the order of the starts."""
        start = np.array(list(self.starts.values()), dtype=float)

        def residuals(factors: Floats) -> Floats:
            return self.residuals(dict(zip(self.starts, start * factors, strict=True))).ravel()

        found = least_squares(residuals, np.ones(len(start)), x_scale="jac", ftol=1e-14, xtol=1e-12, gtol=None)
        variances = np.diag(np.linalg.inv(found.jac.T @ found.jac)) * np.mean(found.fun**2)
        return start * found.x, np.abs(start) * np.sqrt(variances)

    def trial(self, solver: str, call: Callable[[], Mapping[str, float]]) -> Trial:
        best, errors = self.optimum
        found = call()
        distance = float(np.abs((np.array([found[name] for name in self.starts]) - best) / errors).max())
        return Trial(solver, call, distance=distance, valid=distance <= SAME_OPTIMUM)
