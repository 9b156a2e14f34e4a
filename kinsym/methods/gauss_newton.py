"""Gauss-Newton with Marquardt's damping and variable projection, and a second look wherever it stops in doubt.

Other methods are judged by it too: their own stopping rules are also met by slow progress.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError
from kinsym.base.options import Options
from kinsym.methods.method import Method, iterations_allowed
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.iteration import unusable_start
from kinsym.optimise.marquardt import MOST_ITERATIONS, Minimum
from kinsym.optimise.second_look import thorough_minimum
from kinsym.optimise.structs import NO_START, OUT_OF_ITERATIONS, STALLED

_EXACT = 1e-20  # of the data's sum of squares
_ARRIVED = 0.1  # standard errors from the optimum


def _estimate(objective: Objective, start: Floats, options: Options) -> Estimate:
    return least_squares(objective, start, iterations_allowed(options, MOST_ITERATIONS))


GAUSS_NEWTON = Method("gauss-newton", _estimate)


def least_squares(objective: Objective, start: Floats, allowed: int = MOST_ITERATIONS) -> Estimate:
    minimum, history, on_a_slope = thorough_minimum(objective, start, allowed)
    if minimum.status == NO_START:
        raise unusable_start(objective, start)
    trouble = trouble_of(objective, minimum, allowed, on_a_slope)
    return Estimate(minimum.values, minimum.loss, not trouble, history, trouble)


def trouble_of(objective: Objective, minimum: Minimum, allowed: int, on_a_slope: bool) -> str:
    if minimum.status == OUT_OF_ITERATIONS or on_a_slope:
        return (
            f"The fit was still moving when it stopped (limit: {allowed} iterations), so better values exist. "
            "Start from them again, raise max_iterations, or try several starts."
        )
    # At a kink, such as a dead time on a reading, the derivatives promise a little that no step delivers.
    if minimum.status == STALLED and minimum.left_to_gain > minimum.loss / objective.points + objective.rounding:
        return (
            "The fit stalled where better values seem to lie ahead, in a direction that the data barely determine. "
            "Try several starts, or fix a parameter that has run to an extreme."
        )
    if not minimum.entries.any() and minimum.loss > _EXACT * objective.squared_norm:
        states = objective.system.kernels.states
        mechanism = objective.system.mechanism
        species = [name for name in mechanism.species if name not in mechanism.assigned]
        runs = objective.trajectories(minimum.values, derivatives=False)
        if states and species and not any(each.values[:, : len(states)].any() for each in runs):
            raise FitError(
                f"{mechanism.source}: every initial concentration is zero, so nothing ever reacts. "
                f"Give one, such as [{species[0]}]0 = 1."
            )
        if not objective.mixtures or not objective.linearise(minimum.values).unprojected.any():
            return (
                "At these values no parameter has any effect on what was measured, so the fit could not move. "
                "Check that the measured species take part in the reactions, or start nearer the data's time scale."
            )
    return ""


def standard_errors_in(gain: float, objective: Objective, variance: float, loss: float) -> float:
    """The distance from an optimum with this loss that so much left to gain amounts to."""
    gain -= objective.uncertainty(loss) + 1e-2 * objective.rounding
    return math.sqrt(gain / max(variance, 1e-300)) if gain > 0 else 0.0


def nearest_optimum(objective: Objective, values: Floats, loss: float) -> tuple[Estimate, float]:
    """Where the true gradient leads, and how many standard errors away. It judges an answer, and never replaces it."""
    optimum = least_squares(objective, values)
    variance = objective.variance(optimum.loss, objective.project(optimum.values)[0].eliminated)
    return optimum, standard_errors_in(loss - optimum.loss, objective, variance, optimum.loss)


def judged(objective: Objective, history: Sequence[Iterate], settled: bool, method: str, remedy: str) -> Estimate:
    """Another method's last iterate as an Estimate. `settled` is whether it met its own criterion."""
    values, loss = history[-1][:2]
    optimum, distance = nearest_optimum(objective, values, loss)
    trouble = optimum.trouble
    if distance > _ARRIVED:
        stop = "stopped on a slope" if settled else f"was still moving after {len(history) - 1} iterations"
        trouble = f"{method} {stop}: its sum of squares is {loss:.7g}, and {optimum.loss:.7g} can be reached. {remedy}"
    elif not settled:
        trouble = f"{method} had not settled after {len(history) - 1} iterations. Raise max_iterations."
    elif trouble and loss < history[0].loss and not objective.linearise(values).normal.any():
        trouble = ""  # it came down to this plateau, and nothing lower was found beyond it
    return Estimate(values, loss, not trouble, history, trouble)
