"""The plan that best determines some targets: D-optimal for several, c-optimal for one, and local to the values.

Targets that no allowed run could determine are set aside first, but whatever combinations of them can be determined
still count.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kinsym.assess.covariance import Covariance
from kinsym.base.arrays import Flags, Floats
from kinsym.base.errors import KinsymError, OptionError
from kinsym.base.parallel.progress import Progress
from kinsym.base.text import counted, did_you_mean, listed
from kinsym.objective.spectra.projection import Projection
from kinsym.optimise.rank import LEANS, directions_of
from kinsym.planning.criterion import FLAT, Criterion, information, term_in
from kinsym.planning.equivalence import candidates_for, ceiling, efficiency
from kinsym.planning.exchange import Block, best_plan
from kinsym.planning.knowledge import Knowledge, absent_from, conditions_of, constants_of
from kinsym.planning.prospect import Linearised, Prospect
from kinsym.planning.request import MOST_RUNS_UNASKED, Brief, signals_of
from kinsym.planning.space import Axis, Plan

_IDLE = 1e-13  # of the largest information on a logarithm: less is the solver's error
_FRAGILE = 1e-3  # of an even plan's information: with less in some direction, a fit could hardly be made
_FOR_THE_OTHERS = 0.05  # the weight that all the parameters then get, beside the targets
_MOST_TRIED = 12  # other signals, and other conditions, for advice


class Estimate(NamedTuple):
    name: str
    value: float
    is_target: bool
    before: float  # the standard error now, and after the new runs. NaN where it is not determined
    after: float


class Outcome(NamedTuple):
    prospect: Prospect
    criterion: Criterion
    plan: Plan
    efficiency: float
    efficiency_of_times: float  # among plans at the same conditions
    unsolved: int  # settings of the grid
    estimates: list[Estimate]
    undetermined: list[str]
    remedies: dict[str, list[str]]  # 'only' and 'vary', each with the names that would determine those
    is_hedged: bool

    @property
    def prospects(self) -> dict[str, Prospect]:
        return {"": self.prospect}


class _Problem:
    def __init__(self, known: Knowledge, brief: Brief, runs: int) -> None:
        self.prospect = prospect = Prospect(known, brief, runs)
        prospect.require_values()
        candidates = brief.space.candidates()
        solved = prospect.survey(candidates)
        self.unsolved = len(candidates) - len(solved)
        names, normal, projection = _in_hand(prospect)
        self.linearised = Linearised(prospect, projection)
        self.old = self.linearised.known_already(names, normal)
        self.blocks = [Block(points, self.raw_rows(points)) for points in solved]
        self.values, self.gradients = self._quantities()
        self.targets = list(brief.target) or _usual_targets(prospect)
        for name in (each for each in self.targets if each not in self.values):
            raise OptionError(
                f"target names '{name}', which is neither a fitted value that the runs share nor a formula of such "
                f"values.{did_you_mean(name, self.values)}"
            )
        self.even = self.information([np.vstack([each.raw[0] for each in self.blocks])] * runs, brief.readings or 1)
        self._idle = self._idle_columns()
        self.possible = self.covariance(self.even)
        self.undetermined = self.lost(self.possible)

    def raw_rows(self, points: Floats) -> list[Floats]:
        return [self.linearised.rows(self.prospect.outlook(points))]

    def information(self, rows: Sequence[Floats], readings: int | None = None) -> Floats:
        """With each run's rows. They are weighed as so many `readings`, if that is given."""
        matrix = self.old.copy()
        for own, each in zip(self.linearised.of_run, rows, strict=False):
            matrix[np.ix_(own, own)] += information(each, readings / len(each) if readings else 1.0)
        return matrix

    def covariance(self, matrix: Floats) -> Covariance:
        return Covariance(*directions_of(matrix, np.where(self._idle, 0.0, matrix.diagonal()), FLAT))

    def after(self, plan: Plan) -> Covariance:
        return self.covariance(self.information([self.raw_rows(points)[0] for points in plan]))

    def lost(self, covariance: Covariance) -> list[str]:
        return [name for name in self.targets if math.isnan(covariance.errors_of(self.gradients[name]))]

    def criterion(self) -> Criterion | None:
        """None if nothing of the targets can be determined."""
        root, flat, scales = self.possible.root, self.possible.flat, self.possible.scales
        gradients = np.array([self.gradients[name] for name in self.targets]).T
        gradients /= np.maximum(np.hypot.reduce(gradients / scales[:, None]), 1e-300)
        _, leaning, combinations = np.linalg.svd(flat.T @ gradients)
        determined = gradients @ combinations[np.count_nonzero(leaning > LEANS) :].T
        axes, sizes, _ = np.linalg.svd(root.T @ determined)
        if not (count := int(np.count_nonzero(sizes > 1e-9))):
            return None
        return Criterion([term_in(root @ axes[:, ::-1], self.old, self.linearised.of_run, count)], self.raw_rows)

    def _idle_columns(self) -> Flags:
        """Only a positive parameter has a size of its own. A fit may leave next to nothing of one that does matter."""
        quantities = self.prospect.known.mechanism.quantities
        positive = {name: value for name, value in self.values.items() if quantities[name].lower >= 0}
        sizes = np.array([positive.get(name, 0.0) for name in self.linearised.columns])
        effects = self.even.diagonal() * sizes**2
        return (sizes > 0) & (effects < _IDLE * effects.max()) & ~(self.old.diagonal() > 0)

    def _quantities(self) -> tuple[dict[str, float], dict[str, Floats]]:
        """The shared parameters and the formulas of them, each with its gradient."""
        prospect = self.prospect
        columns = self.linearised.columns
        whole = dict(zip(prospect.whole.parameters.names, prospect.whole.parameters.start.tolist(), strict=True))
        values = {name: whole[name] for name in prospect.shared}
        gradients = {name: np.eye(len(columns))[columns.index(name)] for name in values}
        derived = prospect.known.system.kernels.derived
        if not derived:
            return values, gradients
        (found,) = prospect.one.derived(prospect.values)
        for name, value, slopes in zip(derived, found.values[0], found.derivatives[0], strict=True):
            gradient = np.zeros(len(columns))
            gradient[self.linearised.of_run[0][: len(slopes)]] = slopes
            if name in prospect.known.mechanism.quantities and np.isfinite(gradient).all() and gradient.any():
                values[name] = float(value)
                gradients[name] = gradient
        return values, gradients


