"""Where the data bound the parameters on one side only, as for a step that is over before the first reading.

The normal matrix cannot show this: it gives such a constant a large error, as it does any that is poorly known. So
wherever an error is large, the others are refitted with the constant at three times what it stands for, then at a
hundred times, and likewise at a third and a hundredth. If the fit stays as good, the direction is *open*. This test is
our own.

Such a parameter has no error, unless the direction is *faint*: the optimum is real, and only the 95 % interval is open.
That is so for a rate constant that may be zero, for a far fit that is only just within the interval, and for a step
that shows plainly but for which unknown spectra can nearly make up.

At a *fold*, as where two constants come out equal, the first-order effect vanishes although the data set both limits.
There is no error there either.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kinsym.assess.covariance import HUGE, OpenDirection
from kinsym.base.arrays import Flags, Floats
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.objective.structs import FREE, POSITIVE
from kinsym.objective.workspace import Linearisation
from kinsym.optimise.coordinates import Coordinates, coordinates_of
from kinsym.optimise.marquardt import minimise
from kinsym.optimise.processes import processes_of
from kinsym.optimise.rank import Directions, row_norms

_FACTORS = (3.0, 100.0)  # the near probe first, which rules out most
_DECADES_BACK = 5, 10, 20, 40, 80, 160
_UNCERTAIN = 0.1  # relative error; a constant that is known better has its limits
_VAST = 10.0  # relative error; by it, a factor of three should cost a few hundredths of a variance
_MOST_PROBES = 6
_AS_GOOD = 4.0  # variances: about the limit of a 95 % interval
_REFITTING = 30  # iterations
_SETTLED = 1e-4  # of the loss
_IMITATED = 0.25  # of a squared effect, left over once the spectra have followed
_UNSEEN = 1e-6  # variances: an effect so small may be the integrator's error alone
_PROPORTIONAL = 0.01  # relative: an effect that grows so nearly as the constant does is no such error
_STILL_LINEAR = 1e-2  # of the squared slope by a constant near zero: on a plateau, far less is left
_COINCIDENT = 0.02  # relative: a fit ends about so near to a point where two constants are equal


class _Valley(NamedTuple):
    leader: int
    powers: Floats
    step: Floats


class _Probe(NamedTuple):
    rise: float  # of the loss, in variances
    growth: float  # of the squared effect of moving that way


def open_directions_of(
    objective: Objective,
    values: Floats,
    here: Linearisation,
    directions: Directions,
    variance: float,
    threshold: Callable[[], float],
) -> Iterator[OpenDirection]:
    """`threshold` gives the rise that ends a 95 % interval, in variances."""
    parameters = objective.parameters
    deviation = math.sqrt(variance)
    coordinates = coordinates_of(objective, values)
    sizes = coordinates.sizes
    uncertain = deviation * row_norms(directions.root) > _UNCERTAIN * np.abs(sizes)
    if not uncertain.any():
        return
    uncertain &= (sizes != 0) & ~directions.undetermined
    kinetic = _is_kinetic(objective)
    local = np.array([name != quantity for name, quantity in zip(parameters.names, parameters.quantities, strict=True)])
    uncertain &= (parameters.kinds != FREE) | ~local | kinetic
    of_noise = objective.system.mechanism.noise_parameters()
    uncertain &= [name not in of_noise for name in parameters.quantities]
    uncertain &= parameters.prior_errors > np.abs(sizes)
    for leader, powers, step in _valleys(directions.root, deviation, sizes, uncertain):
        part = objective.part_with(np.flatnonzero(powers), refitted=True)
        own = part.own
        there = here if part.objective is objective else part.objective.linearise(values[own])
        valley = _Valley(part.place_of(leader), powers[own], step[own])
        for sign, faint in _open_ways(part.objective, coordinates.only(own), valley, there, variance, threshold):
            way = (sign or 1) * powers
            ends = np.where(coordinates.logarithmic | (way > 0), np.copysign(np.inf, sizes * way), 0.0)
            yield OpenDirection(
                way, step, sizes * (way != 0), faint, np.where(way != 0, ends, np.nan) if sign else None
            )


def _is_kinetic(objective: Objective) -> Flags:
    processes = processes_of(objective.system)
    names = set().union(*processes.names(), *(step.names for step in processes.steps))
    return np.array([name in names for name in objective.parameters.quantities])


def _open_ways(
    objective: Objective,
    coordinates: Coordinates,
    valley: _Valley,
    here: Linearisation,
    variance: float,
    threshold: Callable[[], float],
) -> Iterator[tuple[int, bool]]:
    """The signs of the powers that are open, each with whether it is faint. A fold has the sign 0."""
    leader, powers, step = valley
    sizes = coordinates.sizes
    members = np.flatnonzero(powers)
    worse = here.loss + variance
    if _are_equal(coordinates, members) and powers.sum() == 0 and (np.abs(step) > np.abs(sizes))[members].all():
        yield 0, False
        return
    is_open = False
    signs = [1, -1]
    if _effect(sizes * powers, here) < _UNSEEN * variance and _leaves_plateau(objective, coordinates, powers, worse):
        signs.reverse()
    for sign in signs:
        way = sign * powers
        probes = list(_probes(objective, coordinates, leader, way, here, variance, threshold()))
        if len(probes) < len(_FACTORS):
            continue
        rise = max(each.rise for each in probes)
        imitated = (here.normal.diagonal()[members] < _IMITATED * here.unprojected[members]).all()
        faint = rise > (1 if imitated else _AS_GOOD)
        shrinking = way.max() <= 0 and not coordinates.logarithmic[members].any()
        if shrinking and probes[-1].growth * _FACTORS[-1] ** 2 > _STILL_LINEAR:
            # Zero is a value like any other, and a limit only to what cannot be negative.
            if not (_is_kinetic(objective) & (objective.parameters.kinds == POSITIVE))[members].all():
                continue
            faint = True
        yield sign, faint
        is_open = True
        if not faint:
            break
    vast = abs(step[leader]) > _VAST * abs(sizes[leader])
    if vast and not is_open and _is_fold(objective, coordinates, leader, powers, worse):
        yield 0, False


def _leaves_plateau(objective: Objective, coordinates: Coordinates, powers: Floats, worse: float) -> bool:
    """So far out that the probes pass both ways. The way back to where it matters is not the open one."""
    with np.errstate(all="ignore"):
        losses = (objective.loss(coordinates.moved(powers * decades * math.log(10))) for decades in _DECADES_BACK)
        return any(worse < loss < math.inf for loss in losses)


def _is_fold(objective: Objective, coordinates: Coordinates, leader: int, powers: Floats, worse: float) -> bool:
    """Whether a move that the error calls nothing spoils the fit."""
    parameters = objective.parameters
    held = np.arange(len(powers)) == leader
    for way in (powers, -powers):
        far = np.clip(coordinates.moved(way * math.log(_FACTORS[0])), parameters.lower, parameters.upper)
        if worse < minimise(objective, far, held=held, most_iterations=_REFITTING, settled=_SETTLED).loss < math.inf:
            return True
    return False


def _are_equal(coordinates: Coordinates, members: np.ndarray) -> bool:
    values = coordinates.values[members]
    return len(values) > 1 and bool(np.ptp(values) <= _COINCIDENT * np.abs(coordinates.sizes[members]).max())


def coincide(objective: Objective, values: Floats, members: np.ndarray) -> bool:
    """Exchangeable constants that come out equal have a difference with no first-order effect, and so no error."""
    return _are_equal(coordinates_of(objective, values), members)


def _valleys(root: Floats, deviation: float, sizes: Floats, uncertain: Flags) -> Iterator[_Valley]:
    """The valleys in the parameters' logarithms, one by one, each with the leaders of those before it held still."""
    members = np.flatnonzero(uncertain)
    rows = deviation * root[members]
    ways = np.empty((0, root.shape[1]))
    for _ in range(min(_MOST_PROBES, len(members))):
        relative = np.clip(rows / sizes[members, None], -HUGE, HUGE)
        errors = row_norms(relative)
        worst = int(errors.argmax())
        if errors[worst] <= _UNCERTAIN:
            return
        way = relative[worst] / errors[worst]
        powers = np.zeros(len(sizes))
        powers[members] = np.round(relative @ way / errors[worst]) + 0.0
        yield _Valley(int(members[worst]), powers, deviation * (root @ (way - (ways @ way) @ ways)))
        ways = np.vstack([ways, way])
        members = np.delete(members, worst)
        rows = np.delete(rows, worst, axis=0)
        rows -= np.outer(rows @ way, way)


