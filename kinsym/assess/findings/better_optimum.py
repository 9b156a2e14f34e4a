"""A better optimum that a profile passed, and how to get there."""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.assess.fit import Finding, Fit
from kinsym.base.arrays import Floats

_STARTS = 20  # to advise: a search goes on by itself from so many, through each run's own values


def better_optimum(fit: Fit) -> Iterator[Finding]:
    if (better := fit.better) is not None:
        yield Finding(
            "better-optimum",
            f"A profile passed a better optimum, with a sum of squares of {better.loss + fit.ssq - fit.loss:.5g} "
            f"against {fit.ssq:.5g}. The values and intervals shown are not those of the best fit. "
            f"{_remedy(fit, better.values)}",
        )


def _remedy(fit: Fit, values: Floats) -> str:
    """Starts are given in full or not at all, since a part of them may lead back.

    A mechanism has no place for one run's own start, and the start of a value with a ± is its prior's centre too.
    """
    parameters = fit.objective.parameters
    is_local = len(set(parameters.quantities)) < len(parameters)
    if not is_local and not parameters.prior_count:
        starts = (f"{name} ~ {value:.4g}" for name, value in zip(parameters.quantities, values, strict=True))
        return f"Start again from {', '.join(starts)}."
    searched = fit.estimate.extras.get("search", {}).get("starts", 0)
    runs = " That searches each run's own values too. Leave out any blank runs, whose values fit only noise."
    return f"Fit again with starts={max(_STARTS, 2 * searched)}.{runs * is_local}"
