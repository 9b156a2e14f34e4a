"""How many species the spectra show, and when.

The count is `visible_species` of a matrix whose noise has been made even. Each wavelength and each time is divided by
its own noise, which leaves the rank as it is. A flat offset is projected out of each spectrum.

Evolving factor analysis (Maeder, 1987) follows the singular values of the first 1, 2, 3, ... spectra. The k-th rises
out of the noise when the k-th species appears. From the last spectrum backwards it shows when fewer can be told apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinsym.assess.findings.components import completed, visible_species
from kinsym.base.arrays import Floats, Integers
from kinsym.data.experiment import Experiment
from kinsym.survey.evidence import roughness

_FEWEST_FOR_OFFSET = 10  # wavelengths. With fewer, a flat direction may well be a species's
_POOLED = 40  # residuals behind each estimate of the noise
_QUIETEST = 0.05  # of the median noise: a clipped or rounded stretch only seems to have none
_EXACT = 1e-9  # noise below this share of the largest reading is rounding
_FAINT = 1e-3  # of the largest singular value: what shows below this only where the noise is least is taken for drift
_MOST_SPIKES = 6
_MOST_WINDOWS = 200
_MARGIN = 1.15  # over the largest singular value of the noise


class Evolution(NamedTuple):
    """Of one run."""

    run: int
    times: Floats
    forward: Floats  # times x components, over the level that noise reaches
    backward: Floats

    @property
    def appearances(self) -> list[float | None]:
        return [_first_above(self.times, column) for column in self.forward.T]

    @property
    def distinct_until(self) -> list[float | None]:
        """The last time from which 1, 2, 3, ... can still be told apart. It does not say that any has gone."""
        return [_first_above(self.times[::-1], column[::-1]) for column in self.backward.T]


@dataclass
class Factors:
    count: int
    faint: int  # further components that are above the noise, but are more like the instrument's own
    singular_values: Floats
    has_offsets: bool  # whether the baseline moves from spectrum to spectrum
    has_slope: bool  # whether one of those counted is a straight line in wavelength
    is_limited: bool  # whether the matrix is too small to show more
    courses: dict[int, tuple[Floats, Floats]]  # for each run, its times and the amount of each component at them
    evolution: Evolution
    left_out: list[str]  # runs on other wavelengths


def factors_of(experiments: Sequence[Experiment], start: float = -np.inf) -> Factors | None:
    """Of the spectra from that time on."""
    having = {index: run.spectra for index, run in enumerate(experiments) if run.spectra}
    if not having:
        return None
    grids = [each.wavelengths.tobytes() for each in having.values()]
    chosen = [index for index, grid in zip(having, grids, strict=True) if grid == max(grids, key=grids.count)]
    runs = np.concatenate([np.full(len(experiments[index].times), index) for index in chosen])
    times = np.concatenate([experiments[index].times for index in chosen])
    matrix = np.vstack([having[index].values for index in chosen])
    limits = [having[index].censored for index in chosen]
    beyond = [
        np.zeros(having[i].values.shape) if each is None else each for i, each in zip(chosen, limits, strict=True)
    ]
    matrix = np.where(np.vstack(beyond) != 0, np.nan, matrix)
    rows = np.lexsort((times, runs))
    held = np.nan_to_num(matrix) != 0  # a spectrum that was subtracted from itself has no noise to judge by
    rows = rows[held[rows].any(axis=1) & (times[rows] >= start)]
    if not rows.size:
        return None
    left_out = [experiments[index].name for index in having if index not in chosen]
    columns = held.any(axis=0)
    return _factors(matrix[rows][:, columns], runs[rows], times[rows], having[chosen[0]].wavelengths[columns], left_out)


def _factors(gappy: Floats, runs: Integers, times: Floats, wavelengths: Floats, left_out: list[str]) -> Factors:
    gappy = _without_spikes(gappy)
    down, across = _noise(gappy)
    with_offsets = completed(gappy / across / down)
    even = _without_offsets(with_offsets, 1 / across)
    _, sizes, shapes = np.linalg.svd(even, full_matrices=False)
    above_noise = max(visible_species(even), 1)
    strong = int(np.count_nonzero(sizes > _FAINT * sizes[0]))
    count = above_noise if above_noise <= strong else min(above_noise, max(strong, visible_species(gappy)))
    amounts = even @ shapes[:count].T
    longest = int(np.bincount(runs).argmax())
    noise = max(sizes[count] if count < len(sizes) else 0.0, _EXACT * sizes[0])
    return Factors(
        count,
        above_noise - count,
        sizes,
        visible_species(with_offsets) > above_noise,
        _has_slope(with_offsets, wavelengths, across, above_noise),
        count >= min(even.shape) - 2,
        {int(run): (times[runs == run], (amounts * down)[runs == run]) for run in np.unique(runs)},
        _evolution(longest, times[runs == longest], amounts[runs == longest], noise, even.shape),
        left_out,
    )


def _without_spikes(gappy: Floats) -> Floats:
    """A cosmic ray or a bubble makes a component that lies in one cell."""
    gappy = gappy.copy()
    for _ in range(_MOST_SPIKES if min(gappy.shape) >= _FEWEST_FOR_OFFSET else 0):
        filled = completed(gappy)
        courses, _, shapes = np.linalg.svd(filled, full_matrices=False)
        pairs = list(zip(courses.T, shapes, strict=True))[1 : visible_species(filled)]
        cells = [(np.abs(a).argmax(), np.abs(b).argmax()) for a, b in pairs if _is_lone(a) and _is_lone(b)]
        if not cells:
            break
        gappy[tuple(np.transpose(cells))] = np.nan
    return gappy


def _is_lone(vector: Floats) -> bool:
    squares = np.pad(vector**2, 1)
    peak = squares.argmax()
    return bool(squares[peak] > 0.3 and squares[peak - 1] + squares[peak + 1] < 0.05 * squares[peak])


def _noise(gappy: Floats) -> tuple[Floats, Floats]:
    """At each time, as a column, and at each wavelength."""
    rows, columns = gappy.shape
    down = np.ones((rows, 1))
    across = np.ones(columns)
    if min(rows, columns) < 5:
        return down, across
    # At first by roughness, for a very noisy wavelength would hide in a component of its own.
    counted = np.arange(rows, dtype=float)
    present = np.isfinite(gappy)
    rough = np.array([roughness([(counted[own], each[own])]) for each, own in zip(gappy.T, present.T, strict=True)])
    across = _pooled(rough**2, rows)
    for _ in range(3):
        even = completed(gappy / across / down)
        left, sizes, right = np.linalg.svd(even, full_matrices=False)
        rank = min(visible_species(even), len(sizes) - 2)
        squares = np.where(present, even - left[:, :rank] * sizes[:rank] @ right[:rank], 0.0) ** 2
        if np.sqrt(squares.mean()) < _EXACT * np.abs(even).max():
            return np.ones((rows, 1)), np.ones(columns)
        free = present * np.outer(1 - (left[:, :rank] ** 2).sum(axis=1), 1 - (right[:rank] ** 2).sum(axis=0)) + 1e-9
        change = _pooled(squares.sum(axis=0) / free.sum(axis=0), rows - rank)
        across = across * change
        down = down * _pooled((squares / change**2).sum(axis=1) / free.sum(axis=1), columns - rank)[:, None]
    return down, across


def _pooled(variances: Floats, each: int) -> Floats:
    """Deviations about 1, from variances of `each` residuals, with enough of their neighbours to be steady."""
    reach = min(_POOLED // max(each, 1) // 2, (len(variances) - 1) // 2)
    window = np.ones(2 * reach + 1)
    means = np.convolve(variances, window, "same") / np.convolve(np.ones(len(variances)), window, "same")
    typical = np.median(means) or means.max()
    return np.maximum(np.sqrt(means / typical), _QUIETEST) if typical else np.ones(len(means))


def _without_offsets(even: Floats, flat: Floats) -> Floats:
    if len(flat) < _FEWEST_FOR_OFFSET:
        return even
    flat = flat / np.linalg.norm(flat)
    # One column now follows from the others, and would look like data without noise.
    return np.delete(even - np.outer(even @ flat, flat), flat.argmax(), axis=1)


def _has_slope(even: Floats, wavelengths: Floats, across: Floats, count: int) -> bool:
    if len(wavelengths) < _FEWEST_FOR_OFFSET or count < 2:
        return False
    lines = np.column_stack([np.ones(len(across)), wavelengths - wavelengths.mean()]) / across[:, None]
    return visible_species(even @ np.linalg.qr(lines, "complete")[0][:, 2:]) < count


def _evolution(run: int, times: Floats, amounts: Floats, noise: float, shape: tuple[int, ...]) -> Evolution:
    """`noise` is the largest singular value that it gives the whole matrix. That goes as sqrt(rows) + sqrt(columns)."""
    rows, count = amounts.shape
    shown = np.unique(np.r_[: min(rows, _MOST_WINDOWS // 2), np.linspace(0, rows - 1, _MOST_WINDOWS).astype(int)])

    def growing(windows: list[Floats]) -> Floats:
        found = np.zeros((len(windows), count))
        for sizes, window in zip(found, windows, strict=True):
            edge = (np.sqrt(len(window)) + np.sqrt(shape[1])) / (np.sqrt(shape[0]) + np.sqrt(shape[1]))
            sizes[: len(window)] = np.linalg.svd(window, compute_uv=False) / (_MARGIN * noise * edge)
        return found

    forward = growing([amounts[: row + 1] for row in shown])
    return Evolution(run, times[shown], forward, growing([amounts[row:] for row in shown]))


def _first_above(times: Floats, sizes: Floats) -> float | None:
    return float(times[np.argmax(sizes > 1)]) if (sizes > 1).any() else None
