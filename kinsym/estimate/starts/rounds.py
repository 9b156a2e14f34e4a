"""Rounds of loose fits, until the best optimum has been reached often enough to be believed."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kinsym.arrays import Floats
from kinsym.estimate.problem import Problem
from kinsym.estimate.starts import moves
from kinsym.estimate.starts.design import design
from kinsym.estimate.starts.optima import Optimum, Yardstick, polish
from kinsym.estimate.starts.rough import TOLERANCE, Attempt, rough_fit
from kinsym.parallel import run_all

_MOST_ROUNDS = 6
_CONVINCING = 4  # starts that reach the same sum of squares
_MOST_POLISHED = 6  # in a round
_MOST_REFINEMENTS = 5  # in a round
_WIDTHS = 0.0, 0.0, 1.0, 0.0, 2.0, 0.5  # of each round's design


class Search:
    """Nothing in it depends on timing, so a seed gives the same result wherever the fits are run."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rng = problem, np.random.default_rng(problem.options.seed)
        self.scales = design(problem, 64, self.rng, keep_starts=False)
        self.guess = design(problem, 1, self.rng)[0] if not np.isnan(problem.parameters.start).all() else self.scales[0]
        self.rough = rough_fit(problem, np.vstack([self.guess, self.scales]))
        timing = {
            name
            for name, linear in zip(problem.parameters.quantities, self.rough.amplitudes, strict=True)
            if not linear
        }
        self.size = min(4 + 4 * len(timing), 64)
        self.sums: list[float] = []  # where each start ended
        self.optima: list[Optimum] = []  # best first
        self._refined = math.inf

    def run(self) -> None:
        asked = self.problem.options.starts
        for number, width in enumerate(_WIDTHS[: 1 if asked else _MOST_ROUNDS]):
            attempts = self._try(self._starts(asked or self.size, number, width), "starts")
            self.sums += [attempt.ssq for attempt in attempts]
            if sum(attempt.ssq == math.inf for attempt in attempts) > len(attempts) / 2:
                self.rough = replace(self.rough, most_steps=100_000)
            self._refine(attempts)
            if self._convinced():
                return

    def _starts(self, count: int, number: int, width: float) -> list[Floats]:
        """Starts that were given are kept in the first of them and in half of the rest, while any are missing."""
        given = ~np.isnan(self.problem.parameters.start)
        first = [self.guess] if number == 0 else []
        count -= len(first)
        kept = count // 2 if given.any() else 0
        near = design(self.problem, kept + 1, self.rng, width=width)[1:] if kept else self.scales[:0]
        if given.all():
            near = near * 10 ** self.rng.normal(0, 0.7, near.shape)
        return [*first, *near, *design(self.problem, count - kept + 1, self.rng, keep_starts=False, width=width)[1:]]

    def _try(self, starts: list[Floats], what: str) -> list[Attempt]:
        attempts = run_all(self.rough, starts, self.problem.options, what)
        self._polish(sorted((each for each in attempts if each.ssq < math.inf), key=lambda each: each.ssq))
        return attempts

    def _roughly(self, ssq: float) -> float:
        """The most that a loose fit may show at an optimum with this sum of squares."""
        error = TOLERANCE * self.problem.power**0.5
        return ssq * (1 + 1e-4) + 0.3 * error * ssq**0.5 + error**2

    def _polish(self, attempts: list[Attempt]) -> None:
        """Those that could be the best or a rival of it, and are not at an optimum that is known already."""
        if not attempts:
            return
        yardstick = Yardstick(self.problem, min([attempts[0].ssq, *(each.ssq for each in self.optima)]))
        limit, chosen = self._roughly(yardstick.about_as_good), list[Attempt]()
        for attempt in attempts:
            known = [each for each in [*self.optima, *chosen] if each.ssq <= self._roughly(attempt.ssq)]
            if len(chosen) < _MOST_POLISHED and attempt.ssq <= (limit if attempt.settled else 2 * limit):
                if not any(np.allclose(attempt.values, each.values, rtol=1e-2, atol=0) for each in known):
                    chosen.append(attempt)
        polished = run_all(partial(polish, self.problem), chosen, self.problem.options, "best fits")
        self.optima = sorted(
            [*self.optima, *(each for each in polished if each.ssq < math.inf)], key=lambda each: each.ssq
        )

    def _refine(self, attempts: list[Attempt]) -> None:
        """Try the neighbourhood of the best, again and again while that finds a better one."""
        for _ in range(_MOST_REFINEMENTS):
            if not self.optima or self.size <= 8:
                return
            best = self.optima[0]
            yardstick = Yardstick(self.problem, best.ssq)
            points = self.scales[self.rng.permutation(len(self.scales))[: self.size // 2]]
            starts = moves.redrawn(best.values, points, moves.idle_in(best, yardstick.variance), self.rng)
            if yardstick.equal < self._refined:
                starts += moves.exchanged(best.values, self.scales, ~self.rough.amplitudes, self.size // 2, self.rng)
            leaders = sorted((each for each in attempts if each.ssq < math.inf), key=lambda each: each.ssq)[:16]
            starts += moves.recombined(self.problem, [best.values, *(each.values for each in leaders)])
            self._refined = best.ssq
            attempts = self._try(starts, "starts near the best")
            if Yardstick(self.problem, self.optima[0].ssq).equal + 0.01 * yardstick.variance >= best.ssq:
                return

    def reached_best(self) -> int:
        limit = self._roughly(Yardstick(self.problem, self.optima[0].ssq).equal)
        return sum(ssq <= limit for ssq in self.sums)

    def _convinced(self) -> bool:
        if not self.optima:
            return False
        best = self.optima[0]
        doubtful = moves.idle_in(best, Yardstick(self.problem, best.ssq).variance).any()
        return self.reached_best() >= _CONVINCING * (4 if doubtful else 1)
