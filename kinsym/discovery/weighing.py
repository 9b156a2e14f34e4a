"""The order of the schemes that are nearly tied. `evidence` has the method; this decides where it is spent."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np

from kinsym.assess.compare.verdict import Standing, survivors
from kinsym.base.parallel import run_all
from kinsym.discovery.contest import TOLERANCE, Contest, Entrant
from kinsym.discovery.evidence import Evidence, Nested
from kinsym.discovery.kinship import counterparts

_WITHIN = 8.0  # of the best BIC, which is odds of 50 to 1
_A_GAIN = 1.0  # variances: what a constant gains by luck alone
_MOST_WEIGHED = 7
_MOST_PARAMETERS = 12  # in more dimensions a thousand draws are too few
_FEWEST_DOF = 3
_TYPICAL_POINTS = 96
_FIRST_ROUNDS = 5
_CLOSE = 6.0  # in -2 log Z, after those rounds: more than twice its error
_MOST_CLOSE = 3
_FURTHER_ROUNDS = 10


def by_evidence(contest: Contest) -> list[str]:
    """The likeliest first. It is empty where BIC must decide, or is enough."""
    tied = _tied(contest)
    if len(tied) < 2 or not all(map(_can_be_weighed, tied)):
        return []
    tasks = [(_evidence(each, contest), _FIRST_ROUNDS) for each in tied]
    found = dict(zip(tied, run_all(_refined, tasks, contest.options, "ties weighed"), strict=True))
    leaders = sorted(tied, key=lambda each: found[each].deviance)[:_MOST_CLOSE]
    close = [each for each in leaders if found[each].deviance < found[leaders[0]].deviance + _CLOSE]
    if len(close) > 1:
        tasks = [(found[each], _FURTHER_ROUNDS) for each in close]
        found |= zip(close, run_all(_refined, tasks, contest.options, "close ties weighed"), strict=True)
    # The values of pure spectra are not sampled. They are all determined, so BIC's charge is right for them.
    deviances = np.array([found[each].deviance + _eliminated(each) * math.log(each.objective.points) for each in tied])
    return [tied[k].name for k in np.argsort(deviances, kind="stable")] if np.isfinite(deviances).all() else []


def _tied(contest: Contest) -> list[Entrant]:
    ranked = [each for each in contest.ranked if each.score < math.inf]
    if not ranked:
        return []
    standings = [Standing(each.best.deviance, each.best.dof) for each in ranked]
    standing = list(compress(ranked, survivors(standings, ranked[0].objective)))
    near = [each for each in standing if each.score < standing[0].score + _WITHIN]
    return [each for each in near if not any(_is_needless(each, other) for other in near)][:_MOST_WEIGHED]


def _is_needless(entrant: Entrant, rival: Entrant) -> bool:
    """Its further constants gain nothing, so only a prior could put it first. It may be one whose steps are unseen."""
    return rival.best.dof > entrant.best.dof and rival.best.deviance < entrant.best.deviance + _A_GAIN


def _can_be_weighed(entrant: Entrant) -> bool:
    """The search must have had all the readings and the real likelihood, and there must be noise."""
    posed = entrant.problem.objective
    is_whole = entrant.objective.points == posed.points and not posed.noise.groups
    is_small = len(posed.parameters) <= _MOST_PARAMETERS and entrant.best.dof >= _FEWEST_DOF
    if not is_whole or not is_small or posed.parameters.prior_count:
        return False
    return posed.noise.known_scale or posed.loss(entrant.best.values) > TOLERANCE**2 * posed.squared_norm


def _eliminated(entrant: Entrant) -> int:
    return entrant.objective.dof(0) - entrant.best.dof


def _evidence(entrant: Entrant, contest: Contest) -> Evidence:
    """Every scheme has the same random numbers, so that what they share gets the same prior."""
    seed = contest.options.seed
    typical = entrant.typical_values(_TYPICAL_POINTS, np.random.default_rng(seed))
    return Evidence(entrant.objective, entrant.best.values, typical, list(_nested(entrant, contest)), seed)


def _nested(entrant: Entrant, contest: Contest) -> Iterator[Nested]:
    """Those whose every parameter it has."""
    names = entrant.objective.parameters.names
    for small in entrant.nested:
        parts = {theirs: own for own, theirs in counterparts(small.scheme, entrant.scheme, contest.measured).items()}
        parameters = small.objective.parameters
        pairs = zip(parameters.names, parameters.quantities, strict=True)
        own = [parts.get(quantity, "") + name[len(quantity) :] for name, quantity in pairs]
        if set(own) <= set(names):
            yield Nested(small.objective, np.array([names.index(each) for each in own], dtype=np.int64))


def _refined(task: tuple[Evidence, int]) -> Evidence:
    evidence, rounds = task
    evidence.refine(rounds)
    return evidence
