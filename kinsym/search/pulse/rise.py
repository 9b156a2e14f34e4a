"""When the readings rise, and how steeply, whatever the mechanism and whatever their sign.

A *trace* is one column of readings, or the mean of a few neighbouring wavelengths. For each centre c and width s of a
grid, every trace is fitted linearly by a constant, and by a step and some decays that are switched on by a blurred edge
at c. The *gain* is the logarithm of the factor by which that lowers the trace's sum of squares. So it has no unit, and
a noisy trace, or one that holds only scattered light, has next to no say. The grid then closes in on the best.

Under chirp each trace has a centre of its own. Polynomials are drawn through a few of those at a time (Fischler and
Bolles, Commun. ACM 24, 381, 1981), and the one with the most gain tells which centres to trust. The rest is our own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.data.experiment import Experiment

_MOST_TRACES = 64
_CLEAR = 6.0  # deviations of the noise: a trace that moves by less may have no rise
_FIRST_ROWS = 3  # give the level before the pulse
_RISEN = 0.9  # the share of the traces that must be half way up by the last centre that is tried
# The rows are averaged into so many bins.
_BINS_WITHIN = 128  # the range of the centres
_BINS_BESIDE = 32  # on each side of it, ever wider
_MOST_CENTRES = 128  # for each width
_MOST_GRIDS = 4  # each is finer by up to the number of bins
_RESOLVED = 8  # half bins: a narrower rise needs a finer grid
# The Gaussian and its slope make up for a coarse grid's error in centre and width, which would favour a narrow edge.
_SLACK = 2
_CLOSER_WIDTHS = 2.0 ** np.arange(-1, 1.1, 0.5)
_CLOSER_RANGE = 4.0  # widths
_DECAYS = 6
_FASTEST_DECAY = 3.0  # widths: with a shorter lifetime, a decay could stand in for another centre
_RIDGE = 1e-9  # keeps columns that are alike, or empty, from making the equations singular
_BEST_FIT = 1e-5  # of a trace's sum of squares: the blurred edge is no more exact than this
_HIGHEST_DEGREE = 3
_DRAWN_CURVES = 100  # of each degree
_APART = 2.5  # widths: a centre is sharp if the gain is lower this far to either side


class Traces(NamedTuple):
    times: Floats  # rising
    values: Floats  # times x traces, with no gaps
    wavelengths: Floats  # NaN where they do not matter
    begun: Floats  # when each has first gone a quarter of its way
    halfway: Floats
    is_clear: Flags


class Rise(NamedTuple):
    wavelengths: Floats
    centres: Floats
    weights: Floats  # at most 1
    width: float


def traces_of(run: Experiment, chirped: bool, most: int = _MOST_TRACES) -> Traces | None:
    """The spectra give at `most` so many. None if there are too few times to show a rise."""
    order = run.times.argsort(kind="stable")[: np.count_nonzero(run.times < np.inf)]
    times = run.times[order]
    if len(times) <= _FIRST_ROWS or times[0] == times[-1] or not (run.table or run.spectra):
        return None
    columns = [] if run.table is None else [_filled(times, run.table.values[order])]
    wavelengths = None
    if run.spectra is not None:
        count = len(run.spectra.wavelengths)
        bands = np.arange(count) * min(count, most) // count
        averaging = (bands[:, None] == np.arange(bands[-1] + 1)) / np.bincount(bands)
        means = (run.spectra.values @ averaging)[order]
        columns.append(_filled(times, run.spectra.values[order]) @ averaging if np.isnan(means.sum()) else means)
        wavelengths = run.spectra.wavelengths @ averaging if chirped else None
    values = np.hstack(columns)
    wavelengths = np.full(values.shape[1], np.nan) if wavelengths is None else wavelengths
    return Traces(times, values, wavelengths, *_progress(times, values))


def _filled(times: Floats, values: Floats) -> Floats:
    for column in np.flatnonzero(np.isnan(values).any(axis=0)):
        present = ~np.isnan(values[:, column])
        values[:, column] = np.interp(times, times[present], values[present, column]) if present.any() else 0.0
    return values


def _means(values: Floats, edges: Integers) -> Floats:
    """Of the rows from each edge to the next."""
    return np.add.reduceat(values, edges[:-1], axis=0) / np.diff(edges)[:, None]


def _progress(times: Floats, values: Floats) -> tuple[Floats, Floats, Flags]:
    traces = np.ascontiguousarray(values.T)
    before, here, after = traces[:, :-2], traces[:, 1:-1], traces[:, 2:]
    # The median of three drops a spike.
    smooth = np.minimum(np.maximum(here, np.minimum(before, after)), np.maximum(before, after))
    moved = np.abs(smooth - smooth[:, :_FIRST_ROWS].mean(axis=1, keepdims=True))
    most = moved.max(axis=1, keepdims=True)
    noise = np.abs(here - before).mean(axis=1)
    quarter, half = (times[1:-1][(moved >= share * most).argmax(axis=1)] for share in (0.25, 0.5))
    return quarter, half, most[:, 0] > _CLEAR * noise


def rise_of(traces: Traces, artefact: int) -> Rise:
    """`artefact` is the number of its terms that the fit has."""
    times = traces.times
    gaps = np.diff(times)
    least = gaps[gaps > 0].min()
    risen = np.quantile(traces.halfway[traces.is_clear], _RISEN) if traces.is_clear.any() else times[-1]
    low = times[0]
    high = max(times[min(np.searchsorted(times, risen) + _FIRST_ROWS, len(times) - 1)], low + least)
    for _ in range(_MOST_GRIDS):
        rows = np.count_nonzero((low <= times) & (times <= high))
        finest = least / 2 * max(rows / _BINS_WITHIN, 1)
        widths = finest * 2.0 ** np.arange(max(np.log2((high - low) / finest) - 1, 1))
        rise = _best_on_grid(traces, low, high, widths, max(artefact, _SLACK))
        trusted = rise.centres[rise.weights >= np.median(rise.weights)]
        margin = max(_CLOSER_RANGE * rise.width, 2 * gap_at(times, float(np.median(trusted))))
        low = trusted.min() - margin - np.ptp(trusted) / 2
        high = trusted.max() + margin + np.ptp(trusted) / 2
        if rows <= _BINS_WITHIN or rise.width > _RESOLVED * finest:
            break
    return _best_on_grid(traces, low, high, rise.width * _CLOSER_WIDTHS, artefact)


def gap_at(times: Floats, moment: float) -> float:
    """Between the readings on either side of it, or the nearest two."""
    later = times[times > moment].min(initial=np.inf)
    later = times.max() if later == np.inf else later
    earlier = times[times < later].max(initial=-np.inf)
    gap = later - earlier if earlier > -np.inf else times[times > later].min(initial=np.inf) - later
    return float(gap) if gap < np.inf else 0.0


def _bin_edges(times: Floats, low: float, high: float) -> Integers:
    """Among rising times: evenly spaced rows from `low` to `high`, and ever sparser ones on either side."""
    first, last = np.searchsorted(times, [low, high]).tolist()
    before = first + 1 - np.geomspace(1, first + 1, _BINS_BESIDE)
    after = last - 1 + np.geomspace(1, len(times) - last + 1, _BINS_BESIDE)
    return np.unique(np.concatenate([before, np.linspace(first, last, _BINS_WITHIN + 1), after]).round().astype(int))


def _best_on_grid(traces: Traces, low: float, high: float, widths: Floats, terms: int) -> Rise:
    edges = _bin_edges(traces.times, low, high)
    times = _means(traces.times[:, None], edges)[:, 0]
    values = _means(traces.values, edges)
    chirped = not np.isnan(traces.wavelengths).any()
    surfaces = []
    for width in widths.tolist():
        centres = _centres(times, low, high, width)
        gains = _gains(times, values, centres, width, terms)
        total = gains.max(axis=0).sum() if chirped else gains.sum(axis=1).max()
        surfaces.append((total, width, centres, gains))
    _, width, centres, gains = max(surfaces, key=lambda each: each[0])
    if chirped:
        return _chirped_rise(traces.wavelengths, centres, gains, width)
    return Rise(traces.wavelengths[:1], centres[[gains.sum(axis=1).argmax()]], np.ones(1), width)


def _centres(times: Floats, low: float, high: float, width: float) -> Floats:
    """Half a width apart where the readings are that close. The pulse may have come just before the first of them."""
    inside = np.concatenate([[low - 2 * width, low - width, low, high], times[(low < times) & (times < high)]])
    inside.sort()
    places = np.linspace(0, len(inside) - 1, min(2 * len(inside) - 1, _MOST_CENTRES))
    spaced = np.interp(places, np.arange(len(inside)), inside)
    return np.unique(np.round((spaced - low) / (width / 2))) * (width / 2) + low


def _gains(times: Floats, values: Floats, centres: Floats, width: float, terms: int) -> Floats:
    """Centres x traces. `terms` counts the Gaussian and its derivatives among the columns."""
    z = (times - centres[:, None]) / width
    # This is within 2e-4 of the normal distribution's integral (Page, Appl. Stat. 26, 75, 1977).
    edge = (1 + np.tanh(np.sqrt(2 / np.pi) * z * (1 + 0.044715 * z * z))) / 2
    longest = max((times[-1] - centres[0]) / width, 2 * _FASTEST_DECAY)
    late = np.maximum(z, -_CLOSER_RANGE)
    columns = [edge, *(edge * np.exp(-late / each) for each in np.geomspace(_FASTEST_DECAY, longest, _DECAYS))]
    pulse = np.exp(-np.minimum(z * z, 100) / 2)
    columns += [pulse, pulse * z, pulse * z * z][:terms]
    basis = np.stack(columns, axis=1)
    basis -= basis.mean(axis=2, keepdims=True)
    values = values - values.mean(axis=0)
    factor = np.linalg.cholesky(basis @ basis.transpose(0, 2, 1) + _RIDGE * len(times) * np.eye(len(columns)))
    products = (basis.reshape(-1, len(times)) @ values).reshape(len(centres), len(columns), -1)
    explained = np.square(np.linalg.inv(factor) @ products).sum(axis=1)
    whole = np.square(values).sum(axis=0)
    return -np.log(np.maximum(1 - explained / np.where(whole > 0, whole, 1.0), 0.0) + _BEST_FIT)


def _chirped_rise(wavelengths: Floats, centres: Floats, gains: Floats, width: float) -> Rise:
    def gain_along(curves: Floats) -> Floats:
        return np.array([np.interp(at, centres, own) for at, own in zip(curves.T, gains.T, strict=True)]).T

    own = centres[gains.argmax(axis=0)]
    beside = gain_along(own + _APART * width * np.array([[-1], [1]])).mean(axis=0)
    sharpness = np.sqrt(np.maximum(gains.max(axis=0) - beside, 0.0)) + _RIDGE
    curves = _drawn_curves(wavelengths, own, sharpness)
    best = curves[gain_along(curves).sum(axis=1).argmax()]
    near = np.abs(centres[:, None] - best) <= np.maximum(_APART * width, np.abs(centres[:, None] - best).min(axis=0))
    found = centres[np.where(near, gains, -np.inf).argmax(axis=0)]
    weights = sharpness / (1 + ((own - best) / (_APART * width)) ** 4)
    return Rise(wavelengths, found, weights / weights.max(), width)


def _drawn_curves(wavelengths: Floats, centres: Floats, chances: Floats) -> Floats:
    """Curves x wavelengths. The draws are always the same, so that the starts do not depend on the seed."""
    rng = np.random.default_rng(0)
    x = (wavelengths - wavelengths.mean()) / (np.ptp(wavelengths) or 1.0)
    curves = []
    for count in range(1, min(_HIGHEST_DEGREE + 1, len(x)) + 1):
        chosen = (rng.exponential(size=(_DRAWN_CURVES, len(x))) / chances).argsort(axis=1)[:, :count]
        powers = np.vander(x, count)
        curves.append((np.linalg.pinv(powers[chosen]) @ centres[chosen, None])[..., 0] @ powers.T)
    return np.concatenate(curves)
