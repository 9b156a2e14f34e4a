"""The cheap fit that is made from each starting point: Gauss-Newton at a loose tolerance, with few iterations.

The parameters are of two kinds. *Amplitudes* only scale or shift what is measured; the others are *kinetic*. The
amplitudes are nearly linear, so they are fitted first with the rest held. Then all move together. The scheme is our
own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.language.formula import Call, Formula, Name, walk
from kinsym.language.mechanism import Mechanism, initial_name, names_behind
from kinsym.objective.objective import Objective
from kinsym.objective.structs import FREE, POSITIVE, SIGNED
from kinsym.optimise.marquardt import minimise
from kinsym.optimise.processes import moments_of
from kinsym.optimise.structs import CONVERGED, OUT_OF_ITERATIONS, STALLED
from kinsym.search.pilot import Home, prepared_pilot
from kinsym.search.scales.draws import Onset
from kinsym.search.thinning import beginning

TOLERANCE = 1e-5  # of the integrator: enough to rank the optima, which are polished afterwards
# It ends when this is left to gain, or this was gained of late, in mean squared residuals; or at least in its loss:
_SETTLED = 0.003
_SETTLED_FOR_A_START = 0.3  # where it only gives the next fit its start
_TRIFLE = 0.02
_LEAST_SHARE = 1e-5
_FEWEST_READINGS = 20  # to take that mean over: with fewer, it is much of the loss
_MOST_ITERATIONS = 50
_HELD_ITERATIONS = 8
_MOST_STEPS = 3000  # of the integrator: a wild start that needs more is not worth following
_STEPS_TO_HALVE = 15_000  # the loss, over all the evaluations of one experiment
_MARGIN = 1e6  # how far beyond the design a constant may stray
# The amplitudes are nearly linear, and need only the right sign and size.
_AMPLITUDE_ITERATIONS = 2
_AMPLITUDE_TOLERANCE = 1e-4
_AMPLITUDE_SETTLED = 1e-2
_STAGES = 1 / 16, 1 / 8, 1 / 4, 1 / 2  # shares of the readings, before the whole
_FEWEST_SWINGS = 4  # two periods


class Attempt(NamedTuple):
    loss: float  # infinite if the model had no solution at the start, or it was given up with nothing to show
    values: Floats
    status: int  # CONVERGED; STALLED if more iterations are not worth while; or OUT_OF_ITERATIONS
    path: Floats  # iterations x parameters
    evaluations: int
    costly: bool = False  # it used up its steps of the integrator

    @property
    def settled(self) -> bool:
        return self.status != OUT_OF_ITERATIONS


class Revival(NamedTuple):
    """A start at which some parameters are held until the others have made room for them."""

    values: Floats
    held: Flags


Start = Floats | Revival


@dataclass(frozen=True)
class LooseFit:
    objective: Objective
    amplitudes: Flags  # the parameters that only scale or shift what is measured
    most_iterations: int
    ceiling: float = math.inf  # it is given up once it cannot hope to get below this loss
    steps_to_halve: float = _STEPS_TO_HALVE
    left_to_gain: float = _SETTLED
    home: Home | None = None  # it is given up once it is nearly back there

    def __call__(self, start: Start) -> Attempt:
        if not isinstance(start, Revival):
            return self._descent(self.with_amplitudes(start))
        iterations = min(self.most_iterations, _HELD_ITERATIONS)
        first = replace(self, most_iterations=iterations, left_to_gain=_SETTLED_FOR_A_START)._descent(*start)
        attempt = self._descent(first.values)
        return attempt._replace(evaluations=first.evaluations + attempt.evaluations)

    def _descent(self, start: Floats, held: Flags | None = None) -> Attempt:
        objective = self.objective
        readings = readings_in(objective)
        pilot = prepared_pilot(objective, self.ceiling, max(_TRIFLE / readings, _LEAST_SHARE), self.steps_to_halve)
        if self.home:
            pilot.watch(self.home)
        minimum = minimise(
            objective,
            start,
            held=held,
            most_iterations=self.most_iterations,
            tolerance=max(TOLERANCE, objective.kinetics.rtol) if objective.kinetics.exact else None,
            settled=max(self.left_to_gain / readings, _LEAST_SHARE),
            pilot=pilot,
        )
        loss = math.inf if math.isnan(minimum.loss) or pilot.returned else minimum.loss
        costly = pilot.steps > pilot.allowance
        return Attempt(loss, minimum.values, minimum.status, minimum.path.rows[:, :-1], minimum.evaluations, costly)

    def unlimited(self, most_steps: int) -> LooseFit:
        """For a model that needs many steps of the integrator, wherever it starts."""
        return replace(self, objective=self.objective.replaced(most_steps=most_steps), steps_to_halve=math.inf)

    def with_amplitudes(self, start: Floats) -> Floats:
        """The offsets and amplitudes that suit this start's rates. One of the wrong sign would drive those away."""
        parameters = self.objective.parameters
        start = np.minimum(np.maximum(start, parameters.lower), parameters.upper)  # np.clip takes five times as long
        if not self.amplitudes.any():
            return start
        return minimise(
            self.objective,
            start,
            held=~self.amplitudes,
            most_iterations=_AMPLITUDE_ITERATIONS,
            tolerance=_AMPLITUDE_TOLERANCE,
            settled=_AMPLITUDE_SETTLED,
        ).values


