"""What the residuals say about an optimum: which experiments it fits, and whether it leaves more than noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.arrays import Floats
from kinsym.errors import SolveError
from kinsym.estimate.problem import Problem


class Misfit(NamedTuple):
    squares: Floats  # for each experiment
    correlation: float  # between each residual and the next in time


def misfit_of(problem: Problem, values: Floats) -> Misfit:
    squares, products = np.zeros(len(problem.experiments)), 0.0
    try:
        with np.errstate(all="ignore"):
            predictions = problem.predict(values)
    except (SolveError, np.linalg.LinAlgError):
        return Misfit(squares + np.inf, 1.0)
    for index, (experiment, fitted) in enumerate(zip(problem.experiments, predictions, strict=True)):
        for measured, model in ((experiment.table, fitted.table), (experiment.spectra, fitted.spectra)):
            if measured is not None and model is not None:
                residuals = (measured.values - model) / (1.0 if measured.sigma is None else measured.sigma)
                residuals = np.nan_to_num(residuals)[experiment.times.argsort(kind="stable")]
                squares[index] += np.square(residuals).sum()
                products += (residuals[1:] * residuals[:-1]).sum()
    return Misfit(squares, products / (squares.sum() or 1.0))
