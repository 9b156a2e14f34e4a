"""The covariance that the residuals themselves show, whatever noise was stated.

It begins as a sandwich in which all that was read at one time is a cluster, with each residual as it would be had the
fit not seen it (HC3: MacKinnon and White, J. Econometrics 29, 305, 1985; spectra need only their HC2). That allows for
noise of any size, and for any likeness between columns or wavelengths. It is then stretched for correlation in time.
Where runs disagree, it is at least that of leaving out one run at a time; where spectra flicker, at least the effect of
their offsets. It is never below the stated one.

All is along the fit's directions, where the stated covariance is the variance times the unit matrix.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kinsym.assess.covariance import Covariance
from kinsym.assess.fit import Fit
from kinsym.assess.robust.contradictions import FLICKER, REFERENCE, RUNS, TIME
from kinsym.assess.robust.long_run import long_run
from kinsym.assess.robust.series import Series, by_channel, by_experiment, information, power, variance_of
from kinsym.assess.robust.subtracted import of_subtractions
from kinsym.assess.significance import student_factor
from kinsym.base.arrays import Floats, Integers
from kinsym.optimise.rank import row_norms

_FOLLOWED = 0.02  # with less freedom, a reading's residual says nothing of its noise
_MANY = 500  # parameters: so many are a plate's, each of which moves along few directions
_FEWEST_DOF = 2.0
_FEWEST_IN_TIME = 3.0  # the spread of the spectra that are tried has a lighter tail than Student's
_ALONE = 1e-3  # of the information: with less left by the other runs, one run alone decides a direction


@dataclass
class Spread:
    errors: Floats
    factors: Floats  # for each parameter, the errors in half a 95 % interval
    find_covariance: Callable[[], Covariance]  # which on a large plate takes far longer than the errors

    @cached_property
    def covariance(self) -> Covariance:
        return self.find_covariance()

    @property
    def reaches(self) -> Floats:
        return self.factors * self.errors

    def reach_of(self, derivatives: Floats, by: Integers) -> Floats:
        """For other quantities. Each has the factor of the parameters that it leans on."""
        shares = np.nan_to_num(derivatives * np.linalg.norm(self.covariance.root[by], axis=1)) ** 2
        factors = shares @ self.factors[by] / np.maximum(shares.sum(axis=-1), 1e-300)
        return factors * self.covariance.errors_of(derivatives, by)


def spread_of(covariance: Covariance, factors: Floats) -> Spread:
    return Spread(covariance.errors, factors, partial(copy.copy, covariance))


def sandwich(fit: Fit, series: list[Series], kinds: Collection[str]) -> Spread:
    """`kinds` are the contradictions to allow for beyond the clusters."""
    root = fit.directions.root
    rank = root.shape[1]
    trusted = _trusted(fit, series)
    meat, doubt = _clusters(series, root)
    doubt *= (_along(root, meat) / _along(root, meat + trusted)) ** 2
    if TIME in kinds:
        runs = [long_run(group, root) for group in by_channel(series)]
        coloured = np.sum([each.coloured for each in runs], axis=0)
        stretch = power(coloured, 0.5) @ power(np.sum([each.white for each in runs], axis=0), -0.5)
        meat = stretch @ meat @ stretch.T
        whole = _along(root, coloured + trusted)
        slow = sum((_along(root, each.coloured) / whole) ** 2 * each.doubt for each in runs) / 2
        doubt = np.maximum(doubt, np.minimum(slow, 1 / _FEWEST_IN_TIME))  # both rest on the same few residuals
    if REFERENCE in kinds:
        meat = meat + of_subtractions(fit, series)
    candidates = [(meat + trusted, student_factor(np.maximum(1 / np.maximum(doubt, 1e-9), _FEWEST_DOF)))]
    if FLICKER in kinds:
        candidates.append((_with_free_offsets(fit, series), fit.coverage_factors))
    if RUNS in kinds:
        candidates.append(_jackknife(series, root))
    return _widest(fit, [*candidates, (fit.variance * np.eye(rank), fit.coverage_factors)])


def _trusted(fit: Fit, series: list[Series]) -> Floats:
    """The covariance that comes from no residual: from priors, and from readings beyond a limit."""
    objective = fit.objective
    rank = fit.directions.rank
    if objective.noise.least_squares and not (objective.parameters.prior_count or objective.mixtures):
        return np.zeros((rank, rank))
    return fit.variance * power(np.eye(rank) - information(series, rank), 1.0)


def _along(root: Floats, matrix: Floats | None = None) -> Floats:
    """Each parameter's variance, under this covariance or the unit one."""
    if matrix is None:
        return np.maximum(row_norms(root) ** 2, 1e-300)
    if len(root) < _MANY or np.count_nonzero(root[-1]) > _MANY:
        return np.maximum(((root @ matrix) * root).sum(axis=1), 1e-300)
    spans = map(np.flatnonzero, root)
    variances = [row[span] @ matrix[span[:, None], span] @ row[span] for row, span in zip(root, spans, strict=True)]
    return np.maximum(variances, 1e-300)


