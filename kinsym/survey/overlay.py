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

A negative product or ageing term is a reaction that speeds up. Concentrations are divided by their typical values.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel

from kinsym.base.arrays import Floats
from kinsym.survey.evidence import Solution, Trace
from kinsym.survey.stoichiometry import Reaction, Species

Key = tuple[str, str]  # the kind of unknown, and its species or ''
Values = dict[Key, Floats]  # one number, or one for each run

RATE, SCALE, TOTAL, SHAPE, PRODUCT, AGEING, REVERSE, OFFSET = (
    (kind, "") for kind in ("rate", "scale", "total", "shape", "product", "ageing", "reverse", "offset")
)
_PRECISION = 2e-4  # of the quadrature
_DEPTHS = 14 * np.linspace(0, 1, 160) ** 2  # u in x = end * (1 - exp(-u)), in which the integrand is nearly exponential
_STEP = 1e-6
_BOUNDS = {
    "order": (-4.0, 5.0),
    "shape": (-1.0, 5.0),
    "saturation": (0.0, 1e3),
    "product": (-1e3, 1e3),
    "ageing": (-5.0, 200.0),
    "reverse": (0.0, 1e3),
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

    def __getitem__(self, key: Key) -> float:
        return float(self.values[key][0]) if key in self.values else 0.0

    def error(self, *keys: Key) -> float:
        """Of their sum."""
        chosen = np.concatenate([np.full(len(each), key in keys) for key, each in self.values.items()])
        return math.sqrt(max(chosen @ self.solution.covariance @ chosen, 0.0))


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
        self, terms: Sequence[str] = (), start: Mapping[Key, Floats] | None = None, traces: Sequence[Trace] = ()
    ) -> Overlaid:
        """`traces` are its own, with other weights."""
        traces = traces or self.traces
        values = self._start(terms)
        if start:
            values = {key: start.get(key, value) for key, value in values.items()}
        else:
            rates = [values | {RATE: np.array([each])} for each in np.arange(-3.0, 9.0)]
            values = min(rates, key=lambda each: np.sum(self._residuals(each, traces) ** 2))
        edges = np.cumsum([len(each) for each in values.values()])[:-1]
        bounds = np.array([_BOUNDS.get(key[0], (-np.inf, np.inf)) for key, each in values.items() for _ in each]).T

        def named(flat: Floats) -> Values:
            return dict(zip(values, np.split(flat, edges), strict=True))

        found = least_squares(
            lambda flat: self._residuals(named(flat), traces),
            np.clip(np.concatenate(list(values.values())), *bounds),
            lambda flat: self._jacobian(named(flat), traces),
            tuple(bounds),
            ftol=1e-5,
            max_nfev=60,
        )
        return Overlaid(self, named(found.x), Solution(found.x, traces, found.fun, found.jac, len(found.x), _PRECISION))

    def initial(self, species: Species, values: Values) -> Floats:
        if (key := ("initial", species.name)) in values:
            return species.initial + values[key] * self.typical[species.name]
        return species.initial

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
        pairs = zip(self.extents(fit.values), self.extents(fit.values | {key: np.zeros(1)}), strict=True)
        return max(float(np.abs(one - other).max() / max(one.max(), other.max(), 1e-300)) for one, other in pairs)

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
        shared |= {key: 0.01 for key in (PRODUCT, AGEING, REVERSE) if key[0] in terms}
        local = [("initial", each.name) for each in self.in_step if not each.stated]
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
            times = (times - times[0]) * exprel(-ageing * (times - times[0]))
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
        for halving in range(1, 42):
            middle = low + end * 0.5**halving
            low = np.where(self._quotient(values, middle) < 1, middle, low)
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
            logs += values[SHAPE][0] * np.log1p(-extent / self._end(values))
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
        parts = []
        for trace, places in zip(traces, self.places, strict=True):
            row = self.row[trace.run]
            initial, ratio = lines[trace.name]
            parts.append((trace.values - initial[row] - ratio * extents[row][places]) / trace.sigma)
        return np.concatenate(parts)

    def _jacobian(self, values: Values, traces: Sequence[Trace]) -> Floats:
        """A run's own unknown touches no other run, so one difference serves for them all."""
        base = self._residuals(values, traces)
        rows = np.concatenate([np.full(len(trace.times), self.row[trace.run]) for trace in traces])
        columns = []
        for key, value in values.items():
            slope = (self._residuals(values | {key: value + _STEP}, traces) - base)[:, None] / _STEP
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
