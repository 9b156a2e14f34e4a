"""Starting points near a good optimum, for the ways in which kinetic fits usually miss a better one.

Two constants may have each other's values; a step may have died out or become instant, where no gradient brings it
back; or one experiment's local parameters may be stuck while the rest are right. The moves are our own.
"""

from __future__ import annotations

import itertools

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.language.mechanism import names_behind
from kinsym.objective.objective import Objective
from kinsym.optimise.coordinates import plain_logarithms
from kinsym.optimise.symmetries import swaps_of
from kinsym.search.loose_fit import Revival
from kinsym.search.optima import Optimum, misfit_of

_LIKE_SIZE = 2.0  # typical sizes within this ratio differ by chance, and not by their units
# The chance that a parameter is drawn again. Each point has its own for the active ones, so moves are short and long.
_CHANCE_IF_IDLE = 0.8
_MOST_CHANCE_IF_ACTIVE = 0.6
_STRATA = 3  # of a range, each of which is tried for a step that has no effect
_SCATTER = 0.7  # decades about given starts: a guess is often a few times out


def _logarithms(objective: Objective) -> Floats:
    """For a pK or a log K, the change that multiplies its equilibrium constant by e. For the others, 0."""
    mechanism = objective.system.mechanism
    names = names_behind(mechanism, [each.constant for each in mechanism.equilibria])
    sizes = plain_logarithms(objective.system) if names else {}
    return np.array([sizes.get(name, 0.0) * (name in names) for name in objective.parameters.quantities])


def scattered(objective: Objective, points: Floats, rng: np.random.Generator) -> Floats:
    decades = rng.normal(0, _SCATTER, points.shape)
    logarithms = _logarithms(objective)
    return np.where(logarithms > 0, points + logarithms * np.log(10) * decades, points * 10**decades)


def idle_in(objective: Objective, optimum: Optimum, variance: float) -> Flags:
    """The parameters whose doubling the data would not notice: a step that has died out, or become instant."""
    logarithms = _logarithms(objective)
    return optimum.normal.diagonal() * np.where(logarithms > 0, logarithms, optimum.values) ** 2 <= variance


def interchangeable(objective: Objective) -> Flags:
    """The constants of first-order steps that are written alike, which may fit as well in any order."""
    flags = np.zeros(len(objective.parameters), dtype=bool)
    for swap in swaps_of(objective):
        if swap.alike:
            flags[swap.first] = flags[swap.second] = True
    return flags


def exchanged(values: Floats, points: Floats, movable: Flags, most: int, rng: np.random.Generator) -> list[Floats]:
    """Two constants change places. Each is measured by its own typical size in the design, so any two can."""
    typical = np.exp(np.log(np.maximum(np.abs(points), 1e-300)).mean(axis=0))
    pairs = list(itertools.combinations(np.flatnonzero(movable).tolist(), 2))
    found = []
    for index in rng.permutation(len(pairs))[:most].tolist():
        a, b = pairs[index]
        ratio = typical[a] / typical[b]
        ratio = 1.0 if 1 / _LIKE_SIZE < ratio < _LIKE_SIZE else ratio
        moved = values.copy()
        moved[a] = values[b] * ratio
        moved[b] = values[a] / ratio
        found.append(moved)
    return found


def redrawn(values: Floats, points: Floats, idle: Flags, rng: np.random.Generator) -> list[Floats]:
    """For each of the design's points, the idle parameters from it, and a few of the others."""
    shares = rng.uniform(0, _MOST_CHANCE_IF_ACTIVE, (len(points), 1))
    chosen = rng.random(points.shape) < np.where(idle, _CHANCE_IF_IDLE, shares)
    chosen[np.arange(len(points)), np.arange(len(points)) % len(values)] = True  # at least one, and each in its turn
    return list(np.where(chosen, points, values))


def revived(values: Floats, points: Floats, idle: Flags, most: int, rng: np.random.Generator) -> list[Revival]:
    """Each idle parameter alone, low, middling and high in the design's range. If it were free, it would die again."""
    trials = list(itertools.product(np.flatnonzero(idle).tolist(), range(_STRATA)))
    found = []
    for index in rng.permutation(len(trials))[:most].tolist():
        j, stratum = trials[index]
        held = np.arange(len(values)) == j
        place = int((stratum + rng.random()) * len(points) / _STRATA)
        found.append(Revival(np.where(held, np.sort(points[:, j])[place], values), held))
    return found


def recombined(objective: Objective, candidates: list[Floats]) -> list[Floats]:
    """The first candidate, with each experiment's local parameters from whichever candidate fits that one best."""
    parameters = objective.parameters
    quantities = objective.system.mechanism.quantities
    local = np.array([quantities[name].local for name in parameters.quantities])
    if len(objective.experiments) < 2 or not local.any():
        return []
    misfits = np.array([misfit_of(objective, values).squares for values in candidates])
    values = candidates[0].copy()
    for used, winner in zip(parameters.of_experiment, misfits.argmin(axis=0), strict=True):
        own = used[local[used]]
        values[own] = candidates[winner][own]
    return [values]
