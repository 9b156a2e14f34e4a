"""The deviation of a reading that has not been made yet.

It comes from the option `noise`, or else the mechanism's `noise` line, or else the data in hand. Their variances are
described as a + b|f| + c f^2 of the fitted value f, which is exact for white, proportional and counting noise.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError
from kinsym.base.text import listed
from kinsym.language.mechanism import names_behind
from kinsym.planning.knowledge import Knowledge

Size = float | str  # a deviation, or a percentage
_GIVE = "Give the deviation of one reading, as in noise=0.01 or noise='5%'"


class Scatter(NamedTuple):
    source: str  # 'option', 'mechanism', 'data' or 'unknown'
    coefficients: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def deviations(self, fitted: Floats) -> Floats:
        constant, linear, square = self.coefficients
        return np.sqrt(constant + linear * np.abs(fitted) + square * fitted**2)


def _stated(size: Size) -> Scatter:
    if isinstance(size, str):
        return Scatter("option", (0.0, 0.0, (float(size[:-1]) / 100) ** 2))
    return Scatter("option", (size**2, 0.0, 0.0))


def with_stated_noise(known: Knowledge, sizes: Mapping[str, Size]) -> Knowledge:
    """Data that are fitted exactly are taken to have the noise that is given for the new readings."""
    if known.shows_noise:
        return known
    runs = []
    for run in known.study.experiments:
        if run.spectra or run.table is None or not sizes.keys() >= set(run.table.names):
            raise OptionError(
                f"The data are fitted exactly, so they do not show their noise. {_GIVE}. For spectra, give sigma and "
                "absolute_sigma."
            )
        columns = zip(run.table.names, run.table.values.T, strict=True)
        sigma = np.column_stack([_stated(sizes[name]).deviations(values) for name, values in columns])
        runs.append(replace(run, table=replace(run.table, sigma=np.where(sigma > 0, sigma, np.inf))))
    return replace(known, study=replace(known.study, experiments=runs), shows_noise=True)


def scatters_of(known: Knowledge, names: Sequence[str], sizes: Mapping[str, Size]) -> dict[str, Scatter]:
    """Either all are unknown, or none."""
    found = {}
    in_hand = _in_hand(known)
    for name in names:
        if name in sizes:
            found[name] = _stated(sizes[name])
        elif name in known.mechanism.noise:
            _require_values(known, name)
            found[name] = Scatter("mechanism")
        elif name in in_hand:
            found[name] = _described(*in_hand[name])
    if lacking := [name for name in names if name not in found]:
        if found or known.study.experiments:
            raise OptionError(
                f"Nothing tells the noise of {listed(lacking)}. Give the deviation of one reading, as in "
                f"noise='{lacking[0]}=0.01', or leave it out of only."
            )
        quantities = known.mechanism.quantities.values()
        if any(each.known_to or each.uncertain or each.prior for each in quantities):
            raise OptionError(
                f"The readings must be weighed against the values that are known to ± something. {_GIVE}."
            )
        return dict.fromkeys(names, Scatter("unknown", (1.0, 0.0, 0.0)))
    return found


def _require_values(known: Knowledge, name: str) -> None:
    behind = names_behind(known.mechanism, [known.mechanism.noise[name].deviation])
    if open_ := [
        each for each in known.mechanism.noise_parameters() if each in behind and math.isnan(known.typical(each))
    ]:
        raise OptionError(f"The noise line of {name} has no value for {listed(open_)}. Give one, or the option noise.")


def _in_hand(known: Knowledge) -> dict[str, Floats]:
    """By column, the fitted values and their deviations."""
    if not any(run.table for run in known.study.experiments):
        return {}
    objective = known.objective(known.study.experiments)
    pairs: dict[str, list[Floats]] = {}
    for run, fitted in zip(objective.experiments, objective.predict(objective.parameters.start), strict=True):
        if run.table and run.table.sigma is not None and fitted.table is not None:
            both = np.array(np.broadcast_arrays(fitted.table, run.table.sigma))
            for k, name in enumerate(run.table.names):
                read = np.isfinite(run.table.values[:, k] + both[:, :, k].sum(axis=0))
                pairs.setdefault(name, []).append(both[:, read, k])
    return {name: joined for name, each in pairs.items() if (joined := np.hstack(each)).size}


def _described(fitted: Floats, sigma: Floats) -> Scatter:
    """By least squares on the logarithms' scale at first order. A zero of the model may have any stand-in for sigma."""
    if np.ptp(sigma) <= 1e-9 * sigma.max() or not fitted.any():
        return Scatter("data", (float(np.mean(sigma**2)), 0.0, 0.0))
    from scipy.optimize import nnls

    powers = (np.abs(fitted[:, None]) ** np.arange(3) / sigma[:, None] ** 2)[fitted != 0]
    norms = np.linalg.norm(powers, axis=0)
    shares = nnls(powers / norms, np.ones(len(powers)))[0]
    coefficients = np.where(shares > 1e-6 * shares.max(), shares, 0.0) / norms
    # Scattered sigmas pull such a fit towards the smallest of them, so their mean square is restored.
    constant, linear, square = (coefficients * np.mean(1 / (powers @ coefficients))).tolist()
    return Scatter("data", (constant, linear, square))
