"""What the residuals say: the findings on them, and how they contradict the stated noise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinsym.assess.findings.evening import evened, has_outliers
from kinsym.assess.findings.outliers import table_outliers
from kinsym.assess.findings.spectral_outliers import take_out_outliers
from kinsym.assess.findings.spectral_trends import spectral_trends
from kinsym.assess.findings.trends import table_trends
from kinsym.assess.fit import Finding, Fit
from kinsym.assess.residuals import SpectralResiduals, TableResiduals, spectral_residuals_of
from kinsym.assess.robust.contradictions import (
    COLUMNS,
    FLICKER,
    OUTLIERS,
    RUNS,
    SCALE,
    SIZE,
    TIME,
    Contradiction,
    contradictions_of,
)
from kinsym.assess.robust.series import Series, series_of
from kinsym.base.text import listed
from kinsym.exchange.petab import is_problem
from kinsym.objective.noise import SPECTRA

_FALSE_ALARMS = 0.004  # for each test
_HINTED = 0.1
_WORTH_SAYING = 2.0  # a ratio of deviations


class Examination(NamedTuple):
    findings: list[Finding]
    contradictions: list[Contradiction]  # of the readings without their outliers
    series: list[Series]  # of all the readings


def examination_of(fit: Fit) -> Examination:
    if fit.dof < 1 or not fit.least_variance * fit.objective.points < fit.linearisation.loss < math.inf:
        return Examination([], [], [])
    tables = TableResiduals(fit)
    outliers, cleaned, matrices = _without_outliers(tables)
    series = series_of(cleaned, matrices)
    trends, contradictions = _trends(cleaned, matrices, contradictions_of(cleaned.fit, series, matrices))
    kinds = _significant(contradictions, _FALSE_ALARMS)
    findings = [*outliers, *trends, *_not_counts(fit)]
    findings += _of_noise(fit, kinds, bool(trends)) if fit.estimate.converged else []
    if SCALE in kinds and not findings:
        findings.append(_beyond_sigma(fit, kinds[SCALE]))
    # Whatever has a finding counts against the stated noise.
    contradictions += [
        Contradiction(kind, _FALSE_ALARMS) for kind, found in ((TIME, trends), (OUTLIERS, outliers)) if found
    ]
    return Examination(findings, contradictions, series_of(tables, spectral_residuals_of(fit)) if outliers else series)


def _significant(contradictions: list[Contradiction], level: float) -> dict[str, Contradiction]:
    return {each.kind: each for each in reversed(contradictions) if each.tail < level}


def _without_outliers(tables: TableResiduals) -> tuple[list[Finding], TableResiduals, list[SpectralResiduals]]:
    outliers, cleaned = table_outliers(tables)
    if outliers and not tables.fit.objective.mixtures:
        hints = _significant(contradictions_of(cleaned.fit, series_of(cleaned, []), []), _HINTED)
        if SIZE in hints and not has_outliers(tables, cleaned):
            return [], tables, []
    matrices = spectral_residuals_of(cleaned.fit)
    return (
        outliers + [each for matrix in matrices for each in take_out_outliers(cleaned.fit, matrix)],
        cleaned,
        matrices,
    )


def _trends(
    tables: TableResiduals, matrices: list[SpectralResiduals], contradictions: list[Contradiction]
) -> tuple[list[Finding], list[Contradiction]]:
    """The findings, and the contradictions without one in time that only unequal noise had made."""
    kinds = _significant(contradictions, _FALSE_ALARMS)
    trends = table_trends(tables)
    if matrices:
        flickering = FLICKER in kinds and TIME not in kinds and not _is_smoothed(tables.fit)
        return [*trends, *spectral_trends(tables.fit, matrices, flickering)], contradictions
    if (SIZE in kinds or COLUMNS in kinds) and (trends or TIME in kinds) and not table_trends(evened(tables)):
        return [], [each for each in contradictions if each.kind != TIME]
    return trends, contradictions


def _is_petab(fit: Fit) -> bool:
    """Its tables settle the noise, so options on that cannot be advised."""
    return is_problem(fit.objective.system.mechanism.source)


def _is_smoothed(fit: Fit) -> bool:
    return bool(fit.options.smooth or fit.options.spectral_derivative)


def _of_noise(fit: Fit, kinds: dict[str, Contradiction], misfit: bool) -> Iterator[Finding]:
    """Misfit makes the residuals unequal too, so nothing is said of their sizes beside it."""
    if (runs := kinds.get(RUNS)) and runs.size > _WORTH_SAYING:
        remedy = (
            f"If their stated values are only so good, say so in the mechanism, as in 'uncertain {_stated(fit)} by "
            "3%'. Make local whatever differs from run to run, such as an offset."
        )
        if _is_petab(fit):
            remedy = "Give each a parameter of its own for whatever differs from run to run, such as an offset."
        yield Finding(
            "runs-disagree",
            f"The experiments disagree with each other {runs.size:.2g} times as much as their noise explains. "
            f"{remedy} Or else an order may be wrong.",
        )
    if (flicker := kinds.get(FLICKER)) and not _is_smoothed(fit) and fit.objective.noise.of(SPECTRA).name != "flicker":
        yield Finding(
            "flicker",
            "Whole spectra lie above or below the fit together, as under a flickering lamp or on a drifting baseline "
            f"({flicker.size:.2g} times as far as their cells' noise explains). noise='flicker' allows for both.",
        )
    elif misfit:
        return
    elif (size := kinds.get(SIZE)) and not 1 / _WORTH_SAYING < size.size < _WORTH_SAYING:
        yield _with_size(fit, size)
    elif (columns := kinds.get(COLUMNS)) and columns.size > _WORTH_SAYING:
        yield _unequal(fit, columns)


def _unequal(fit: Fit, columns: Contradiction) -> Finding:
    if columns.names:
        noisy, quiet = columns.names
        cause = (
            f"The noise of {noisy} is {columns.size:.2g} times that of {quiet}, beyond what their weights allow for."
        )
        remedy = "sigma='estimate' gives each column its own weight."
    else:
        cause = f"Some experiments are up to {columns.size:.2g} times as noisy as others."
        remedy = "Give each its own sigma in a study, or use noise='proportional' if the noise follows the signal."
    if _is_petab(fit):
        remedy = "Give each an estimated noise parameter of its own."
    return Finding("unequal-noise", f"{cause} {remedy}")


def _not_counts(fit: Fit) -> Iterator[Finding]:
    groups = fit.objective.noise.groups
    for (names, likelihood), sample in zip(groups, fit.samples if groups else [], strict=True):
        if likelihood.name == "poisson" and any(np.nan_to_num(piece.observed % 1).any() for piece in sample.pieces):
            ratio = sum(likelihood.squares(piece).sum() for piece in sample.pieces) / max(sample.freedom, 1)
            if ratio < 1 / _WORTH_SAYING**2:
                yield Finding(
                    "unequal-noise",
                    f"The readings of {listed(list(names), 4)} are not whole numbers, and scatter only "
                    f"{math.sqrt(ratio):.2g} times as much as counts would, so the errors are too large. Fit the raw "
                    "counts, or use noise='proportional'.",
                )


def _stated(fit: Fit) -> str:
    """A value that is likely to have been pipetted."""
    initial = [name.partition("@")[0] for name, value in fit.fixed.items() if name.startswith("[") and value]
    varied = [name.partition("@")[0] for name in fit.fixed if "@" in name]
    return next(iter([name for name in initial if name in varied] or initial or varied), "[A]0")


def _with_size(fit: Fit, size: Contradiction) -> Finding:
    what = "the spectra" if size.names == (SPECTRA,) else listed(list(size.names), 4)
    weighted = any(block.sigma is not None for block in fit.objective.study.blocks())
    growth = f"about {max(size.size, 1 / size.size):.2g} times" if 1 / 100 < size.size < 100 else "over 100 times"
    way = "larger" if size.size > 1 else "smaller"
    if _is_petab(fit):
        remedy = "Write a noiseFormula that follows the signal as the noise does, such as a floor plus a share of it."
    elif weighted:
        remedy = "Use noise='proportional' in place of the present weights: it estimates a floor and a share."
    elif size.size > 1:
        remedy = "Use noise='proportional', or noise='poisson' for counts."
    else:
        remedy = "Give sigma, or a noise line in the mechanism; noise='proportional' suits noise that grows."
    return Finding(
        "unequal-noise",
        f"The {'weighted ' * weighted}noise of {what} is {growth} {way} at the largest signal than at the "
        f"smallest. {remedy}",
    )


def _beyond_sigma(fit: Fit, scale: Contradiction) -> Finding:
    if _is_petab(fit):
        stated, remedy = "the stated noise gives", "Check the model, or estimate a parameter in the noiseFormula."
    elif fit.options.absolute_sigma:
        stated, remedy = "sigma says", "Check sigma and the mechanism, or leave out absolute_sigma."
    else:
        stated, remedy = "the stated noise gives", "Check the mechanism, or use noise='proportional'."
    return Finding(
        "residual-trend",
        f"The residuals are {scale.size:.1f} times as large as {stated}, so the standard errors are too small by that "
        f"factor. {remedy}",
    )
