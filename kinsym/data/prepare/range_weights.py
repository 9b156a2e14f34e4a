"""Weights by range of wavelengths or times. A weight multiplies the residual, so it divides sigma."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError
from kinsym.data.experiment import Spectra, Table
from kinsym.data.match import Run
from kinsym.data.prepare.ranges import within
from kinsym.data.prepare.weights import is_estimated

_AXES = {"weight": "wavelengths", "time_weight": "times"}


def weigh_ranges(runs: list[Run]) -> set[str]:
    """Once the sigmas are checked. Returns the columns that it weighed, with 'spectra' for those."""
    weighed: set[str] = set()
    for run in runs:
        options = run.input.options
        if not (options.weight or options.time_weight):
            continue
        down = _weights(run, "time_weight", run.experiment.times)[:, None]
        if (table := run.experiment.table) and options.time_weight:
            _divide_sigma(run, table, down)
            weighed.update(table.names)
        if spectra := run.experiment.spectra:
            _divide_sigma(run, spectra, down * _weights(run, "weight", spectra.wavelengths))
            weighed.add("spectra")
    if weighed:
        _refuse_empty_ranges(runs)
        for block in (block for run in runs for block in (run.experiment.table, run.experiment.spectra) if block):
            if block.sigma is None:  # if any reading is weighted, all are
                block.sigma = np.ones((1, 1))
    return weighed


def _weights(run: Run, option: str, positions: Floats) -> Floats:
    """For each position, or one for all. Where ranges overlap, their weights multiply."""
    weights = np.ones(len(positions))
    for low, high, weight in getattr(run.input.options, option):
        everywhere = low == -np.inf and high == np.inf
        if (inside := within(positions, low, high) | everywhere).any():
            weights[inside] *= weight
            run.input.used.update((option, f"{option}:{low:g}:{high:g}"))
            where = f"all {_AXES[option]}" if everywhere else f"the {_AXES[option]} from {low:g} to {high:g}"
            run.input.note(f"The residuals at {where} are multiplied by {weight:g}.")
    return weights[:1] if (weights == weights[0]).all() else weights


def _divide_sigma(run: Run, block: Table | Spectra, weights: Floats) -> None:
    if is_estimated(run.input.options.sigma) or block.shares is not None:
        raise OptionError(
            "weight and time_weight cannot be used with a sigma that is estimated or relative, which sets each "
            "reading's weight itself. Keep one of the two."
        )
    sigma = (1.0 if block.sigma is None else block.sigma) / weights
    block.sigma = np.broadcast_to(sigma, block.values.shape).copy() if len(sigma) > 1 else sigma


def _refuse_empty_ranges(runs: list[Run]) -> None:
    used = set().union(*(run.input.used for run in runs))
    for run in runs:
        for option, axis in _AXES.items():
            for low, high, _ in getattr(run.input.options, option):
                if f"{option}:{low:g}:{high:g}" not in used:
                    raise OptionError(
                        f"{option} has {low:g} to {high:g}, but no {axis} that are fitted lie there. "
                        "Correct the range, or leave it out."
                    )
