"""The plan that best tells mechanisms apart: Atkinson and Fedorov's T-optimality, counting the data in hand.

For each pair, one is taken as true at its values, and its predictions as the new readings. The rival is fitted to the
old readings and the new together. Its *rise* is what that adds to its least chi-square. The plan maximises the sum over
the pairs of log(1 + rise), which for one pair is T-optimality, and for several neglects none that can be helped.

Near the rival's refit, with J its derivatives and r its misfit, 1 + rise is the Schur complement of the last column in
the information of the rows [J r]. That is a term of `criterion` with one target. So the search alternates: the best
plan for those terms, then true refits at that plan. Only true refits are reported.

At any fixed values the rival's misfit is at least its least one, so a ceiling for held rivals is a ceiling for all.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError, SolveError
from kinsym.base.options import with_options
from kinsym.base.parallel.progress import Progress
from kinsym.data.experiment import Experiment
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.objective.spectra.projection import Projection
from kinsym.objective.structs import POSITIVE
from kinsym.optimise.marquardt import minimise
from kinsym.optimise.rank import directions_of
from kinsym.planning.conditions import require_one_run
from kinsym.planning.criterion import FLAT, Criterion, Term, information, term_in
from kinsym.planning.equivalence import candidates_for, ceiling, efficiency
from kinsym.planning.exchange import Block, best_plan, refined
from kinsym.planning.knowledge import Knowledge
from kinsym.planning.prospect import Linearised, Prospect
from kinsym.planning.request import Brief
from kinsym.planning.space import Plan
from kinsym.search import best_estimate

Values = dict[str, float]

_MISFIT = "\nmisfit"
_ALL_PAIRS = 4  # mechanisms. With more, only the first is paired with each of the others
_ROUNDS = 8
_WIDE_ROUNDS = 3  # of those, the first, which search all the conditions
_SETTLED = 2e-3  # of efficiency
_RESTRAINT = 0.1  # of 1 + rise: what it costs the linearised rival to change a constant by its own size
_ITERATIONS = 200
_STARTS = 8  # of the search that checks each refit
_SAME = 1e-6  # of chi-square
_DECISIVE = 30.0  # a rise above which nobody asks whether another plan could do better


class Verdict(NamedTuple):
    truth: str
    rival: str
    before: float  # the rival's chi-square less the truth's, now and as expected after the new runs
    after: float
    most: float  # that any plan of so many readings could make it; infinite if that was not asked
    extra: int  # the parameters that the truth has beyond the rival's


class Outcome(NamedTuple):
    prospects: dict[str, Prospect]
    criterion: Criterion
    plan: Plan
    efficiency: float
    efficiency_of_times: float
    unsolved: int
    verdicts: list[Verdict]
    closest: Floats  # the values of the first verdict's rival, as it is refitted
    doubts: list[str]

    @property
    def prospect(self) -> Prospect:
        """Of the first mechanism that has values."""
        return self.prospects[self.verdicts[0].truth]

    @property
    def is_decisive(self) -> bool:
        return all(each.after - each.before >= _DECISIVE for each in self.verdicts)


class _Refit(NamedTuple):
    rise: float
    values: Values


class _Pair:
    def __init__(self, names: tuple[str, str], truth: Prospect, rival: Prospect) -> None:
        self.names = names
        self.truth = truth
        self.rival = rival
        self.spectra: Floats | None = None  # the truth's
        self.old: Objective | None = None  # the rival's, weighed as the truth's is
        self.least = self.lead = 0.0
        self.starts: list[Values] = [] if rival.lacking else [{}]
        if truth.old is None:
            return
        here, projections = truth.old.project(truth.old.parameters.start)
        self.spectra = projections[0].spectra if truth.mixture else None
        self.old = rival.known.objective(list(map(_weighed_as, rival.known.study.experiments, truth.old.experiments)))
        self.least = minimise(self.old, self.old.parameters.start, most_iterations=_ITERATIONS).loss
        self.lead = self.least - here.loss
        if fit := rival.known.fit:
            others = [each.values.tolist() for each in fit.estimate.rivals[:2] if len(each.values) == len(fit.names)]
            self.starts += [dict(zip(fit.names, each, strict=True)) for each in others]

    def objective(self, plan: Plan, values: Values) -> Objective:
        new = []
        for run, points in enumerate(plan):
            outlook = self.truth.outlook(points)
            read = self.truth.with_readings(points, run, outlook, self.spectra)
            own = self.rival.experiment(points, run)
            new.append(replace(_weighed_as(own, read), table=read.table))
        return self.rival.known.objective([*(self.old.experiments if self.old else ()), *new], values)

    def refit(self, plan: Plan, latest: _Refit | None = None) -> _Refit:
        """The best from the rival's own optima, and from where it last was. That wins a tie, as it suits more plans."""
        if not self.starts:
            self.search(plan, math.inf)
        found = []
        for start in [*([latest.values] if latest else []), *self.starts]:
            objective = self.objective(plan, {name: each for name, each in start.items() if "@new run" not in name})
            values = objective.parameters.start
            if len(values):
                values = minimise(objective, values, most_iterations=_ITERATIONS, settled=1e-8).values
            rise = max(objective.loss(values) - self.least, 0.0)
            found.append(_Refit(rise, dict(zip(objective.parameters.names, values.tolist(), strict=True))))
        if not found or min(each.rise for each in found) == math.inf:
            raise SolveError(f"{self.names[1]} cannot be fitted to what {self.names[0]} predicts. Narrow the ranges.")
        return next(each for each in found if each.rise <= min(other.rise for other in found) + _SAME)

    def search(self, plan: Plan, rise: float) -> bool:
        """Whether a search from many starts beats this rise. A local optimum would promise too much."""
        objective = self.objective(plan, {})
        if rise < 1 or not len(objective.parameters):
            return False
        settings = {"starts": _STARTS, "method": "gauss-newton", "progress": False, "prior": None, "workers": 1}
        options = with_options(self.rival.known.options, settings | {"executor": None, "scheduler": None})
        with suppress(FitError, *UNSOLVABLE):
            found = best_estimate(objective, options)
            if found.loss - self.least < 0.98 * rise:
                self.starts.append(dict(zip(objective.parameters.names, found.values.tolist(), strict=True)))
                return True
        return False


