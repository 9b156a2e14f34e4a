"""The search for every scheme's optimum at once, with the starts spent where they can change the ranking.

Schemes enter from the simplest up, and each starts from the optimum of the best one nested in it as well as from
draws of its own. Rounds follow. In each, a scheme borrows the constants of the steps that it shares with the leader,
and goes back to any nested scheme that has overtaken it. One that is near the lead gets more draws, until its optimum
has been reached several times. One that is far behind gets few, unless the leader itself misses the data: then the
truth may be anywhere. Everything is counted and nothing timed, so a seed gives one result wherever the fits run.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.assess.compare.verdict import misfit_over_noise
from kinsym.base.arrays import Floats
from kinsym.base.errors import SolveError
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.discovery.kinship import counterparts
from kinsym.fitting import Problem
from kinsym.language.formula import Name
from kinsym.language.mechanism import initial_name
from kinsym.methods.reweighting import as_white
from kinsym.objective.objective import Objective
from kinsym.optimise.marquardt import minimise
from kinsym.search.loose_fit import LooseFit, loose_fit
from kinsym.search.pulse import pulse_of
from kinsym.search.scales.design import design
from kinsym.search.thinning import thinned

TOLERANCE = 1e-4  # of the integrator: enough to rank the optima, which are polished afterwards
_SETTLED = 0.03  # variances left to gain
_ITERATIONS = 30  # a fit that is still moving goes on in the next round, if it is its scheme's best
_DRAWS = 24  # are made at a time
_FIRST_DRAWS = 2
_DRAWS_A_ROUND = 3
# In units of the deviance, which are variances near the lead.
NEAR = 25.0  # behind the leader: a better optimum could make it plausible
_SAME = 0.5  # two losses are those of one optimum
# The starts that a scheme gets at least, the times that they must reach its best optimum, and the most that it gets.
_IF_FAR = 4, 2, 8
_IF_NEAR = 10, 3, 20
_IF_NONE_FITS = 16, 4, 28
_SUSPECT = 1.25  # the leader's residuals over the noise
_MOST_ROUNDS = 8
_NEGLIGIBLE = 1e-4  # a constant this far from its draw leaves its step idle, or else instant


class Attempt(NamedTuple):
    deviance: float  # infinite if the start has no solution
    values: Floats
    dof: int
    settled: bool


class Entrant:
    """A scheme, and where its starts have ended."""

    def __init__(self, name: str, problem: Problem, nested: Sequence[Entrant] = ()) -> None:
        self.name = name
        self.problem = problem
        posed = problem.objective
        self.scheme = posed.system.mechanism
        plain = as_white(posed, posed.noise.groups) if posed.noise.groups else posed
        self._pulse = pulse_of(plain)
        self.objective = thinned(plain, self._pulse.onsets if self._pulse else ())
        self._rng = np.random.default_rng([problem.options.seed, zlib.crc32(name.encode(errors="replace"))])
        self._draws = self._drawn(keep_starts=True)
        self.loose = loose_fit(self.objective, np.array(self._draws), problem.options.max_iterations)
        self.best = Attempt(math.inf, self._draws[0], self.objective.dof(0), True)
        self.deviances: list[float] = []
        self.nested = list(nested)
        self._borrowed: dict[tuple[str, float], float] = {}  # for each loan, the lender's deviance at the time

    @property
    def score(self) -> float:
        """BIC, but for a constant."""
        return self.best.deviance - self.best.dof * math.log(self.objective.points)

    def contains(self) -> set[str]:
        """The schemes that are special cases or limits of it."""
        return {name for each in self.nested for name in (each.name, *each.contains())}

    def record(self, attempt: Attempt) -> None:
        self.deviances.append(attempt.deviance)
        self.best = min(self.best, attempt, key=lambda each: each.deviance)

    def draws(self, count: int) -> list[Floats]:
        while len(self._draws) < count:
            self._draws += self._drawn(keep_starts=False)[1:]
        taken, self._draws = self._draws[:count], self._draws[count:]
        return taken

    def typical_values(self, count: int, rng: np.random.Generator) -> Floats:
        """Points x parameters, from the data's scales alone."""
        points = design(self.objective, count, rng, self._pulse, keep_starts=False)
        points[1::2] = _with_traces(self.objective, points[1::2], rng)
        return points

    def _drawn(self, keep_starts: bool) -> list[Floats]:
        points = self.typical_values(_DRAWS, self._rng)
        start = self.objective.parameters.start
        if keep_starts and not np.isnan(start).all():
            points[0] = design(self.objective, 1, self._rng, self._pulse)[0]
        return list(points)

    def borrowing(self, lender: Entrant, measured: Collection[str], factors: Sequence[float]) -> list[Floats]:
        """The lender's constants for the steps that they share, and the others drawn and times each factor."""
        loan = lender.name, factors[0]
        if not lender.best.deviance < self._borrowed.get(loan, math.inf) - _SAME:
            return []
        self._borrowed[loan] = lender.best.deviance
        parts = counterparts(lender.scheme, self.scheme, measured)
        theirs = dict(zip(lender.objective.parameters.names, lender.best.values.tolist(), strict=True))
        own = self.objective.parameters
        names = zip(own.names, own.quantities, strict=True)
        lent = np.array([theirs.get(parts.get(each, "") + name[len(each) :], math.nan) for name, each in names])
        if np.isnan(lent).all():
            return []
        pairs = zip(self.draws(len(factors)), factors, strict=True)
        return [np.where(np.isnan(lent), point * factor, lent) for point, factor in pairs]

    def wants_more(self, budget: tuple[int, int, int]) -> bool:
        fewest, convincing, most = budget
        reached = sum(each <= self.best.deviance + _SAME for each in self.deviances)
        return len(self.deviances) < (fewest if reached >= convincing else most)


