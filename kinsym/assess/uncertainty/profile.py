"""Profile likelihood: hold one parameter at a series of values, and refit the others at each.

The 95 % interval ends where the sum of squares has risen by t^2 variances. The walk is steered by the root of that
rise, its `height`: 1 at the limit, and a straight line for a linear model.

Where only the limits are wanted, a refit need only place its loss within a small share of that rise. That sets when it
ends, and the solver's tolerance.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Flags, Floats
from kinsym.base.errors import OptionError
from kinsym.base.options import Options
from kinsym.base.parallel import run_all
from kinsym.objective.objective import Objective
from kinsym.objective.structs import POSITIVE
from kinsym.objective.work import Allowance, Spent
from kinsym.optimise.coordinates import Coordinates, coordinates_of
from kinsym.optimise.estimate import Iterate
from kinsym.optimise.marquardt import MOST_ITERATIONS, SETTLED, Minimum, minimise
from kinsym.optimise.second_look import thorough_minimum

_RISE = 0.2  # of the height, aimed at in each step
_BEYOND = 1.2  # the height that the curve is drawn to
_FAR = 1e6  # times the value and the first step: a profile still low there has no limit
_WAKING = 1.5  # the growth of an effect in one step
_ENDLESS = 50  # decades, of any parameter: only overflow would end such a walk
_NO_FURTHER = 6  # decades: if the model fails beyond so many, the data have set no limit
_LONGEST_STEP = 4  # decades, for a logarithm
_AT_WALL = 1e-3  # of the first step
_ROUGH = 1e-4  # of the first step: false crossings so close together are jumps in the loss, as events make
_MOST_STEPS = 150
_STRAIGHT = 0.15  # a smaller bend moves an end of the interval by about that share of its half-width
_NEAR_BOUND = 0.9
_PROBING = 10  # iterations
_BETTER = 0.02  # variances: a lower point than the fit's by less is in its own valley
_DIP = 1e-3  # variances
_LOWER = 2e-3  # of the height: a second look that gains less confirms the limit
_THOROUGH = 200  # iterations
_TO_THE_BOTTOM = 30  # iterations, where work is limited: any more only creep along a flat valley
_FOR_DIPS = 0.25  # of an allowance: so much more may go to following dips down
_AT_LIMIT = 1e-4  # of the height
_CLOSING = 0.5  # a secant that leaves less than this share of the way to the threshold is not slow
# As shares of the rise:
_SETTLED = 1e-6  # what a refit may leave to gain, at the limit
_ON_THE_WAY = 1e-4  # and before it. A shallower dip in a walk says nothing
_UNCERTAIN = 1e-3  # the bound on what the solver's error does to a loss. The true effect is some hundred times less
_LOOSEST = 1e-5  # tolerance


class Profile(NamedTuple):
    name: str
    values: Floats  # rising
    ssq: Floats  # the least loss at each
    threshold: float
    interval: tuple[float, float]  # a bound or an infinity where the data set no limit; NaN if none could be found


class _Point(NamedTuple):
    values: Floats
    loss: float
    effect: float = 0.0  # of the held parameter, by its logarithm
    idle: Flags | bool = False  # the parameters on a plateau


class _Walk(NamedTuple):
    index: int  # type: ignore[assignment]
    sign: int
    first_step: float
    rise: float


class _Valley(NamedTuple):
    objective: Objective
    bottom: _Point
    rise: float  # of the sum of squares, to the threshold
    start: Floats  # of the fit
    coordinates: Coordinates
    for_limits: bool = False  # whether the curve itself is not wanted

    def limited_to(self, allowance: Allowance) -> _Valley:
        objective = self.objective.solved_with(self.objective.kinetics.rtol, allowance)
        return self._replace(objective=objective, for_limits=True)

    def refitted(self, start: Floats, held: Flags, left: float, **options: Any) -> Minimum:
        precision = _precision_for(self.objective, self.bottom.loss, self.rise, left) if self.for_limits else {}
        return minimise(self.objective, start, held=held, **precision, **options)

    def height(self, point: _Point) -> float:
        return math.sqrt(max(point.loss - self.bottom.loss, 0.0) / self.rise)

    def is_waking(self, before: _Point, point: _Point) -> bool:
        """A constant that began far out on a plateau is far from its start long before it reaches its limit.

        A vast effect that leaves the fit as good is one that other parameters cancel, until rounding stops them.
        """
        growing = _WAKING * before.effect < point.effect < _FAR * math.sqrt(self.rise)
        return growing or self.height(point) > self.height(before) + _LOWER

    def decades(self, point: _Point) -> Floats:
        """How much further from 1 what each parameter stands for has moved."""
        values, sizes, logarithmic = self.coordinates
        with np.errstate(all="ignore"):
            old, new = (np.abs(np.where(logarithmic, x / sizes, np.log(np.abs(x)))) for x in (values, point.values))
            return np.where(np.isfinite(new - old), new - old, 0.0) / math.log(10)


def profile_of(fit: Fit, name: str) -> Profile:
    return profiles_of(fit, [name])[0]


def profiles_of(fit: Fit, names: Sequence[str]) -> list[Profile]:
    """Under the stated noise."""
    if wanted := [fit.index_of(name) for name in names if name not in fit.profiles]:
        fit.profiles |= {each.name: each for each in traced(fit, wanted, fit.coverage_factors, fit.options)}
    return [fit.profiles[name] for name in names]


def traced(
    fit: Fit, wanted: Sequence[int], factors: Floats, options: Options, allowance: Allowance | None = None
) -> list[Profile]:
    """Each as far as a linear model's would rise over `factors` standard errors.

    With an allowance only the limits are precise, and once it is spent the walks that are left find none. `options`
    must then keep to one thread.
    """
    unit = _valley(fit, _TO_THE_BOTTOM if allowance else MOST_ITERATIONS)
    walking = following = unit
    if allowance:
        walking = unit.limited_to(allowance)
        following = unit.limited_to(Allowance(_FOR_DIPS * allowance.left))
    rises = [unit.rise * _rise(fit, factors[j]) for j in wanted]
    pairs = zip(wanted, rises, strict=True)
    walks = [_Walk(j, sign, _first_step(fit, unit, rise, j), rise) for j, rise in pairs for sign in (-1, 1)]
    sides = run_all(partial(_side_in_part, walking), walks, options, "profiles")
    shift = fit.ssq - fit.loss
    for walk, (points, _) in zip(walks, sides, strict=True):
        _note_any_better(fit, following, walk.index, points, _ON_THE_WAY * walk.rise if allowance else 0.0)
    found = []
    for j, rise, (below, low), (above, high) in zip(wanted, rises, sides[::2], sides[1::2], strict=True):
        values, losses = np.array(sorted((point.values[j], point.loss) for point in [*below, unit.bottom, *above])).T
        found.append(Profile(fit.names[j], values, losses + shift, unit.bottom.loss + rise + shift, (low, high)))
    return found


def _side_in_part(valley: _Valley, walk: _Walk) -> tuple[list[_Point], float]:
    """Where the runs share nothing, only the parameter's own need be refitted."""
    part = valley.objective.part_with([walk.index], refitted=True)
    if part.objective is valley.objective:
        return _side(valley, walk)
    values = valley.bottom.values
    try:
        bottom = _Point(values[part.own], part.objective.loss(values[part.own]))
    except Spent:
        return [], math.nan
    coordinates = valley.coordinates.only(part.own)
    own = valley._replace(
        objective=part.objective, bottom=bottom, start=valley.start[part.own], coordinates=coordinates
    )
    points, limit = _side(own, walk._replace(index=part.place_of(walk.index)))
    rest = valley.bottom.loss - bottom.loss
    return [_Point(part.within(values, each.values), each.loss + rest) for each in points], limit


