"""Residuals in order of time, each with its pull on the parameters: one form for tables and for spectra.

Only a few combinations of the wavelengths can move a parameter: those that the pure spectra span. So a matrix of
spectra comes down to that many series, and loses nothing that the errors depend on. Where each wavelength has
columns of its own, under chirp or with dark ranges, further combinations count. They are found from the Jacobian by a
random sketch (Halko, Martinsson and Tropp, SIAM Rev. 53, 217, 2011).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.assess.residuals import SpectralResiduals, TableResiduals
from kinsym.base.arrays import Floats, Integers
from kinsym.objective.noise import SPECTRA
from kinsym.optimise.rank import span_of

_LEAST_FREEDOM = 1e-3
_MOST_FURTHER = 24  # combinations beyond the pure spectra. What these miss is made up by stretching
_TIMES_PER_COMBINATION = 4  # with fewer, making them uncorrelated would leave some with no residuals
_WAVELENGTHS_AT_ONCE = 32


class Series(NamedTuple):
    """One column, or one combination of wavelengths, in one experiment. All is weighted."""

    experiment: int
    name: str
    channel: tuple[int, int] | None  # of spectra: the mixture and the combination
    times: Floats
    fitted: Floats
    residuals: Floats
    loadings: Floats  # with `axes` and `span` as for a Curve: along the fit's directions, where the normal matrix is 1
    axes: Floats
    span: Integers
    basis: Floats  # these rows of what the pure spectra can follow
    absorbed: Floats  # the hat matrix within this series is absorbed absorbed'
    level: float = 0.0  # of spectra: this combination's cosine with a level baseline
    offsets: Floats | float = 0.0  # and the residuals along that baseline

    @property
    def freedom(self) -> Floats:
        """One less each reading's leverage."""
        return np.maximum(1 - (self.absorbed**2).sum(axis=1), _LEAST_FREEDOM)

    def expanded(self, matrix: Floats) -> Floats:
        """From the loadings' coordinates to the fit's directions in `span`."""
        return self.axes.T @ matrix @ self.axes

    @property
    def block(self) -> tuple[Integers, Integers]:
        """Where that is in a matrix of all the directions."""
        return self.span[:, None], self.span


def series_of(tables: TableResiduals, matrices: list[SpectralResiduals]) -> list[Series]:
    fit = tables.fit
    found = [
        Series(
            c.experiment,
            c.name,
            None,
            c.times,
            c.fitted,
            c.residuals,
            c.loadings,
            c.axes,
            c.span,
            c.loadings[:, :0],
            c.loadings,
        )
        for c in tables.curves
    ]
    if not matrices:
        return found
    slopes = [projection.slopes for projection in fit.projections]
    spectral = [
        each
        for number, matrix in enumerate(matrices)
        if not matrix.is_empty(fit)
        for each in _of_spectra(fit, number, matrix, slopes[number])
    ]
    if all(matrix.mixture.weights is None and matrix.mixture.likelihood.least_squares for matrix in matrices):
        return found + spectral
    # Mean weights stood for each cell's own, so the loadings are stretched until they give the true normal matrix.
    root = fit.directions.root
    true = np.eye(root.shape[1]) - information(found, root.shape[1]) - (root.T * fit.objective.prior_weights()) @ root
    stretch = power(information(spectral, root.shape[1]), -0.5) @ power(true, 0.5)
    return found + [each._replace(loadings=each.loadings @ stretch) for each in spectral]


def _of_spectra(fit: Fit, number: int, matrix: SpectralResiduals, slopes: Floats) -> Iterator[Series]:
    root = fit.directions.root
    own_columns = bool(matrix.mixture.model.by_wavelength)
    pure = matrix.spectra[: len(matrix.mixture.names)]
    across = _telling_combinations(fit, number, matrix) if own_columns else span_of(pure.T).orthonormal
    scores = matrix.residuals @ across
    turns = np.linalg.eigh(scores.T @ scores)[1]  # then the series are uncorrelated
    across = across @ turns
    scores = scores @ turns
    fitted = matrix.courses @ (matrix.spectra @ across)
    runs = {index: matrix.experiments == index for index in np.unique(matrix.experiments).tolist()}
    if own_columns:
        loadings = _loadings_by_wavelength(fit, number, matrix, across)
    else:
        loadings = _loadings(fit, matrix, slopes, pure @ across)
    axes = np.eye(root.shape[1])
    weights = matrix.mixture.weights
    level = 1 / matrix.mixture.sigma if weights is None else np.sqrt(weights).mean(axis=0)
    level = level / np.linalg.norm(level)
    offsets = matrix.residuals @ level
    for k, own_loadings in enumerate(loadings):
        # With a reference, the residuals have lost their mean too, which the fit has not.
        absorbed = np.hstack([own_loadings - matrix.basis @ (matrix.basis.T @ own_loadings), matrix.basis])
        for index, rows in runs.items():
            columns = matrix.times[rows], fitted[rows, k], scores[rows, k], own_loadings[rows]
            yield Series(
                index,
                SPECTRA,
                (number, k),
                *columns,
                axes,
                np.arange(len(axes)),
                matrix.basis[rows],
                absorbed[rows],
                float(level @ across[:, k]),
                offsets[rows],
            )


