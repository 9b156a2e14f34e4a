"""Refits of imitation data: the fitted curves plus new noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kinsym.arrays import Floats
from kinsym.assess.fit import Fit
from kinsym.data.experiment import Spectra, Table
from kinsym.errors import KinsymError
from kinsym.estimate import layout
from kinsym.estimate.descent import descend
from kinsym.estimate.directions import FLAT
from kinsym.estimate.methods import run_method
from kinsym.estimate.problem import Problem
from kinsym.parallel import run_all

_BATCH = 10  # samples in one task. It is fixed, so that the draws do not depend on the number of workers
_PATIENCE = 1e-4  # variances of one reading left to gain: a hundredth of a standard error
_OWN_ESTIMATORS = ("ccr", "wcr", "gram", "lm-par")  # they do not end at the least-squares optimum


class Noise(NamedTuple):
    """Weighted noise: draws from `pool` with random signs, or Gaussian ones where there is no pool."""

    deviation: float
    pool: Floats | None = None

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        if self.pool is None:
            return self.deviation * random.standard_normal(shape)
        return self.deviation * np.concatenate([self.pool, -self.pool])[random.integers(2 * len(self.pool), size=shape)]


class Imitation(NamedTuple):
    """The problem's readings are the fitted values."""

    problem: Problem
    values: Floats
    tables: Noise
    spectra: Noise
    rows: list[Floats] | None  # for each experiment, weighted spectra of noise to draw whole where that is smoothed
    linear: bool  # whether to note the gradient at `values`
    own_method: bool


class Refits(NamedTuple):
    """One row for each sample. A refit that failed is NaN."""

    values: Floats
    ssq: Floats
    spreads: Floats  # the standard errors at unit variance; NaN where the method gives none
    gradients: Floats


def imitation_of(fit: Fit, noise: Noise, *, linear: bool = False) -> Imitation:
    experiments = [
        replace(run, table=_fitted(run.table, fitted.table), spectra=_fitted(run.spectra, fitted.spectra))
        for run, fitted in zip(fit.problem.experiments, fit.problem.predict(fit.values), strict=True)
    ]
    own_method = fit.problem.options.method in _OWN_ESTIMATORS and not linear
    return Imitation(fit.problem.with_experiments(experiments), fit.values, noise, noise, None, linear, own_method)


def refits_of(imitation: Imitation, samples: int, what: str) -> Refits:
    options = imitation.problem.options
    counts = [min(_BATCH, samples - first) for first in range(0, samples, _BATCH)]
    seeds = np.random.SeedSequence(options.seed).spawn(len(counts))
    batches = run_all(partial(_batch, imitation), zip(seeds, counts, strict=True), options, what)
    return Refits(*map(np.concatenate, zip(*batches, strict=True)))


def _fitted(block: Any, fitted: Floats | None) -> Any:
    return None if block is None else replace(block, values=np.where(np.isnan(block.values), np.nan, fitted))


def _batch(imitation: Imitation, task: tuple[np.random.SeedSequence, int]) -> Refits:
    random, count, size = np.random.default_rng(task[0]), task[1], len(imitation.values)
    found = Refits(*(np.full(shape, np.nan) for shape in ((count, size), count, (count, size), (count, size))))
    normals = np.zeros((count, size, size))
    in_place = imitation.problem.exact and not imitation.problem.mixtures and not imitation.own_method
    sample = _tables_in_place(imitation, random, count) if in_place else lambda k: _sample(imitation, random)
    for k in range(count):
        try:
            _refit(imitation, sample(k), found, normals, k)
        except (KinsymError, np.linalg.LinAlgError):
            continue
    if not imitation.own_method:
        found.spreads[:] = _spreads(normals)
    return found


def _refit(imitation: Imitation, problem: Problem, found: Refits, normals: Floats, k: int) -> None:
    if imitation.linear:
        found.gradients[k] = problem.linearise(imitation.values).gradient
    if imitation.own_method:
        estimate = run_method(problem, imitation.values)
        if estimate.converged:
            found.values[k], found.ssq[k] = estimate.values, estimate.ssq
        return
    patience = 1e-12 if imitation.linear else _PATIENCE / problem.points
    landing = descend(problem, imitation.values, near=True, most_iterations=200, patience=patience)
    if landing.status in (layout.CONVERGED, layout.STALLED):
        found.values[k], found.ssq[k], normals[k] = landing.values, landing.ssq, landing.normal


def _spreads(normals: Floats) -> Floats:
    """The roots of the inverses' diagonals. A flat direction is left out: it does not touch what is determined."""
    scales = np.sqrt(np.maximum(np.einsum("kjj->kj", normals), 1e-280))
    sizes, axes = np.linalg.eigh(normals / scales[:, :, None] / scales[:, None, :])
    return np.sqrt((axes**2 / np.where(sizes > FLAT, sizes, np.inf)[:, None, :]).sum(axis=2)) / scales


def _tables_in_place(imitation: Imitation, random: np.random.Generator, count: int) -> Callable[[int], Problem]:
    """Posing a problem costs more than refitting it, so one private problem takes every sample's readings in turn."""
    problem = imitation.problem.with_experiments(imitation.problem.experiments)
    readings = [
        (each.observed, each.observed + imitation.tables.draw(random, (count, each.points)) / each.weights)
        for each in problem.evaluator(True).series
        if each.points
    ]

    def sample(k: int) -> Problem:
        for observed, samples in readings:
            observed[:] = samples[k]
        return problem

    return sample


def _sample(imitation: Imitation, random: np.random.Generator) -> Problem:
    experiments = []
    for k, run in enumerate(imitation.problem.experiments):
        table, spectra = run.table, run.spectra
        if table is not None:
            table = replace(table, values=_noisy(table, imitation.tables.draw(random, table.values.shape)))
        if spectra is not None:
            shape = spectra.values.shape
            noise = (
                imitation.spectra.draw(random, shape) if imitation.rows is None else _rolled(imitation.rows[k], random)
            )
            spectra = replace(spectra, values=_noisy(spectra, noise))
        experiments.append(replace(run, table=table, spectra=spectra))
    return imitation.problem.with_experiments(experiments)


def _noisy(block: Table | Spectra, noise: Floats) -> Floats:
    return block.values + (noise if block.sigma is None else noise * block.sigma)


def _rolled(rows: Floats, random: np.random.Generator) -> Floats:
    """Whole rows with random signs, each moved along the wavelengths: new noise that is as smooth as the old."""
    times, width = rows.shape
    places = (random.integers(width, size=(times, 1)) + np.arange(width)) % width
    return random.choice([-1.0, 1.0], size=(times, 1)) * rows[random.integers(times, size=(times, 1)), places]