def _note_any_better(fit: Fit, unit: _Valley, j: int, side: list[_Point], roughness: float) -> None:
    """A walk steps over the bottom of another valley, so each dip in it is followed down."""
    losses = np.array([unit.bottom.loss, *(point.loss for point in side), math.inf])
    falling = np.diff(losses) < -max(_DIP * unit.rise, roughness)
    for k in np.flatnonzero(falling[:-1] & ~falling[1:]):
        part = unit.objective.part_with([j], refitted=True)
        try:
            minimum = minimise(part.objective, side[k].values[part.own], near=True)
            values = part.within(side[k].values, minimum.values)
            loss = minimum.loss if part.objective is unit.objective else unit.objective.loss(values)
        except Spent:
            values = side[k].values
            loss = side[k].loss + roughness
        best = unit.bottom.loss if fit.better is None else fit.better.loss
        if loss < best - _BETTER * unit.rise - unit.objective.uncertainty(best):
            fit.better = Iterate(values, loss)


def _rise(fit: Fit, factor: float) -> float:
    """In variances. A fitted deviation grows with the misfit, and turns the sum of squares into its logarithm."""
    if not fit.objective.system.mechanism.noise_parameters():
        return factor**2
    return fit.points * math.log1p(factor**2 / fit.points)


def is_bent(fit: Fit, j: int, factor: float) -> bool:
    """Whether the profile's height is far from 1 at an end of the linear interval."""
    part = fit.precise.part_with([j], refitted=True)
    objective, own = part
    parameters = objective.parameters
    root = fit.directions.root
    reach = (root @ root[j])[own] / np.linalg.norm(root[j]) * factor * math.sqrt(fit.variance)
    centre = fit.values[own]
    least = fit.loss_of(objective, own)
    j = part.place_of(j)

    def misses(loss: float, share: float) -> bool:
        rise = max(loss - least, 0.0) / fit.variance
        return abs(math.sqrt(rise / _rise(fit, share * factor)) - 1) > _STRAIGHT

    for step, room in ((-reach, centre[j] - parameters.lower[j]), (reach, parameters.upper[j] - centre[j])):
        if (share := min(1.0, _NEAR_BOUND * room / reach[j])) < 1 - _NEAR_BOUND:
            continue
        values = np.clip(centre + share * step, parameters.lower, parameters.upper)
        if misses(objective.loss(values), share):  # the valley may only be curved, or the noise not refitted
            held = np.arange(len(values)) == j
            precision = _precision_for(objective, least, _rise(fit, share * factor) * fit.variance, _ON_THE_WAY)
            probe = minimise(objective, values, held=held, near=True, most_iterations=_PROBING, **precision)
            if misses(probe.loss, share):
                return True
    return False


