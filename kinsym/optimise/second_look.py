"""A minimum, and a second look wherever the descent may have been blind.

Derivatives see nothing across a plateau or past a kink. So a parameter that has no effect at the end is tried at other
decades, and refitted from where it begins to matter; one that stalled is tried a little to either side; and one that
moves a kink is tried between the other readings. The descent begins again from any better point.

On a plate, each well gets its second look by itself, with the shared parameters held.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.objective.objective import Objective
from kinsym.objective.structs import FREE
from kinsym.optimise.coordinates import coordinates_of
from kinsym.optimise.estimate import Iterate
from kinsym.optimise.jumps import across_jumps
from kinsym.optimise.kinks import across_kinks
from kinsym.optimise.marquardt import MOST_ITERATIONS, Minimum, minimise
from kinsym.optimise.structs import CONVERGED, NO_START, OUT_OF_ITERATIONS, STALLED

_NO_EFFECT = 1e-6  # of the loss, from changing a parameter by its own size
_MOST_RESTARTS = 8
_FEWEST_FOR_JUMPS = 100  # iterations allowed: a shorter limit is meant to stop the fit early
_DECADES = 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 21
_ASIDE = -1, -0.1, -0.01, 0.01, 0.1, 1  # standard errors
_WORTHWHILE = 1e-7  # of the loss: the least gain to begin again for
_MATTERS = 1e-2  # of the loss: a change that shows the edge of a plateau
# One step serves all of a plate's wells, so the weakest set its length. After so many iterations, each is fitted alone.
_TOGETHER = 20
_WEAK = 100.0  # variances, from changing a parameter by its own size
_IN_A_WELL = 100  # iterations: a blank well could creep along its valley for ever
_MOST_REVIVED = 8  # refits from such edges
_REVIVING = 40  # iterations of each
# At an extreme value rounding can pass for a gain. It shows when so slight a nudge changes this share of the gain.
_NUDGE = 1e-11
_STEADY = 1e-3


class Descended(NamedTuple):
    minimum: Minimum
    history: Sequence[Iterate]
    on_a_slope: bool  # better values are known, and there were no iterations left to follow them


def thorough_minimum(
    objective: Objective, start: Floats, allowed: int = MOST_ITERATIONS, held: Flags | None = None, near: bool = False
) -> Descended:
    together = _TOGETHER if objective.plate and allowed >= _IN_A_WELL else allowed
    minimum = minimise(objective, start, held=held, most_iterations=together, near=near)
    held = np.zeros(len(start), dtype=bool) if held is None else held
    history: Sequence[Iterate] = minimum.path
    if together < allowed and minimum.status == OUT_OF_ITERATIONS:
        better = _better_in_wells(objective, minimum, held, _is_weak(objective, minimum))
        onward = minimum.values if better is None else better
        minimum = minimise(objective, onward, held=held, most_iterations=allowed - together, near=True)
        history = [*list(history)[:-1], *minimum.path]
    if minimum.status != NO_START and allowed >= _FEWEST_FOR_JUMPS and not near:
        beyond = across_jumps(objective, minimum, held, start)
        if _gains(objective, minimum, beyond.loss):
            minimum = minimise(objective, beyond.values, held=held, most_iterations=allowed, near=True)
            history = [*history, *minimum.path]
    for _ in range(_MOST_RESTARTS):
        # A descent can also spend all its iterations crossing a kink back and forth.
        spent = minimum.status == OUT_OF_ITERATIONS
        if minimum.status == NO_START or (spent and allowed < MOST_ITERATIONS):
            break
        piece = across_kinks(objective, minimum, held, start)
        if spent:
            if piece and piece.status == CONVERGED and not _gains(objective, piece, minimum.loss):
                return Descended(piece, [*history, piece.path[-1]], False)
            break
        if piece and _gains(objective, minimum, piece.loss):
            better = piece.values
        else:
            on_a_kink = piece and piece.status == CONVERGED and minimum.status == STALLED
            if piece and on_a_kink and not _gains(objective, piece, minimum.loss):
                minimum = piece
                history = [*history, piece.path[-1]]
            better = _better_point(objective, minimum, held)
        if better is None:
            break
        if len(history) > allowed:
            return Descended(minimum, history, True)
        again = minimise(objective, better, held=held, most_iterations=allowed - len(history), near=piece is not None)
        if not again.loss < minimum.loss:
            break
        minimum = again
        history = [*history, *again.path]
    return Descended(minimum, history, False)


def _gains(objective: Objective, minimum: Minimum, loss: float) -> bool:
    return minimum.loss - loss > _WORTHWHILE * minimum.loss + objective.rounding


def by_decades(objective: Objective, values: Floats, moved: Flags, sign: int) -> list[Floats]:
    """These parameters ever further from their values, within the bounds. One at zero gets the size of a slow rate."""
    longest = max(float(np.abs(experiment.moments).max(initial=0.0)) for experiment in objective.experiments)
    coordinates = coordinates_of(objective, values)
    sizes = np.where(values != 0, values, 1 / (longest or 1.0))
    with np.errstate(over="ignore"):
        trials = [np.where(moved, sizes * 10.0 ** (sign * decades), values) for decades in _DECADES]
    if (moved & coordinates.logarithmic).any():
        # A logarithm that has run away is also brought back by factors, and to the other side of its start.
        start = np.where(moved, np.nan_to_num(objective.parameters.start), values)
        steps = [moved * sign * decades * math.log(10) for decades in _DECADES]
        shifted = [each.moved(step) for each in (coordinates, coordinates._replace(values=start)) for step in steps]
        trials = [*shifted, *trials]
    return list(np.clip(trials, objective.parameters.lower, objective.parameters.upper))


def _distinct(trials: list[Floats], values: Floats) -> list[Floats]:
    """A bound makes many trials the same, or leaves them at the values."""
    unique = {trial.tobytes(): trial for trial in trials}
    unique.pop(values.tobytes(), None)
    return list(unique.values())


def _better_point(objective: Objective, minimum: Minimum, held: Flags) -> Floats | None:
    """One that the derivatives could not see. None is the usual answer."""
    values = minimum.values
    diagonal = minimum.diagonal
    # A step is held to a few times a parameter's own value, so a logarithm that is next to zero cannot move either.
    sizes = coordinates_of(objective, values).sizes
    sizes = values if sizes is values else np.minimum(np.abs(sizes), np.abs(values))
    effects = diagonal * sizes * sizes
    if minimum.status == CONVERGED and min(effects.tolist()) > _NO_EFFECT * minimum.loss:
        return None
    idle = (effects <= _NO_EFFECT * minimum.loss) & ~held
    if plate := objective.plate:  # a well's parameters are measured by a well's share of the loss
        idle[plate.shared :] &= effects[plate.shared :] <= _NO_EFFECT * minimum.loss / len(plate.locals)
    if minimum.status == CONVERGED and not idle.any():
        return None
    # At zero the derivative tells all, unless there is none, or a trace of a new species would bring a free spectrum.
    idle &= (values != 0) | (diagonal == 0) | bool(objective.mixtures)
    if plate and (better := _better_in_wells(objective, minimum, held, idle)) is not None:
        return better
    return _better_by_probing(objective, minimum, held, idle)


def _is_weak(objective: Objective, minimum: Minimum) -> Flags:
    """The constants and amounts that the data barely show, as in a blank well."""
    effects = minimum.diagonal * coordinates_of(objective, minimum.values).sizes ** 2
    return (objective.parameters.kinds != FREE) & (effects < _WEAK * objective.variance(minimum.loss, 0))


def _better_in_wells(objective: Objective, minimum: Minimum, held: Flags, chosen: Flags) -> Floats | None:
    """With the wells of these parameters refitted. Where the descent has stalled, any well may have held it up."""
    plate = objective.plate
    assert plate is not None
    values = minimum.values.copy()
    held = held | (np.arange(plate.size) < plate.shared)
    gain = 0.0
    for index in np.unique(plate.run_of[~held & (chosen | (minimum.status == STALLED))]).tolist():
        well, own = objective.part(index)
        if well.points:
            before = well.loss(values[own])
            found = thorough_minimum(well, values[own], _IN_A_WELL, held[own], near=True).minimum
            if found.loss < before:
                gain += before - found.loss
                values[own] = found.values
    return values if _gains(objective, minimum, minimum.loss - gain) else None


def _better_by_probing(objective: Objective, minimum: Minimum, held: Flags, idle: Flags) -> Floats | None:
    values = minimum.values
    axes = np.eye(objective.plate.shared if objective.plate else len(values), len(values), dtype=bool)
    groups = [*axes[idle[: len(axes)]]]
    if groups and idle.sum() > 1:  # all together too: two steps in a row that are both too fast hide each other
        groups.append(idle)
    ways = [_distinct(by_decades(objective, values, moved, sign), values) for moved in groups for sign in (-1, 1)]
    trials = [trial for way in ways for trial in way]
    if minimum.status == STALLED:
        errors = np.sqrt(minimum.loss / objective.points / np.maximum(minimum.diagonal, 1e-300))
        aside = [values + axis * errors * share for axis in axes[(~idle & ~held)[: len(axes)]] for share in _ASIDE]
        trials += [np.clip(trial, objective.parameters.lower, objective.parameters.upper) for trial in aside]
    losses = list(map(objective.loss, trials))
    for k in sorted(range(len(trials)), key=losses.__getitem__):
        if not _gains(objective, minimum, losses[k]):
            break
        if _is_steady(objective, trials[k], losses[k], minimum.loss):
            return trials[k]
    if (~idle & ~held).any():
        for start in itertools.islice(_edges(objective, minimum, ways, iter(losses)), _MOST_REVIVED):
            found = minimise(objective, start, held=held, most_iterations=_REVIVING)
            gained = _gains(objective, minimum, found.loss + objective.uncertainty(minimum.loss))
            if gained and _is_steady(objective, found.values, objective.loss(found.values), minimum.loss):
                return found.values
    return None


def _is_steady(objective: Objective, values: Floats, loss: float, before: float) -> bool:
    nudged = (objective.loss(values * factor) for factor in (1 - _NUDGE, 1 + _NUDGE))
    return all(abs(each - loss) < _STEADY * (before - loss) for each in nudged)


def _edges(
    objective: Objective, minimum: Minimum, ways: list[list[Floats]], losses: Iterator[float]
) -> Iterator[Floats]:
    """Where an idle parameter begins to matter. The fit is worse there, but the others may more than make up for it."""
    parameters = objective.parameters
    on_a_bound = ((minimum.values == parameters.lower) | (minimum.values == parameters.upper)).any()
    for way in ways:
        pairs = zip(way, list(itertools.islice(losses, len(way))), strict=True)
        worse = [trial for trial, loss in pairs if (1 + _MATTERS) * minimum.loss + objective.rounding < loss < math.inf]
        # Behind an amplitude of zero it matters nowhere, but at another value that amplitude may leave its bound.
        yield from worse[:2] or (way[:4:2] if on_a_bound else [])
