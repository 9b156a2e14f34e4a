"""Multistart: rounds of loose fits, until the best optimum has been reached often enough to be believed.

A round draws starts from the design, makes a loose fit from each, and polishes those that could be the best or rival
it. It then tries the neighbourhood of the best (see `moves`) for as long as that pays. The search ends when several
starts have reached the best loss and that fit shows no sign of being false, or when its work is spent. The rounds and
the stopping rule are our own.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.objective.objective import Objective
from kinsym.search import moves
from kinsym.search.loose_fit import TOLERANCE, Attempt, GrowingFit, loose_fit
from kinsym.search.optima import NEGLIGIBLE, Optimum, Resolution, close, misfit_of, polish
from kinsym.search.scales.bounds import has_scales, within_bounds
from kinsym.search.scales.design import design

if TYPE_CHECKING:
    from kinsym.search.pulse.placing import Pulse

_WIDTHS = 0.0, 1.0, 0.0, 2.0, 0.5, 0.0, 3.0, 1.0  # for each round, the decades by which its ranges are stretched
_POINTS_FOR_SCALES = 64  # of the design that shows each parameter's range
_STARTS_EACH = 4  # in a round: for each kinetic quantity, and once more
_MOST_STARTS = 64
_CONVINCING = 4  # starts that reach the same sum of squares
_ROUNDS_IF_SUSPECT = 4  # the fewest, while the best fit looks wrong
_TREND = 0.3  # the correlation between successive residuals
_FAR = 1e-3  # of the data's sum of squares: with a trend, such a loss calls for fitting early times first
_UNSETTLED = 1e-4  # of the loss: what a loose fit may leave
_TYPICAL_ERROR = 0.15  # of its model, as a share of its tolerance
_STILL_FALLING = 2  # times the loss worth polishing, for a loose fit that was cut short
# Under chirp the loss is mostly noise, and a fit that is cut short is creeping towards equal rates, at great cost.
_FALLING_WITH_CHIRP = 10  # variances
_ITERATIONS_WITH_CHIRP = 70
_MOST_RECOMBINED = 16  # the best attempts, which lend their local parameters
_MOST_POLISHED = 6  # of one set of starts
_MOST_REFINEMENTS = 5  # in a round
# Work is counted and not timed, in units of roughly 10 ns.
_MOST_WORK = 2e9
_WORK_IF_SUSPECT = 2e8
_WORK_OF_A_RUN = 300  # besides its readings, as a number of readings
_WORK_OF_A_MIXTURE = 3e4  # besides its cells
_WORK_OF_A_CELL = 0.5
_WORK_OF_A_WEIGHTED_CELL = 10  # each wavelength then needs a projection of its own


class Search:
    """Nothing in it depends on kinetic, so a seed gives the same result wherever the fits are run."""

    def __init__(self, objective: Objective, options: Options, pulse: Pulse | None = None) -> None:
        self.options = options
        self.objective = objective
        self.rng = np.random.default_rng(options.seed)
        self.pulse = pulse
        self.scales = self._design(_POINTS_FOR_SCALES, keep_starts=False)
        self._given = ~np.isnan(objective.parameters.start)
        self.guess = self._design(1)[0] if self._given.any() else self.scales[0]
        self.loose = loose_fit(objective, np.vstack([self.guess, self.scales]), options.max_iterations)
        self._placed = pulse.placed if pulse else np.zeros_like(self._given)
        self.kinetic = ~self.loose.amplitudes & ~self._placed
        self.interchangeable = moves.interchangeable(objective) if pulse else np.zeros_like(self._given)
        kinetic = set(np.array(objective.parameters.quantities)[self.kinetic])
        self.size = min(_STARTS_EACH * (1 + len(kinetic)), _MOST_STARTS)
        self.most_iterations = options.max_iterations  # of a polished fit, with its loose one
        if objective.spectral.chirped and self.most_iterations is None:
            self.most_iterations = _ITERATIONS_WITH_CHIRP
        self.losses: list[float] = []  # where each start ended
        self.optima: list[Optimum] = []  # best first
        self._work = 0.0
        self._exchanged_at = math.inf  # the best loss when constants last changed places

    def _design(self, count: int, keep_starts: bool = True, width: float = 0.0) -> Floats:
        return design(self.objective, count, self.rng, self.pulse, keep_starts=keep_starts, width=width)

    def run(self) -> None:
        asked = self.options.starts
        for number, width in enumerate(_WIDTHS[: 1 if asked else None]):
            starts = self._starts(asked or self.size, number, width)
            attempts = self._try(starts, "starts")
            if number == 0 and sum(each.loss == math.inf for each in attempts) > len(attempts) / 2:
                most_steps = self.objective.kinetics.most_steps  # the model itself may need that many
                self.loose = replace(self.loose, objective=self.loose.objective.replaced(most_steps=most_steps))
                attempts = self._try(starts, "starts")
            if self._far_from_the_data():
                onsets = self.pulse.onsets if self.pulse else []
                again = self._try(starts, "starts, early times first", GrowingFit(self.loose, onsets))
                attempts = [min(pair, key=lambda each: each.loss) for pair in zip(attempts, again, strict=True)]
            self.losses += [attempt.loss for attempt in attempts]
            self._refine(attempts)
            if asked or self._work > _MOST_WORK or self._convinced(number + 1):
                return

    def _starts(self, count: int, number: int, width: float) -> list[Floats]:
        """Half of them keep the starts that were given, or stay near those if none is missing."""
        first = [self.guess] if number == 0 else []
        count -= len(first)
        if self.options.starts and has_scales(self.objective):
            others = self._design(count + 1, keep_starts=False)[1:]
            return [*first, *within_bounds(self.objective, others, self.rng)]
        kept = count // 2 if self._given.any() else 0
        near = self._design(kept + 1, width=width)[1:] if kept else self.scales[:0]
        if self._given.all():
            near = np.where(self._placed, near, moves.scattered(self.objective, near, self.rng))
        fresh = self._design(count - kept + 1, keep_starts=False, width=width)[1:]
        return [*first, *near, *fresh]

    def _try(self, starts: list[Floats], what: str, fit: GrowingFit | None = None) -> list[Attempt]:
        attempts = run_all(fit or self.loose, starts, self.options, what)
        self._work += _work_of_an_evaluation(self.objective) * sum(each.evaluations for each in attempts)
        if ranked := _ranked(attempts):
            polished = run_all(
                partial(polish, self.objective, self.most_iterations),
                self._promising(ranked),
                self.options,
                "best fits",
            )
            self.optima += [each for each in polished if each.loss < math.inf]
            self.optima.sort(key=lambda each: each.loss)
        return attempts

    def _loose_ceiling(self, loss: float) -> float:
        """The most that a loose fit may show at an optimum with this sum of squares."""
        return loss * (1 + _UNSETTLED) + self.objective.uncertainty(loss, _TYPICAL_ERROR * TOLERANCE)

    def _promising(self, ranked: list[Attempt]) -> list[Attempt]:
        """Those that could be the best or a rival of it, and are not at an optimum that is known already."""
        polished = self.optima and self.optima[0].loss < ranked[0].loss
        resolution = Resolution(self.objective, self.optima[0] if polished else ranked[0])
        limit = self._loose_ceiling(resolution.about_as_good)
        unsettled = _STILL_FALLING * limit
        if self.objective.spectral.chirped:
            unsettled = limit + _FALLING_WITH_CHIRP * resolution.variance
        chosen = list[Attempt]()
        for attempt in ranked:
            if len(chosen) < _MOST_POLISHED and attempt.loss <= (limit if attempt.settled else unsettled):
                known: list[Optimum | Attempt] = [*self.optima, *chosen]
                if not any(self.is_known(attempt, each) for each in known):
                    chosen.append(attempt)
        return chosen

    def is_known(self, found: Optimum | Attempt, known: Optimum | Attempt) -> bool:
        """Whether it is no better than that one, and lies at it, or at a twin of it."""
        if not known.loss <= self._loose_ceiling(found.loss):
            return False
        if not self.interchangeable.any():
            return close(found.values, known.values)
        one, other = (np.sort(each.values[self.interchangeable]) for each in (found, known))
        rest = self.kinetic & ~self.interchangeable
        tied = found.loss <= self._loose_ceiling(known.loss)
        twin = tied and close(one, other) and close(found.values[rest], known.values[rest])
        return twin or close(found.values, known.values)

    def _refine(self, attempts: list[Attempt]) -> None:
        """Try the neighbourhood of the best, again and again while that finds a better one."""
        kinetic = self.kinetic
        has_neighbours = kinetic.sum() > 1 or self.objective.spectral.artefact
        for _ in range(_MOST_REFINEMENTS if self.optima and has_neighbours else 0):
            best = self.optima[0]
            resolution = Resolution(self.objective, best)
            points = self.scales[self.rng.permutation(len(self.scales))[: self.size // 2]]
            starts = moves.redrawn(best.values, points, self._idle_in(best, resolution), self.rng)
            if resolution.equal < self._exchanged_at:
                starts += moves.exchanged(best.values, self.scales, kinetic, self.size // 2, self.rng)
            if self.pulse and self.objective.spectral.artefact:
                starts += self.pulse.about(best.values)
            others = [each.values for each in _ranked(attempts)[:_MOST_RECOMBINED]]
            starts += moves.recombined(self.objective, [best.values, *others])
            self._exchanged_at = best.loss
            attempts = self._try(starts, "starts near the best")
            gain = best.loss - self.optima[0].loss
            if gain <= max(NEGLIGIBLE * resolution.variance, resolution.uncertainty) or self._work > _MOST_WORK:
                return

    def _idle_in(self, optimum: Optimum, resolution: Resolution) -> Flags:
        return moves.idle_in(self.objective, optimum, resolution.variance) & ~self._placed

    def _far_from_the_data(self) -> bool:
        if not self.optima or (self.pulse and self.objective.system.kernels.linear):  # those hardly oscillate
            return False
        best = self.optima[0]
        poor = best.loss > _FAR * self.objective.squared_norm
        return poor and misfit_of(self.objective, best.values).correlation > _TREND

    def reached_best(self) -> int:
        limit = self._loose_ceiling(Resolution(self.objective, self.optima[0]).equal)
        return sum(loss <= limit for loss in self.losses)

    def _convinced(self, rounds: int) -> bool:
        """A false optimum can draw most starts. Its signs are a step with no effect, or a trend in the residuals."""
        if not self.optima or self.reached_best() < _CONVINCING:
            return False
        best = self.optima[0]
        exact = best.loss <= TOLERANCE**2 * self.objective.squared_norm
        if exact or rounds >= _ROUNDS_IF_SUSPECT or self._work > _WORK_IF_SUSPECT:
            return True
        idle = self._idle_in(best, Resolution(self.objective, best)) & self.kinetic
        return not idle.any() and misfit_of(self.objective, best.values).correlation < _TREND


def _ranked(attempts: list[Attempt]) -> list[Attempt]:
    return sorted((each for each in attempts if each.loss < math.inf), key=lambda each: each.loss)


def _work_of_an_evaluation(objective: Objective) -> float:
    states = len(objective.system.kernels.states)
    work = 0.0
    for experiment, own in zip(objective.experiments, objective.parameters.of_experiment, strict=True):
        work += (2 + states) * (1 + len(own)) * (_WORK_OF_A_RUN + len(experiment.times))
    for mixture in objective.mixtures:
        of_a_cell = _WORK_OF_A_CELL if mixture.weights is None else _WORK_OF_A_WEIGHTED_CELL
        work += _WORK_OF_A_MIXTURE + mixture.data.size * of_a_cell
    return work