def _in_hand(prospect: Prospect) -> tuple[list[str], Floats, Projection | None]:
    """The parameters of the data in hand, the information on them, and any spectra."""
    if prospect.old is None:
        return [], np.empty((0, 0)), None
    here, projections = prospect.old.project(prospect.old.parameters.start, derivatives=True)
    projection = projections[0] if prospect.mixture else None
    if fit := prospect.known.fit:
        return fit.names, fit.linearisation.normal / fit.variance, projection
    return prospect.old.parameters.names, here.normal, projection


def _usual_targets(prospect: Prospect) -> list[str]:
    constants = constants_of(prospect.known.mechanism)
    if not prospect.shared:
        raise OptionError(
            f"{prospect.known.mechanism.source}: the runs share no fitted value, so a new one could tell nothing. "
            "Give the constants names, and write '~' for those to be determined."
        )
    return [name for name in prospect.shared if name in constants] or prospect.shared


def plan_for_constants(known: Knowledge, brief: Brief) -> Outcome:
    with Progress("stages of the design", 3, brief.progress) as progress:
        problem = _Problem(known, brief, brief.new_runs or 1)
        progress.advance(1)
        problem, criterion, plan, is_hedged = _planned(problem)
        progress.advance(1)
        readings = len(plan[0])
        bounds = [
            ceiling(criterion, candidates_for(criterion, brief.space, plan, blocks), readings)[0]
            for blocks in ([], problem.blocks)[: 1 + bool(brief.space.shared)]
        ]
        shares = [efficiency(criterion.worth(plan), each, criterion.size) for each in bounds]
        remedies = _remedies(problem) if problem.undetermined else {}
        progress.advance(1)
    errors = problem.covariance(problem.old), problem.after(plan)
    estimates = [
        Estimate(
            name, value, name in problem.targets, *(float(each.errors_of(problem.gradients[name])) for each in errors)
        )
        for name, value in problem.values.items()
    ]
    parts = problem.unsolved, estimates, problem.undetermined, remedies, is_hedged
    return Outcome(problem.prospect, criterion, plan, shares[-1], max(shares), *parts)


def _planned(problem: _Problem) -> tuple[_Problem, Criterion, Plan, bool]:
    """With the fewest runs that will do, unless their number was given."""
    known, brief = problem.prospect.known, problem.prospect.brief
    while True:
        if (criterion := problem.criterion()) is None:
            raise OptionError(nothing_determines(problem.targets, brief.measured, _remedies(problem)))
        readings = brief.readings or len(criterion.old[0])
        plan, is_hedged = _sturdy_plan(problem, criterion, readings)
        if _suffices(problem, criterion, plan):
            return problem, criterion, plan, is_hedged
        runs = criterion.runs
        lost = listed([name for name in problem.lost(problem.after(plan)) if name not in problem.undetermined])
        lost = lost or listed(problem.targets)
        for more in range(readings + 1, len(criterion.old[0]) + 1):
            if _suffices(problem, criterion, _sturdy_plan(problem, criterion, more)[0]):
                raise OptionError(
                    f"{counted(readings, 'reading')} of {listed(brief.measured)}{' a run' * (runs > 1)} cannot "
                    f"determine {lost}. It takes at least {more}: give readings={more}, measure more, or fix a value."
                )
        if brief.new_runs or runs >= MOST_RUNS_UNASKED or not brief.space.shared:
            raise OptionError(
                f"{counted(runs, 'run')} cannot determine {lost}, though more runs under different conditions can. "
                "Raise new_runs, or leave it out."
            )
        problem = _Problem(known, brief, runs + 1)