class _Tangent:
    """A pair, with the rival linearised at some values."""

    def __init__(self, pair: _Pair, refit: _Refit, held: bool = False) -> None:
        self.pair = pair
        self.refit = refit
        self.held = held
        rival = pair.rival
        # The new runs' own parameters keep their usual values, so that one set of rows serves them all.
        own = zip(rival.one.parameters.names, rival.values.tolist(), strict=True)
        values = [refit.values[name] if name in rival.shared or math.isnan(value) else value for name, value in own]
        self.values = np.array(values)
        names, matrix, projection = self._in_hand()
        self.linearised = Linearised(rival, projection, pair.spectra)
        self.old = self.linearised.known_already([*names, _MISFIT], matrix, (_MISFIT,))
        self.of_run = [[*own, len(self.old) - 1] for own in self.linearised.of_run]

    def _in_hand(self) -> tuple[list[str], Floats, Projection | None]:
        """The quadratic of the old readings and the priors, as the information of [J r]."""
        rival = self.pair.rival
        parameters = (self.pair.old or rival.whole).parameters
        names = parameters.names if self.pair.old else rival.shared
        values = np.array([self.refit.values[name] for name in names])
        projection = None
        if self.pair.old:
            here, projections = self.pair.old.project(values, derivatives=True)
            projection = projections[0] if rival.mixture else None
            normal, gradient, loss = here.normal, here.gradient, here.loss
        else:
            weights = parameters.prior_errors[: len(names)] ** -2.0
            distances = parameters.centres[: len(names)] - values
            normal, gradient, loss = np.diag(weights), weights * distances, float(weights @ distances**2)
        is_positive = parameters.kinds[: len(names)] == POSITIVE
        restraint = _RESTRAINT * (1 + self.refit.rise) * is_positive / np.maximum(values**2, 1e-100)
        normal = normal + np.diag(restraint)
        gradient = gradient * (not self.held)
        # The parabola must not dip below the least loss that the old readings allow.
        excess = max(loss - self.pair.least, 0.0)
        dip = float(np.sum((gradient @ directions_of(normal).root) ** 2))
        if dip > excess + 0.5:
            normal += np.outer(gradient, gradient) * (1 / (excess + 0.5) - 1 / dip)
        return names, np.block([[normal, gradient[:, None]], [gradient, 1 + excess]]), projection

    def rows(self, points: Floats) -> Floats:
        pair = self.pair
        truth = pair.truth.outlook(points)
        rival = pair.rival.outlook_at(points, self.values, truth.deviations)
        misfit = self.linearised.predicted(truth, pair.spectra) - self.linearised.predicted(rival)
        return np.concatenate([self.linearised.rows(rival), misfit[..., None]], axis=2)

    def term(self, rows: Floats, readings: int) -> Term:
        even = self.old.copy()
        for own in self.of_run:
            even[np.ix_(own, own)] += information(rows, readings / len(rows))
        is_held = np.isin(self.linearised.columns, self.pair.rival.shared) & self.held
        self.root = directions_of(even[:-1, :-1], np.where(is_held, 0.0, even.diagonal()[:-1]), FLAT).root
        basis = np.pad(self.root, (0, 1))
        basis[-1, -1] = self.scale = even[-1, -1] ** -0.5
        return term_in(basis, self.old, self.of_run, 1)

    def moved(self, matrix: Floats) -> _Refit:
        """To where the linearised rival fits a plan of this information best."""
        steps = self.root @ np.linalg.solve(matrix[:-1, :-1], matrix[:-1, -1]) / self.scale
        parameters = self.pair.rival.whole.parameters
        values = dict(self.refit.values)
        for j, name in enumerate(self.pair.rival.shared):
            values[name] = float(np.clip(values[name] + steps[j], parameters.lower[j], parameters.upper[j]))
        return self.refit._replace(values=values)


