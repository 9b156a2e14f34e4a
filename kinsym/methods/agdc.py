"""AGDC: Gauss-Newton on constants and absorptivities, with the direction and the length of every step controlled.

Gonzalez-Hernandez, Canedo and Grande-Martin, "Combining different mathematical optimization methods" (2013). M1 moves
everything together. M2A takes the constants to convergence, and then the absorptivities one step. M2B alternates single
steps. COMB runs the three in turn. Angles and singularity are judged with the Jacobian's columns scaled to unit length.

M2A ends only as near the optimum as its absorptivities began, and the paper gives it good ones. Those estimated at the
starting constants hold the constants there. So unless all were given, the scheme is run again and again, each time from
the absorptivities at the constants that the earlier runs were heading for. So is M2B, if it has not arrived
within its iterations.

The absorptivities are parameters in their own right. The joint normal equations are solved by blocks: the constants'
step s comes from the projected equations at the present spectra, and the spectra go to the best ones less response s.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError
from kinsym.base.options import Options
from kinsym.methods.extrapolation import extrapolated
from kinsym.methods.gauss_newton import judged
from kinsym.methods.method import Method, iterations_allowed
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.objective.spectra.mixture import Mixture
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.iteration import iterate, starting_loss
from kinsym.optimise.rank import NO_EFFECT, directions_of

CONSTANTS = "constants"
ABSORPTIVITIES = "absorptivities"
EVERYTHING = "everything"
# For each scheme: the steps of one iteration, and those that are taken once at the end.
_SCHEMES = {"M1": ([EVERYTHING], []), "M2A": ([CONSTANTS], [ABSORPTIVITIES]), "M2B": ([CONSTANTS, ABSORPTIVITIES], [])}
_MOST_ITERATIONS = 500  # of each scheme
_MOST_ITERATIONS_IN_TURN = 5000  # of M2A or M2B, when it runs alone
_LONGEST_RERUN = 50  # iterations: by then M2B has slowed to its crawl
_MOST_WORK = 10**7  # readings times iterations, likewise
_SIDEWAYS = 1e-9  # the cosine between step and gradient below which the step is no use
_ARMIJO = 1e-4  # of the fall that the slope promises, which a step must deliver
_MOST_HALVINGS = 40
_REMEDIES = {
    "agdc-m2a": "M2A cannot mend poor absorptivities: give better ones, or use method='agdc'.",
    "agdc-m2b": "M2B crawls where constants and absorptivities are correlated: use method='agdc'.",
}


class _Point(NamedTuple):
    """Or a direction, or a gradient. The spectra are those of each Mixture: over sigma, with the known ones last."""

    values: Floats
    spectra: list[Floats]

    def combined(self, other: _Point, combine: Callable[[Floats, Floats], Floats]) -> _Point:
        return _Point(combine(self.values, other.values), list(map(combine, self.spectra, other.spectra)))

    def dot(self, other: _Point) -> float:
        return float(self.values @ other.values + sum(map(np.vdot, self.spectra, other.spectra)))


def _check(objective: Objective, options: Options) -> None:
    if not objective.mixtures and options.method in _REMEDIES:
        raise FitError(
            f"{options.method} moves the constants and the absorptivities in turn, and these data hold no spectra. "
            "Use method='agdc', which fits tables too."
        )


def _estimate(objective: Objective, start: Floats, options: Options) -> Estimate:
    starting_loss(objective, start)
    search = _Search(objective, start)
    history = search.history
    most = _MOST_ITERATIONS
    in_turn = options.method in _REMEDIES
    if in_turn:
        most = max(most, min(_MOST_ITERATIONS_IN_TURN, _MOST_WORK // objective.points))
    chosen = options.method.removeprefix("agdc-").upper()
    allowed = iterations_allowed(options, len(_SCHEMES) * most)
    for scheme in [chosen] if chosen in _SCHEMES else list(_SCHEMES) if objective.mixtures else ["M1"]:
        settled = search.run(scheme, min(len(history) - 1 + iterations_allowed(options, most), allowed))
    if in_turn and search.estimated and (chosen == "M2A" or not settled):
        settled = search.run_again(chosen, iterations_allowed(options, len(history) - 1 + most))
    remedy = _REMEDIES.get(options.method, "Start nearer, or use method='gauss-newton'.")
    found = judged(objective, history, settled, options.method, remedy)
    if search.reruns:
        found.remarks.append(
            f"Not all the absorptivities were given, so {chosen} was run {len(search.reruns) + 1} times, each "
            "from those that the earlier runs pointed to. The paper runs it once, from given ones."
        )
    pairs = zip(search.point.spectra, objective.mixtures, strict=True)
    found.spectra = [spectra * mixture.sigma for spectra, mixture in pairs]
    return found


AGDC = [
    Method(
        name,
        _estimate,
        _check,
        own_options=("absorptivities",),
        refused_options={"nonnegative": "its search is unconstrained in the absorptivities"},
        weights_only="its steps are those for a sum of squares",
        one_design="it moves whole spectra against one matrix of concentrations",
    )
    for name in ("agdc", "agdc-m1", "agdc-m2a", "agdc-m2b")
]


class _Search:
    def __init__(self, objective: Objective, start: Floats) -> None:
        """From the absorptivities that were given, and otherwise those that fit best at the starting constants."""
        self.objective = objective
        self.point = _with_best_spectra(objective, start)
        self.estimated = False  # whether any species had none given
        for mixture, spectra in zip(objective.mixtures, self.point.spectra, strict=True):
            species = set(mixture.names[: mixture.species])
            self.estimated |= bool(species.difference(*(part.spectra.absorptivities for part in mixture.parts)))
            for part in mixture.parts:
                for name, given in part.spectra.absorptivities.items():
                    if name in mixture.names[: mixture.unknown]:
                        spectra[mixture.names.index(name)] = given / mixture.sigma
        self.loss = objective.loss(*self.point)
        self.history = [Iterate(start, self.loss)]
        self.reruns: list[tuple[Floats, Floats]] = []  # the constants before and after each

    def run(self, scheme: str, limit: int) -> bool:
        """The paper's scheme, until the history has `limit` iterations. Whether it settled."""
        repeated, closing = _SCHEMES[scheme]

        def cycle() -> float:
            before = self.loss
            self._take_steps(repeated)
            self.history.append(Iterate(self.point.values, self.loss, label=scheme))
            return before - self.loss

        if settled := iterate(self.objective, self.history, cycle, limit):
            self._take_steps(closing)
            self.history[-1] = Iterate(self.point.values, self.loss, label=scheme)
        return settled

    def run_again(self, scheme: str, limit: int) -> bool:
        """Until a whole run gains nothing."""

        def cycle() -> float:
            before = self.loss
            if self.reruns and (ahead := extrapolated(self.objective, self.reruns)).loss < self.loss:
                self.point = _with_best_spectra(self.objective, ahead.values)
                self.loss = ahead.loss
            start = self.point.values
            settled = self.run(scheme, min(len(self.history) - 1 + _LONGEST_RERUN, limit))
            self.reruns.append((start, self.point.values))
            return before - self.loss if settled else math.inf

        return iterate(self.objective, self.history, cycle, limit)

    def _take_steps(self, groups: list[str]) -> None:
        for group in groups:
            try:
                with np.errstate(all="ignore"):
                    trials = [self._along(*each) for each in self._directions(group)]
            except UNSOLVABLE:
                return
            self.loss, self.point = min([(self.loss, self.point), *trials], key=lambda trial: trial[0])

    def _directions(self, group: str) -> Iterator[tuple[_Point, float]]:
        """The directions to search, each with how fast the loss falls along it."""
        values, spectra = self.point
        parameters = self.objective.parameters
        held = self.objective.linearise(values, spectra=spectra)
        projected, projections = self.objective.project(values, derivatives=True, about=spectra)
        moving = (values != np.where(held.gradient > 0, parameters.upper, parameters.lower)) & (group != ABSORPTIVITIES)
        by_spectra = list(map(_by_spectra, self.objective.mixtures, (each.columns for each in projections), spectra))
        downhill = _Point(held.gradient * moving, [gradient * (group != CONSTANTS) for gradient, _ in by_spectra])
        diagonal = _Point(held.unprojected, [squares for _, squares in by_spectra])
        steepest = downhill.combined(diagonal, lambda g, size: np.divide(g, size, 0 * g, where=size > NO_EFFECT))
        equations = held if group == CONSTANTS else projected
        while True:
            directions = directions_of(equations.normal[np.ix_(moving, moving)], held.unprojected[moving])
            step = np.zeros(len(values))
            step[moving] = directions.solve(equations.gradient[moving])
            blocked = moving & (values == np.where(step > 0, parameters.upper, parameters.lower))
            if not blocked.any():
                break
            moving &= ~blocked
        newton = _Point(step, [np.zeros_like(each) for each in spectra])
        if group != CONSTANTS:
            for change, present, projection in zip(newton.spectra, spectra, projections, strict=True):
                following = projection.response() @ step
                change[: len(following)] = (projection.spectra - present)[: len(following)] - following
        slope = newton.dot(downhill)
        lengths = newton.dot(newton.combined(diagonal, np.multiply)) * steepest.dot(downhill)
        usable = abs(slope) > _SIDEWAYS * math.sqrt(lengths)
        if usable:
            yield newton.combined(newton, lambda each, _: math.copysign(1.0, slope) * each), 2 * abs(slope)
        if directions.rank < moving.sum() or not usable:
            yield steepest, 2 * steepest.dot(downhill)

    def _along(self, direction: _Point, fall: float) -> tuple[float, _Point]:
        """Hartley's parabola through three points proposes a length, which is halved until Armijo's test is met."""
        parameters = self.objective.parameters

        def at(length: float) -> tuple[float, _Point]:
            moved = self.point.combined(direction, lambda here, step: here + length * step)
            moved = moved._replace(values=np.clip(moved.values, parameters.lower, parameters.upper))
            return self.objective.loss(*moved), moved

        half = at(0.5)
        whole = at(1.0)
        curvature = whole[0] - 2 * half[0] + self.loss
        length = 0.5 + 0.25 * (self.loss - whole[0]) / curvature if 0 < curvature < math.inf else 1.0
        length = min(length, 2.0) if length > 0 else 0.25
        for _ in range(_MOST_HALVINGS):
            trial = at(length)
            if trial[0] <= self.loss - _ARMIJO * length * fall or self.loss - length * fall == self.loss:
                break
            length /= 2
        return min(trial, half, whole, key=lambda each: each[0])


def _with_best_spectra(objective: Objective, values: Floats) -> _Point:
    return _Point(values, [projection.spectra for projection in objective.project(values)[1]])


def _by_spectra(mixture: Mixture, columns: Floats, spectra: Floats) -> tuple[Floats, Floats]:
    """The gradient of the absorptivities and the diagonal of their normal matrix, with zeros for the known."""
    residuals = mixture.data - columns @ spectra
    unknown = columns.T * (np.arange(len(spectra)) < mixture.unknown)[:, None]
    if mixture.weights is None:
        return unknown @ residuals, np.broadcast_to((unknown**2).sum(axis=1, keepdims=True), spectra.shape)
    return unknown @ (residuals * mixture.weights), unknown**2 @ mixture.weights
