"""A fit that is given as the text of a mechanism, and judged by a model of its own in numpy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from benchmarks.speed.timing import Trial
from benchmarks.speed.workloads import Answer, checked_trial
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

    def spectra_at(self, values: Mapping[str, float]) -> Floats | None:
        return None

    @cached_property
    def optimum(self) -> Answer:
        """In the order of the starts."""
        start = np.array(list(self.starts.values()), dtype=float)

        def residuals(factors: Floats) -> Floats:
            return self.residuals(dict(zip(self.starts, start * factors, strict=True))).ravel()

        found = least_squares(residuals, np.ones(len(start)), x_scale="jac", ftol=1e-14, xtol=1e-12, gtol=None)
        spectra = self.spectra_at(dict(zip(self.starts, start * found.x, strict=True)))
        freedom = len(found.fun) - len(start) - (0 if spectra is None else spectra.size)
        variances = np.diag(np.linalg.inv(found.jac.T @ found.jac)) * 2 * found.cost / freedom
        return Answer(start * found.x, np.abs(start) * np.sqrt(variances), spectra)

    def trial(self, solver: str, call: Callable[[], Answer]) -> Trial:
        return checked_trial(solver, call, self.optimum)
