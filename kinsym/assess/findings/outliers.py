"""Readings in a table that the others contradict.

Each is measured against the fit and the noise that the others give (the externally studentized residual), and the
threshold allows for the number of readings. The worst few are taken out in turn, since two can hide each other.

With r a weighted residual, h its leverage and s the noise's standard deviation without that reading, the studentized
residual is r / (s sqrt(1 - h)), and has Student's distribution (Cook and Weisberg, Residuals and Influence in
Regression, 1982). Here 1 - h is called its *freedom*, and the threshold is Bonferroni's. The suspects that the
linearised fit gives are confirmed by a refit without them. The comparison with their neighbours is our own.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kinsym.assess.fit import Finding, Fit
from kinsym.assess.residuals import TableResiduals
from kinsym.assess.significance import student_tail
from kinsym.base.arrays import Floats
from kinsym.base.text import listed
from kinsym.exchange.petab import is_problem
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.marquardt import minimise

FALSE_ALARMS = 0.01  # for a whole fit
MOST_NAMED = 5
_MOST_REMOVED = 20
_DOF_PER_REMOVAL = 4  # most of the readings must remain, to show the noise
_LEAST_FREEDOM = 1e-4  # with less, the fit follows a reading wherever it lies
_SUSPICIOUS = 2.5  # a smaller studentized residual is hiding no other
_MOST_MASKED = 2  # removals in a row that are not significant, before the search ends
_STRICTER = 10  # after the first removal: taking out the worst makes the rest look too quiet
_NEIGHBOURS = 8  # on each side
_STANDS_OUT = 3.5  # times the scatter of those neighbours; one more where they are noisier than the rest
_FEWEST_NEIGHBOURS = 3  # with fewer, all the readings stand in for them
_NOISIER = 1.5  # times the mean square of all
_MOST_ITERATIONS = 50
_SETTLED = 1e-6  # of one reading's share of the loss
_GROSS = 0.1  # of the loss: if no more is left without them, the outliers may have led the fit astray
_BETTER = 0.9  # of the refit's loss, for a fit from the starts to replace it


def table_outliers(readings: TableResiduals) -> tuple[list[Finding], TableResiduals]:
    """The findings, and the readings of a fit without those outliers."""
    suspects = _suspects(readings) if readings.curves else {}
    while suspects:
        without = _refit(readings, list(suspects))
        residuals, leverages = _deleted_residuals(readings, without)
        sizes = suspects if len(suspects) == 1 else _studentized(readings, list(suspects), residuals, leverages)
        confirmed = {k: size for k, size in sizes.items() if _stands_out(readings, residuals, k, list(suspects))}
        if len(confirmed) == len(suspects):
            return _findings(readings, confirmed, without), TableResiduals(without)
        suspects = confirmed
    return [], readings


def _suspects(readings: TableResiduals) -> dict[int, float]:
    """Readings, each with its studentized residual. Removing one is a rank-one change of the linearised fit."""
    residuals = readings.residuals.copy()
    freedom = readings.freedom.copy()
    count = len(readings.residuals)
    dof = round(freedom.sum())
    removed = dict[int, float]()
    influences = list[Floats]()  # columns of I - H, with H the hat matrix, made orthonormal
    found = dict[int, float]()
    for step in range(min(_MOST_REMOVED, max(dof // _DOF_PER_REMOVAL, 1)) if dof > 1 else 0):
        shares = np.where(freedom > _LEAST_FREEDOM, residuals**2 / np.maximum(freedom, _LEAST_FREEDOM), 0.0)
        k = int(shares.argmax())
        left = dof - step - 1
        variance = max(
            (residuals @ residuals + readings.elsewhere - shares[k]) / left, readings.fit.least_variance, 1e-300
        )
        size = math.sqrt(shares[k] / variance)
        if size < _SUSPICIOUS or step - len(found) > _MOST_MASKED:
            break
        influence = (np.arange(count) == k) - readings.hat_column(k) - sum(each * each[k] for each in influences)
        influences.append(influence / math.sqrt(freedom[k]))
        residuals = residuals - influence * residuals[k] / freedom[k]
        freedom = freedom - influences[-1] ** 2
        removed[k] = size
        if 2 * count * student_tail(size, left) < FALSE_ALARMS / (_STRICTER if step else 1):
            found = dict(removed)
            cleaned = residuals.copy()
    for k in found:
        cleaned[k] = readings.residuals[k] / max(readings.freedom[k], _LEAST_FREEDOM)
    return {k: size for k, size in found.items() if _stands_out(readings, cleaned, k, list(found))}


def _stands_out(readings: TableResiduals, residuals: Floats, reading: int, suspects: list[int]) -> bool:
    """A noisy column, noise that grows with the signal and a stretch of misfit all give large residuals that do not."""
    curve, _ = readings.locate(reading)
    first = max(reading - _NEIGHBOURS, readings.starts[curve])
    end = min(reading + _NEIGHBOURS + 1, readings.starts[curve + 1])
    others = [k for k in range(first, end) if k not in suspects]
    if len(others) < _FEWEST_NEIGHBOURS:
        others = [k for k in range(len(residuals)) if k not in suspects]
    scatter = max(float(np.mean(residuals[others] ** 2)), readings.fit.least_variance)
    overall = np.mean(np.delete(residuals, suspects) ** 2)
    noisy_here = scatter > _NOISIER * overall  # then the first test meant little
    return bool(residuals[reading] ** 2 * readings.freedom[reading] > (_STANDS_OUT + noisy_here) ** 2 * scatter)


def _refit(readings: TableResiduals, suspects: list[int]) -> Fit:
    fit = readings.fit
    experiments = list(fit.precise.experiments)
    for index, place in map(readings.locate, suspects):
        curve = readings.curves[index]
        run = experiments[curve.experiment]
        assert run.table is not None
        values = run.table.values.copy()
        values[curve.rows[place], curve.columns[place]] = np.nan
        experiments[curve.experiment] = replace(run, table=replace(run.table, values=values))
    objective = fit.precise.replaced(experiments)
    minimum = minimise(
        objective, fit.values, near=True, most_iterations=_MOST_ITERATIONS, settled=_SETTLED / objective.points
    )
    if minimum.loss < _GROSS * fit.loss and not np.isnan(start := objective.parameters.start).any():
        again = minimise(objective, start, most_iterations=_MOST_ITERATIONS)
        minimum = again if again.loss < _BETTER * minimum.loss else minimum
    return Fit(objective, Estimate(minimum.values, minimum.loss, True, []), fit.options)


def _deleted_residuals(readings: TableResiduals, without: Fit) -> tuple[Floats, Floats]:
    """Each reading's weighted residual from the fit without the suspects, and that fit's variance over the noise's."""
    objective = readings.fit.precise
    tables = objective.weighted_tables(without.values)
    residuals = []
    leverages = []
    for curve in readings.curves:
        table = tables[curve.experiment]
        assert table is not None
        weighted = table[curve.rows, curve.columns]
        root = without.directions.root[objective.parameters.of_experiment[curve.experiment]]
        root = root[:, root.any(axis=0)]
        residuals.append(weighted[:, 1])
        leverages.append(((np.nan_to_num(weighted[:, 2:], posinf=0.0, neginf=0.0) @ root) ** 2).sum(axis=1))
    return np.concatenate(residuals), np.concatenate(leverages)


