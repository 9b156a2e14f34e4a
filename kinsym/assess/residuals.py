"""A fit's weighted residuals in order of time, with what the fit has done to them: for tables, and for spectra."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats, Integers
from kinsym.objective.noise import SPECTRA
from kinsym.objective.spectra.mixture import Mixture
from kinsym.objective.spectra.projection import Projection
from kinsym.optimise.rank import span_of


@dataclass
class Curve:
    """One quantity in one experiment, in order of time. Replicate columns are merged."""

    experiment: int
    name: str
    rows: Integers  # of the table
    columns: Integers
    times: Floats
    fitted: Floats
    residuals: Floats  # weighted
    derivatives: Floats  # weighted, by the experiment's parameters
    loadings: Floats  # the hat matrix within this curve is loadings loadings'
    axes: Floats  # orthonormal rows: loadings @ axes is the derivatives along the fit's directions in `span`
    span: Integers  # those that move its experiment


class TableResiduals:
    """Without the readings that the model cannot miss, such as a row at t = 0 that was typed in and not measured."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.curves = list[Curve]()
        self.elsewhere = fit.objective.prior_loss(fit.values)  # the squares of priors, and of readings beyond a limit
        if any(run.table is not None for run in fit.objective.experiments):
            for index, weighted in enumerate(fit.precise.weighted_tables(fit.values)):
                self._add(index, weighted)
        self.starts = np.cumsum([0, *(len(curve.times) for curve in self.curves)])

    def _add(self, index: int, weighted: Floats | None) -> None:
        run = self.fit.objective.experiments[index]
        own = self.fit.objective.parameters.of_experiment[index]
        if run.table is None or weighted is None:
            return
        examined = ~np.isnan(run.table.values)
        if not (noise := self.fit.objective.noise).least_squares:
            if run.table.censored is not None:
                self.elsewhere += float((weighted[..., 1][run.table.censored != 0] ** 2).sum())
                examined &= run.table.censored == 0
            for column, name in enumerate(run.table.names):
                examined[:, column] &= noise.of(name).examinable(weighted[:, column, 0])
        rows, columns = np.nonzero(examined)
        fitted, residuals = weighted[rows, columns, :2].T
        derivatives = weighted[rows, columns, 2:]
        root = self.fit.directions.root[own]
        span = np.arange(root.shape[1])
        if self.fit.objective.plate:
            span = np.flatnonzero(root.any(axis=0))
            root = root[:, span]
        if root.shape[1] > len(own):
            axes, root = (each.T for each in np.linalg.qr(root.T))
        else:
            axes = np.eye(root.shape[1])
        derivatives = np.where(np.isfinite(derivatives), derivatives, 0.0)
        loadings = derivatives @ root if len(own) else derivatives
        informative = (residuals**2 > 1e-12 * self.fit.least_variance) | ((loadings**2).sum(axis=1) > 1e-20)
        axis = run.axis
        order = np.argsort(axis[rows], kind="stable")
        order = order[informative[order]]
        names = np.array(run.table.names)
        for name in dict.fromkeys(run.table.names):
            if len(mine := order[(names == name)[columns[order]]]):
                place = index, name, rows[mine], columns[mine], axis[rows[mine]]
                self.curves.append(
                    Curve(*place, fitted[mine], residuals[mine], derivatives[mine], loadings[mine], axes, span)
                )

    @cached_property
    def residuals(self) -> Floats:
        return np.concatenate([curve.residuals for curve in self.curves])

    @cached_property
    def freedom(self) -> Floats:
        """Each residual's variance as a share of the noise's: one minus the leverage."""
        return 1 - np.concatenate([(curve.loadings**2).sum(axis=1) for curve in self.curves])

    def locate(self, reading: int) -> tuple[int, int]:
        """Its curve, and its place in that."""
        curve = int(np.searchsorted(self.starts, reading, side="right")) - 1
        return curve, reading - int(self.starts[curve])

    def hat_column(self, reading: int) -> Floats:
        """How far every fitted value follows this reading: a column of the hat matrix."""
        own = self.fit.objective.parameters.of_experiment
        root = self.fit.directions.root
        curve, place = self.locate(reading)
        shift = root @ (self.curves[curve].derivatives[place] @ root[own[self.curves[curve].experiment]])
        return np.concatenate([each.derivatives @ shift[own[each.experiment]] for each in self.curves])


