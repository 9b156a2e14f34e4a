"""Quasilinearization (Bellman, Jacquez, Kalaba and Schwimmer, Math. Biosci. 1, 71, 1967).

Linearise the rate equations about the last iterate of the trajectory, and solve the linear least squares.
The next trajectory is the particular solution plus the fitted amounts of the homogeneous ones. Until the end it solves
no nonlinear equation, which sets the method apart from Gauss-Newton. Observables are linearised about the particular
solution, and spectra are projected on it.

Iterates are taken as they come. Only when one has no solution, or several in a row fit worse than an earlier one, does
the iteration go back to its best values and take damped steps along the true trajectory: two, and
twice as many at each further failure.
"""

from __future__ import annotations

import math

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.options import Options
from kinsym.base.text import counted
from kinsym.methods.gauss_newton import judged
from kinsym.methods.method import Method, iterations_allowed
from kinsym.methods.plain_kinetics import require_plain_kinetics
from kinsym.methods.quasilinearization.linearised import Curve, LinearisedRuns
from kinsym.methods.quasilinearization.through_data import can_be_drawn, curves_through, enter_linearly
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.objective.workspace import Workspace
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.iteration import iterate, starting_loss
from kinsym.optimise.marquardt import LOOSE_TOLERANCE, MOST_ITERATIONS, bounded_minimum, minimise
from kinsym.optimise.structs import OUT_OF_ITERATIONS

_MOST_ITERATES = 200
_STILL = 1e-10  # of the loss: what the linear problem may have left to gain
_SOLVED = 1e-6  # of the loss, or ten times its uncertainty: how well the curve must agree with the true solution
_WORSE_IN_A_ROW = 3  # before the first safeguard; after it, none is tolerated
_NO_WORSE = 1.001  # than the best iterate, for one that has settled


def _check(objective: Objective, options: Options) -> None:
    require_plain_kinetics(objective, options.method, "it linearises the rate equations about one course in time")


def _needs_start(objective: Objective, options: Options) -> bool:
    parameters = objective.parameters
    missing = {name for name, value in zip(parameters.quantities, parameters.start, strict=True) if math.isnan(value)}
    if not missing or options.starts not in (None, 1):
        return True
    return not (can_be_drawn(objective) and enter_linearly(objective.system.mechanism, missing))


def _estimate(objective: Objective, start: Floats, options: Options) -> Estimate:
    iteration = _Iteration(objective, start)
    settled = iterate(objective, iteration.history, iteration.cycle, iterations_allowed(options, _MOST_ITERATES))
    found = judged(objective, iteration.history, settled, options.method, "Start nearer, or use method='gauss-newton'.")
    if np.isnan(start).any():
        found.remarks.append("quasilinearization began from straight lines through the readings, with no search.")
    if iteration.failures:
        finished = ", and those finished the fit" * (iteration.history[-1].label == "damped")
        found.remarks.append(
            f"The iterates of quasilinearization went astray {counted(iteration.failures, 'time')}. "
            f"Damped Gauss-Newton steps took over{finished}."
        )
    return found


QUASILINEARIZATION = Method(
    "quasilinearization",
    _estimate,
    _check,
    needs_start=_needs_start,
    refused_options={"derivatives": "it linearises the rate equations with their exact Jacobian"},
)


class _Iteration:
    def __init__(self, objective: Objective, start: Floats) -> None:
        self.objective = objective
        self.runs = LinearisedRuns(objective.kinetics, objective.experiments)
        self.workspace = Workspace(self.runs, objective.mixtures, objective.noise)
        self.draw = bool(np.isnan(start).any())  # whether the next trajectory is drawn through the data
        self.may_draw = can_be_drawn(objective)
        parameters = objective.parameters
        start = np.where(np.isnan(start), np.clip(0.0, parameters.lower, parameters.upper), start)
        self.best = Iterate(start, starting_loss(objective, start))
        self.history = [self.best]
        self.curves: list[Curve] | None = None
        self.worse = 0
        self.failures = 0

    def cycle(self) -> float:
        """The iterates do not descend, so its gain is 0 when they have settled and otherwise infinite."""
        objective = self.objective
        if self.draw:
            self.curves = curves_through(objective)
            found = self._next(self.best.values, LOOSE_TOLERANCE)[0]._replace(label="through the data")
            settled = self.may_draw = False
        else:
            found, settled = self._next(self.history[-1].values, objective.kinetics.rtol)
        self.worse = 0 if found.loss < self.best.loss or settled else self.worse + 1
        failed = found.loss == math.inf or self.worse > (0 if self.failures else _WORSE_IN_A_ROW)
        failed |= settled and found.loss > _NO_WORSE * self.best.loss + self._uncertainty(self.best.loss)
        self.draw = failed and self.may_draw
        if failed:
            self.worse = 0
            self.curves = None
            if self.draw:
                return math.inf
            self.failures += 1
            steps = min(2**self.failures, MOST_ITERATIONS)
            minimum = minimise(objective, self.best.values, most_iterations=steps, near=True)
            found = Iterate(minimum.values, objective.loss(minimum.values), label="damped")
            settled = minimum.status != OUT_OF_ITERATIONS
        self.history.append(found)
        self.best = min(self.best, found, key=lambda each: each.loss)
        return 0.0 if settled else math.inf

    def _uncertainty(self, loss: float) -> float:
        """This method always integrates, even where there is a closed form."""
        return self.objective.uncertainty(loss, self.objective.kinetics.rtol)

    def _next(self, values: Floats, tolerance: float) -> tuple[Iterate, bool]:
        """The next iterate, and whether it has settled. One that fails has an infinite loss."""
        parameters = self.objective.parameters
        about = self.runs.about = self.curves
        try:
            with np.errstate(all="ignore"):
                self.workspace.evaluate(values, tolerance)
                linear = self.workspace.linearisation()
                if not math.isfinite(linear.loss + linear.gradient.sum() + linear.normal.sum()):
                    return Iterate(values, math.inf), False
                moved, gain = bounded_minimum(values, linear.gradient, linear.normal, parameters)
                self.curves = self.runs.combined(moved - values)
        except UNSOLVABLE:
            return Iterate(values, math.inf), False
        loss = self.objective.loss(moved)
        still = gain <= _STILL * linear.loss + self._uncertainty(0.0)
        solved = abs(loss - linear.loss) <= _SOLVED * linear.loss + 10 * self._uncertainty(linear.loss)
        if still and solved and about is not None and ((moved == parameters.lower) | (moved == parameters.upper)).any():
            self.curves = None  # a bound can hold values while curves still move
            return self._next(moved, tolerance)
        return Iterate(moved, loss), still and solved