def _weighed_as(run: Experiment, other: Experiment) -> Experiment:
    """With the other's readings and deviations, and its own conditions and known spectra."""
    spectra = run.spectra
    if spectra and other.spectra:
        spectra = replace(spectra, values=other.spectra.values, sigma=other.spectra.sigma)
    return replace(run, table=other.table, spectra=spectra)


def _posed(tangents: list[_Tangent], candidates: list[Floats], readings: int) -> tuple[Criterion, list[Block], float]:
    """With what must be added to the criterion's value to make it the sum of log(1 + rise)."""

    def raw_rows(points: Floats) -> list[Floats]:
        return [tangent.rows(points) for tangent in tangents]

    blocks = []
    for points in candidates:
        with suppress(SolveError):
            blocks.append(Block(points, raw_rows(points)))
    blocks = blocks or [Block(candidates[0], raw_rows(candidates[0]))]
    terms = [each.term(np.vstack([block.raw[k] for block in blocks]), readings) for k, each in enumerate(tangents)]
    return Criterion(terms, raw_rows), blocks, -2 * sum(math.log(each.scale) for each in tangents)


def _worth(refits: list[_Refit]) -> float:
    return sum(math.log1p(each.rise) for each in refits)


def plan_for_rivals(known: Mapping[str, Knowledge], brief: Brief) -> Outcome:
    space = brief.space
    prospects = {name: Prospect(each, brief, brief.new_runs or 1) for name, each in known.items()}
    truths = [name for name, each in prospects.items() if not each.lacking]
    if not truths:
        next(iter(prospects.values())).require_values()
    doubts = require_one_run(prospects)
    everything = candidates = space.candidates()
    for name in truths:
        candidates = prospects[name].survey(candidates, like=prospects[truths[0]])
    pairs = [
        _Pair((truth, rival), prospects[truth], prospects[rival])
        for truth in truths
        for rival in prospects
        if truth != rival and (len(prospects) <= _ALL_PAIRS or truths[0] in (truth, rival))
    ]
    readings = brief.readings or 2 + max(len(each.values) for each in prospects.values())
    plan, refits = _alternated(pairs, brief, candidates, readings)
    bettered = [pair.search(plan, refit.rise) for pair, refit in zip(pairs, refits, strict=True)]
    if any(bettered):
        plan, refits = _alternated(pairs, brief, candidates, readings)
    tangents = list(map(_Tangent, pairs, refits))
    criterion = _posed(tangents, [space.around(plan[0])], readings)[0]
    ceilings = [_ceiling(pairs, refits, brief, plan, each) for each in ([], candidates)[: 1 + bool(space.shared)]]
    shares = [efficiency(_worth(refits), each, len(pairs)) for each in ceilings]
    verdicts = [_verdict(pair, refit, brief, plan, candidates) for pair, refit in zip(pairs, refits, strict=True)]
    unsolved = len(everything) - len(candidates)
    return Outcome(prospects, criterion, plan, shares[-1], max(shares), unsolved, verdicts, tangents[0].values, doubts)


