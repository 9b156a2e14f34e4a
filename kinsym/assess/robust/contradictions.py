"""Tests of the stated noise: in time, across wavelengths, with the signal's size, between columns and between runs.

Each gives a `Contradiction` with the chance that the stated noise would have done as much. That chance is 1 where the
effect is too slight to matter, as among a million readings almost anything is significant.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.assess.residuals import SpectralResiduals
from kinsym.assess.robust.long_run import slow_excess
from kinsym.assess.robust.series import Series, by_channel, by_experiment, variance_of
from kinsym.assess.robust.subtracted import shares_noise
from kinsym.assess.significance import autocorrelation, chance_after, f_tail, firsts_of, mean_square, normal_score
from kinsym.base.arrays import Floats
from kinsym.objective.noise import SPECTRA
from kinsym.optimise.rank import span_of

# One often passes for a later one: correlated noise seems uneven, and runs that disagree seem to drift.
_KINDS = RUNS, TIME, FLICKER, SIZE, COLUMNS, ACROSS, REFERENCE, SCALE, OUTLIERS = (
    "runs", "time", "flicker", "size", "columns", "across", "reference", "scale", "outliers"
)  # fmt: skip
_CERTAIN = 1e-6

_SLIGHT_CORRELATION = 0.05
_SLIGHT_RATIO = 1.3  # of deviations
_FEWEST = 6.0  # degrees of freedom
_LONG = 30  # readings
_ALREADY_SUSPECT = 0.1  # noise that is known to be correlated needs so much less evidence of being more so
_BINS = 40
_MOST_CELLS = 10_000
_SLOPES = np.linspace(-12, 12, 49)  # of the log variance, from the smallest signal to the largest
_LOGARITHMS = np.outer(np.arange(_BINS + 1) / _BINS, _SLOPES)
_WEIGHTS = np.exp(-_LOGARITHMS)


class Contradiction(NamedTuple):
    kind: str
    tail: float
    size: float = 0.0  # an autocorrelation for TIME, and otherwise a ratio of deviations
    names: tuple[str, ...] = ()  # of the columns; for COLUMNS, the noisiest and the quietest


def contradictions_of(fit: Fit, series: list[Series], matrices: list[SpectralResiduals]) -> list[Contradiction]:
    """The most certain first."""
    series = [each for each in series if mean_square(each.residuals) > fit.least_variance]
    tables = [each for each in series if each.channel is None]
    spectral = [each for each in series if each.channel is not None]
    matrices = [matrix for matrix in matrices if not matrix.is_empty(fit)]
    found = [_in_time(tables), _in_time(spectral), _between_columns(tables), _between_runs(series), _beyond_sigma(fit)]
    found.append(_slow(fit, series))
    found.append(_with_size([_cells_of(group) for group in by_channel(tables)]))
    found.append(_with_size(list(map(_cells_of_spectra, matrices))))
    for matrix in matrices:
        found += [each._replace(tail=each.tail * len(matrices)) for each in _across(matrix)]
        found += _reference(matrix)
    if shares_noise(fit):  # this needs no test
        found.append(Contradiction(REFERENCE, 0.0))
    kept = [each for each in found if each is not None and each.tail < 1]
    return sorted(kept, key=lambda each: (max(each.tail, _CERTAIN), _KINDS.index(each.kind)))


def _names(series: list[Series]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(each.name for each in series))


def merged(series: Series) -> tuple[Floats, Floats]:
    """The residuals and what absorbs them, with the replicates at each time taken together."""
    firsts = firsts_of(series.times)
    if len(firsts) == len(series.times):
        return series.residuals, series.absorbed
    weights = np.diff(firsts, append=len(series.times)) ** -0.5
    return np.add.reduceat(series.residuals, firsts) * weights, np.add.reduceat(series.absorbed, firsts) * weights[
        :, None
    ]


def _in_time(series: list[Series]) -> Contradiction | None:
    """Durbin and Watson's test on each series, combined by Stouffer's method; or on the worst alone."""
    rows = []
    for each in series:
        residuals, absorbed = merged(each)
        if (chance := chance_after(absorbed)).dof >= 2.5:
            excess = (correlation := autocorrelation(residuals)) - chance.mean
            rows.append((chance.tail(correlation), excess, chance.dof))
    if not rows:
        return None
    tails, excesses, dofs = np.array(rows).T
    score = np.sqrt(dofs / dofs.sum()) @ list(map(normal_score, tails))
    together = math.erfc(score / math.sqrt(2)) / 2, float(dofs @ excesses / dofs.sum())
    worst = float(tails.min()) * len(rows) * 4, float(excesses[tails.argmin()])
    found = [each for each in (together, worst) if each[1] > _SLIGHT_CORRELATION]
    return Contradiction(TIME, *min(found), _names(series)) if found else None


def _slow(fit: Fit, series: list[Series]) -> Contradiction | None:
    """A drift under white noise hardly makes neighbours alike, and a fitted correlation hides it altogether."""
    groups = [group for group in by_channel(series) if max(len(each.times) for each in group) >= _LONG]
    found = []
    for group in groups:
        ratio, few, many = slow_excess(group)
        if ratio > _SLIGHT_RATIO**2 and few >= 1:
            filtered = fit.objective.noise.of(group[0].name).name == "correlated"
            tail = f_tail(ratio, few, many) * len(groups) * (_ALREADY_SUSPECT if filtered else 2)
            found.append(Contradiction(TIME, tail, 0.0, _names(group)))
    return min(found, key=lambda each: each.tail, default=None)


class _Cells(NamedTuple):
    name: str
    fitted: Floats
    squares: Floats
    freedom: Floats


def _cells_of(series: list[Series]) -> _Cells:
    parts = ((each.fitted, each.residuals**2, each.freedom) for each in series)
    return _Cells(series[0].name, *map(np.concatenate, zip(*parts, strict=True)))


def _cells_of_spectra(matrix: SpectralResiduals) -> _Cells:
    stride = max(round(matrix.residuals.size / _MOST_CELLS), 1)
    rows, columns = np.divmod(np.arange(0, matrix.residuals.size, stride), matrix.residuals.shape[1])
    residuals = matrix.residuals[rows, columns]
    fitted = np.einsum("ik,ki->i", matrix.courses[rows], matrix.spectra[:, columns]) * matrix.mixture.sigma[columns]
    if matrix.mixture.weights is not None:
        fitted = matrix.mixture.data[matrix.order[rows], columns] - residuals / np.sqrt(
            np.maximum(matrix.mixture.weights[matrix.order[rows], columns], 1e-300)
        )
    read = residuals != 0
    return _Cells(SPECTRA, fitted[read], residuals[read] ** 2, 1 - (matrix.basis**2).sum(axis=1)[rows[read]])


def _with_size(groups: list[_Cells]) -> Contradiction | None:
    """A likelihood ratio test, of a log variance that is linear in the fitted value or in its rank."""
    groups = [each for each in groups if each.freedom.sum() >= _FEWEST and each.fitted.max() > each.fitted.min()]
    if not groups:
        return None
    gains = np.array([_gains(each) for each in groups])
    whole = gains.sum(axis=0)
    slope = _SLOPES[whole.max(axis=0).argmax()]
    if abs(slope) < 2 * math.log(_SLIGHT_RATIO) + 0.3:
        return None
    own = gains.reshape(len(groups), -1)[:, whole.argmax()]
    names = tuple(each.name for each, gain in zip(groups, own, strict=True) if gain > own.max() / 10)
    dof = sum(float(each.freedom.sum()) for each in groups)
    return Contradiction(SIZE, 1.3 * f_tail(float(whole.max()), 1, 4 * dof), math.exp(slope / 2), names)


def _gains(cells: _Cells) -> Floats:
    """Of twice the restricted log likelihood, by value and by rank, at each slope."""
    sizes = np.abs(cells.fitted)
    order = sizes.argsort()
    rising = sizes[order]
    ranks = np.empty(len(sizes))
    ranks[order] = rising.searchsorted(rising)
    places = np.array([(sizes - rising[0]) / (rising[-1] - rising[0] or 1.0), ranks / max(ranks[order[-1]], 1)])
    bins = np.rint(places * _BINS).astype(np.int64)
    squares, freedom = (np.array([np.bincount(b, each, _BINS + 1) for b in bins]) for each in cells[2:])
    ratios = squares @ _WEIGHTS / max(cells.squares.sum(), 1e-300)
    return -cells.freedom.sum() * np.log(np.maximum(ratios, 1e-300)) - freedom @ _LOGARITHMS


def _between_columns(tables: list[Series]) -> Contradiction | None:
    """Bartlett's test, among the columns and then among the runs of each."""
    if len(tables) < 2:
        return None
    found = []
    groupings = [by_channel(tables)]
    if len(groupings[0]) < len(tables):
        groupings.append([[each] for each in tables])
    for groups in groupings:
        dofs = np.array([sum(each.freedom.sum() for each in group) for group in groups])
        groups = [group for group, dof in zip(groups, dofs, strict=True) if dof >= 2]
        dofs = dofs[dofs >= 2]
        variances = np.array(list(map(variance_of, groups)))
        if len(groups) < 2 or variances.max() < _SLIGHT_RATIO**2 * variances.min():
            continue
        statistic = dofs @ np.log(variances @ dofs / dofs.sum() / variances)
        statistic /= 1 + ((1 / dofs).sum() - 1 / dofs.sum()) / (3 * len(groups) - 3)
        names = groups[variances.argmax()][0].name, groups[variances.argmin()][0].name
        tail = f_tail(statistic / (len(groups) - 1), len(groups) - 1, math.inf)
        by_run = len(groups) > len(_names(tables))
        ratio = math.sqrt(variances.max() / variances.min())
        found.append(Contradiction(COLUMNS, tail * (1 + 2 * by_run), ratio, () if by_run else names))
    return min(found, key=lambda each: (max(each.tail, 1e-4), not each.names), default=None)


