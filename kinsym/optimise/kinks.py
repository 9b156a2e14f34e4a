"""Parameters that move a kink or a jump: a dead time, a lag, the time of a dose, the threshold of an event.

The loss is smooth in such a parameter only while the kink stays between the same two readings, and each of those
*pieces* may have an optimum of its own, or have it at its edge. So the pieces are fitted one by one, with their edges
as bounds, outwards from the present one until they are clearly worse. A few more, spread over the whole run, show
whether a better valley lies beyond those.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.language.formula import Call, Concentration, Formula, Time, walk
from kinsym.language.formula.algebra import subtract
from kinsym.language.formula.conditions import COMPARISONS
from kinsym.language.formula.evaluation import course_of
from kinsym.language.mechanism import Mechanism, names_behind, nodes_behind, varies
from kinsym.language.statements import Event
from kinsym.objective.objective import Objective
from kinsym.objective.plate import MANY_RUNS
from kinsym.optimise.coordinates import working_formulas
from kinsym.optimise.marquardt import Minimum, minimise
from kinsym.optimise.processes import moments_of
from kinsym.optimise.rank import directions_of, row_norms
from kinsym.optimise.structs import CONVERGED
from kinsym.solve.system import System

_CLEARLY_WORSE = 12.0  # variances
_PATIENCE = 2  # such pieces in a row end the way outwards
_SPREAD = 12  # pieces
_MOST_PIECES = 40  # each way
_SMOOTH = 0.05  # standard errors: with readings closer than this, their kinks are ripples of no account
_FINEST = 0.25  # standard errors: narrower pieces are taken together
_INSIDE = 1e-9  # of a piece's width, and a hundredth of that of its place: at the edge, either side's slope may apply
_SECANT_STEPS = 6
_MOST_ITERATIONS = 100

Amounts = Mapping[str, Any]
Bounds = tuple[Floats, Floats]


def across_kinks(objective: Objective, minimum: Minimum, held: Flags, start: Floats) -> Minimum | None:
    """The best of the pieces' minima. None where the fit has no kinks to move."""
    if not (levels := _levels(objective.system)):
        return None
    parameters = objective.parameters
    eliminated = minimum.eliminated
    variance = max(objective.variance(minimum.loss, eliminated), objective.rounding)
    directions = directions_of(minimum.normal, minimum.diagonal * ~held, plate=objective.plate)
    errors = np.where(directions.undetermined, 0.0, row_norms(directions.root) * math.sqrt(variance))
    edges = {}
    for j, breaks in _breaks(objective, minimum.values, levels, held).items():
        nearest = np.sort(breaks[np.argsort(np.abs(breaks - minimum.values[j]))[:3]])
        smooth = max(np.ptp(np.append(nearest, minimum.values[j])), 0.0) < _SMOOTH * errors[j] and len(breaks) > 2
        if not (smooth and minimum.status == CONVERGED):
            edges[j] = np.array(
                [parameters.lower[j], *_thinned(breaks, minimum.values[j], errors[j]), parameters.upper[j]]
            )
    if not edges:
        return None
    values = minimum.values.copy()
    bounds = parameters.lower.copy(), parameters.upper.copy()
    for j, each in edges.items():
        bounds[0][j], bounds[1][j] = _piece(each, _place(each, values[j]))
    for j, each in edges.items():
        runs = _runs_with(objective, j)
        if len(runs) > 1 or len(objective.experiments) <= MANY_RUNS or objective.mixtures:
            values = _best_piece(objective, [values, start], j, each, bounds, held, variance)
        else:
            alone, own = objective.part(runs[0])
            fixed = held[own] | ["@" not in parameters.names[k] for k in own]
            part = bounds[0][own], bounds[1][own]
            origins = [values[own], start[own]]
            values[own] = _best_piece(alone, origins, own.tolist().index(j), each, part, fixed, variance)
        bounds[0][j], bounds[1][j] = _piece(each, _place(each, values[j]))
    return minimise(objective, np.clip(values, *bounds), held=held, bounds=bounds, near=True)


def _runs_with(objective: Objective, j: int) -> list[int]:
    if objective.plate and j >= objective.plate.shared:
        return [int(objective.plate.run_of[j])]
    return [index for index, own in enumerate(objective.parameters.of_experiment) if j in own]


def _best_piece(
    objective: Objective, origins: list[Floats], j: int, edges: Floats, bounds: Bounds, held: Flags, variance: float
) -> Floats:
    """`origins` are the present values and the fit's start, for a kink in the wrong place leads the others astray."""
    lower, upper = bounds[0].copy(), bounds[1].copy()
    values = origins[0]
    tried: dict[int, Minimum] = {}

    def fitted(piece: int, start: Floats, centred: bool = True) -> Minimum:
        lower[j], upper[j] = low, high = _piece(edges, piece)
        start = np.clip(np.where(held, values, start), lower, upper)
        if centred and high - low < math.inf:
            start[j] = (low + high) / 2
        found = minimise(
            objective, start, held=held, bounds=(lower, upper), near=True, most_iterations=_MOST_ITERATIONS
        )
        if piece not in tried or found.loss < tried[piece].loss:
            tried[piece] = found
        return found

    def best() -> int:
        """The first that was tried, among equals."""
        least = min(each.loss for each in tried.values())
        return next(piece for piece, each in tried.items() if not each.loss > least + objective.uncertainty(least))

    def go_outwards(here: int) -> None:
        for outwards in (range(here - 1, -1, -1), range(here + 1, len(edges) - 1)):
            last = tried[here]
            worse = 0
            for piece in outwards[:_MOST_PIECES]:
                found = fitted(piece, last.values)
                last = found if found.loss < math.inf else last
                worse = 0 if found.loss < tried[best()].loss + _CLEARLY_WORSE * variance else worse + 1
                if worse == _PATIENCE:
                    break

    fitted(_place(edges, values[j]), values, False)
    go_outwards(best())
    near = tried[best()]
    if np.isfinite(origins[1]).all():
        for piece in np.unique(np.linspace(1, len(edges) - 3, _SPREAD).round().astype(int)).tolist():
            fitted(piece, origins[1])
    if tried[best()].loss < near.loss - objective.uncertainty(near.loss):
        go_outwards(best())
    return tried[best()].values