class Contest:
    def __init__(self, measured: Collection[str], options: Options) -> None:
        self.measured = measured
        self.options = options
        self.entrants: list[Entrant] = []

    @property
    def ranked(self) -> list[Entrant]:
        return sorted(self.entrants, key=lambda each: each.score)

    def enter(self, entrants: Sequence[Entrant], what: str) -> None:
        """A generation at a time, so that those nested in a scheme are fitted before it."""
        self.entrants += entrants
        waiting = list(entrants)
        while waiting:
            ready = [each for each in waiting if all(nested.deviances for nested in each.nested)]
            waiting = [each for each in waiting if each not in ready]
            self._try({each: self._first_starts(each) for each in ready}, what)
            for entrant in (each for each in ready if each.best.deviance == math.inf):  # it may need many steps
                patient = entrant.loose.objective.replaced(most_steps=entrant.objective.kinetics.most_steps)
                entrant.loose = replace(entrant.loose, objective=patient)

    def _first_starts(self, entrant: Entrant) -> list[Floats]:
        nested = min(entrant.nested, key=lambda each: each.best.deviance, default=None)
        borrowed = entrant.borrowing(nested, self.measured, [1.0]) if nested else []
        return borrowed + entrant.draws(self.options.starts or _FIRST_DRAWS)

    def settle(self) -> None:
        """Go on until no start is left that could change the ranking."""
        for _ in range(_MOST_ROUNDS if self.entrants else 0):
            leader = self.ranked[0]
            suspect = self.is_suspect(leader)
            starts = {each: self._further_starts(each, leader, suspect) for each in self.entrants}
            if not any(starts.values()):
                return
            self._try(starts, "further starts")

    def is_suspect(self, entrant: Entrant) -> bool:
        try:
            return entrant.score == math.inf or misfit_over_noise(entrant.objective, entrant.best.values) > _SUSPECT
        except SolveError:  # the search solved it only loosely
            return True

    def _further_starts(self, entrant: Entrant, leader: Entrant, suspect: bool) -> list[Floats]:
        near = entrant.best.deviance < leader.best.deviance + NEAR
        starts = [] if entrant.best.settled else [entrant.best.values]
        for nested in entrant.nested:
            if nested.best.deviance < entrant.best.deviance - _SAME:
                starts += entrant.borrowing(nested, self.measured, [_NEGLIGIBLE, 1 / _NEGLIGIBLE])
        if entrant is not leader:
            starts += entrant.borrowing(leader, self.measured, [1.0] * (1 + near))
        if entrant.wants_more(_IF_NONE_FITS if suspect else _IF_NEAR if near else _IF_FAR):
            starts += entrant.draws(_DRAWS_A_ROUND if near or suspect else 1)
        return starts

    def _try(self, starts: dict[Entrant, list[Floats]], what: str) -> None:
        pairs = [(entrant, start) for entrant, own in starts.items() for start in own]
        attempts = run_all(attempt, [(entrant.loose, start) for entrant, start in pairs], self.options, what)
        for (entrant, _), found in zip(pairs, attempts, strict=True):
            entrant.record(found)


def attempt(task: tuple[LooseFit, Floats]) -> Attempt:
    loose, start = task
    objective = loose.objective
    minimum = minimise(
        objective,
        loose.with_amplitudes(start),
        most_iterations=min(_ITERATIONS, loose.most_iterations),
        tolerance=max(TOLERANCE, objective.kinetics.rtol) if objective.kinetics.exact else None,
        settled=_SETTLED / objective.points,
    )
    if not minimum.loss < math.inf:
        return Attempt(math.inf, start, objective.dof(0), True)
    loss = max(minimum.loss, TOLERANCE**2 * objective.squared_norm, 1e-300)  # the solver's error must not decide
    deviance = loss if objective.noise.known_scale else objective.points * math.log(loss)
    return Attempt(deviance, minimum.values, objective.dof(minimum.eliminated), minimum.reached)


def _with_traces(objective: Objective, points: Floats, rng: np.random.Generator) -> Floats:
    """An amount that is neither given nor read may be a trace, as a poison is: less than the least that is given."""
    parameters = objective.parameters
    scheme = objective.system.mechanism
    runs = objective.experiments
    amounts = set(map(initial_name, scheme.species))
    given = [value for run in runs for name, value in run.conditions.items() if name in amounts and value > 0]
    read = {name for run in runs if run.table for name in run.table.names}
    names = np.array(parameters.quantities)
    for species in (each for each in scheme.species if given and each not in read):
        if (own := names == initial_name(species)).any():
            factors = min(given) * 10 ** rng.uniform(-1, 0, (len(points), 1)) / points[:, own][:, :1]
            constants = [each.constant for each in scheme.reactions if species in each.reactants]
            faster = np.isin(names, [each.name for each in constants if isinstance(each, Name)])
            points = points * np.where(own, factors, np.where(faster, 1 / factors, 1.0))
    return np.clip(points, parameters.lower, parameters.upper)