def _precision_for(objective: Objective, least: float, rise: float, left: float) -> dict[str, Any]:
    """For `minimise`, where a loss is compared with this rise above the least. That share of it may be left to gain."""
    threshold = least + rise
    tolerance = objective.kinetics.rtol
    if objective.kinetics.exact:
        enough = _LOOSEST * min(1.0, _UNCERTAIN * rise / objective.uncertainty(threshold, _LOOSEST))
        tolerance = max(tolerance, enough)
    return {"tolerance": tolerance, "settled": max(left * rise / threshold, SETTLED)}


def _valley(fit: Fit, most_iterations: int) -> _Valley:
    """About the least-squares optimum, which is not quite where every method ends. Its rise is one variance."""
    if fit.options.prior is not None:
        raise OptionError("A profile would use these data alone and leave out the prior. Use intervals='linear'.")
    minimum = minimise(fit.objective, fit.values, near=True, most_iterations=most_iterations)
    variance = fit.objective.noise.variance(minimum.loss, fit.dof)
    rise = max(variance, 1e-6 * fit.least_variance, 1e-300)
    bottom = _Point(minimum.values, minimum.loss)
    coordinates = coordinates_of(fit.objective, minimum.values)
    return _Valley(fit.objective, bottom, rise, fit.estimate.history[0].values, coordinates)


