"""What the user should know before believing a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kinsym.assess.findings.ambiguity import spectra_not_unique, twin_solutions
from kinsym.assess.findings.better_optimum import better_optimum
from kinsym.assess.findings.limits import FAST, TO_DESIGN, no_limit
from kinsym.assess.findings.noise import examination_of
from kinsym.assess.findings.slips import slips
from kinsym.assess.fit import Finding, Fit
from kinsym.assess.significance import student_tail
from kinsym.base.text import listed, with_error
from kinsym.optimise.processes import paces_of
from kinsym.optimise.rank import row_norms

_FALSE_CONFLICTS = 0.005
_LEAST_SHARE = 1e-6  # of a prior's variance: data that take away less have no say
_STOPPED = 1e-3  # lifetimes in the whole run
_BARELY = 1e-9  # standard errors above zero
_MOST_FAILED = 0.025  # of the bootstrap's samples: more could be the whole of one tail
_NO_FREEDOM = (
    "There are only as many readings as unknowns, so the fit passes through them all and has no errors. "
    "Add measurements, or give the noise with sigma and absolute_sigma."
)


def findings_of(fit: Fit) -> list[Finding]:
    """The gravest first."""
    found = [] if fit.estimate.converged else [Finding("not-converged", fit.estimate.trouble)]
    found += slips(fit)
    if fit.objective.system.mechanism.response:
        from kinsym.assess.findings.pulse import misplaced_pulse, weak_artefact

        found += misplaced_pulse(fit)
        found += weak_artefact(fit)
    if fit.objective.noise.groups:
        from kinsym.assess.findings.stray_counts import stray_counts

        found += stray_counts(fit)
    found += better_optimum(fit)
    found += map(Finding._make, fit.estimate.findings)
    if fit.covariance.undetermined.any() or fit.open_directions:
        from kinsym.assess.findings.identifiability import unidentifiable

        found += unidentifiable(fit)
    if math.isnan(fit.variance):
        found.append(Finding("unidentifiable", _NO_FREEDOM + TO_DESIGN))
    found += [
        *twin_solutions(fit),
        *spectra_not_unique(fit),
        *_at_bounds(fit),
        *_against_priors(fit),
        *_failed_refits(fit),
        *fit.once(examination_of).findings,
    ]
    if fit.objective.system.mechanism.response:
        from kinsym.assess.findings.pile_up import never_decays
        from kinsym.assess.findings.preparation import doubtful_preparation

        found += never_decays(fit)
        found += doubtful_preparation(fit)
    study = fit.objective.study
    found += [Finding("doubtful-reading", sentence) for sentence in study.doubts]
    return found + [Finding("ignored-column", sentence) for sentence in study.ignored]


def _failed_refits(fit: Fit) -> Iterator[Finding]:
    drawn = fit.estimate.extras.get("bootstrap")
    if drawn and drawn["failed"] > _MOST_FAILED * drawn["samples"]:
        yield Finding(
            "failed-refits",
            f"{drawn['failed']} of the {drawn['samples']} bootstrap samples could not be fitted. Those are likely the "
            "extreme ones, so any intervals from the rest are too narrow. Use intervals='profile'.",
        )


def _at_bounds(fit: Fit) -> Iterator[Finding]:
    parameters = fit.objective.parameters
    distances = np.fmin(fit.values - parameters.lower, parameters.upper - fit.values)
    groups = dict[tuple[str, str, float, bool], list[str]]()
    # A method without derivatives only creeps up to a bound, and so does any method on exact data.
    exact = math.sqrt(fit.least_variance) * row_norms(fit.directions.root)
    near = np.fmax(1e-4 * np.maximum(fit.errors, 100 * exact), 0.0)
    if not (distances <= near).any():
        return
    for side, bounds in (("lower", parameters.lower), ("upper", parameters.upper)):
        for j in np.flatnonzero(
            np.abs(fit.values - bounds) <= np.minimum(near, 1e-6 * (parameters.upper - parameters.lower))
        ):
            if fit.values[j] != bounds[j] and not _fits_as_well(fit, int(j), bounds[j]):
                continue  # on a plateau the error is so large that everything seems near
            key = parameters.quantities[j], side, float(bounds[j]), bool(fit.covariance.undetermined[j])
            groups.setdefault(key, []).append(fit.names[j])
    for (quantity, side, bound, undetermined), names in groups.items():
        mechanism = fit.objective.system.mechanism
        if side == "lower" and quantity in mechanism.noise_parameters() and mechanism.quantities[quantity].lower <= 0:
            yield Finding("at-bound", f"{listed(names)} ended at next to nothing, so the noise line may do without it.")
            continue
        if undetermined:
            advice = "Other values fit as well, so this one says nothing."
        elif (side, bound) == ("lower", 0):
            members = list(map(fit.names.index, names))
            barely = fit.values.copy()
            barely[members] = np.nan_to_num(_BARELY * fit.errors[members])
            paces = paces_of(fit.precise, barely, members)
            if len(paces) and (paces[:, 0] > 1 / _STOPPED).all():  # a lifetime of zero is a constant without limit
                yield Finding(
                    "unidentifiable", no_limit(fit, np.array(members), False, FAST, has_error=True) + TO_DESIGN
                )
                continue
            stopped = len(paces) and (paces[:, 1] < _STOPPED).all()
            advice = (
                f"The data give no sign that it is above zero: fix it at 0{', or leave its step out' * bool(stopped)}."
            )
        else:
            advice = "The bound set this value, not the data: widen the bound if values beyond it are possible."
        yield Finding(
            "at-bound",
            f"{listed(names)} ended at {'its' if len(names) == 1 else 'the'} {side} bound, {bound:g}. {advice}",
        )


def _fits_as_well(fit: Fit, j: int, value: float) -> bool:
    moved = np.where(np.arange(len(fit.names)) == j, value, fit.values)
    objective, own = fit.precise.part_with([j])
    return objective.loss(moved[own]) <= fit.loss_of(objective, own) + max(fit.least_variance, fit.variance)


def _against_priors(fit: Fit) -> Iterator[Finding]:
    """The distance of a fitted value from its prior has the variance that the data took away from that prior."""
    parameters = fit.objective.parameters
    if not parameters.prior_count:
        return
    known = np.flatnonzero(parameters.prior_errors < np.inf)
    errors = parameters.prior_errors[known]
    spreads = np.sqrt(np.fmax(errors**2 - fit.errors[known] ** 2, _LEAST_SHARE * errors**2))
    distances = np.abs(fit.values - parameters.centres)[known] / spreads
    dof = max(fit.objective.noise.dof_of_variance(fit.dof), 1)
    far = [k for k in np.argsort(-distances) if 2 * len(known) * student_tail(distances[k], dof) < _FALSE_CONFLICTS]
    if far:
        j = known[far[0]]
        others = f" The same goes for {listed([fit.names[known[k]] for k in far[1:]], 4)}." if len(far) > 1 else ""
        yield Finding(
            "prior-conflict",
            f"The data disagree with {fit.names[j]} = {with_error(parameters.centres[j], errors[far[0]])}, by "
            f"{distances[far[0]]:.3g} standard deviations, so the fit suits neither.{others} Check the value, its unit "
            "and its conditions, or widen its uncertainty.",
        )
