"""Studentized bootstrap intervals, from resampled residuals.

Percentiles of the refitted values cover too little when the data are few, because they take the noise level as known.
Here each refit's distance from the estimate is measured in its own standard error, as Student's t is.
"""

from __future__ import annotations

import math

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.assess.significance import student_factor
from kinsym.assess.uncertainty.refits import Refits, Simulation, refits_of, simulation_of
from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError

_SMALLEST_POOL = 8  # degrees of freedom; fewer residuals say nothing of the noise's shape, and it is drawn Gaussian
_LARGEST_POOL = 20_000
_TAIL = 0.025
_STEADY = 2.0  # the most that the refits' errors may differ, as a ratio, if they are to serve as a unit
_FEWEST = 39  # samples that reach as far as those tails


def bootstrap_intervals(fit: Fit) -> Floats:
    """NaN for what is not determined, and for everything if most refits fail."""
    options = fit.options
    found = np.full((len(fit.names), 2), np.nan)
    if options.prior is not None:
        raise OptionError("A bootstrap would use these data alone and leave out the prior. Use intervals='linear'.")
    if math.isnan(fit.variance):
        return found
    if fit.variance <= 1e-6 * fit.least_variance:  # exact data have no noise to resample
        return fit.linear_intervals
    refits = refits_of(_resampled(fit), options.samples, options, "bootstrap batches")
    done = ~np.isnan(refits.loss)
    fit.estimate.extras = fit.estimate.extras | {"bootstrap": {"samples": len(done), "failed": int((~done).sum())}}
    if done.sum() >= max(2, len(done) / 2):
        refits = Refits(*(each[done] for each in refits))
        noises = np.sqrt([fit.objective.noise.variance(loss, fit.dof) / fit.variance for loss in refits.loss.tolist()])
        for j in np.flatnonzero(~fit.covariance.undetermined).tolist():
            found[j] = _interval(fit, refits, noises, j)
    return fit.widened(found)


def _resampled(fit: Fit) -> Simulation:
    simulation = simulation_of(fit)
    tables = list[Floats]()
    spectra = list[Floats]()
    for run, fitted in zip(fit.objective.experiments, simulation.objective.experiments, strict=True):
        for kept, read, model in ((tables, run.table, fitted.table), (spectra, run.spectra, fitted.spectra)):
            sigma = 1.0 if read is None or read.sigma is None else read.sigma
            kept.append(np.empty((0, 0)) if read is None or model is None else (read.values - model.values) / sigma)
    rows = None
    if fit.options.smooth or fit.options.spectral_derivative:
        rows = [np.nan_to_num(each) * math.sqrt(fit.points / max(fit.dof, 1)) for each in spectra]
    return simulation._replace(table_pool=_pool(fit, tables), spectral_pool=_pool(fit, spectra), rows=rows)


def _pool(fit: Fit, residuals: list[Floats]) -> Floats | None:
    """The residuals give the noise its shape. Its size is the fit's variance, which allows for what was fitted."""
    pool = np.concatenate([each.ravel() for each in residuals])
    pool = pool[np.abs(pool) > 0]
    if min(len(pool), fit.dof) < _SMALLEST_POOL:
        return None
    if len(pool) > _LARGEST_POOL:
        pool = np.random.default_rng(fit.options.seed).choice(pool, _LARGEST_POOL)
    return pool / np.sqrt(np.mean(pool**2))


def _interval(fit: Fit, refits: Refits, noises: Floats, j: int) -> Floats:
    """`noises` are the refits' residual deviations, over the fit's."""
    parameters = fit.objective.parameters
    value = fit.values[j]
    values = refits.values[:, j]
    errors = refits.errors[:, j] / np.linalg.norm(fit.directions.root[j])
    errors = np.where(errors > 0, errors, 1e100)  # a refit that ran onto a plateau has no end to its error
    (least, most) = _tails(errors)
    on_bound = (values == parameters.lower[j]) | (values == parameters.upper[j])
    if on_bound.mean() > _TAIL or most > _STEADY * least:  # the refits' distances no longer mirror the estimate's
        return _with_linear(fit, j, _tails(values))
    limits = value - _tails((values - value) / (noises * errors))[::-1] * _for_held_noise(fit, j)
    return limits if len(values) >= _FEWEST else _with_linear(fit, j, limits)


def _for_held_noise(fit: Fit, j: int) -> float:
    """The refits take the estimated noise as known, all but one pooled variance and the parameters of `noise` lines."""
    noise = fit.objective.noise
    if not (noise.estimates_unit or any(group.likelihood.count for group in noise.groups)):
        return 1.0
    return float(fit.coverage_factors[j] / student_factor(math.inf if noise.unit else fit.dof))


def _with_linear(fit: Fit, j: int, limits: Floats) -> Floats:
    return np.array([np.fmin(limits[0], fit.linear_intervals[j, 0]), np.fmax(limits[1], fit.linear_intervals[j, 1])])


def _tails(samples: Floats) -> Floats:
    """At Weibull's positions, k/(n + 1), which cover exactly."""
    return np.interp([_TAIL, 1 - _TAIL], np.arange(1, len(samples) + 1) / (len(samples) + 1), np.sort(samples))