_ROWS_AT_ONCE = 64


@dataclass
class SpectralResiduals:
    """The residuals are exact. Under chirp, `courses` and `basis` are those of the mean over the wavelengths."""

    mixture: Mixture
    order: Integers  # of the mixture's rows
    experiments: Integers  # for each row
    times: Floats
    residuals: Floats  # weighted; 0 where there is no reading
    basis: Floats  # orthonormal: what a change of the pure spectra can do at one wavelength
    courses: Floats  # the concentrations and the pure spectra, weighted: their product is the fit
    spectra: Floats
    down: Floats  # each row's mean weight, as a column

    @cached_property
    def scatter(self) -> float:
        return float(np.vdot(self.residuals, self.residuals)) / self.residuals.size

    def take_away(self, columns: slice, share: Floats) -> None:
        self.residuals[:, columns] -= share
        vars(self).pop("scatter", None)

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


def spectral_residuals_of(fit: Fit) -> list[SpectralResiduals]:
    """With the best spectra for the fitted constants, whatever spectra the method itself ended with."""
    projections = fit.projections if fit.objective.mixtures else []
    return [_of_mixture(fit, *each) for each in zip(fit.objective.mixtures, projections, strict=True)]


def _of_mixture(fit: Fit, mixture: Mixture, projection: Projection) -> SpectralResiduals:
    objective = fit.objective
    times = np.concatenate([objective.experiments[part.experiment].axis[part.kept] for part in mixture.parts])
    experiments = np.concatenate([np.full(part.rows.stop - part.rows.start, part.experiment) for part in mixture.parts])
    order = np.lexsort((times, experiments))
    if fit.options.reference is not None and mixture.data.any():  # a spectrum less itself has no noise
        order = order[np.count_nonzero(mixture.data, axis=1)[order] > 0]
    courses = projection.columns[order]
    spectra = projection.spectra
    residuals = mixture.data[order]
    if mixture.model.chirped:
        runs = objective.workspace(False).runs
        runs.solve(fit.values)
        fitted = [mixture.fitted(k, runs, part.experiment, spectra) for k, part in enumerate(mixture.parts)]
        residuals -= mixture.stacked(fitted)[order]
    else:
        for first in range(0, len(order), _ROWS_AT_ONCE):  # no second matrix of the data's size
            residuals[first : first + _ROWS_AT_ONCE] -= courses[first : first + _ROWS_AT_ONCE] @ spectra
    down = np.ones((len(order), 1))
    roots = None if mixture.weights is None else np.sqrt(mixture.weights[order])
    if not mixture.likelihood.least_squares:
        residuals, roots = (each[order] for each in _working(fit, mixture))
    elif roots is not None:
        residuals *= roots
    if roots is not None and mixture.weights is not None:
        down, across = mean_weights(roots)
        courses = courses * down
        spectra = spectra * across
    free = courses[:, : mixture.unknown]
    if fit.options.reference is not None:  # its noise is in every row alike, and would pass for a species
        free = np.hstack([free, down * (experiments[order, None] == np.unique(experiments))])
        basis = span_of(free).orthonormal
        shifts = basis.T @ residuals
        residuals -= basis @ shifts
        courses = np.hstack([courses, basis])
        spectra = np.vstack([spectra, shifts])
    return SpectralResiduals(
        mixture, order, experiments[order], times[order], residuals, span_of(free).orthonormal, courses, spectra, down
    )


def _working(fit: Fit, mixture: Mixture) -> tuple[Floats, Floats]:
    """The likelihood's working residuals, which are white if it holds, and the roots of their weights."""
    pieces = {piece.experiment: piece for sample in fit.samples for piece in sample.pieces if piece.name == SPECTRA}
    outputs = []
    for piece in (pieces[part.experiment] for part in mixture.parts):
        weighed = mixture.likelihood.weighed(piece)
        examined = mixture.likelihood.examinable(piece.fitted) & (piece.censored is None or piece.censored == 0)
        outputs.append((weighed["residuals"] * examined, weighed["roots"]))
    residuals, roots = map(mixture.stacked, zip(*outputs, strict=True))
    return residuals, roots