@dataclass(frozen=True)
class GrowingFit:
    """A fit to ever more of the run. Over many periods, a slightly wrong oscillation fits worse than a flat line."""

    whole: LooseFit
    beginnings: list[Objective]

    def __call__(self, start: Start) -> Attempt:
        evaluations = 0
        for part in self.beginnings:
            attempt = replace(self.whole, objective=part, left_to_gain=_SETTLED_FOR_A_START)(start)
            start = attempt.values
            evaluations += attempt.evaluations
            # More readings can only add to a loss.
            if attempt.status in (CONVERGED, STALLED) and attempt.loss > self.whole.ceiling:
                return attempt._replace(loss=math.inf, evaluations=evaluations)
        attempt = self.whole(start)
        return attempt._replace(evaluations=evaluations + attempt.evaluations)


def readings_in(objective: Objective) -> int:
    """The loss over this is a mean squared residual, or less."""
    return max(objective.dof(0), _FEWEST_READINGS)


def beginnings(objective: Objective, onsets: Sequence[Onset] = ()) -> list[Objective]:
    return [beginning(objective, share, onsets) for share in _STAGES]


def oscillates(objective: Objective) -> bool:
    """Whether some column swings again and again across the middle third of its range, and not by its noise."""
    for run in objective.experiments:
        for column in () if run.table is None or run.series else run.table.values[run.times.argsort()].T:
            readings = column[~np.isnan(column)]
            if len(readings) >= _FEWEST_READINGS and (span := np.ptp(readings)):
                thirds = np.minimum(3 * (readings - readings.min()) // span, 2)
                swings = np.count_nonzero(np.diff(thirds[thirds != 1]))
                if swings >= _FEWEST_SWINGS and np.diff(readings).var() < readings.var():
                    return True
    return False


def loose_fit(objective: Objective, points: Floats, allowed: int | None = None, rough: bool = False) -> LooseFit:
    """`points` is a design, which shows the parameters' scales. `rough` is for fits that will be polished."""
    parameters = objective.parameters
    inner = _within_functions(objective.system.mechanism)
    amplitudes = ~np.isin(parameters.quantities, list(inner | _in_the_kinetics(objective)))
    keeps_its_sign = (parameters.kinds == FREE) & np.isin(parameters.quantities, list(inner))
    sizes = np.abs(points)
    by_factors = (parameters.kinds == POSITIVE) & ~amplitudes
    ceiling = np.where(by_factors & sizes.any(axis=0), _MARGIN * sizes.max(axis=0), np.inf)
    parameters = replace(
        parameters,
        start=points[0],
        upper=np.minimum(parameters.upper, ceiling),
        kinds=np.where(keeps_its_sign, SIGNED, parameters.kinds),
    )
    iterations = _MOST_ITERATIONS if allowed is None else min(allowed, _MOST_ITERATIONS)
    return LooseFit(
        objective.replaced(parameters=parameters, most_steps=_MOST_STEPS, rough=rough), amplitudes, iterations
    )


def _within_functions(mechanism: Mechanism) -> set[str]:
    """The names under a function, a power or a fraction's line."""
    inner: list[Formula] = []
    for node in (node for formula in mechanism.formulas() for node in walk(formula)):
        if isinstance(node, Call) and node.function not in ("+", "*", "neg"):
            inner += node.arguments[1:] if node.function == "/" else node.arguments
    return names_behind(mechanism, inner)


def _in_the_kinetics(objective: Objective) -> set[str]:
    """The names that shape the concentrations' time course. In first-order kinetics the amounts only scale it."""
    mechanism = objective.system.mechanism
    formulas: list[Formula | None] = [*moments_of(mechanism), *mechanism.equations.values()]
    statements = {name: getattr(mechanism, name) for name in ("equilibria", "vessel", "events", "settling", "response")}
    formulas += Mechanism((), {}, **statements).formulas()
    for reaction in mechanism.reactions:
        formulas += [reaction.constant, reaction.rate, *reaction.orders.values()]
    if objective.mixtures or mechanism.equilibria or not objective.system.kernels.linear:
        formulas += [Name(initial_name(each)) for each in mechanism.species if each not in mechanism.assigned]
        formulas += [dose.amount for dose in mechanism.doses]
    return names_behind(mechanism, formulas)
