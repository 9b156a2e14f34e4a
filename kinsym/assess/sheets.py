"""The residuals of a mixture's spectra: a matrix of times by wavelengths, each experiment in order of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinsym.arrays import Floats, Integers
from kinsym.assess.fit import Fit
from kinsym.estimate.mixture import Design, Mixture
from kinsym.estimate.problem import Problem
from kinsym.estimate.projection import basis_of

_ROWS_AT_ONCE = 64


@dataclass
class Sheet:
    mixture: Mixture
    order: Integers  # of the mixture's rows
    experiments: Integers  # for each row
    times: Floats
    residuals: Floats  # weighted; 0 where there is no reading
    basis: Floats  # orthonormal: what a change of the pure spectra can do at one wavelength
    courses: Floats  # the concentrations and the pure spectra, weighted: their product is the fit
    spectra: Floats

    @property
    def scatter(self) -> float:
        return float(np.vdot(self.residuals, self.residuals)) / self.residuals.size

    def is_empty(self, fit: Fit) -> bool:
        """Whether there is nothing to examine: the data are exact, or the pure spectra can follow them all."""
        return len(self.residuals) <= self.basis.shape[1] + 1 or self.scatter <= fit.least_variance

    def present(self) -> Floats | float:
        return 1.0 if self.mixture.weights is None else np.sign(self.mixture.weights[self.order])


def mean_weights(roots: Floats) -> tuple[Floats, Floats]:
    """A column and a row whose product is near these weights, wherever they are not zero."""
    down, across = (
        roots.sum(axis=k, keepdims=True) / np.maximum(np.count_nonzero(roots, axis=k, keepdims=True), 1) for k in (1, 0)
    )
    return down, across / across[across > 0].mean()


def sheets_of(fit: Fit) -> list[Sheet]:
    """With the best spectra for the fitted constants, whatever spectra the method itself ended with."""
    trajectories = fit.problem.trajectories(fit.values, slopes=False) if fit.problem.mixtures else []
    return [_sheet(fit.problem, mixture, mixture.design(trajectories)) for mixture in fit.problem.mixtures]


def _sheet(problem: Problem, mixture: Mixture, design: Design) -> Sheet:
    times = np.concatenate([problem.experiments[part.experiment].times[part.kept] for part in mixture.parts])
    experiments = np.concatenate([np.full(part.rows.stop - part.rows.start, part.experiment) for part in mixture.parts])
    order = np.lexsort((times, experiments))
    if problem.options.reference is not None and mixture.data.any():  # a spectrum less itself has no noise
        order = order[np.count_nonzero(mixture.data, axis=1)[order] > 0]
    courses, spectra, residuals = design.columns[order], mixture.project(design).spectra, mixture.data[order]
    for first in range(0, len(order), _ROWS_AT_ONCE):  # no second matrix of the data's size
        residuals[first : first + _ROWS_AT_ONCE] -= courses[first : first + _ROWS_AT_ONCE] @ spectra
    down = np.ones((len(order), 1))
    if mixture.weights is not None:
        roots = np.sqrt(mixture.weights[order])
        residuals *= roots
        down, across = mean_weights(roots)
        courses, spectra = courses * down, spectra * across
    free = courses[:, : mixture.unknown]
    if problem.options.reference is not None:  # its noise is in every row alike, and would pass for a species
        free = np.hstack([free, down * (experiments[order, None] == np.unique(experiments))])
        basis = basis_of(free).orthonormal
        shifts = basis.T @ residuals
        residuals -= basis @ shifts
        courses, spectra = np.hstack([courses, basis]), np.vstack([spectra, shifts])
    return Sheet(
        mixture, order, experiments[order], times[order], residuals, basis_of(free).orthonormal, courses, spectra
    )
