"""95 % intervals, by the method that the options name or that the fit calls for; and the errors to quote."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.assess.findings.noise import examination_of
from kinsym.assess.fit import Fit
from kinsym.assess.robust import contradictions as kinds
from kinsym.assess.robust.sandwich import Spread, sandwich, spread_of
from kinsym.assess.uncertainty.profile import Profile, is_bent, profile_of, profiles_of, traced
from kinsym.base.arrays import Floats
from kinsym.base.options import DEFAULTS, with_options
from kinsym.base.text import listed
from kinsym.objective.work import Allowance
from kinsym.optimise.rank import row_norms

CONTRADICTED = 0.015  # the chance, for each test, that the stated noise is given up though it holds
_SUSPECTED = 0.1  # once it is given up, this is enough to allow for something more
_MANY_RUNS = 5
_NEGLIGIBLE = 1.1  # a ratio of errors
_MOST_PROFILES = 10
_MOST_WORK = 6e8  # for the profiles that nobody asked for: a few seconds
_LINEAR = 0.003  # a relative error, below which no model bends within its interval

CAUSES = {
    kinds.TIME: "are correlated {along}",
    kinds.SIZE: "change with the size of the signal",
    kinds.COLUMNS: "are larger in some columns or experiments than in others",
    kinds.ACROSS: "are not alike and independent from wavelength to wavelength",
    kinds.FLICKER: "move together across the wavelengths",
    kinds.RUNS: "differ from experiment to experiment",
    kinds.OUTLIERS: "hold outliers",
    kinds.SCALE: "are larger than the stated noise",
    kinds.REFERENCE: "share the noise of what was subtracted",
}


class Intervals(NamedTuple):
    kind: str
    limits: Floats  # parameters x (low, high). NaN or an infinity is no limit
    remarks: list[str]


def robust(fit: Fit) -> Spread | None:
    """None where the residuals cannot judge the estimate."""
    examination = fit.once(examination_of)
    if not fit.is_least_squares:
        return None
    if not examination.series or not fit.directions.rank:
        return spread_of(fit.covariance, fit.coverage_factors)
    # Among a few runs the jackknife is so wide that it needs more than a suspicion.
    levels = {kinds.RUNS: CONTRADICTED} if len(fit.objective.experiments) < _MANY_RUNS else {}
    suspected = {each.kind for each in examination.contradictions if each.tail < levels.get(each.kind, _SUSPECTED)}
    with np.errstate(all="ignore"):
        spread = sandwich(fit, examination.series, suspected)
    return spread_of(fit.with_weak_artefact(spread.covariance), spread.factors) if fit.weak_artefact else spread


def causes(fit: Fit) -> list[str]:
    """Why the standard errors should not be quoted."""
    found = list(
        dict.fromkeys(each.kind for each in fit.once(examination_of).contradictions if each.tail < CONTRADICTED)
    )
    spread = fit.once(robust) if found else None
    if spread is None or not (spread.reaches > _NEGLIGIBLE * fit.coverage_factors * fit.errors).any():
        return []
    return [
        CAUSES[kind].format(along=fit.objective.study.along())
        for kind in found
        if kind != kinds.ACROSS or kinds.FLICKER not in found
    ]


def is_robust(fit: Fit) -> bool:
    """Whether the robust errors are the ones to quote."""
    return fit.options.intervals == "robust" or (fit.options.intervals == "auto" and bool(fit.once(causes)))


def quoted(fit: Fit) -> Spread:
    return (fit.once(robust) if is_robust(fit) else None) or spread_of(fit.covariance, fit.coverage_factors)


def quoted_profile(fit: Fit, name: str) -> Profile:
    """Where the errors to quote are wider than the curvature makes them, its threshold is raised to match."""
    if name not in fit.profiles and fit.options.intervals != "profile" and (is_robust(fit) or fit.weak_artefact):
        with np.errstate(all="ignore"):
            factors = quoted(fit).reaches / (np.sqrt(fit.variance) * row_norms(fit.directions.root))
        # A parameter that has no error meets the same noise as the others.
        widest = factors.max(initial=0.0, where=np.isfinite(factors))
        factors = np.fmax(np.where(np.isfinite(factors), factors, widest), fit.coverage_factors)
        (fit.profiles[name],) = traced(fit, [fit.index_of(name)], factors, fit.options)
    return profile_of(fit, name)


def intervals_of(fit: Fit) -> Intervals:
    asked = fit.options.intervals
    if asked == "profile":
        limits = np.array([profile.interval for profile in profiles_of(fit, fit.names)])
        limits = np.where(np.isnan(limits), fit.widened(limits), limits)
    elif asked == "bootstrap":
        from kinsym.assess.uncertainty.bootstrap import bootstrap_intervals

        limits = bootstrap_intervals(fit)
    else:
        limits = fit.within(quoted(fit).reaches)
    kind = "robust" if is_robust(fit) else "linear" if asked == "auto" else asked
    found = Intervals(kind, limits, [])
    return _with_profiles(fit, found) if asked == "auto" else found


def remark_on_errors(fit: Fit) -> list[str]:
    why = listed(fit.once(causes)[:2])
    if not is_robust(fit):
        advice = "Leave out intervals, and they allow for it."
        warned = why and fit.once(examination_of).findings
        return (
            [f"These errors and intervals assume the stated noise, but the residuals {why}. {advice}"] if warned else []
        )
    if not why:
        return ["These are robust errors, which do not assume the stated noise."]
    return [f"The residuals {why}, so these are robust errors: quote them, not the smaller standard errors."]


def _with_profiles(fit: Fit, intervals: Intervals) -> Intervals:
    """Where the problem is too nonlinear for value ± reach. With robust errors, the threshold is raised to match."""
    errors = fit.errors
    if not (fit.is_least_squares and fit.estimate.converged and fit.variance > fit.least_variance):
        return intervals
    if fit.weak_artefact:
        return intervals  # a profile would follow the noise in the artefact's spectra, and end too soon
    if intervals.kind == "robust" and not all(group.likelihood.quadratic for group in fit.objective.noise.groups):
        return intervals  # only a sum of squares may have its threshold raised
    factors = quoted(fit).reaches / errors
    shares = factors * errors / np.maximum(np.abs(fit.values), 1e-300)
    shared = np.array(["@" not in name for name in fit.names], dtype=bool)
    order = [j for j in np.lexsort((-shares, ~shared)).tolist() if errors[j] > 0][:_MOST_PROFILES]
    if not (bent := [j for j in order if shares[j] > _LINEAR and is_bent(fit, j, factors[j])]):
        return intervals
    limits = intervals.limits.copy()
    # The caller's executor may be closed by now.
    here = with_options(DEFAULTS, {"workers": 1, "progress": False})
    allowance = Allowance(_MOST_WORK)
    order.sort(key=lambda j: j not in bent)
    profiled = np.array([profile.interval for profile in traced(fit, order, factors, here, allowance)])
    limits[order] = np.where(np.isnan(profiled), limits[order], profiled)
    if allowance.left < 0 and (unfinished := np.isnan(profiled).any(axis=1)).any():
        return _partly_profiled(fit, intervals, limits, bent, np.array(order)[~unfinished].tolist())
    which = "the intervals" if len(order) == np.count_nonzero(errors > 0) else f"{len(order)} of the intervals"
    remark = (
        f"The problem is too nonlinear in {listed([fit.names[j] for j in bent], 4)} for value ± error, so {which} "
        "follow the profile of the fit: quote those."
    )
    kind = "profile" if intervals.kind == "linear" else intervals.kind
    return Intervals(kind, fit.widened(limits), [remark, *intervals.remarks])


def _partly_profiled(fit: Fit, intervals: Intervals, limits: Floats, bent: list[int], done: list[int]) -> Intervals:
    which = f"only the intervals of {listed([fit.names[j] for j in done], 4)} were" if done else "no interval was"
    remark = (
        f"The problem is too nonlinear in {listed([fit.names[j] for j in bent], 4)} for value ± error, and so slow "
        f"that {which} traced along the profile of the fit. For all of them, use intervals='profile'."
    )
    return Intervals(intervals.kind, fit.widened(limits), [remark, *intervals.remarks])
