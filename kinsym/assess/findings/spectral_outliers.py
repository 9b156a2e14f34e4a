"""Single readings and whole spectra that the rest contradict, found without ever forming the Jacobian.

The leverage is that of the pure spectra alone. The constants add next to nothing, and leaving them out errs towards
silence.

The test is that of `outliers`: studentized residuals against Bonferroni's threshold. All wavelengths share one hat
matrix H = basis basis', so a row's leverage h is that of each of its cells. `inflation` is 1 / (1 - h), which turns a
residual into the one from a fit without that reading.
"""

from __future__ import annotations

import math

import numpy as np

from kinsym.assess.findings.outliers import FALSE_ALARMS, MOST_NAMED, at_time, in_experiment, standard_deviations
from kinsym.assess.fit import Finding, Fit
from kinsym.assess.residuals import SpectralResiduals
from kinsym.assess.significance import student_tail
from kinsym.base.arrays import Floats
from kinsym.base.text import listed

_MOST_CELLS = 20
_LEAST_FREEDOM = 0.02  # 1 - h; with less, the spectra follow a row wherever it lies, and it is not tested
_EXPLAINED = 1e-3  # of the scatter: what is left then is the outliers' influence on the constants
# On each side.
_NEIGHBOURS = 8  # along one row or one column
_NEAR_ROWS = 2  # of the patch around a cell, and of the spectra beside one
_NEAR_COLUMNS = 3
_FEWEST_FOR_MEDIAN = 4
_FEWEST_DOF = 3  # with fewer, the other spectra say too little of the noise
_STANDS_OUT = 4.5  # times the scatter around it
_MEDIAN_SQUARE = 0.455  # of Gaussian noise with unit variance
_WHOLE_SPECTRUM = 3.0  # times the scatter of the spectra beside it


def take_out_outliers(fit: Fit, matrix: SpectralResiduals) -> list[Finding]:
    """They are taken out of the matrix of residuals, so that they pass neither for a trend nor for a species."""
    if matrix.is_empty(fit):
        return []
    freedom = 1 - (matrix.basis**2).sum(axis=1)
    level = FALSE_ALARMS / len(fit.objective.mixtures)
    before = matrix.scatter
    present = np.broadcast_to(matrix.present(), matrix.residuals.shape)
    inflation = np.where(freedom > _LEAST_FREEDOM, 1 / np.maximum(freedom, _LEAST_FREEDOM), 0.0)
    cells = []
    spectra = list[str]()
    for _ in range(_MOST_CELLS):
        if cell := _worst_cell(fit, matrix, present, inflation, level):
            cells.append(_cell_sentence(fit, matrix, *cell, inflation))
            _remove(matrix, present, cell[0], slice(cell[1], cell[1] + 1), inflation)
        elif len(spectra) < MOST_NAMED and (row := _worst_spectrum(matrix, inflation, level)):
            spectra.append(f"{_moment(fit, matrix, row[0])} ({row[1]:.0f} times the usual misfit)")
            _remove(matrix, present, row[0], slice(None), inflation)
        else:
            break
        if matrix.scatter < _EXPLAINED * before:
            matrix.take_away(slice(None), matrix.residuals)
            break
    return [Finding("outlier", message) for message in _messages(cells, spectra)]


def _messages(cells: list[str], spectra: list[str]) -> list[str]:
    messages = cells[:MOST_NAMED]
    if len(cells) > MOST_NAMED:
        messages[-1] += f" So are at least {len(cells) - MOST_NAMED} more, less far off."
    if cells:
        messages[-1] += (
            " Look for a spike, or a saturated detector; a blank cell is left out of the fit, and "
            "noise='robust' gives spikes little say."
        )
    if spectra:
        which = "spectrum at {} is an outlier" if len(spectra) == 1 else "spectra at {} are outliers"
        messages.append(
            f"The whole {which.format(listed(spectra))}. Look for unfinished mixing, a bubble or a flicker of the "
            "lamp, and leave that spectrum out if there was one. noise='robust' gives it little say."
        )
    return messages


def _moment(fit: Fit, matrix: SpectralResiduals, row: int) -> str:
    index = matrix.experiments[row]
    return at_time(fit.objective, index, matrix.times[row]) + in_experiment(fit.objective, index)


def _influence(matrix: SpectralResiduals, row: int) -> Floats:
    """How every residual at a wavelength follows this row's reading: a column of I - H."""
    return (np.arange(len(matrix.basis)) == row) - matrix.basis @ matrix.basis[row]


def _remove(matrix: SpectralResiduals, present: Floats, row: int, columns: slice, inflation: Floats) -> None:
    deleted = matrix.residuals[row, columns] * inflation[row]
    matrix.take_away(columns, np.outer(_influence(matrix, row), deleted) * present[:, columns])