def _studentized(
    readings: TableResiduals, suspects: list[int], residuals: Floats, leverages: Floats
) -> dict[int, float]:
    """Those of several suspects that the rest contradict, each by the noise of what is left.

    A gross outlier drags the fit so far that, to first order, its neighbours seem to be outliers too.
    """
    others = np.delete(residuals, suspects)
    dof = max(readings.freedom.sum() - len(suspects), 1)
    noise = max(others @ others / dof, readings.fit.least_variance)
    sizes = {k: abs(residuals[k]) / math.sqrt((1 + leverages[k]) * noise) for k in suspects}
    kept = {k: size for k, size in sizes.items() if 2 * len(residuals) * student_tail(size, dof) < FALSE_ALARMS}
    worst = max(sizes, key=sizes.__getitem__)
    return kept or {worst: sizes[worst]}


def _findings(readings: TableResiduals, suspects: dict[int, float], without: Fit) -> list[Finding]:
    objective = readings.fit.objective
    sentences = []
    for k in sorted(suspects, key=lambda k: -suspects[k])[:MOST_NAMED]:
        index, place = readings.locate(k)
        curve = readings.curves[index]
        table = objective.experiments[curve.experiment].table
        fitted = without.predictions[curve.experiment].table
        assert table is not None and fitted is not None
        cell = curve.rows[place], curve.columns[place]
        sentences.append(
            f"{curve.name} = {table.values[cell]:.7g} at {at_time(objective, curve.experiment, curve.times[place])}"
            f"{in_experiment(objective, curve.experiment)} is an outlier: the other readings predict "
            f"{fitted[cell]:.4g} ({standard_deviations(suspects[k])} away)."
        )
    if len(suspects) > MOST_NAMED:
        sentences[-1] += f" So are {len(suspects) - MOST_NAMED} more, less far off."
    them = "it" if len(suspects) == 1 else "them"
    remedy = "a blank cell is left out of the fit, and noise='robust' gives stray readings little say"
    if is_problem(readings.fit.objective.system.mechanism.source):
        remedy = "a row can be taken out of the table, and the noiseDistribution laplace gives stray readings less say"
    sentences[-1] += f" Check {them} against the original record; {remedy}."
    sentences[-1] += _other_cause(readings, list(suspects)) + _consequence(readings.fit, without, them)
    return [Finding("outlier", sentence) for sentence in sentences]


def _other_cause(readings: TableResiduals, suspects: list[int]) -> str:
    places = sorted(map(readings.locate, suspects))
    if any((curve, place + 1) in places for curve, place in places):
        return " Neighbours that are off together may also mean that the mechanism fails there."
    runs = [readings.fit.objective.experiments[readings.curves[curve].experiment] for curve, _ in places]
    if all(place == 0 for _, place in places) and not any(run.series for run in runs):
        return " At the start of a run, the cause may also be mixing, a dead time or a wrong initial value."
    return ""


def in_experiment(objective: Objective, index: int) -> str:
    return f" in experiment {objective.experiments[index].name}" if len(objective.experiments) > 1 else ""


def at_time(objective: Objective, index: int, place: float) -> str:
    """`place` is on the experiment's `axis`."""
    run = objective.experiments[index]
    return run.place_of(int(np.argmax(run.axis == place)), objective.study.time_unit)


def standard_deviations(size: float) -> str:
    return "over 1000 standard deviations" if size > 1000 else f"{size:.{1 if size < 100 else 0}f} standard deviations"


def _consequence(fit: Fit, without: Fit, them: str) -> str:
    if fit.options.prior is not None or not fit.estimate.converged or np.isnan(fit.errors).all():
        return ""
    shifts = np.abs(without.values - fit.values) / np.maximum(np.fmin(fit.errors, without.errors), 1e-300)
    moved = [j for j in np.argsort(-shifts)[:3] if shifts[j] > 1 and not np.isnan(without.errors[j])]
    if not moved:
        return f" Without {them}, no parameter moves by as much as its standard error."
    changes = [f"{fit.names[j]} would be {without.values[j]:.4g} (now {fit.values[j]:.4g})" for j in moved]
    return f" Without {them}, {listed(changes)}."
