"""Values for the response's parameters that put its centre and its width on the rise of the readings.

The two may be any formulas, with shared and local parameters. So they are fitted to the rises of all the experiments at
once, by Gauss-Newton on differences. The formulas are nearly always linear, and one step then does it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.base.logged import Logged
from kinsym.language.formula import WAVELENGTH, Call, Formula, Name, Number, Time
from kinsym.language.formula.evaluation import course_of
from kinsym.language.mechanism import Mechanism, initial_name, names_behind
from kinsym.objective.objective import Objective
from kinsym.search.pulse.rise import Rise, Traces, gap_at, rise_of, traces_of
from kinsym.search.scales.draws import Draws, Onset

_FWHM = 2.355  # widths
# How far the starts are spread about the rise.
_SHIFT = 0.5  # widths
_SPREAD_OF_THE_WIDTH = 0.12  # decades
_NUDGE = 0.2  # of the width
# Given starts miss the rise if they are this far out.
_MISSED = 1.5  # widths
_MISSED_WIDTH = 3.0  # a factor
_ROUGHLY = 2.5  # widths, for the times at which the traces are half way
_SLOW_RISE = 2.0  # a product's trace began before its first quarter, by up to this many times the next quarter
_BANDS = 4  # of wavelengths: half the traces of each must agree
_TRACES_OF_A_BAND = 4
# Of the formulas' fit.
_MOST_TRIES = 24  # for formulas that are not linear
_MOST_ITERATIONS = 30
_DECADES = -3, 6  # of the tries' values
_DIFFERENCE = 1e-6
_SETTLED = 1e-6
_LENGTHS = 0.5 ** np.arange(12)  # of a step
_CLOSE_ENOUGH = 0.5  # widths


class Pulse(NamedTuple):
    """All the arrays are by parameter, and mean nothing where it is not `placed`."""

    placed: Flags  # the parameters of the centre and the width
    values: Floats
    later: Floats  # the change that delays the centre by one width
    wider: Floats  # and the one that doubles the width
    bends: list[Floats]  # under chirp, those that delay one end of the wavelengths by a width
    onsets: list[Onset]  # by experiment
    missed: bool  # by the starts that were given

    def points(self, draws: Draws) -> Floats:
        """Points x parameters. The first is on the rise itself."""
        shifts = _SHIFT * np.log10(draws.factor(1.0)[0])
        factors = draws.factor(1.0)[0] ** _SPREAD_OF_THE_WIDTH
        moves = np.outer(shifts, self.later) + np.outer(factors - 1, self.wider)
        moves[0] = 0.0
        return self.values + moves

    def about(self, values: Floats) -> list[Floats]:
        """An artefact can make up for a misplaced response, so there are false optima just beside the true one."""
        moves = [_SHIFT * each for each in (self.later, *self.bends)] + [_NUDGE * self.wider]
        return [values + sign * move for move in moves if move.any() for sign in (1, -1)]


class Shape:
    """The centre and the width in one experiment, on the clock of its readings."""

    def __init__(self, objective: Objective, index: int) -> None:
        self._objective = objective
        self._index = index
        self._mechanism = mechanism = objective.system.mechanism
        response = mechanism.response
        assert response is not None
        self._formulas = [_of_time(response.centre), _of_time(response.width or Number(0.0))]
        self._measured = _peak_of(objective.experiments[index].logged[response.column]) if response.column else None

    def at(self, values: Floats, wavelengths: Floats) -> Floats:
        """A row of centres and a row of widths."""
        inputs = self._objective.inputs(values, self._index)
        centre, width = (course_of(each, self._mechanism, inputs, wavelengths, {}) for each in self._formulas)
        if self._measured:
            centre = centre + self._measured[0]
            width = self._measured[1]
        return np.array(np.broadcast_arrays(centre, width, wavelengths)[:2], dtype=float)

    def wait(self) -> float:
        """From the centre to the rise: the reaction may begin later, or only with a dose."""
        mechanism = self._mechanism
        if not (mechanism.begin or mechanism.doses):
            return 0.0
        inputs = self._objective.inputs(self._objective.parameters.start, self._index)
        begin = course_of(mechanism.begin, mechanism, inputs, 0.0, {}) if mechanism.begin else 0.0
        amounts = (course_of(each, mechanism, inputs, 0.0, {}) for each in _initial_amounts(mechanism))
        doses = [course_of(dose.time, mechanism, inputs, 0.0, {}) for dose in mechanism.doses]
        return float(np.nan_to_num(min(doses) if doses and not any(amounts) else begin))


def _initial_amounts(mechanism: Mechanism) -> list[Formula]:
    return [Name(initial_name(name)) for name in mechanism.species if name not in mechanism.assigned]


def _of_time(formula: Formula) -> Formula:
    """With t for the wavelength, so that `course_of` can evaluate it."""
    if formula == WAVELENGTH:
        return Time()
    return Call(formula.function, tuple(map(_of_time, formula.arguments))) if isinstance(formula, Call) else formula


def _peak_of(response: Logged) -> tuple[float, float]:
    """The centre and the width of a measured response, from where it is above half its height."""
    heights = np.abs(response.values - np.quantile(np.abs(response.values), 0.1))
    peak = int(heights.argmax())
    below = np.flatnonzero(heights < heights[peak] / 2)
    first = response.times[below[below < peak].max(initial=-1) + 1]
    last = response.times[below[below > peak].min(initial=len(heights)) - 1]
    return (first + last) / 2, (last - first + gap_at(response.times, last)) / _FWHM


def placed_by(objective: Objective) -> Flags:
    mechanism = objective.system.mechanism
    formulas = [mechanism.response.centre, mechanism.response.width] if mechanism.response else []
    names = names_behind(mechanism, formulas)
    return np.array([name in names for name in objective.parameters.quantities])


def plainly_on_the_rise(objective: Objective, values: Floats) -> bool:
    """A quick look, which spares good starts the cost of `placed_pulse`."""
    chirped = objective.spectral.chirped
    for index, run in enumerate(objective.experiments):
        if traces := traces_of(run, chirped, _BANDS * _TRACES_OF_A_BAND if chirped else _TRACES_OF_A_BAND):
            shape = Shape(objective, index)
            centres, widths = shape.at(values, traces.wavelengths)
            centres += shape.wait()
            allowed = _ROUGHLY * widths + gap_at(traces.times, centres[0])
            earliest = traces.begun - _SLOW_RISE * (traces.halfway - traces.begun)
            agrees = ((earliest - allowed <= centres) & (centres <= traces.halfway + allowed))[traces.is_clear]
            if any(2 * band.sum() < len(band) for band in np.array_split(agrees, _BANDS if chirped else 1)):
                return False
    return True


def placed_pulse(objective: Objective) -> Pulse | None:
    """None where no course in time could show a rise."""
    traces = [traces_of(run, objective.spectral.chirped) for run in objective.experiments]
    if not any(traces):
        return None
    with np.errstate(all="ignore"):
        return _Placer(objective, traces).pulse()


class _Placer:
    def __init__(self, objective: Objective, traces: list[Traces | None]) -> None:
        self.objective = objective
        self.placed = placed_by(objective)
        self.shapes = [Shape(objective, index) for index in range(len(traces))]
        self.waits = [shape.wait() for shape in self.shapes]
        # A blank has no rise of its own, and takes another experiment's.
        shown = [index for index, each in enumerate(traces) if each and each.is_clear.any()]
        shown = shown or [index for index, each in enumerate(traces) if each]
        found = {k: rise_of(each, objective.spectral.artefact) for k, each in enumerate(traces) if each and k in shown}
        self.rises: list[Rise] = [found.get(index, found[shown[0]]) for index in range(len(traces))]

    def misfits(self, values: Floats) -> Floats:
        """A row for the centres and a row for the widths, both in widths."""
        found = []
        for shape, wait, rise in zip(self.shapes, self.waits, self.rises, strict=True):
            centres, widths = shape.at(values, rise.wavelengths)
            found.append([(centres + wait - rise.centres) / rise.width, widths / rise.width - 1])
        return np.hstack(found)

    def pulse(self) -> Pulse:
        weights = np.concatenate([rise.weights for rise in self.rises])
        weights = np.sqrt(weights / weights.sum())

        def residuals(later: Floats | float = 0.0, wider: float = 0.0) -> Callable[[Floats], Floats]:
            moved = np.array(np.broadcast_arrays(later, wider, weights)[:2])
            return lambda values: (weights * (self.misfits(values) - moved)).ravel()

        values = self._fitted_afresh(residuals())
        later = self._fitted(residuals(later=1.0), values) - values
        wider = self._fitted(residuals(wider=1.0), values) - values
        along = np.concatenate([np.linspace(0, 1, len(rise.centres)) for rise in self.rises])
        ends = (along**3, (1 - along) ** 3) if self.objective.spectral.chirped else ()
        bends = [self._fitted(residuals(later=end), values) - values for end in ends]
        onsets = [self._onset(index, values) for index in range(len(self.shapes))]
        return Pulse(self.placed, values, later, wider, bends, onsets, self._missed(values))

    def _missed(self, values: Floats) -> bool:
        start = self.objective.parameters.start
        found = self.misfits(values)
        given = self.misfits(np.where(np.isnan(start), values, start))
        off_centre = not np.abs(given[0] - found[0]).max() <= _MISSED
        return off_centre or bool((np.abs(np.log((given[1] + 1) / (found[1] + 1))) > np.log(_MISSED_WIDTH)).any())

    def _onset(self, index: int, values: Floats) -> Onset:
        rise = self.rises[index]
        centres, widths = self.shapes[index].at(values, rise.wavelengths)
        if not np.isfinite([centres, widths]).all():
            centres, widths = rise.centres, np.array([rise.width])
        centre = float(np.median(centres))
        width = max(float(np.median(widths)), gap_at(self.objective.experiments[index].moments, centre) / 2)
        return Onset(centre, width or rise.width, centres.min() + self.waits[index], centres.max() + self.waits[index])

    def _fitted_afresh(self, residuals: Callable[[Floats], Floats]) -> Floats:
        """From any starts that were given, and then from values of all sizes, until it fits."""
        parameters = self.objective.parameters
        rng = np.random.default_rng(0)
        size = len(parameters)
        tries = [np.nan_to_num(parameters.start, nan=1.0), np.ones(size)]
        tries += list(rng.choice([-1, 1], (_MOST_TRIES, size)) * 10 ** rng.uniform(*_DECADES, (_MOST_TRIES, size)))
        ends: list[tuple[float, Floats]] = []
        for start in tries:
            values = np.clip(start, parameters.lower, parameters.upper)
            values = self._fitted(residuals, self._fitted(residuals, values, self._linear(residuals, values)))
            loss = _loss(residuals(values))
            agrees = any(abs(loss - other) <= _SETTLED * loss for other, _ in ends)
            ends.append((loss, values))
            if loss < _CLOSE_ENOUGH**2 or (agrees and loss == min(each for each, _ in ends) < 1):
                break
        return min(ends, key=lambda each: each[0])[1]

    def _linear(self, residuals: Callable[[Floats], Floats], values: Floats) -> Flags:
        """They are fitted first: while a term is far too small, a step in what is inside it is wild."""
        linear = self.placed.copy()
        for j in np.flatnonzero(self.placed):
            change = (abs(values[j]) + 1.0) * (np.arange(len(values)) == j)
            first, second = np.diff([residuals(values + count * change) for count in range(3)], axis=0)
            linear[j] = np.abs(second - first).max() < _DIFFERENCE * np.abs(first).max()
        return linear

    def _fitted(self, residuals: Callable[[Floats], Floats], values: Floats, free: Flags | None = None) -> Floats:
        parameters = self.objective.parameters
        for _ in range(_MOST_ITERATIONS):
            here = residuals(values)
            step = self._step(residuals, values, here, self.placed if free is None else free)
            trials = (np.clip(values + length * step, parameters.lower, parameters.upper) for length in _LENGTHS)
            better = next((each for each in trials if _loss(residuals(each)) < _loss(here) * (1 - _SETTLED)), None)
            if better is None:
                break
            values = better
        return values

    def _step(self, residuals: Callable[[Floats], Floats], values: Floats, here: Floats, free: Flags) -> Floats:
        """Gauss-Newton's, in the `free` parameters."""
        step = np.zeros(len(values))
        slopes = np.zeros((len(here), len(values)))
        for j in np.flatnonzero(free):
            for change in (_DIFFERENCE * abs(values[j]), abs(values[j]) + 1.0):  # the first may be lost in rounding
                difference = residuals(values + change * (np.arange(len(values)) == j)) - here
                if np.abs(difference).max() > _DIFFERENCE**1.5:
                    break
            slopes[:, j] = difference / change
        if np.isfinite(slopes).all() and np.isfinite(here).all():
            sizes = np.linalg.norm(slopes, axis=0)
            felt = sizes > 0
            step[felt] = np.linalg.lstsq(slopes[:, felt] / sizes[felt], -here, rcond=_DIFFERENCE)[0] / sizes[felt]
        return step


def _loss(residuals: Floats) -> float:
    return float(np.nan_to_num(residuals @ residuals, nan=np.inf))