def _verdict(pair: _Pair, refit: _Refit, brief: Brief, plan: Plan, candidates: list[Floats]) -> Verdict:
    most = math.expm1(_ceiling([pair], [refit], brief, plan, candidates)) if refit.rise < _DECISIVE else math.inf
    extra = len(pair.truth.values) - len(pair.rival.values)
    return Verdict(*pair.names, pair.lead, pair.lead + refit.rise, pair.lead + max(most, refit.rise), extra)


def _alternated(pairs: list[_Pair], brief: Brief, candidates: list[Floats], readings: int) -> tuple[Plan, list[_Refit]]:
    """From an even plan. The search goes on from the latest plan while it is wide, and later from the best."""
    runs = len(pairs[0].truth.run_names)
    blocks = [candidates[round(k)] for k in np.linspace(len(candidates) - 1, 0, runs)]
    plan = [block[np.linspace(len(block) - 1, len(block) // 3, readings).astype(int)] for block in blocks]
    refits = [pair.refit(plan) for pair in pairs]
    best = None
    with Progress("rounds of the design", _ROUNDS, brief.progress) as progress:
        for round_ in range(_ROUNDS):
            is_wide = round_ < _WIDE_ROUNDS
            tangents = list(map(_Tangent, pairs, refits))
            criterion, solved, offset = _posed(
                tangents, candidates if is_wide else [brief.space.around(plan[0])], readings
            )
            plan = (
                best_plan(criterion, brief.space, solved, readings)
                if is_wide
                else refined(criterion, brief.space, plan)
            )
            hoped = criterion.worth(plan) + offset
            refits = [pair.refit(plan, latest) for pair, latest in zip(pairs, refits, strict=True)]
            is_better = best is None or _worth(refits) > _worth(best[1])
            if best is None or is_better:
                best = plan, refits
            progress.advance(1)
            if abs(hoped - _worth(best[1])) < _SETTLED * len(pairs) or (round_ > _WIDE_ROUNDS and not is_better):
                break
            if round_ + 1 == _WIDE_ROUNDS:
                plan, refits = best
    assert best is not None
    return best


def _ceiling(pairs: list[_Pair], refits: list[_Refit], brief: Brief, plan: Plan, candidates: list[Floats]) -> float:
    """With the rivals held at their refits, and again where the best split plan would move them."""
    readings = len(plan[0])

    def bounded(tangents: list[_Tangent]) -> tuple[float, list[Floats]]:
        criterion, blocks, offset = _posed(tangents, candidates or [brief.space.around(plan[0])], readings)
        rows = candidates_for(criterion, brief.space, plan, blocks if candidates else [])
        value, matrices = ceiling(criterion, rows, readings)
        return value + offset, matrices

    lowest = bounded([_Tangent(pair, refit, held=True) for pair, refit in zip(pairs, refits, strict=True)])[0]
    for _ in range(2):
        if lowest - _worth(refits) < 10 * _SETTLED * len(pairs):
            break
        with suppress(*UNSOLVABLE):
            tangents = list(map(_Tangent, pairs, refits))
            refits = list(map(_Tangent.moved, tangents, bounded(tangents)[1]))
            held = [_Tangent(pair, refit, held=True) for pair, refit in zip(pairs, refits, strict=True)]
            lowest = min(lowest, bounded(held)[0])
    return lowest
