"""A measured pulse that is on another time axis, and an artefact that imitates the pulse's place and width."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kinsym.assess.fit import Finding, Fit
from kinsym.base.text import listed
from kinsym.language.formula.evaluation import value_of

_NOTABLE = 1.2  # a ratio of errors


def misplaced_pulse(fit: Fit) -> Iterator[Finding]:
    """Readings of the tail alone begin after the pulse, but hardly by more than they last."""
    mechanism = fit.objective.system.mechanism
    response = mechanism.response
    if response is None or response.column is None:
        return
    for run in fit.objective.experiments:
        times, heights = run.logged[response.column]
        peak = float(times[heights.argmax()])
        readings = run.times[np.isfinite(run.times)]
        if not len(readings):
            continue
        shift, period, begin = (
            (each and value_of(each, mechanism.quantities, run.conditions)) or 0.0
            for each in (response.centre, response.period, mechanism.begin)
        )
        first, last = readings.min(), readings.max()
        if not any(2 * first - last - period <= each <= last + period for each in (peak, peak + shift + begin)):
            yield Finding(
                "misplaced-pulse",
                f"The response {response.column} peaks at time {peak:.4g}, outside the readings, which run from "
                f"{first:.4g} to {last:.4g}. Give both the same unit of time and the same zero, in place of any "
                "channel numbers. If the pulse does lie there, give the shift a start that says so.",
            )
            return


def weak_artefact(fit: Fit) -> Iterator[Finding]:
    if not (weakness := fit.weak_artefact):
        return
    usual = np.linalg.norm(fit.directions.root, axis=1) * fit.variance**0.5
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(fit.errors / usual)
    if not (names := [fit.names[j] for j in np.argsort(-ratios) if ratios[j] > _NOTABLE]):
        return
    if weakness.enough is None:
        advice = "Ask for fewer terms, or fix the centre and the width."
    elif weakness.enough:
        advice = f"With artefact={weakness.enough} the data fit as well: use that."
    else:
        advice = "The data fit as well with no artefact: leave it out."
    yield Finding(
        "weak-artefact",
        "The artefact's terms imitate a change in the response's centre and width, and the data hold too little of "
        f"the last term to tell them apart. So the errors of {listed(names, 6)} are widened, up to "
        f"{ratios.max():.1f} times, and are only rough. {advice}",
    )