def _first_step(fit: Fit, valley: _Valley, rise: float, j: int) -> float:
    size = abs(valley.coordinates.sizes[j])
    if not fit.covariance.undetermined[j]:
        return _RISE * math.sqrt(rise) * float(np.linalg.norm(fit.directions.root[j]))
    return 0.2 * size or 1e-3 * (np.abs(fit.values).max() or 1.0)


def _side(valley: _Valley, walk: _Walk) -> tuple[list[_Point], float]:
    """The points on one side of the optimum, and the limit there."""
    path = [valley.bottom]
    try:
        limit = _limit(valley._replace(rise=walk.rise), walk, path)
    except Spent:
        limit = math.nan
    return path[1:], limit


def _limit(valley: _Valley, walk: _Walk, path: list[_Point]) -> float:
    """It extends the path to there, and a little further."""
    j = walk.index
    parameters = valley.objective.parameters
    bound = float((parameters.upper if walk.sign > 0 else parameters.lower)[j])
    origin = valley.bottom.values[j]
    logarithmic = valley.coordinates.logarithmic[j]
    step = walk.first_step
    limit = math.nan
    approaches = 0
    wall = math.inf  # how far ahead the model had no solution
    jumped = 0  # where the path last changed to another valley, across which it cannot be extrapolated
    for _ in range(_MOST_STEPS if valley.rise > 0 else 0):
        last = path[-1]
        here = float(last.values[j])
        room = abs(bound - last.values[j])
        far = abs(here - origin) > _FAR * max(abs(origin), walk.first_step) and not valley.is_waking(*path[-2:])
        decades = valley.decades(last)
        decades[valley.coordinates.logarithmic & (np.arange(len(decades)) != j)] = 0.0  # one on a plateau may wander
        if room == 0 or far or decades.max() > _ENDLESS:
            return bound if math.isnan(limit) else limit
        if logarithmic:
            step = min(step, _LONGEST_STEP * math.log(10) * valley.coordinates.sizes[j])
        if step > 0.7 * room:  # a constant that is too fast has its limit decades away, yet short of zero
            approaches += 1
            step = room * (0.7 if approaches < 4 else 0.9 if approaches < 8 else 0.99 if approaches < 18 else 1.0)
        if wall < _AT_WALL * walk.first_step:
            step = wall  # from so near, a failure is not the refit's fault
        elif step > wall / 2:
            step = wall / 2
        point = _refit(valley, j, bound if step == room else here + walk.sign * step, path[jumped:][-2:], _ON_THE_WAY)
        if not point.loss < math.inf:
            if not math.isnan(limit):
                break
            if wall < math.inf and decades[j] > _NO_FURTHER:
                return 0.0 if abs(here) < abs(origin) and not logarithmic else bound
            if step == wall:
                return here
            wall = step
            continue
        wall = wall - step or math.inf
        if math.isnan(limit) and valley.height(point) >= 1:
            point, limit = _crossing(valley, j, last, point)
            level = min(1.0, valley.height(point))  # below 1 where the loss jumps over the threshold
            if not math.isnan(limit) and valley.height(lower := _lowest_at(valley, j, point)) < level - _LOWER:
                path.append(lower)
                limit = math.nan
                jumped = len(path) - 1
                continue
            if math.isnan(limit):
                path.append(point)
                step /= 2
                if step < _ROUGH * walk.first_step:
                    break
                continue
        path.append(point)
        if valley.height(point) >= _BEYOND:
            break
        step *= min(max(_RISE / max(valley.height(point) - valley.height(last), 1e-9), 0.3), 4.0)
    return limit