def _probes(
    objective: Objective,
    coordinates: Coordinates,
    leader: int,
    powers: Floats,
    here: Linearisation,
    variance: float,
    threshold: float,
) -> Iterator[_Probe]:
    """Ever further along the way, for as long as the fit stays within the threshold."""
    parameters = objective.parameters
    effect = _effect(coordinates.sizes * powers, here)
    held = np.arange(len(powers)) == leader
    part, own = objective.part_with(np.flatnonzero(powers))
    start = coordinates.values
    for factor in _FACTORS:
        far = np.where(powers != 0, coordinates.moved(powers * math.log(factor)), start)
        try:
            with np.errstate(all="ignore"):
                grown = _effect((coordinates.sizes_at(far) * powers)[own], part.linearise(far[own]))
        except UNSOLVABLE:
            if not effect < _UNSEEN * variance:
                return
            yield _Probe(0.0, 0.0)  # it has already run to the solver's limit
            continue
        # A constant near zero has little effect too, but that effect grows with it.
        in_proportion = abs(grown - factor**2 * effect) <= _PROPORTIONAL * grown
        if not (grown <= factor * effect or (grown < _UNSEEN * variance and not in_proportion)):
            return
        bounds = np.minimum(parameters.lower, far), np.maximum(parameters.upper, far)
        minimum = minimise(
            objective, far, held=held, bounds=bounds, near=True, most_iterations=_REFITTING, settled=_SETTLED
        )
        if not (rise := (minimum.loss - here.loss) / variance) <= max(threshold, _AS_GOOD):
            return
        start = minimum.values
        yield _Probe(rise, grown / effect if effect > 0 else 0.0)


def _effect(change: Floats, linearisation: Linearisation) -> float:
    moved = np.flatnonzero(change)
    return float(change[moved] @ linearisation.normal[moved[:, None], moved] @ change[moved])
