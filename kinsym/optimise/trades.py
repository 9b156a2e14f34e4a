"""Two processes trade their rates, in whatever parameters those are written: a lifetime, a logarithm, a clearance.

Newton's method finds the nearest values that give the rates in the other order. The remaining freedom is then fitted by
Gauss-Newton steps that keep those rates, since a volume or an amplitude may have to follow.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.objective.objective import Objective
from kinsym.optimise.coordinates import Coordinates, coordinates_of
from kinsym.optimise.marquardt import minimise
from kinsym.optimise.processes import processes_of
from kinsym.optimise.rank import directions_of, loss_after_step
from kinsym.optimise.symmetries import Setting

_MOST_RUNS = 8  # whose rates are matched; the loss then tells whether the others followed
_MOST_STEPS = 30
_MOST_REFITS = 25
_LONGEST_STEP = 3.0  # in a logarithm
_DIFFERENCE = 1e-6
_MATCHED = 1e-9  # in the logarithms of the rates
_RANK = 1e-5  # of the largest singular value of a difference quotient
_PROGRESS = 0.99  # of the loss that was still to be regained
_SHAPED = 1e-6  # of the loss: so little is left of it after a step, if the curve has the right shape
_STILL = 1e-9  # of the fastest rate: the zero eigenvalue of a closed block


class Trade(NamedTuple):
    """The parameters behind each of the two, and where their rates are among all the processes'."""

    first: Integers
    second: Integers
    places: tuple[tuple[int, int], tuple[int, int]]

    def applied(self, objective: Objective, values: Floats, good_enough: float) -> Floats | None:
        """Values with the rates traded and a loss that is `good_enough`, if there are any."""
        rates = _Rates(objective, values, self)
        moved = rates.matched(values)
        if moved is not None and not rates.involved.all():
            moved = _rescaled(objective, moved, rates.involved, good_enough)
        before = math.inf
        for _ in range(_MOST_REFITS):
            if moved is None or not (there := objective.linearise(moved)).loss - good_enough < _PROGRESS * before:
                return None
            if (before := there.loss - good_enough) <= 0:
                return moved
            coordinates = rates.coordinates(moved)
            free = rates.free_directions(moved) * coordinates.sizes[:, None]
            step = free @ directions_of(free.T @ there.normal @ free).solve(free.T @ there.gradient) / coordinates.sizes
            # A scale that is far out asks for a step of its whole factor, and not of that factor's logarithm.
            longest = max(np.abs(step[rates.involved]).max(), 1e-300)
            moved = rates.matched(coordinates.moved(step * math.log1p(longest) / longest))
        return None


def _rescaled(objective: Objective, values: Floats, held: Flags, good_enough: float) -> Floats:
    """One step tells whether a scale alone would do, but overshoots one that is written as a reciprocal."""
    there = objective.linearise(values)
    if (
        good_enough < there.loss < math.inf
        and loss_after_step(there, ~held, objective.plate) <= good_enough + _SHAPED * there.loss
    ):
        return minimise(objective, values, held=held, near=True, most_iterations=4 * _MOST_REFITS).values
    return values


def trades_in(setting: Setting) -> Iterator[Trade]:
    system, quantities, measured = setting
    processes = processes_of(system)
    behind = [np.flatnonzero([each in names for each in quantities]) for names in processes.names()]
    members = [*processes.blocks, *[[""]] * len(processes.exponentials)]
    for a, b in itertools.combinations([k for k, each in enumerate(behind) if len(each)], 2):
        if len(np.union1d(behind[a], behind[b])) > 1 and not {*members[a], *members[b]} <= measured:
            for i, j in itertools.product(range(len(members[a])), range(len(members[b]))):
                yield Trade(behind[a], behind[b], ((a, i), (b, j)))


class _Rates:
    def __init__(self, objective: Objective, values: Floats, trade: Trade) -> None:
        self.objective = objective
        self.processes = processes_of(objective.system)
        self.runs = range(min(len(objective.experiments), _MOST_RUNS))
        names = set().union(*self.processes.names())
        self.involved = np.array([each in names for each in objective.parameters.quantities]) & (values != 0)
        (a, i), (b, j) = trade.places
        traded: list[Floats] = []
        for rates in self._rates(values):
            rates[a][i], rates[b][j] = rates[b][j], rates[a][i]
            traded += map(np.sort, rates)
        here = np.concatenate([each for rates in self._rates(values) for each in rates])
        self.target = np.concatenate(traded)
        least = _STILL * np.nanmax(np.abs(here), initial=0.0)
        self.kept = np.abs(self.target) > least
        self.possible = bool(
            (self.kept == (np.abs(here) > least)).all() and not np.allclose(here, self.target, 1e-6, 0, True)
        )

    def _rates(self, values: Floats) -> list[list[Floats]]:
        spans = [float(np.abs(run.moments).max(initial=0.0)) or 1.0 for run in self.objective.experiments]
        return [self.processes.rates(self.objective.inputs(values, k), spans[k]) for k in self.runs]

    def _misfit(self, values: Floats) -> Floats:
        found = np.concatenate([each for rates in self._rates(values) for each in rates])
        return np.log(found[self.kept] / self.target[self.kept])

    def coordinates(self, values: Floats) -> Coordinates:
        """What is in no rate moves by plain steps, so that an amplitude may change its sign."""
        found = coordinates_of(self.objective, values)
        plain = ~self.involved & ~found.logarithmic
        return Coordinates(values, np.where(plain, 1.0, found.sizes), found.logarithmic | plain)

    def _slopes(self, values: Floats, misfit: Floats) -> Floats:
        coordinates = self.coordinates(values)
        steps = _DIFFERENCE * np.eye(len(values))[self.involved]
        return np.column_stack([self._misfit(coordinates.moved(step)) - misfit for step in steps]) / _DIFFERENCE

    def matched(self, values: Floats) -> Floats | None:
        step = np.zeros(len(values))
        before = math.inf
        for attempt in range(_MOST_STEPS if self.possible and self.involved.any() else 0):
            misfit = self._misfit(values)
            if (size := float(np.abs(misfit).max())) < _MATCHED:
                return values
            slopes = self._slopes(values, misfit)
            if not np.isfinite(slopes).all() or (attempt > 2 and not size < _PROGRESS * before):
                return None
            before = size
            step[self.involved] = -np.linalg.lstsq(slopes, misfit, rcond=_RANK)[0]
            values = self.coordinates(values).moved(step / max(1.0, np.abs(step).max() / _LONGEST_STEP))
        return None

    def free_directions(self, values: Floats) -> Floats:
        """As columns, those that keep the rates."""
        _, sizes, axes = np.linalg.svd(self._slopes(values, self._misfit(values)))
        identity = np.eye(len(values))
        along = identity[:, self.involved] @ axes[np.count_nonzero(sizes > _RANK * sizes[0]) :].T
        return np.hstack([identity[:, ~self.involved], along])
