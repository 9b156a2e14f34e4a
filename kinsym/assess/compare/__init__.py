"""Information criteria and F tests for fits of the same readings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from kinsym.assess.compare.nesting import nesting
from kinsym.assess.compare.verdict import Standing, gain_in_variances, survivors
from kinsym.assess.fit import Fit
from kinsym.assess.significance import f_tail
from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError, OptionError
from kinsym.base.options import Options
from kinsym.base.text import listed
from kinsym.objective.objective import Objective


class Rank(NamedTuple):
    name: str
    ssq: float
    parameters: int  # with the values of the pure spectra
    dof: int
    aicc: float  # infinite where the readings are too few for it
    delta_aicc: float
    weight: float
    bic: float
    delta_bic: float

    @property
    def score(self) -> float:
        """For ranking many. AICc would mostly favour one with a needless step, and so would BIC with few readings."""
        return max(self.aicc, self.bic)


class FTest(NamedTuple):
    simpler: str
    fuller: str
    f: float
    dof: tuple[int, float]
    p: float  # NaN if the fuller mechanism fits worse, and so has not reached its optimum
    on_bound: bool


def ranks_of(fits: Mapping[str, Fit]) -> list[Rank]:
    """Best first."""
    aicc, bic = np.array([_criteria(fit, _weights_are_given(fits)) for fit in fits.values()]).T
    with np.errstate(invalid="ignore"):
        behind = aicc - aicc.min()
    weights = np.exp(-behind / 2) / np.exp(-behind / 2).sum()
    columns = np.column_stack([aicc, behind, weights, bic, bic - bic.min()]).tolist()
    ranks = [
        Rank(name, fit.ssq, fit.points - fit.dof + fit.objective.parameters.prior_count, fit.dof, *numbers)
        for (name, fit), numbers in zip(fits.items(), columns, strict=True)
    ]
    return sorted(ranks, key=lambda rank: (rank.aicc, rank.bic))


def not_ruled_out(fits: Mapping[str, Fit], rivals: int = 0) -> list[str]:
    """By each other. See `verdict`."""
    standings = [Standing(_deviance_with_priors(fit, _weights_are_given(fits)), fit.dof) for fit in fits.values()]
    return list(compress(fits, survivors(standings, next(iter(fits.values())).objective, rivals)))


def _weights_are_given(fits: Mapping[str, Fit]) -> bool:
    return not any(fit.objective.noise.groups for fit in fits.values())


def _criteria(fit: Fit, weights_are_given: bool) -> tuple[float, float]:
    """AICc and BIC. The correction for few readings is for noise that was estimated."""
    n = fit.points
    noise = fit.objective.noise
    # A parameter with a prior counts by the share of it that the data decide.
    priors = fit.objective.parameters.prior_count
    by_priors = float(fit.objective.prior_weights() @ (fit.directions.root**2).sum(axis=1)) if priors else 0.0
    count = n - fit.dof + priors - by_priors + noise.count
    penalty = 2 * count * (1 if noise.known_scale else n / (n - count - 1) if n > count + 1 else math.inf)
    deviance = _deviance(fit, weights_are_given)
    return deviance + penalty, deviance + count * math.log(n)


def _deviance(fit: Fit, weights_are_given: bool) -> float:
    """-2 log L. With given weights, it lacks the terms that are the same for every mechanism."""
    if not weights_are_given:
        return -2 * fit.log_likelihood
    loss = max(fit.loss, fit.least_variance * fit.points, 1e-300)  # the solver must not choose between exact fits
    return loss if fit.objective.noise.known_scale else fit.points * math.log(loss / fit.points)


def _deviance_with_priors(fit: Fit, weights_are_given: bool) -> float:
    objective = fit.objective
    return _deviance(fit, weights_are_given) + objective.prior_loss(fit.values) / (objective.noise.unit or 1.0)


def f_test(simpler: str, fuller: str, fits: Mapping[str, Fit]) -> FTest | None:
    """None unless the first is a special case of the second."""
    small = fits[simpler]
    large = fits[fuller]
    noise = large.objective.noise
    extra = small.dof - large.dof
    below = noise.dof_of_variance(large.dof)
    if extra < 1 or below < 1:
        return None
    measured, given = _columns(small.objective)
    if (measured, given) != _columns(large.objective) or _laws(small.objective) != _laws(large.objective):
        return None
    found = nesting(small.objective.system.mechanism, large.objective.system.mechanism, sorted(measured), given)
    if found is None:
        return None
    given_weights = _weights_are_given(fits)
    fall = _deviance_with_priors(small, given_weights) - _deviance_with_priors(large, given_weights)
    gain = gain_in_variances(fall, large.dof, large.objective)
    ratio = max(gain, 0.0) / extra
    p = f_tail(ratio, extra, below) if gain > (-0.1 if given_weights else -1.0) else math.nan
    return FTest(simpler, fuller, ratio, (extra, below), p, found.on_edge)


def _laws(objective: Objective) -> object:
    kinds = [(names, each.name, each.count) for names, each in objective.noise.groups]
    parameters = objective.parameters
    priors = zip(parameters.names, parameters.centres, parameters.prior_errors, strict=True)
    return kinds, objective.system.mechanism.noise, {each for each in priors if each[2] < math.inf}


def _columns(objective: Objective) -> tuple[set[str], set[str]]:
    """The names that are measured, and those that the data set."""
    runs = objective.experiments
    return {name for run in runs if run.table for name in run.table.names}, {n for run in runs for n in run.given}


def require_same_readings(problems: Mapping[str, Objective], options: Iterable[Options]) -> None:
    """Sums of squares can be compared only if they are over the same cells with the same weights."""
    for given in options:
        if given.prior is not None:
            raise OptionError(
                "Mechanisms are compared on the data alone, and a prior belongs to one of them. Leave it out."
            )
    names = list(problems)
    for name in names[1:]:
        first = problems[names[0]]
        other = problems[name]
        same = [
            a.shape == b.shape and np.allclose(a, b, 1e-12, 0)
            for a, b in zip(_cells(first), _cells(other), strict=True)
        ]
        units = [(each.study.time_unit, each.study.concentration_unit) for each in (first, other)]
        if not same[0] and units[0] != units[1] and _columns(first)[0] == _columns(other)[0]:
            own, others = (" and ".join(filter(None, each)) or "the data's own units" for each in units)
            raise DataError(
                f"{names[0]} works in {own}, but {name} in {others}, so their sums of squares could not be compared. "
                "Give them the same 'units' line, or none."
            )
        if not same[0]:
            lone = sorted(_columns(first)[0] ^ _columns(other)[0])
            cause = f": only one of them has {listed(lone)}" if lone else ""
            raise DataError(
                f"{names[0]} and {name} would be fitted to different readings ({first.points} and "
                f"{other.points}){cause}. "
                "Their sums of squares could not be compared. Give every mechanism a species or an observable for each "
                f"column, or leave a column out for all with the option columns{f' ({lone[0]}=)' if lone else ''}."
            )
        if not same[1]:
            raise DataError(
                f"{names[0]} and {name} would give the readings different weights, so their sums of squares could not "
                "be compared. Give one sigma for each column that holds for both."
            )


def _cells(objective: Objective) -> tuple[Floats, Floats]:
    """The readings and the weighted readings, sorted: mechanisms may group the same rows into different experiments."""
    values = []
    weighted = []
    for block in objective.study.blocks():
        present = ~np.isnan(block.values)
        values.append(block.values[present])
        weighted.append((block.values / (1.0 if block.sigma is None else block.sigma))[present])
    return np.sort(np.concatenate(values)), np.sort(np.concatenate(weighted))