def _worst_cell(
    fit: Fit, matrix: SpectralResiduals, present: Floats, inflation: Floats, level: float
) -> tuple[int, int, float] | None:
    """It must stand out of the whole matrix, of the wavelengths and times around it, and of its own spectrum."""
    residuals = matrix.residuals
    rank = matrix.basis.shape[1]
    peaks = np.maximum(residuals.max(axis=1), -residuals.min(axis=1)) ** 2 * inflation
    points = matrix.mixture.points
    whole = float(np.vdot(residuals, residuals))
    dof = points - rank * residuals.shape[1] - len(fit.names) - 1
    for row in np.argsort(-peaks)[:MOST_NAMED].tolist() if dof > 1 else []:
        column = int(np.abs(residuals[row]).argmax())
        share = peaks[row]
        size = math.sqrt(share / max((whole - share) / dof, fit.least_variance))
        if 2 * points * student_tail(size, dof) > level:
            return None
        if share > _STANDS_OUT**2 * _noise_around(matrix, present, row, column, inflation):
            return row, column, size
    return None


def _noise_around(matrix: SpectralResiduals, present: Floats, row: int, column: int, inflation: Floats) -> float:
    """The largest of the variances in its column, near it in that column, near it in its row, and in a patch."""
    shift = _influence(matrix, row) * matrix.residuals[row, column] * inflation[row]
    course = (matrix.residuals[:, column] - shift) * present[:, column]
    squares = course**2 * inflation
    counts = present[:, column] * (inflation > 0) * (np.arange(len(inflation)) != row)
    near = slice(max(row - _NEIGHBOURS, 0), row + _NEIGHBOURS + 1)
    noises = [squares[part].sum() / max(counts[part].sum(), 1) for part in (slice(None), near)]
    distances = np.abs(np.arange(present.shape[1]) - column)
    beside = np.flatnonzero((distances > 0) & (distances <= _NEIGHBOURS))
    own = beside[present[row, beside] > 0]
    if len(own) >= _FEWEST_FOR_MEDIAN:  # by the median, as a spike may be a few cells wide
        noises.append(float(np.median(matrix.residuals[row, own] ** 2)) / _MEDIAN_SQUARE * inflation[row])
    rows = [k for k in range(max(row - _NEAR_ROWS, 0), min(row + _NEAR_ROWS + 1, len(inflation))) if k != row]
    around = np.ix_(np.array(rows), beside[distances[beside] <= _NEAR_COLUMNS])
    noises.append((matrix.residuals[around] ** 2 * inflation[rows, None]).sum() / max(present[around].sum(), 1))
    return max(noises)


def _worst_spectrum(matrix: SpectralResiduals, inflation: Floats, level: float) -> tuple[int, float] | None:
    """Its shape is taken as one reading, so that no correlation between the wavelengths can raise a false alarm."""
    residuals = matrix.residuals
    dof = len(inflation) - matrix.basis.shape[1] - 1
    if residuals.shape[1] < 2 or dof < _FEWEST_DOF:
        return None
    squares = np.einsum("ij,ij->i", residuals, residuals)
    row = int((squares * inflation).argmax())
    share = squares[row] * inflation[row]
    near = slice(max(row - _NEAR_ROWS, 0), row + _NEAR_ROWS + 1)
    size = math.sqrt(share / max((squares.sum() - share) / dof, 1e-300))
    if size < _WHOLE_SPECTRUM or 2 * len(inflation) * student_tail(size, dof) > level:
        return None
    influence = _influence(matrix, row)
    beside = residuals[near] - np.outer(influence[near], residuals[row] * inflation[row])
    local = float(np.vdot(beside, beside)) / (len(beside) - 1)
    return (row, size) if share > _WHOLE_SPECTRUM**2 * local else None


def _cell_sentence(fit: Fit, matrix: SpectralResiduals, row: int, column: int, size: float, inflation: Floats) -> str:
    mixture = matrix.mixture
    cell = (matrix.order[row], column)
    weight = 1.0 if mixture.weights is None else math.sqrt(mixture.weights[cell])
    value = mixture.data[cell] * mixture.sigma[column]
    wavelength = mixture.wavelengths[column]
    expected = value - matrix.residuals[row, column] * inflation[row] / weight * mixture.sigma[column]
    unit = mixture.parts[0].spectra.unit
    where = ""
    if not math.isnan(wavelength):
        where = f"{wavelength:g} {unit} and " if unit else f"wavelength {wavelength:g} and "
    return (
        f"The reading {value:.7g} at {where}{_moment(fit, matrix, row)} is an outlier: "
        f"the other readings predict {expected:.4g} "
        f"({standard_deviations(size)} away)."
    )
