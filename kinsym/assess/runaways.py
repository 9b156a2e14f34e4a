"""Parameters that the data bound on one side only, as for a step that is over before the first reading.

The normal matrix cannot show this: it gives such a constant a large error, as it does one that may be zero. So
wherever an error is large, the model is tried at three times the value, and then at a hundred times.

Such a parameter has no error. There is one exception: a step that shows plainly in the readings, and loses its limit
only because unknown spectra can nearly make up for it. It keeps its error if the far fit is a variance worse.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from kinsym.arrays import Flags, Floats
from kinsym.assess.covariance import Runaway
from kinsym.errors import SolveError
from kinsym.estimate.directions import Directions, ssq_after_step
from kinsym.estimate.layout import FREE
from kinsym.estimate.problem import Linearisation, Problem

_FACTORS = (3.0, 100.0)
_LOOSE = 0.1  # relative error; a constant that is known better has an upper limit
_MOST_PROBES = 6
_AS_GOOD = 4.0  # variances: about the limit of a 95 % interval
_IMITATED = 0.25  # of a squared effect, left over once the spectra have followed
_UNSEEN = 1e-6  # variances: an effect so small may be the integrator's error alone


def runaways_of(
    problem: Problem, values: Floats, here: Linearisation, directions: Directions, variance: float
) -> Iterator[Runaway]:
    parameters, root = problem.parameters, directions.root * np.sqrt(variance)
    loose = (np.linalg.norm(root, axis=1) > _LOOSE * np.abs(values)) & (values != 0) & ~directions.undetermined
    if not loose.any():
        return
    local = np.array([name != quantity for name, quantity in zip(parameters.names, parameters.quantities, strict=True)])
    loose &= (parameters.kinds != FREE) | ~local
    for powers, step in _loosest(root, values, loose):
        members = np.flatnonzero(powers)
        if coincide(values[members]) and powers.sum() == 0 and (np.abs(step) > np.abs(values))[members].all():
            yield Runaway(powers, step, values * (powers != 0))
            continue
        for way in (powers, -powers) if powers.min() < 0 else (powers,):
            misfits = (_misfit(problem, values, way, factor, here, variance) for factor in _FACTORS)
            if len(slight := list(itertools.takewhile(lambda misfit: misfit <= _AS_GOOD, misfits))) == len(_FACTORS):
                imitated = (here.normal.diagonal() < _IMITATED * here.gross)[members].all()
                yield Runaway(way, step, values * (powers != 0), faint=bool(imitated and max(slight) > 1))
                break


def coincide(values: Floats) -> bool:
    """Exchangeable constants that come out equal have a difference with no first-order effect, and so no error."""
    return len(values) > 1 and bool(np.ptp(values) <= 0.02 * np.abs(values).max())


def _loosest(root: Floats, values: Floats, loose: Flags) -> Iterator[tuple[Floats, Floats]]:
    """The valleys in the parameters' logarithms, one by one, each with the leaders of those before it held still."""
    for _ in range(min(_MOST_PROBES, int(loose.sum()))):
        relative = np.zeros(root.shape)
        relative[loose] = np.clip(root[loose] / values[loose, None], -1e150, 1e150)
        errors = np.linalg.norm(relative, axis=1)
        leader = int(errors.argmax())
        if errors[leader] <= _LOOSE:
            return
        way = relative[leader] / errors[leader]
        yield np.round(relative @ way / errors[leader]) + 0.0, root @ way
        root, loose = root - np.outer(root @ way, way), loose & (np.arange(len(loose)) != leader)


def _misfit(
    problem: Problem, values: Floats, powers: Floats, factor: float, here: Linearisation, variance: float
) -> float:
    """In variances, so far along the way."""
    far, effect = values * factor**powers, (powers * values) @ here.normal @ (powers * values)
    try:
        with np.errstate(all="ignore"):
            there = problem.linearise(far)
    except (SolveError, np.linalg.LinAlgError):
        return 0.0 if effect < _UNSEEN * variance else math.inf  # it has already run to the solver's limit
    # A constant near zero has little effect too, but that effect grows with it.
    grown = (powers * far) @ there.normal @ (powers * far)
    in_proportion = abs(grown - factor**2 * effect) <= 0.01 * grown
    if not (grown <= factor * effect or (grown < _UNSEEN * variance and not in_proportion)):
        return math.inf
    if not there.ssq <= 2 * (here.ssq + _AS_GOOD * variance):
        return math.inf
    return (ssq_after_step(there, np.arange(len(values)) != powers.argmax()) - here.ssq) / variance
