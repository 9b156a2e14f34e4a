"""Multistart: rounds of loose fits, until the best optimum has been reached often enough to be believed.

A round draws starts from the design, makes a loose fit from each, and polishes those that could be the best or rival
it, one from each valley. It then tries the neighbourhood of the best (see `moves`) for as long as that pays. Fits know
the best loss of earlier batches, and give up when they cannot hope to rival it (see `pilot`). `rounds` says when the
search ends. The scheme is our own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.objective.objective import Objective
from kinsym.objective.work import work_of_spectra
from kinsym.optimise.structs import STALLED
from kinsym.search import moves, rounds
from kinsym.search.loose_fit import (
    TOLERANCE,
    Attempt,
    GrowingFit,
    LooseFit,
    Start,
    beginnings,
    loose_fit,
    oscillates,
)
from kinsym.search.optima import NEGLIGIBLE, Optimum, Resolution, finished, misfit_of
from kinsym.search.pilot import Home, home_at
from kinsym.search.scales.bounds import has_scales, within_bounds
from kinsym.search.scales.design import design
from kinsym.search.valleys import End, Valleys

if TYPE_CHECKING:
    from kinsym.search.pulse.placing import Pulse

_POINTS_FOR_SCALES = 64  # of the design that shows each parameter's range
_NEAR = "starts near the best"
_TREND = 0.3  # the correlation between successive residuals
_TIMES_FOR_A_TREND = 15  # with fewer, a misfit may change its sign as often as noise does
_FAR = 1e-3  # of the data's sum of squares: with a trend, such a loss calls for fitting early times first
_CONTESTING = 2.0  # times the best loss: where another optimum lies so low, a third may lie lower
_STILL_FALLING = 2  # times the loss worth polishing, for a loose fit that was cut short
# Under chirp the loss is mostly noise, and a fit that is cut short is creeping towards equal rates, at great cost.
_FALLING_WITH_CHIRP = 10  # variances
_ITERATIONS_WITH_CHIRP = 70
_MOST_RECOMBINED = 16  # the best attempts, which lend their local parameters
_MOST_POLISHED = 6  # of one set of starts
_MOST_REFINEMENTS = 5  # in a round
_WORK_OF_A_RUN = 300  # besides its readings, as a number of readings. See `objective.work` for the unit


class _Best:
    """The best optimum so far, and what is asked of it again and again."""

    def __init__(self, objective: Objective, optimum: Optimum) -> None:
        self.optimum = optimum
        self.resolution = resolution = Resolution(objective, optimum)
        self.idle = moves.idle_in(objective, optimum, resolution.variance)
        self.exact = optimum.loss <= TOLERANCE**2 * objective.squared_norm
        self.trend = not self.exact and misfit_of(objective, optimum.values).correlation > _TREND


class Search:
    """A batch of fits depends only on those before it, so a seed gives one result wherever the fits are run."""

    def __init__(self, objective: Objective, options: Options, pulse: Pulse | None = None) -> None:
        self.options = options
        self.objective = objective
        self.rng = np.random.default_rng(options.seed)
        self.pulse = pulse
        self.scales = self._design(_POINTS_FOR_SCALES, keep_starts=False)
        self._given = ~np.isnan(objective.parameters.start)
        self.guess = self._design(1)[0] if self._given.any() else self.scales[0]
        self._oscillating = not pulse and oscillates(objective)
        rough = not self._oscillating  # errors add up over many periods, and fine derivatives keep the steps short
        self.loose = loose_fit(objective, np.vstack([self.guess, self.scales]), options.max_iterations, rough)
        self._placed = pulse.placed if pulse else np.zeros_like(self._given)
        self.kinetic = ~self.loose.amplitudes & ~self._placed
        interchangeable = moves.interchangeable(objective) if pulse else np.zeros_like(self._given)
        self.valleys = Valleys(objective, self.kinetic, interchangeable)
        kinetic = set(np.array(objective.parameters.quantities)[self.kinetic])
        self._quantities = len(kinetic)
        self.most_iterations = options.max_iterations  # of a polished fit, with its loose one
        if objective.spectral.chirped and self.most_iterations is None:
            self.most_iterations = _ITERATIONS_WITH_CHIRP
        self.ends: list[Attempt] = []  # where each start ended
        self.optima: list[Optimum] = []  # best first
        self._work = 0.0
        self._exchanged_at = math.inf  # the best loss when constants last changed places
        self._best: _Best | None = None
        self._varied_at: _Best | None = None
        self._beginnings: list[Objective] = []

    def _design(self, count: int, keep_starts: bool = True, width: float = 0.0) -> Floats:
        return design(self.objective, count, self.rng, self.pulse, keep_starts=keep_starts, width=width)

    def run(self) -> None:
        asked = self.options.starts
        for number, plan in enumerate([rounds.FULL] if asked else rounds.ROUNDS):
            before = self._best
            size = plan.size(self._quantities)
            attempts = self._from_afar(self._starts(asked or size, number, plan.width), number)
            self.ends += attempts
            self._refine(attempts, size)
            if asked or self._enough(number + 1, self._has_gained_on(before)):
                return

    def _enough(self, done: int, gained: bool) -> bool:
        if not self._best:
            return self._work > rounds.MOST_WORK
        return rounds.enough(done, self._work, self.reached_best(), self._signs(self._best), gained)

    def _from_afar(self, starts: list[Floats], number: int) -> list[Attempt]:
        """By the kind of fit that the readings call for, and by the other too while the best is far from them."""
        attempts = self._try(starts, "starts", self._fit(self._oscillating))
        if number == 0 and sum(each.loss == math.inf or each.costly for each in attempts) > len(attempts) / 2:
            self.loose = self.loose.unlimited(self.objective.kinetics.most_steps)
            self._beginnings = []
            attempts = self._try(starts, "starts", self._fit(self._oscillating))
        if self._far_from_the_data():
            again = self._try(starts, "starts again", self._fit(not self._oscillating))
            attempts = [min(pair, key=lambda each: each.loss) for pair in zip(attempts, again, strict=True)]
        return attempts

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

    def _fit(self, growing: bool, home: Home | None = None) -> LooseFit | GrowingFit:
        loose = self.loose
        if self._best:
            loose = replace(loose, ceiling=self.valleys.loose_ceiling(self._best.resolution.about_as_good), home=home)
        if growing and not self._beginnings:
            self._beginnings = beginnings(loose.objective, self.pulse.onsets if self.pulse else [])
        return GrowingFit(loose, self._beginnings) if growing else loose

    def _try(self, starts: Sequence[Start], what: str, fit: LooseFit | GrowingFit) -> list[Attempt]:
        """Where each start ends, after any polishing."""
        if not starts:
            return []
        attempts = run_all(fit, starts, self.options, what)
        self._work += _work_of_an_evaluation(self.objective) * sum(each.evaluations for each in attempts)
        polished = self._polished(_ranked(attempts))
        self.optima = sorted([*self.optima, *polished.values()], key=lambda each: each.loss)
        if self.optima and not (self._best and self._best.optimum is self.optima[0]):
            self._best = _Best(self.objective, self.optima[0])
        return [
            each._replace(loss=end.loss, values=end.values, status=STALLED) if (end := polished.get(id(each))) else each
            for each in attempts
        ]

    def _polished(self, ranked: list[Attempt]) -> dict[int, Optimum]:
        """By the identity of the attempts."""
        if not ranked:
            return {}
        best = self._best
        resolution = (
            best.resolution if best and best.optimum.loss <= ranked[0].loss else Resolution(self.objective, ranked[0])
        )
        ceiling = self.valleys.loose_ceiling(resolution.about_as_good)
        chosen = self._promising(ranked, ceiling, resolution.variance)
        task = partial(finished, self.objective, self.most_iterations, replace(self.loose, ceiling=ceiling))
        optima = run_all(task, chosen, self.options, "best fits")
        return {id(attempt): each for attempt, each in zip(chosen, optima, strict=True) if each.loss < math.inf}

    def _promising(self, ranked: list[Attempt], ceiling: float, variance: float) -> list[Attempt]:
        """Those that could be the best or a rival of it, and are not in a valley that is known already."""
        unsettled = _STILL_FALLING * ceiling
        if self.objective.spectral.chirped:
            unsettled = ceiling + _FALLING_WITH_CHIRP * variance
        valleys = self.valleys
        chosen = list[Attempt]()
        for attempt in ranked:
            if len(chosen) < _MOST_POLISHED and attempt.loss <= (ceiling if attempt.settled else unsettled):
                known: list[End] = [*self.optima, *chosen]
                if not any(valleys.is_at(attempt, each) or valleys.leads_to(attempt, each, variance) for each in known):
                    chosen.append(attempt)
        return chosen

    def _refine(self, attempts: list[Attempt], size: int) -> None:
        """Try the neighbourhood of the best, again and again while that finds a better one."""
        has_neighbours = self.kinetic.sum() > 1 or self.objective.spectral.artefact
        for _ in range(_MOST_REFINEMENTS if has_neighbours else 0):
            if not (best := self._best):
                return
            doubted = self._is_worth_varying(best)
            self._varied_at = best if doubted else self._varied_at
            growing = self._oscillating and not doubted
            attempts = self._try(self._varied(best, attempts, size // 2 if doubted else 0), _NEAR, self._fit(growing))
            if not self._has_gained_on(best):
                # Beside a false optimum may lie the true one.
                home = None if best.trend else home_at(best.optimum.values, self.kinetic)
                attempts += self._try(self._exchanged(best), _NEAR, self._fit(growing, home))
            if not self._has_gained_on(best) or self._work > rounds.MOST_WORK:
                return

    def _is_worth_varying(self, best: _Best) -> bool:
        """In every round, if the fit itself is faulty. That others fit nearly as well is a reason to do it once."""
        signs = self._signs(best)
        faulty = signs.trend or signs.idle
        return bool(self.options.starts) or faulty or (signs.contested and self._has_gained_on(self._varied_at))

    def _has_gained_on(self, earlier: _Best | None) -> bool:
        if not earlier:
            return bool(self.optima)
        resolution = earlier.resolution
        gain = earlier.optimum.loss - self.optima[0].loss
        return gain > max(NEGLIGIBLE * resolution.variance, resolution.uncertainty)

    def _varied(self, best: _Best, attempts: list[Attempt], count: int) -> list[Start]:
        values = best.optimum.values
        starts: list[Start] = [*moves.revived(values, self.scales, best.idle & self.kinetic, count, self.rng)]
        points = self.scales[self.rng.permutation(len(self.scales))[: count - len(starts) // 2]]
        starts += moves.redrawn(values, points, best.idle & ~self._placed, self.rng)
        if self.pulse and self.objective.spectral.artefact:
            starts += self.pulse.about(values)
        others = [each.values for each in _ranked(attempts)[:_MOST_RECOMBINED]]
        return [*starts, *moves.recombined(self.objective, [values, *others])]

    def _exchanged(self, best: _Best) -> list[Floats]:
        """Once for each best loss. That is how twins are found, so it is done even for a fit that is not in doubt."""
        if best.resolution.equal + NEGLIGIBLE * best.resolution.variance >= self._exchanged_at:
            return []
        self._exchanged_at = best.optimum.loss
        most = rounds.FULL.size(self._quantities) // 2
        return moves.exchanged(best.optimum.values, self.scales, self.kinetic, most, self.rng)

    def _far_from_the_data(self) -> bool:
        if not self._best or (self.pulse and self.objective.system.kernels.linear):  # those hardly oscillate
            return False
        return self._best.trend and self._best.optimum.loss > _FAR * self.objective.squared_norm

    def _reached(self, best: _Best) -> list[bool]:
        return self.valleys.reached(self.ends, self.optima, best.resolution)

    def reached_best(self) -> int:
        return sum(self._reached(self._best)) if self._best else 0

    def _signs(self, best: _Best) -> rounds.Signs:
        if best.exact:
            return rounds.Signs(False, False, False)
        others = [end.loss for end, reached in zip(self.ends, self._reached(best), strict=True) if not reached]
        contested = min(others, default=math.inf) < _CONTESTING * best.optimum.loss
        sparse = max(len(run.times) for run in self.objective.experiments) < _TIMES_FOR_A_TREND
        return rounds.Signs(best.trend, bool((best.idle & self.kinetic).any()), contested or sparse)


def _ranked(attempts: list[Attempt]) -> list[Attempt]:
    return sorted((each for each in attempts if each.loss < math.inf), key=lambda each: each.loss)


def _work_of_an_evaluation(objective: Objective) -> float:
    states = len(objective.system.kernels.states)
    work = 0.0
    for experiment, own in zip(objective.experiments, objective.parameters.of_experiment, strict=True):
        work += (2 + states) * (1 + len(own)) * (_WORK_OF_A_RUN + len(experiment.times))
    return work + work_of_spectra(objective.mixtures)