def _between_runs(series: list[Series]) -> Contradiction | None:
    """Chow's test: what is gained if each series has its own parameters and amplitude.

    The gain is measured against the slow part of what is then left, so that correlated noise does not pass for it.
    """
    if len(by_experiment(series)) < 2:
        return None
    gain = above = below = alike = 0.0
    for group in by_channel(series):
        gained = extra = squares = dof = products = 0.0
        for each in group:
            basis = span_of(
                np.column_stack([each.absorbed, each.fitted / (np.linalg.norm(each.fitted) or 1.0)])
            ).orthonormal
            along = basis.T @ each.residuals
            left = each.residuals - basis @ along
            gained += float(along @ along)
            extra += basis.shape[1] - float((each.absorbed**2).sum())
            squares += float(left @ left)
            dof += len(left) - basis.shape[1]
            products += float(left[1:] @ left[:-1])
        if len(group) > 1 and dof >= _FEWEST and squares > 0:
            gain += gained / squares * (dof - 2)
            above += extra
            below += dof
            alike += dof * products / squares
    if above < 1:
        return None
    correlation = min(max(alike / below, 0.0), 0.99)
    ratio = gain / above * (1 - correlation) / (1 + correlation)
    if ratio < _SLIGHT_RATIO**2:
        return None
    return Contradiction(RUNS, f_tail(ratio, above, below), math.sqrt(gain / above), _names(series))


