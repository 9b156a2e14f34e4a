"""What the user should know before believing a fit."""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.assess.fit import Fit
from kinsym.estimate.outcome import Finding


def findings_of(fit: Fit) -> list[Finding]:
    stopped = [] if fit.estimate.converged else [Finding("not-converged", fit.estimate.trouble)]
    ignored = [Finding("ignored-column", sentence) for sentence in fit.problem.study.ignored]
    return [*stopped, *fit.estimate.findings, *_at_bounds(fit), *ignored]


def _at_bounds(fit: Fit) -> Iterator[Finding]:
    parameters = fit.problem.parameters
    for name, value, lower, upper in zip(fit.names, fit.values, parameters.lower, parameters.upper, strict=True):
        if value == lower == 0:
            advice = "The data give no sign that it is above zero: fix it at 0, or leave its step out."
        elif value in (lower, upper):
            advice = "The bound set this value, not the data: widen the bound if values beyond it are possible."
        else:
            continue
        yield Finding(
            "at-bound", f"{name} ended at its {'lower' if value == lower else 'upper'} bound, {value:g}. {advice}"
        )
