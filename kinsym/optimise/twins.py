"""Twin solutions: the constants of two first-order processes exchanged, and the fit as good as before.

This is the slow-fast ambiguity of A -> B -> C, or flip-flop kinetics. Each exchange that the mechanism allows is
applied to the estimate. If the loss changes, the other parameters are refitted with the exchanged ones held, since an
amplitude may have to follow. Twins of twins are tried in turn, which gives the estimate's *family*. Losses are
compared in units of the *margin*, the rise within which a fit is as good. The procedure is our own.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.language.formula.algebra import factors
from kinsym.language.mechanism import names_behind
from kinsym.language.signs import underlying
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.marquardt import minimise
from kinsym.optimise.rank import loss_after_step, most_precise, seen_by
from kinsym.optimise.symmetries import MOST_EXCHANGES, Setting, Swap, setting_of, swaps_in, swaps_of
from kinsym.optimise.trades import Trade, trades_in

_MOST_TWINS = 23  # all the other orders of four processes
_PAIRS_OF_FOUR = 6
SAME = 2e-3  # relative: constants this close are one solution
_AS_GOOD = 4.0  # variances of one reading: a sum of squares larger by less is as good
# In margins. A twin fits exactly as well, so these allow only for the error of each test.
_UNCHANGED = 1e-4  # by the exchange alone
_PROMISING = 0.1  # as one Gauss-Newton step predicts
_REGAINED = 1e-3  # after the refit
_TIED = 0.01  # between twins, when one is to be preferred
_LOSS_ROUNDING = 1e-13  # of the data's sum of squares
_PREDICTION_ROUNDING = 1e-8  # of the loss that the step starts from
_MOST_ITERATIONS = 100
# A spectrum counts as negative only beyond its error, and where the data are not negative themselves.
_NEGATIVE_SPECTRUM = 4  # standard errors
_NEGATIVE_DATA = 5  # standard deviations of the noise
_LEAST_SHARE = 1e-5  # of the spectrum's sum of squares
_BLEACH = 0.01  # the negative readings' share of the sum of squares
_SAMPLED_ROWS = 64
_LEAST_VARIANCE = 1e-12  # of the data's mean square, for exact data


Exchange = Swap | Trade


def exchanges_of(objective: Objective) -> list[Exchange]:
    """A swap is quicker, so a trade between two lone parameters that are written alike is left out."""
    return _exchanges(setting_of(objective))


@lru_cache(maxsize=16)
def _exchanges(setting: Setting) -> list[Exchange]:
    swaps = swaps_in(setting)
    swapped = [{*each.first.tolist(), *each.second.tolist()} for each in swaps if each.alike]
    trades = (each for each in trades_in(setting) if {*each.first.tolist(), *each.second.tolist()} not in swapped)
    return [*swaps, *itertools.islice(trades, MOST_EXCHANGES)]


def exchanged_twins(objective: Objective, estimate: Estimate, most: int = _MOST_TWINS) -> list[Estimate]:
    """The other solutions that exchanges lead to, single exchanges first."""
    if not estimate.converged:
        return []
    exchanges = exchanges_of(objective)
    if not exchanges:
        return []
    family = _Family(objective, estimate)
    for member in family.members:  # which grows
        for exchange in exchanges:
            if len(family.members) <= most:
                family.add_twin_of(member, exchange)
    return family.members[1:]


def preferred_twin(objective: Objective, estimate: Estimate) -> Estimate:
    """The twin with the least negative spectra; then the nearest to any starts; then that with fast steps first."""
    if objective.system.mechanism.response:  # such chains may be too long for all their orders to be tried
        estimate = _fastest_first(objective, estimate)
    twins = exchanged_twins(objective, estimate)
    if not twins:
        return estimate
    family = [estimate, *twins]
    least = min(each.loss for each in family)
    good = [each for each in family if each.loss <= least + _margin(objective, estimate.values, least)]
    differing = ~np.all([_alike(estimate.values, each.values) for each in family], axis=0)
    chosen = min(good, key=lambda each: _tie_break(objective, each, least, differing))
    others = [replace(each, rivals=[]) for each in family if each is not chosen]
    return replace(chosen, rivals=sorted(others + outside(family, estimate.rivals), key=lambda each: each.loss))


def _fastest_first(objective: Objective, estimate: Estimate) -> Estimate:
    swaps = [swap for swap in swaps_of(objective) if swap.alike]
    if not estimate.converged or len(swaps) <= _PAIRS_OF_FOUR:
        return estimate
    signs = _signs_of_speed(objective)
    for swap in swaps:  # in this order they make a selection sort
        speeds = signs * estimate.values
        if (speeds[swap.first] < speeds[swap.second]).all():
            family = _Family(objective, estimate)
            family.add_twin_of(estimate, swap)
            estimate = replace(family.members[-1], rivals=estimate.rivals)
    return estimate


def _signs_of_speed(objective: Objective) -> Floats:
    """Beside a response, -1 for a lifetime, as in 1/tau: those are listed shortest first. For all else, 1."""
    mechanism = objective.system.mechanism
    constants = [each.constant for each in mechanism.reactions if each.constant and mechanism.response]
    parts = (part for each in constants for part in factors(each, lambda node: underlying(node, mechanism.quantities)))
    lifetimes = names_behind(mechanism, [factor for factor, power in parts if power < 0])
    return np.where(np.isin(objective.parameters.quantities, list(lifetimes)), -1.0, 1.0)


def outside(family: list[Estimate], rivals: list[Estimate]) -> list[Estimate]:
    return [rival for rival in rivals if not any(_alike(rival.values, each.values).all() for each in family)]


def in_order_of(start: Floats, objective: Objective, estimate: Estimate) -> Estimate:
    """The twin whose constants are ranked as their starts are. A long step can leap to another twin's side."""
    if not estimate.converged or start.argsort().tolist() == estimate.values.argsort().tolist():
        return estimate
    swaps = swaps_of(objective)
    for swap in swaps * (len(swaps) > 1) + swaps:  # one swap can upset a pair that was in order
        before, after = (values[swap.first] - values[swap.second] for values in (start, estimate.values))
        if (np.sign(before) * np.sign(after) < 0).all():
            family = _Family(objective, estimate)
            family.add_twin_of(estimate, swap)
            if len(family.members) > 1:
                estimate = replace(_moved(estimate, family.members[1].values, estimate.loss), rivals=estimate.rivals)
    return estimate