def _suffices(problem: _Problem, criterion: Criterion, plan: Plan) -> bool:
    """Whether it determines all that any plan can. One that leans on the ridge loses much when that is halved."""
    (matrix,) = criterion.matrices(plan)
    least = np.linalg.eigvalsh(criterion.old[0])[0]
    thinner = matrix - least / 2 * np.eye(len(matrix)) * (least < 1e-6)
    is_firm = criterion.value([matrix]) - criterion.value([thinner]) < 0.01
    return is_firm and problem.lost(problem.after(plan)) == problem.undetermined


def _sturdy_plan(problem: _Problem, criterion: Criterion, readings: int) -> tuple[Plan, bool]:
    """The best plan for a few targets may leave the rest so open that it works only if the guesses are exact."""
    space = problem.prospect.space
    plan = best_plan(criterion, space, problem.blocks, readings)
    (term,) = criterion.terms
    if term.targets == len(term.old) or np.linalg.eigvalsh(criterion.matrices(plan)[0])[0] > _FRAGILE:
        return plan, False
    everything = term._replace(targets=len(term.old), weight=_FOR_THE_OTHERS * term.targets / len(term.old))
    hedged = Criterion([term, everything], lambda points: 2 * problem.raw_rows(points))
    safer = best_plan(hedged, space, [Block(each.points, 2 * each.raw) for each in problem.blocks], readings)
    return safer, criterion.worth(safer) < criterion.worth(plan) - 1e-3


def _remedies(problem: _Problem) -> dict[str, list[str]]:
    """The other signals and conditions, each of which would determine what is undetermined."""
    found: dict[str, list[str]] = {"only": [], "vary": []}
    known = problem.prospect.known
    for option, name, brief in _wider_briefs(problem.prospect):
        with suppress(KinsymError):
            if not _Problem(known, brief._replace(target=tuple(problem.undetermined)), 1).undetermined:
                found[option].append(name)
    return found


def _wider_briefs(prospect: Prospect) -> Iterator[tuple[str, str, Brief]]:
    known, brief = prospect.known, prospect.brief
    noise = brief.noise | {name: 1.0 for name, each in prospect.scatters.items() if each.source == "unknown"}
    outlook = prospect.outlook(brief.space.candidates()[-1][-1:])
    deviation = float(np.min(outlook.deviations, initial=1.0)) if prospect.knows_noise else 1.0
    for name in [each for each in signals_of(known) if each not in brief.measured][:_MOST_TRIED]:
        yield "only", name, brief._replace(measured=[*brief.measured, name], noise={name: deviation} | noise)
    mechanism = known.mechanism
    varied = {axis.name for axis in brief.space.conditions}
    names = [*conditions_of(mechanism), *absent_from(mechanism)]
    names = [name for name in names if name not in varied and name not in prospect.shared]
    values = {name: prospect.template.conditions.get(name, known.typical(name)) for name in names}
    largest = max((value for name, value in values.items() if name.startswith("[") and value > 0), default=1.0)
    for name, value in list(values.items())[:_MOST_TRIED]:
        is_amount = name.startswith("[") or not value
        axis = Axis(name, 0.0, value or largest) if is_amount else Axis(name, 0.9 * value, 1.1 * value)
        if axis.low < axis.high:
            yield "vary", name, brief._replace(space=brief.space.also_varying(axis))


def nothing_determines(names: list[str], measured: list[str], remedies: dict[str, list[str]]) -> str:
    ways = [f"measuring {listed(remedies['only'], 5, 'or')} as well (only)"] * bool(remedies["only"])
    ways += [f"runs that differ in {listed(remedies['vary'], 5, 'or')} (vary)"] * bool(remedies["vary"])
    otherwise = f"Widen the ranges, measure more, or fix {'it' if len(names) == 1 else 'one of them'} with '='."
    advice = f"What would: {', or '.join(ways)}." if ways else otherwise
    return f"No readings of {listed(measured)} in these ranges can determine {listed(names, 8)}. {advice}"
