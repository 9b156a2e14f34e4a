"""Variable time normalisation analysis (Burés, 2016), by least squares.

Time is replaced by the normalised time, the integral of [A]^a [B]^b ... dt. With the right orders every run falls on
one line, x = k * normalised time, where x is the extent. The orders are those that bring the readings closest to it.

Burés sums the integral over the readings, by the mean concentration in each interval: `normalised_time`. That sum is
drawn, and is used for species that go their own way. For those in step, noise and wide intervals would bias it, so
their part is moved to the other side and integrated exactly:

    integral of dx/f(x) = k * integral of h(t) dt,     f = product of (c0 + v x)^order,  h = that of the others

Where no orders give one line, the `terms` say why:

    saturation, product   f is divided by 1 + the sum of K c, over the reactants, and the product
    reverse               f is multiplied by 1 - Q/K, with Q the reaction quotient
    ageing                h is multiplied by exp(-kd t)
    side                  only a share of the extent shows as the product that is followed

A negative product or ageing term is a reaction that speeds up: that of ageing is minus the time T of an induction,
1 - exp(-t/T). Concentrations are divided by their typical values.

A stated amount is an unknown too, held near its value by a prior: see `pipetting`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel

from kinsym.base.arrays import Flags, Floats
from kinsym.survey.evidence import Solution, Trace
from kinsym.survey.pipetting import Weights, weights_from
from kinsym.survey.stoichiometry import Reaction, Species

Key = tuple[str, str]  # the kind of unknown, and its species or ''
Values = dict[Key, Floats]  # one number, or one for each run

RATE, SCALE, TOTAL, SHAPE, PRODUCT, AGEING, REVERSE, SIDE, OFFSET = (
    (kind, "") for kind in ("rate", "scale", "total", "shape", "product", "ageing", "reverse", "side", "offset")
)
_PRECISION = 2e-4  # of the quadrature
_DEPTHS = 14 * np.linspace(0, 1, 160) ** 2  # u in x = end * (1 - exp(-u)), in which the integrand is nearly exponential
_STEP = 1e-6
_SECTIONS = 64  # into which the search for an equilibrium cuts its interval each time
_SETTLED = 0.02  # a step that gains less than this, in -2 log L, ends the search
_BOUNDS = {
    "order": (-4.0, 5.0),
    "shape": (-1.0, 5.0),
    "saturation": (0.0, 1e3),
    "product": (-1e3, 1e3),
    "ageing": (-5.0, 200.0),
    "reverse": (0.0, 1e3),
    "side": (-0.3, 0.9),
    "slip": (-1.0, 1.0),
    "scale": (-12.0, 12.0),
    "total": (-3.0, 6.0),
    "rate": (-30.0, 30.0),
}


def normalised_time(times: Floats, concentrations: Sequence[Floats], orders: Sequence[float]) -> Floats:
    """The sum of ((c[i] + c[i-1])/2)^order * (t[i] - t[i-1]), with a factor for each species."""
    steps = np.diff(times)
    for each, order in zip(concentrations, orders, strict=True):
        steps = steps * ((each[1:] + each[:-1]) / 2) ** order
    return np.r_[0.0, np.cumsum(steps)]


@dataclass(frozen=True)
class Overlaid:
    overlay: Overlay
    values: Values
    solution: Solution
    weights: Weights

    def __getitem__(self, key: Key) -> float:
        return float(self.values[key][0]) if key in self.values else 0.0

    def error(self, *keys: Key) -> float:
        """Of their sum."""
        chosen = np.concatenate([np.full(len(each), key in keys) for key, each in self.values.items()])
        return math.sqrt(max(chosen @ self.solution.covariance @ chosen, 0.0))

    @property
    def terms(self) -> list[str]:
        return [kind for kind, _ in self.values]

    def reweighted(self) -> Weights:
        """As its residuals and its slips show them."""
        return weights_from(self.solution, _are_slips(self.values))


def _are_slips(values: Values) -> Flags:
    return np.concatenate([np.full(len(each), kind == "slip") for (kind, _), each in values.items()])


class Overlay:
    def __init__(self, reaction: Reaction, ordered: Sequence[str]) -> None:
        """`ordered` are the species that are given an order."""
        self.reaction = reaction
        self.ordered = list(ordered)
        self.in_step = [each for each in reaction.species if each.ratio is not None]
        self.reactants = [each for each in self.in_step if each.is_reactant]
        self.products = [each for each in self.in_step if each.is_product]
        self.typical = {each.name: float(np.abs(each.initial).max()) for each in reaction.species}
        supplies = [each.initial / -(each.ratio or 1) for each in self.reactants]
        self.reach = float(np.min(supplies, axis=0).max() if supplies else reaction.changes.max())
        self.typical |= {each.name: self.typical[each.name] + self.reach for each in self.products}
        self.ratios = {each.name: each.ratio or 0.0 for each in self.in_step}
        self.traces = [each for each in reaction.traces if each.name in (*self.ratios, reaction.followed)]
        self.row = {run: row for row, run in enumerate(reaction.runs)}
        self.leads = [each for each in self.traces if each.name == reaction.followed]
        self.sign = math.copysign(1, sum(each.values[-1] - each.values[0] for each in self.leads))
        self.times = [
            np.unique(np.concatenate([[origin], *(each.times for each in reaction.traces if each.run == run)]))
            for run, origin in zip(reaction.runs, reaction.origins, strict=True)
        ]
        self.span = max(times[-1] - times[0] for times in self.times)
        self.places = [np.searchsorted(self.times[self.row[each.run]], each.times) for each in self.traces]
        self.apart = {each.name: self._readings(each) for each in reaction.species if each.ratio is None and each.falls}

    def fit(
        self,
        terms: Sequence[str] = (),
        start: Mapping[Key, Floats] | None = None,
        weights: Weights | None = None,
        held: Values | None = None,
    ) -> Overlaid:
        """What is `held` is no unknown, and is not among the values that come back."""
        weights = weights or Weights(self.traces)
        traces = weights.traces
        held = held or {}
        values = self._start(terms)
        if start:
            values = {key: start.get(key, value) for key, value in values.items()}
        else:
            rates = [values | {RATE: np.array([each])} for each in np.arange(-3.0, 9.0)]
            values = min(rates, key=lambda each: np.sum(self._residuals(each, traces) ** 2))
        edges = np.cumsum([len(each) for each in values.values()])[:-1]
        bounds = np.array([_BOUNDS.get(key[0], (-np.inf, np.inf)) for key, each in values.items() for _ in each]).T

        is_slip = _are_slips(values)
        priors = weights.stiffness * np.eye(len(is_slip))[is_slip]

        def named(flat: Floats) -> Values:
            return dict(zip(values, np.split(flat, edges), strict=True))

        found = least_squares(
            lambda flat: np.r_[self._residuals(named(flat) | held, traces), priors @ flat],
            np.clip(np.concatenate(list(values.values())), *bounds),
            lambda flat: np.vstack([self._jacobian(named(flat), held, traces), priors]),
            tuple(bounds),
            ftol=max(_SETTLED / sum(len(each.times) for each in traces), 1e-5),
            max_nfev=60,
        )
        residuals, slips = np.split(found.fun, [len(found.fun) - len(priors)])
        solution = Solution(found.x, traces, residuals, found.jac, len(found.x) - len(slips), _PRECISION, slips)
        return Overlaid(self, named(found.x), solution, weights)

    def initial(self, species: Species, values: Values) -> Floats:
        if (key := ("initial", species.name)) in values:
            return species.initial + values[key] * self.typical[species.name]
        return species.initial * np.exp(values.get(("slip", species.name), 0.0))

    def scale(self, values: Values) -> float:
        """The signal for each unit of extent."""
        return self.sign * self.reaction.changes.max() / self.reach * math.exp(values.get(SCALE, [0.0])[0])

    def offsets(self, values: Values) -> Floats:
        return np.array([each.values[0] for each in self.leads]) + values[OFFSET] * self.reaction.changes.max()

    def extents(self, values: Values) -> list[Floats]:
        """For each run, at its `times`."""
        end = self._end(values)
        left = np.exp(-_DEPTHS)
        logs = np.clip(np.log(end / self.reach * left) - self._log_rate(values, end * (1 - left)), -200, 200)
        widths = np.diff(_DEPTHS)
        slopes = np.diff(logs, axis=1) / widths
        slopes[np.abs(slopes) < 1e-9] = 1e-9
        heights = np.exp(logs[:, :-1])
        areas = heights * widths * exprel(slopes * widths)
        before = np.cumsum(np.column_stack([np.zeros(len(end)), areas[:, :-1]]), axis=1)
        extents = []
        for row in range(len(end)):
            clock = self._clock(values, row)
            cell = np.searchsorted(before[row], clock, "right") - 1
            into = np.minimum(clock - before[row, cell], areas[row, cell]) / heights[row, cell]
            depth = _DEPTHS[cell] + np.log1p(np.maximum(slopes[row, cell] * into, -1 + 1e-15)) / slopes[row, cell]
            extents.append(-end[row] * np.expm1(-depth))
        return extents

    def without(self, fit: Overlaid, key: Key) -> float:
        """How far the curves move if this term is struck out, as a share of each run's change."""
        if key == SIDE:
            return abs(fit[SIDE])
        pairs = zip(self.extents(fit.values), self.extents(fit.values | {key: np.zeros(1)}), strict=True)
        return max(float(np.abs(one - other).max() / max(one.max(), other.max(), 1e-300)) for one, other in pairs)

    def parting(self, one: Overlaid, other: Overlaid) -> float:
        """The largest difference between their curves from the same amounts, as a share of its trace's range."""
        slips = {key: value for key, value in one.values.items() if key[0] == "slip"}
        moved = replace(one.solution, residuals=self._residuals(other.values | slips, one.solution.traces))
        curves = zip(one.solution.fitted, moved.fitted, one.solution.traces, strict=True)
        followed = self.reaction.followed
        return max(float(np.abs(a - b).max() / np.ptp(each.values)) for a, b, each in curves if each.name == followed)

    def activity(self, values: Values, row: int, times: Floats, extent: Floats) -> Floats:
        """What the terms multiply the rate by, along one run."""
        extents = np.tile(extent, (len(self.row), 1))
        bare = {key: value for key, value in values.items() if key not in (PRODUCT, REVERSE)}
        logs = self._log_rate(values, extents)[row] - self._log_rate(bare, extents)[row]
        ageing = values.get(AGEING, [0.0])[0]
        elapsed = (times - times[0]) / self.span
        return np.exp(logs) * (np.exp(-ageing * elapsed) if ageing >= 0 else -np.expm1(elapsed / ageing))

    def overall_orders(self, values: Values) -> Floats:
        """For each run, the order in what is left to react, half way through its change. An exponential has 1."""
        end = self._end(values)
        half = np.array([[each[-1] / 2] for each in self.extents(values)])
        logs = self._log_rate(values, np.hstack([half, end - (end - half) * math.exp(-0.01)]))
        return (logs[:, 0] - logs[:, 1]) / 0.01

    def _start(self, terms: Sequence[str]) -> Values:
        reactants = [each.name for each in self.reactants]
        shared: dict[Key, float] = {RATE: 0.0}
        shared |= {("order", name): 1.0 if name in reactants else 0.5 for name in self.ordered}
        if not reactants:  # something that nobody named runs out
            shared |= {TOTAL: 0.2, SHAPE: 1.0}
        elif self.reaction.is_signal:
            shared[SCALE] = 0.2
        if "saturation" in terms:
            shared |= {("saturation", name): 0.1 for name in reactants if name in self.ordered}
        shared |= {key: 0.01 for key in (PRODUCT, AGEING, REVERSE, SIDE) if key[0] in terms}
        local = [("initial", each.name) for each in self.in_step if not each.stated]
        local += [("slip", each.name) for each in self.in_step if each.stated and each.initial.any()]
        local += [OFFSET] * self.reaction.is_signal
        own = {key: np.zeros(len(self.row)) for key in local}
        return {key: np.array([value]) for key, value in shared.items()} | own

    def _readings(self, species: Species) -> list[Floats]:
        own = [each for each in self.reaction.traces if each.name == species.name]
        return [
            np.maximum(np.interp(times, each.times, each.values), each.sigma.min()) / self.typical[species.name]
            for times, each in zip(self.times, own, strict=True)
        ]

    def _clock(self, values: Values, row: int) -> Floats:
        times = self.times[row] / self.span
        if ageing := values.get(AGEING, [0.0])[0]:
            times = times - times[0]
            times = times * (exprel(-ageing * times) if ageing > 0 else 1 - exprel(times / ageing))
        names = [name for name in self.apart if name in self.ordered]
        orders = [values["order", name][0] for name in names]
        return math.exp(values[RATE][0]) * normalised_time(times, [self.apart[name][row] for name in names], orders)

    def _amount(self, species: Species, values: Values, extent: Floats) -> Floats:
        amount = self.initial(species, values)[:, None] + self.ratios[species.name] * extent
        return np.maximum(amount / (self.typical[species.name] or 1.0), 1e-12)

    def _quotient(self, values: Values, extent: Floats) -> Floats:
        """Q/K. A product that nobody named starts from zero."""
        quotient = values[REVERSE][0] * (np.ones(extent.shape) if self.products else extent / self.reach)
        for each in (*self.reactants, *self.products):
            quotient = quotient * self._amount(each, values, extent) ** self.ratios[each.name]
        return quotient

    def _end(self, values: Values) -> Floats:
        """The extent at which each run stops, as a column."""
        if not self.reactants:
            return np.full((len(self.row), 1), self.reach * math.exp(values[TOTAL][0]))
        supplies = [self.initial(each, values) / -self.ratios[each.name] for each in self.reactants]
        end = np.maximum(np.min(supplies, axis=0), 1e-9 * self.reach)[:, None]
        if REVERSE not in values:
            return end
        low = 1e-9 * end
        for width in _SECTIONS ** -np.arange(1.0, 8.0):
            below = self._quotient(values, low + end * width * np.arange(1, _SECTIONS)) < 1
            low = low + end * width * below.sum(axis=1, keepdims=True)
        return low

    def _log_rate(self, values: Values, extent: Floats) -> Floats:
        """log f"""
        logs = np.zeros(extent.shape)
        bound = np.ones(extent.shape)
        for each in (each for each in self.in_step if each.name in self.ordered):
            amount = self._amount(each, values, extent)
            logs += values["order", each.name][0] * np.log(amount)
            bound += values.get(("saturation", each.name), 0.0) * amount
        if SHAPE in values:
            logs += values[SHAPE][0] * np.log1p(-np.minimum(extent / self._end(values), 1 - 1e-12))
        if PRODUCT in values:
            made = [self._amount(each, values, extent) for each in self.products] or [extent / self.reach]
            term = values[PRODUCT][0] * np.mean(made, axis=0)
            bound += np.maximum(term, 0)
            logs += np.log1p(np.maximum(-term, 0))
        if REVERSE in values:
            logs += np.log(np.maximum(1 - self._quotient(values, extent), 1e-12))
        return logs - np.log(bound)

    def _residuals(self, values: Values, traces: Sequence[Trace]) -> Floats:
        extents = self.extents(values)
        lines = {each.name: (self.initial(each, values), self.ratios[each.name]) for each in self.in_step}
        if self.reaction.is_signal:
            lines[self.reaction.followed] = self.offsets(values), self.scale(values)
        kept = 1 - values.get(SIDE, 0.0)
        parts = []
        for trace, places in zip(traces, self.places, strict=True):
            row = self.row[trace.run]
            initial, ratio = lines[trace.name]
            parts.append((trace.values - initial[row] - kept * ratio * extents[row][places]) / trace.sigma)
        return np.concatenate(parts)

    def _jacobian(self, values: Values, held: Values, traces: Sequence[Trace]) -> Floats:
        """A run's own unknown touches no other run, so one difference serves for them all."""
        base = self._residuals(values | held, traces)
        rows = np.concatenate([np.full(len(trace.times), self.row[trace.run]) for trace in traces])
        columns = []
        for key, value in values.items():
            slope = (self._residuals(values | held | {key: value + _STEP}, traces) - base)[:, None] / _STEP
            columns.append(slope if len(value) == 1 else slope * (rows[:, None] == np.arange(len(value))))
        return np.hstack(columns)


def nominal(reaction: Reaction) -> list[Species]:
    """With initial values that differ only by their noise made equal, so that noise does not pass for a design."""
    levels = [value / abs(each.ratio or 1) for each in reaction.species if each.stated for value in each.initial]
    found = []
    for each in reaction.species:
        size = abs(each.ratio or 1)
        initial = each.initial / size
        for row, value in enumerate(initial):
            near = [level for level in levels if abs(level - value) < min(5 * each.error / size, 0.3 * abs(value))]
            initial[row] = min(near, key=lambda level: abs(level - value), default=value)
            levels += [value] * (not near)
        found.append(replace(each, initial=initial * size))
    return found