def _across(matrix: SpectralResiduals) -> Iterator[Contradiction]:
    """Whether whole spectra are off along some shape by more than their cells, each alone, would make them."""
    residuals = matrix.residuals
    times, width = residuals.shape
    dof = times - matrix.basis.shape[1]
    if width < 2 or dof < 3:
        return
    pure = span_of(matrix.spectra.T).orthonormal
    along = ((residuals @ pure) ** 2).sum(axis=0) / (matrix.scatter * times)
    if (worst := float(along.max(initial=0.0))) > _SLIGHT_RATIO**2:
        yield Contradiction(ACROSS, len(along) * f_tail(worst, dof, dof * width), math.sqrt(worst), (SPECTRA,))
    if width < 4:
        return
    some = slice(None, None, max(round(residuals.size / _MOST_CELLS / 4), 1))
    residuals = residuals[some] if dof > 200 else residuals
    dof *= len(residuals) / times
    fitted = (matrix.courses[some] if len(residuals) < times else matrix.courses) @ matrix.spectra
    products = np.multiply(fitted, residuals, out=fitted)
    level = 1 / matrix.mixture.sigma
    sums = products.sum(axis=1), residuals @ level
    squares = np.vdot(products, products), np.einsum("ij,ij->j", residuals, residuals) @ level**2
    ratios = [float(each @ each / max(alone, 1e-300)) for each, alone in zip(sums, squares, strict=True)]
    if max(ratios) > _SLIGHT_RATIO**2:
        yield Contradiction(FLICKER, 2 * f_tail(max(ratios), dof / 2, math.inf), math.sqrt(max(ratios)), (SPECTRA,))


def _reference(matrix: SpectralResiduals) -> Iterator[Contradiction]:
    """It needs no test: the noise of a subtracted spectrum is in every row."""
    if any(part.spectra.reference_time is not None for part in matrix.mixture.parts):
        yield Contradiction(REFERENCE, 0.0, names=(SPECTRA,))


def _beyond_sigma(fit: Fit) -> Contradiction | None:
    """Errors that rest on a stated sigma are only as good as that sigma."""
    noise = fit.objective.noise
    if not noise.known_scale or any(each.takes_sigma and not each.gaussian for _, each in noise.groups):
        return None
    ratio = math.sqrt(fit.ssq / fit.dof)
    return Contradiction(SCALE, f_tail(ratio**2, fit.dof, math.inf), ratio) if ratio > 1.2 else None
