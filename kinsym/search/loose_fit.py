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
from kinsym.optimise.structs import CONVERGED
from kinsym.search.scales.draws import Onset
from kinsym.search.thinning import beginning

TOLERANCE = 1e-5  # of the integrator: enough to rank the optima, which are polished afterwards
_SETTLED = 1e-5  # of the loss
_MOST_ITERATIONS = 50
_MOST_STEPS = 3000  # of the integrator: a wild start that needs more is not worth following
_MARGIN = 1e6  # how far beyond the design a constant may stray
# The amplitudes are nearly linear, and need only the right sign and size.
_AMPLITUDE_ITERATIONS = 2
_AMPLITUDE_TOLERANCE = 1e-4
_AMPLITUDE_SETTLED = 1e-2
_STAGES = 1 / 16, 1 / 8, 1 / 4, 1 / 2  # shares of the readings, before the whole


class Attempt(NamedTuple):
    loss: float  # infinite if the model had no solution at the start
    values: Floats
    settled: bool
    path: Floats  # iterations x parameters
    evaluations: int


@dataclass(frozen=True)
class LooseFit:
    objective: Objective
    amplitudes: Flags  # the parameters that only scale or shift what is measured
    most_iterations: int

    def __call__(self, start: Floats) -> Attempt:
        objective = self.objective
        minimum = minimise(
            objective,
            self.with_amplitudes(start),
            most_iterations=self.most_iterations,
            tolerance=max(TOLERANCE, objective.kinetics.rtol) if objective.kinetics.exact else None,
            settled=_SETTLED,
        )
        loss = math.inf if math.isnan(minimum.loss) else minimum.loss
        return Attempt(
            loss, minimum.values, minimum.status == CONVERGED, minimum.path.rows[:, :-1], minimum.evaluations
        )

    def with_amplitudes(self, start: Floats) -> Floats:
        """The offsets and amplitudes that suit this start's rates. One of the wrong sign would drive those away."""
        parameters = self.objective.parameters
        start = np.clip(start, parameters.lower, parameters.upper)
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


class GrowingFit:
    """A fit to ever more of the run. Over many periods, a slightly wrong oscillation fits worse than a flat line."""

    def __init__(self, whole: LooseFit, onsets: Sequence[Onset] = ()) -> None:
        parts = [replace(whole, objective=beginning(whole.objective, share, onsets)) for share in _STAGES]
        self.stages = [*parts, whole]

    def __call__(self, start: Floats) -> Attempt:
        evaluations = 0
        for stage in self.stages:
            attempt = stage(start)
            start = attempt.values
            evaluations += attempt.evaluations
        return attempt._replace(evaluations=evaluations)


def loose_fit(objective: Objective, points: Floats, allowed: int | None = None) -> LooseFit:
    """`points` is a design, which shows the parameters' scales."""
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
    return LooseFit(objective.replaced(parameters=parameters, most_steps=_MOST_STEPS), amplitudes, iterations)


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