def _lowest_at(valley: _Valley, j: int, point: _Point) -> _Point:
    """A walk cannot leave a plateau or cross a kink by itself, and then ends too soon."""
    held = np.arange(len(point.values)) == j
    if held.all():
        return point
    found = [thorough_minimum(valley.objective, point.values, _THOROUGH, held, near=True).minimum]
    start = np.where(held | np.isnan(valley.start), point.values, valley.start)
    found.append(valley.refitted(start, held, _SETTLED, most_iterations=_THOROUGH))
    return min(
        (_Point(each.values, each.loss) for each in found if each.loss < math.inf),
        key=lambda each: each.loss,
        default=point,
    )


def _crossing(valley: _Valley, j: int, inside: _Point, outside: _Point) -> tuple[_Point, float]:
    """The point at the threshold, by the secant method within a bracket, with a bisection whenever that is slow.

    The limit is NaN if the outer point was high only because its refit had started too far away.
    """
    trail = [inside]
    latest = [inside, outside]
    for attempt in range(60):
        misses = [abs(valley.height(each) - 1) for each in latest]
        slow = attempt % 3 == 2 and not misses[-1] < _CLOSING * min(misses[:-1])
        ends = trail[-1].values[j], outside.values[j]
        guesses = [] if slow else [_secant(valley, j, *latest[-2:]), _secant(valley, j, trail[-1], outside)]
        value = next((each for each in guesses if min(ends) < each < max(ends)), sum(ends) / 2)
        point = _refit(valley, j, value, trail[-2:])
        latest.append(point)
        if abs(valley.height(point) - 1) < _AT_LIMIT:
            return point, float(point.values[j])
        if valley.height(point) > 1:
            outside = point
            continue
        trail.append(point)
        if slow and valley.height(again := _refit(valley, j, outside.values[j], trail[-2:])) < 1:
            return again, math.nan
    return trail[-1], float(trail[-1].values[j])


def _secant(valley: _Valley, j: int, first: _Point, second: _Point) -> float:
    """Where the line through these reaches the threshold. NaN if there is no such line."""
    rise = valley.height(second) - valley.height(first)
    if not 0 < abs(rise) < math.inf:
        return math.nan
    return float(first.values[j] + (1 - valley.height(first)) / rise * (second.values[j] - first.values[j]))


def _refit(valley: _Valley, j: int, value: float, before: list[_Point], left: float = _SETTLED) -> _Point:
    """A refit that sticks makes the interval too narrow, so one that ends high is tried from other starts."""
    parameters = valley.objective.parameters
    best = _Point(before[-1].values, math.inf)
    held = np.arange(len(parameters)) == j
    for start in itertools.chain(_extrapolated(valley, j, value, before), [before[-1].values]):
        start = np.where(held, value, np.minimum(np.maximum(start, parameters.lower), parameters.upper))
        minimum = valley.refitted(start, held, left, near=True)
        if minimum.loss < best.loss:
            effects = np.sqrt(np.abs(minimum.diagonal)) * np.abs(valley.coordinates.sizes_at(minimum.values))
            best = _Point(minimum.values, minimum.loss, float(effects[j]), effects < math.sqrt(_SETTLED * valley.rise))
        if valley.height(best) < 1:
            break
    return best


def _extrapolated(valley: _Valley, j: int, value: float, before: list[_Point]) -> Iterator[Floats]:
    if len(before) < 2:
        return
    older, newer = before[0].values, before[1].values
    positive = valley.objective.parameters.kinds == POSITIVE
    # Valleys run as power laws between constants, and as exponentials between a constant and an energy or a time.
    for is_power_law in (True, False):
        with np.errstate(all="ignore"):
            onward = (value - newer[j]) / (newer[j] - older[j])
            power = np.log(value / newer[j]) / np.log(newer[j] / older[j]) if is_power_law else onward
            by_factors = np.where(before[1].idle, newer, newer * (newer / older) ** power)  # or it would run away
            guess = np.where(positive & (by_factors > 0), by_factors, newer + (newer - older) * onward)
        if np.isfinite(guess).all():
            yield guess