def negative_share(objective: Objective, values: Floats) -> dict[str, float]:
    """For each species, the share of its spectrum that is negative beyond the noise, where the data are not."""
    shares: dict[str, float] = {}
    if objective.spectral.differences or not objective.mixtures or _has_a_bleach(objective):
        return shares
    for mixture, projection in zip(objective.mixtures, objective.project(values)[1], strict=True):
        variance = projection.loss / max(mixture.points - projection.ranks.sum(), 1)
        noise = np.sqrt(max(variance, _LEAST_VARIANCE * objective.squared_norm / objective.points))
        species = mixture.species
        spectra = projection.spectra[:species]
        errors = noise * np.sqrt(projection.own_variance()[:species])
        where = mixture.lowest > -_NEGATIVE_DATA * noise
        below = np.nansum(np.minimum(spectra + _NEGATIVE_SPECTRUM * errors, 0.0)[:, where] ** 2, axis=1)
        for name, share in zip(mixture.names, below / np.maximum((spectra**2).sum(axis=1), 1e-300), strict=False):
            shares[name] = max(shares.get(name, 0.0), float(share) if share > _LEAST_SHARE else 0.0)
    return shares


def _has_a_bleach(objective: Objective) -> bool:
    """Pump-probe spectra are differences, so any of them may be negative anywhere."""
    if not objective.system.mechanism.response:
        return False
    samples = (mixture.data[:: 1 + len(mixture.data) // _SAMPLED_ROWS] for mixture in objective.mixtures)
    return any(np.square(np.minimum(each, 0.0)).sum() > _BLEACH * np.square(each).sum() for each in samples)


class _Family:
    def __init__(self, objective: Objective, estimate: Estimate) -> None:
        self.objective = most_precise(objective)
        self.members = [estimate]
        self.loss = self.objective.loss(estimate.values)
        self.margin = _margin(objective, estimate.values, self.loss)
        self.exchanged = _exchanged(objective)

    def add_twin_of(self, member: Estimate, exchange: Exchange) -> None:
        try:
            with np.errstate(all="ignore"):
                twin = self._swapped(member, exchange) if isinstance(exchange, Swap) else self._traded(member, exchange)
        except UNSOLVABLE:
            return
        # A point elsewhere in a flat valley differs only in what the data leave open, and is no second solution.
        if twin is not None and not self._has(twin.values, self._determined):
            self.members.append(twin)

    def _is_new(self, values: Floats) -> bool:
        parameters = self.objective.parameters
        within = ((parameters.lower <= values) & (values <= parameters.upper)).all()
        return bool(within) and not self._has(values, self.exchanged)

    @cached_property
    def _determined(self) -> Flags:
        return ~seen_by(self.objective, self.objective.linearise(self.members[0].values)).undetermined

    def _has(self, values: Floats, among: Flags) -> bool:
        return any(_alike(values, member.values)[among].all() for member in self.members)

    def _swapped(self, member: Estimate, swap: Swap) -> Estimate | None:
        objective = self.objective
        order = swap.order(len(member.values))
        values = member.values[order]
        held = order != np.arange(len(order))
        if not self._is_new(values):
            return None
        unchanged = _UNCHANGED * self.margin + _LOSS_ROUNDING * objective.squared_norm
        if abs(objective.loss(values) - self.loss) <= unchanged:
            return _permuted(member, order)
        if held.all():
            return None
        # A step predicts exactly for a scale, though not for its reciprocal or logarithm. It does tell whether the
        # curve has the right shape, for all of those move it the same way.
        there = objective.linearise(values)
        promising = self.loss + _PROMISING * self.margin + _PREDICTION_ROUNDING * there.loss
        return (
            self._refitted(member, values, held)
            if loss_after_step(there, ~held, objective.plate) <= promising
            else None
        )

    def _traded(self, member: Estimate, trade: Trade) -> Estimate | None:
        values = trade.applied(
            self.objective, member.values, self.loss + _REGAINED * self.margin / 2 + self.objective.rounding
        )
        return self._refitted(member, values, None) if values is not None and self._is_new(values) else None

    def _refitted(self, member: Estimate, values: Floats, held: Flags | None) -> Estimate | None:
        minimum = minimise(self.objective, values, held=held, most_iterations=_MOST_ITERATIONS, near=True)
        if not minimum.loss <= self.loss + _REGAINED * self.margin + self.objective.rounding:
            return None
        return _moved(member, minimum.values, max(member.loss + minimum.loss - self.loss, 0.0))


def _moved(estimate: Estimate, values: Floats, loss: float) -> Estimate:
    history = [*estimate.history, Iterate(values, loss, label="exchanged")]
    return Estimate(values, loss, True, history, remarks=estimate.remarks, extras=estimate.extras)


def _permuted(estimate: Estimate, order: Integers) -> Estimate:
    """The mirror image of the whole fit. What a method found of the spectra is to be found again."""
    history = [
        step._replace(values=step.values[order], errors=None if step.errors is None else step.errors[order])
        for step in estimate.history
    ]
    covariance = None if estimate.covariance is None else estimate.covariance[np.ix_(order, order)]
    values = estimate.values[order]
    return replace(estimate, values=values, history=history, covariance=covariance, spectra=None, rivals=[])


def _margin(objective: Objective, values: Floats, loss: float) -> float:
    eliminated = objective.project(values)[0].eliminated if objective.mixtures else 0
    return _AS_GOOD * objective.variance(loss, eliminated) + objective.rounding


def _alike(one: Floats, other: Floats) -> Flags:
    return np.abs(one - other) <= SAME * np.maximum(np.abs(one), np.abs(other))


def _exchanged(objective: Objective) -> Flags:
    exchanged = np.zeros(len(objective.parameters), dtype=bool)
    for exchange in exchanges_of(objective):
        exchanged[exchange.first] = exchanged[exchange.second] = True
    return exchanged


def _tie_break(objective: Objective, twin: Estimate, least: float, differing: Flags) -> tuple[float, ...]:
    """Least is best. Each entry is rounded, so that its last digits leave the choice to the next."""
    negative = sum(negative_share(objective, twin.values).values())
    excess = round((twin.loss - least) / (_TIED * _margin(objective, twin.values, least) + 1e-300))
    with np.errstate(all="ignore"):
        distances = np.abs(np.log(np.abs(twin.values / objective.parameters.start)))[differing]
    signed = _signs_of_speed(objective) * np.abs(twin.values)
    speeds = [-float(f"{value:.3g}") for value in signed[differing & _exchanged(objective)]]
    return round(negative, 4), excess, round(float(distances[np.isfinite(distances)].sum()), 2), *speeds
