"""The noise of whatever was subtracted from the readings, which then moves many of them alike.

A reference spectrum or a background is in every row of its run, and a blank is in every run that it serves. Each is
taken to be as noisy as a reading. With d the loadings of the readings that share a mean of n, it adds
(Σd)(Σd)' s² / n.
"""

from __future__ import annotations

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.assess.robust.series import Series, by_channel, power, variance_of
from kinsym.base.arrays import Floats


def shares_noise(fit: Fit) -> bool:
    """Whether a background was subtracted, or the same blank from several runs."""
    blocks = fit.objective.study.blocks()
    blanks = [name for block in blocks for name in getattr(block, "blanks", ())]
    return len(set(blanks)) < len(blanks) or any(block.background_readings for block in blocks)


def of_subtractions(fit: Fit, series: list[Series]) -> Floats:
    """What they add to the covariance, along the fit's directions."""
    found = np.zeros((fit.directions.rank,) * 2)
    for group in by_channel(series):
        variance = variance_of(group)
        for each in group:
            run = fit.objective.experiments[each.experiment]
            block = run.spectra if each.channel else run.table
            if getattr(block, "reference_time", None) is not None:
                share = 1.0  # the background cancels in a difference
            else:
                share = 1 / block.background_readings if block and block.background_readings else 0.0
            pull = each.loadings.sum(axis=0) @ each.axes
            found[each.block] += share * variance * np.outer(pull, pull)
        if not group[0].channel:
            found += variance * _of_blanks(fit, group)
    return found


def _of_blanks(fit: Fit, series: list[Series]) -> Floats:
    """Only between runs: within one, the blank's noise shows in the residuals like any other."""
    rank = fit.directions.rank
    served: dict[tuple[str, ...], list[Series]] = {}
    for each in series:
        if (table := fit.objective.experiments[each.experiment].table) and table.blanks:
            served.setdefault(table.blanks, []).append(each)
    found = np.zeros((rank, rank))
    for blanks, runs in served.items():
        cycles = np.unique(max((each.times for each in runs), key=len))
        together = np.zeros((len(cycles), rank))
        alone = np.zeros((rank, rank))
        for each in runs:
            directed = each.loadings @ each.axes
            places = np.searchsorted((cycles[1:] + cycles[:-1]) / 2, each.times)
            np.add.at(together, (places[:, None], each.span), directed)
            alone[each.block] += directed.T @ directed
        # The residuals hold the noise of the well and that of the mean of n blanks, which is 1/(n + 1) of it all.
        found += power(together.T @ together - alone, 1.0) / (len(blanks) + 1)
    return found