def _loadings(fit: Fit, matrix: SpectralResiduals, slopes: Floats, spectra: Floats) -> Floats:
    """Combinations x times x directions, from the pure spectra's share in each combination."""
    root = fit.directions.root
    changes = np.nan_to_num(slopes[:, :, matrix.order], posinf=0.0, neginf=0.0).mT @ spectra * matrix.down
    loadings = np.empty((spectra.shape[1], len(matrix.order), root.shape[1]))
    for index in np.unique(matrix.experiments).tolist():
        rows = matrix.experiments == index
        own = fit.objective.parameters.of_experiment[index]
        loadings[:, rows] = changes[: len(own), rows].T @ root[own]
    followed = span_of(matrix.courses[:, : matrix.mixture.unknown]).orthonormal
    return loadings - followed @ (followed.T @ loadings)


def _blocks_of_loadings(fit: Fit, number: int, matrix: SpectralResiduals) -> Iterator[Floats]:
    """A few wavelengths at a time, each with its times x directions in one row."""
    workspace = fit.precise.workspace()
    workspace.evaluate(fit.values, expected=True)
    jacobians = workspace.jacobians(number)
    while block := list(itertools.islice(jacobians, _WAVELENGTHS_AT_ONCE)):
        finite = np.nan_to_num(np.array(block)[:, matrix.order], copy=False, posinf=0.0, neginf=0.0)
        yield (finite @ fit.directions.root).reshape(len(block), -1)


def _telling_combinations(fit: Fit, number: int, matrix: SpectralResiduals) -> Floats:
    """Orthonormal columns: the pure spectra, and random mixtures of what the parameters do along the wavelengths."""
    count = min(_MOST_FURTHER, len(matrix.order) // _TIMES_PER_COMBINATION + 1)
    mixing = np.random.default_rng(0).standard_normal((len(matrix.order) * fit.directions.rank, count))
    mixed = np.concatenate([block @ mixing for block in _blocks_of_loadings(fit, number, matrix)])
    return span_of(np.hstack([matrix.spectra.T, mixed])).orthonormal


def _loadings_by_wavelength(fit: Fit, number: int, matrix: SpectralResiduals, across: Floats) -> Floats:
    loadings = np.zeros((across.shape[1], len(matrix.order) * fit.directions.rank))
    for k, block in enumerate(_blocks_of_loadings(fit, number, matrix)):
        loadings += across[k * _WAVELENGTHS_AT_ONCE :][: len(block)].T @ block
    return loadings.reshape(len(loadings), len(matrix.order), fit.directions.rank)


def information(series: list[Series], rank: int) -> Floats:
    """These series' share of the normal matrix."""
    found = np.zeros((rank, rank))
    for each in series:
        found[each.block] += each.expanded(each.loadings.T @ each.loadings)
    return found


def power(matrix: Floats, exponent: float) -> Floats:
    """Of a symmetric matrix. What is zero or below stays zero."""
    sizes, axes = np.linalg.eigh(matrix)
    kept = sizes > 1e-12 * sizes.max(initial=0.0)
    return axes[:, kept] * sizes[kept] ** exponent @ axes[:, kept].T


def by_channel(series: list[Series]) -> list[list[Series]]:
    """Those that are taken to have one noise: the same column or combination, in every experiment."""
    groups: dict[object, list[Series]] = {}
    for each in series:
        groups.setdefault((each.name, each.channel), []).append(each)
    return list(groups.values())


def by_experiment(series: list[Series]) -> list[list[Series]]:
    groups: dict[int, list[Series]] = {}
    for each in series:
        groups.setdefault(each.experiment, []).append(each)
    return list(groups.values())


def variance_of(series: list[Series]) -> float:
    squares = sum(float(each.residuals @ each.residuals) for each in series)
    return squares / max(sum(float(each.freedom.sum()) for each in series), 1.0)