def _place(edges: Floats, value: float) -> int:
    return int(np.searchsorted(edges[1:-1], value))


def _piece(edges: Floats, piece: int) -> tuple[float, float]:
    low, high = edges[piece : piece + 2].tolist()
    width = high - low if high - low < math.inf else np.ptp(edges[1:-1]) / len(edges)
    inside = [min(_INSIDE * max(width, 0.01 * abs(edge)), (high - low) / 3) for edge in (low, high)]
    return low + inside[0] if piece else low, high - inside[1] if piece < len(edges) - 2 else high


def _thinned(breaks: Floats, value: float, error: float) -> Floats:
    """The two beside the value always stay, for the optimum may be on one."""
    if not error > 0:
        return breaks
    kept = breaks[np.unique(np.floor((breaks - value) / (_FINEST * error)), return_index=True)[1]]
    return np.union1d(kept, breaks[breaks < value][-1:])


def _breaks(objective: Objective, values: Floats, levels: dict[str, list[Formula]], held: Flags) -> dict[int, Floats]:
    """For each parameter, the values at which a kink is on a reading, with the concentrations as they now are."""
    mechanism = objective.system.mechanism
    parameters = objective.parameters
    found: dict[int, list[Floats]] = {}
    for index, course in enumerate(objective.trajectories(values, derivatives=False)):
        times, inputs = objective.by_row(values, index)
        times = np.where(times < np.inf, times, objective.experiments[index].moments.max(initial=0.0))
        amounts = {name: course.values[:, row] for name, row in objective.system.rows.items()}
        for j in parameters.of_experiment[index].tolist():
            name = parameters.quantities[j]
            for level in () if held[j] else levels.get(name, ()):
                height = functools.partial(_height, level, mechanism, inputs, name, times, amounts)
                nudge = 1e-3 * (abs(values[j]) or np.ptp(times))
                roots = _roots(height, np.full(len(times), values[j]), nudge)
                if np.isnan(roots).any():  # most such parameters are times
                    roots = np.where(np.isnan(roots), _roots(height, times, nudge), roots)
                found.setdefault(j, []).append(roots[(parameters.lower[j] < roots) & (roots < parameters.upper[j])])
    distinct = {j: _distinct(np.sort(np.concatenate(each))) for j, each in found.items()}
    return {j: breaks for j, breaks in distinct.items() if len(breaks) > 1}


def _height(
    level: Formula, mechanism: Mechanism, inputs: Amounts, name: str, times: Floats, amounts: Amounts, points: Floats
) -> Floats:
    return course_of(level, mechanism, {**inputs, name: points}, times, amounts)


def _roots(height: Callable[[Floats], Floats], starts: Floats, nudge: float) -> Floats:
    """By the secant method, from each start. NaN where it finds none."""
    points = [starts, starts + nudge]
    heights = list(map(height, points))
    with np.errstate(all="ignore"):
        for _ in range(_SECANT_STEPS):
            step = heights[-1] * (points[-1] - points[-2]) / (heights[-1] - heights[-2])
            points.append(points[-1] - np.where(np.isfinite(step), step, 0.0))
            heights.append(height(points[-1]))
        root = np.abs(heights[-1]) <= 1e-9 * np.abs(heights[1] - heights[0]) + 1e-9 * np.abs(heights[0])
    return np.where(root & (heights[1] != heights[0]), points[-1], np.nan)


def _distinct(rising: Floats) -> Floats:
    return (
        rising[np.diff(rising, prepend=-np.inf) > _INSIDE * np.maximum(np.abs(rising), np.ptp(rising) * 1e-6)]
        if len(rising)
        else rising
    )


@functools.lru_cache(maxsize=16)
def _levels(system: System) -> dict[str, list[Formula]]:
    """For each quantity, the formulas with it that are zero at a kink."""
    mechanism = system.mechanism
    levels = [subtract(Time(), each) for each in moments_of(mechanism)]
    levels += [level for event in mechanism.events for level in _thresholds(mechanism, event)]
    for node in nodes_behind(mechanism, working_formulas(mechanism)):
        match node:
            case Call("step" | "abs", (level,)):
                levels.append(level)
            case Call("max" | "min", arguments):
                levels += [subtract(one, other) for one, other in itertools.combinations(arguments, 2)]
    found: dict[str, list[Formula]] = {}
    for level in dict.fromkeys(levels):
        for name in names_behind(mechanism, [level]) if varies(mechanism, level) else ():
            if mechanism.quantities[name].fitted or mechanism.quantities[name].uncertain:
                found.setdefault(name, []).append(level)
    return found


def _thresholds(mechanism: Mechanism, event: Event) -> list[Formula]:
    """None where the event resets what it watches, for the present concentrations then say nothing of the pieces."""
    watched = set(nodes_behind(mechanism, [event.condition]))
    if event.volume or any(Concentration(each.name) in watched for each in event.settings if each.is_species):
        return []
    nodes = walk(event.condition) if event.condition else ()
    return [subtract(*node.arguments) for node in nodes if isinstance(node, Call) and node.function in COMPARISONS]