def _clusters(series: list[Series], root: Floats) -> tuple[Floats, Floats]:
    """The sandwich, and for each parameter the reciprocal of Satterthwaite's degrees of freedom."""
    meat = np.zeros((root.shape[1],) * 2)
    sums = np.zeros((2, len(root)))
    variances = {id(each): variance_of(group) for group in by_channel(series) for each in group}
    stated = _along(root)
    for run in by_experiment(series):
        moved, own = _moved_by(run[0], root)
        times = np.unique(np.concatenate([each.times for each in run]))
        scores = np.zeros((len(times), own.shape[1]))
        shares = np.zeros((len(times), len(own)))
        for each in run:
            freedom = each.freedom
            seen = freedom > _FOLLOWED
            places = np.searchsorted(times, each.times)
            directed = each.loadings @ each.axes
            np.add.at(
                scores,
                places,
                directed * (seen * each.residuals / (freedom if each.channel is None else np.sqrt(freedom)))[:, None],
            )
            np.add.at(shares, places, (directed @ own.T) ** 2 * (seen * variances[id(each)] / freedom)[:, None])
            meat[each.block] += variances[id(each)] * directed[~seen].T @ directed[~seen]
        meat[run[0].block] += scores.T @ scores
        shares /= stated[moved]
        sums[:, moved] += shares.sum(axis=0), (shares**2).sum(axis=0)
    return meat, sums[1] / np.maximum(sums[0] ** 2, 1e-300)


def _moved_by(series: Series, root: Floats) -> tuple[Integers, Floats]:
    """The parameters that its experiment has a say in, with their rows of the root along its directions."""
    own = root[:, series.span]
    moved = np.flatnonzero(own.any(axis=1))
    return moved, own[moved]


def _with_free_offsets(fit: Fit, series: list[Series]) -> Floats:
    """The covariance of a fit in which each spectrum has its own offset, plus the square of how far that fit lies.

    A smooth drift leaves too little in the residuals to show its power. But its own effect can be worked out.
    """
    rank = fit.directions.rank
    normal = np.zeros((rank, rank))
    pull = np.zeros(rank)
    for run in by_experiment([each for each in series if each.channel]):
        loadings = np.sum([each.level * each.loadings for each in run], axis=0)
        normal += loadings.T @ loadings
        pull += np.asarray(run[0].offsets) @ loadings
    inverse = _left_by(normal)
    return fit.variance * inverse + np.outer(inverse @ pull, inverse @ pull)


def _left_by(share: Floats) -> Floats:
    """The inverse of the information that remains without this share, in the directions where any does."""
    sizes, turns = np.linalg.eigh(share)
    return turns * np.where(1 - sizes > _ALONE, 1 / np.maximum(1 - sizes, _ALONE), 0.0) @ turns.T


def _jackknife(series: list[Series], root: Floats) -> tuple[Floats, Floats]:
    """Each run's absence is taken to first order, with the pure spectra refitted too."""
    runs = by_experiment(series)
    scatter = np.zeros((root.shape[1],) * 2)
    sums = np.zeros((2, len(root)))
    stated = _along(root)
    for run in runs:
        moved, own = _moved_by(run[0], root)
        normal = np.zeros((own.shape[1],) * 2)
        pull = np.zeros(own.shape[1])
        for each in run:
            loadings = each.loadings + each.basis @ _left_by(each.basis.T @ each.basis) @ (each.basis.T @ each.loadings)
            normal += each.expanded(loadings.T @ each.loadings)
            pull += each.residuals @ loadings @ each.axes
        sizes, turns = np.linalg.eigh(normal)
        shift = _left_by(normal) @ pull
        scatter[run[0].block] += np.outer(shift, shift)
        shares = (own @ turns) ** 2 @ (np.maximum(sizes, 0.0) * (1 - sizes > _ALONE)) / stated[moved]
        sums[:, moved] += shares, shares**2
    effective = sums[0] ** 2 / np.maximum(sums[1], 1e-300)
    dof = np.maximum(np.minimum(effective, len(runs) - 1), _FEWEST_DOF)
    return scatter * (len(runs) - 1) / len(runs), student_factor(dof)


def _widest(fit: Fit, candidates: list[tuple[Floats, Floats]]) -> Spread:
    """For each parameter, the largest error and the longest reach."""
    matrices = [matrix for matrix, _ in candidates]
    errors = np.sqrt([_along(fit.directions.root, matrix) for matrix in matrices])
    reaches = (errors * [factors for _, factors in candidates]).max(axis=0)
    largest = errors.max(axis=0)
    known = np.where(fit.covariance.undetermined, np.nan, largest)
    return Spread(known, reaches / largest, partial(_enveloping, fit, matrices, largest))


def _enveloping(fit: Fit, matrices: list[Floats], errors: Floats) -> Covariance:
    """With these errors, and the correlations of the largest matrix."""
    root = fit.directions.root
    envelope = matrices[0]
    for matrix in matrices[1:]:
        envelope = envelope + power(matrix - envelope, 1.0)
    scaled = root @ power(envelope, 0.5)
    scaled *= (errors / np.maximum(row_norms(scaled), 1e-300))[:, None]
    stated = np.sqrt(fit.variance * _along(root))
    # The open directions are told by their share of an error, so they grow with it.
    opened = tuple(each._replace(step=each.step * errors / stated) for each in fit.covariance.open_directions)
    return replace(fit.covariance, root=scaled, open_directions=opened)
