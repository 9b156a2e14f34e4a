"""The orders, which of them the runs can separate, and what spoils the overlay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.survey.evidence import FALSE_ALARMS
from kinsym.survey.overlay import AGEING, PRODUCT, REVERSE, SIDE, Overlaid, Overlay, nominal
from kinsym.survey.pipetting import USUAL, Weights
from kinsym.survey.stoichiometry import Reaction, can_supply, is_catalyst

_CAUSES = {"ageing": AGEING, "product": PRODUCT, "reverse": REVERSE, "side": SIDE}
LOSSES = ("ageing", "product")  # of activity, as against a reaction that stops short
_VARIED = 0.01  # the scatter that a log concentration must have of its own, for its order to be sought
_DETERMINED = 0.35  # the largest error of an order that is given: beyond it, 0 and 1 are not told apart
_DECISIVE = 11.0  # in -2 log L: a chance of 0.001 for one unknown
_MATERIAL = 0.04  # a term must move some curve by this share, which is more than pipetting does
_MINOR = 0.1  # a second cause that gains less than this share of the first's gain only mends its form
_ROUGH = 0.015  # the misfit at which the orders are only rough
_USELESS = 0.06  # and at which none are given
_SCATTERED = 0.06  # amounts that would have to be so far off are not just pipetted badly
_UNRELATED = 0.2  # and then no orders are given
_ALIKE = 0.25  # in the logarithm: weights so near give the same verdict
_HINT = 0.05  # the chance at which a cause is not claimed, but widens the errors
_EXCLUDED = 5.0  # in -2 log L: a chance of about 0.01 on one side
_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7)  # of the activity: the losses that are tried


class Estimate(NamedTuple):
    value: float
    error: float


class Limit(NamedTuple):
    """On a loss of activity that was not seen."""

    loss: float | None  # the least that is ruled out, if any is
    shifts: dict[str, float]  # of the orders, by such a loss


@dataclass
class Orders:
    fit: Overlaid  # a power of each species, with the terms for `causes`
    best: Overlaid  # the same with saturation, if that is needed
    orders: dict[str, Estimate] = field(default_factory=dict)
    # Species whose orders are not told apart, each with their sum if that is known.
    tied: list[tuple[list[str], Estimate | None]] = field(default_factory=list)
    unvaried: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)  # of _CAUSES
    is_either: bool = False  # whether the causes are alternatives
    hints: list[str] = field(default_factory=list)  # causes that fall short of being claimed
    limits: dict[str, Limit] = field(default_factory=dict)  # for each of LOSSES, where there is no cause

    @property
    def reaction(self) -> Reaction:
        return self.fit.overlay.reaction

    @property
    def saturates(self) -> bool:
        return self.best is not self.fit

    @property
    def pipetting(self) -> float | None:
        """The deviation of the stated amounts, if there are any."""
        return self.best.weights.pipetting if len(self.best.solution.priors) else None

    @property
    def is_scattered(self) -> bool:
        return (self.pipetting or 0.0) > _SCATTERED

    @property
    def is_rough(self) -> bool:
        return self.best.solution.misfit > _ROUGH

    @property
    def overlays(self) -> bool:
        return self.best.solution.misfit < _USELESS and (self.pipetting or 0.0) < _UNRELATED

    @property
    def speeds_up(self) -> bool:
        return bool(self.causes) and self.causes[0] in LOSSES and self.best[_CAUSES[self.causes[0]]] < 0


def orders_of(reaction: Reaction) -> Orders | None:
    """None if the readings are too few."""
    overlay = Overlay(reaction, _design(reaction)[0])
    unknowns = sum(len(each) for (kind, _), each in overlay._start(()).items() if kind != "slip")
    if sum(len(each.times) for each in overlay.traces) < unknowns + 3:
        return None
    plain = _with_best_ratios(overlay.fit())
    # A true cause would pass for bad pipetting, so that is judged only once the cause is in the fit.
    weights = plain.reweighted()._replace(pipetting=USUAL)
    possible = _possible(plain.overlay)
    for _ in range(3):
        plain = plain.overlay.fit((), plain.values, weights)
        found, rivals = _diagnosed(plain, possible)
        possible = [cause for cause in possible if cause in (*LOSSES, *found.causes)]
        before, weights = weights, found.best.reweighted().at_least(USUAL)
        if (found.best.terms == plain.terms and not found.hints) or _are_alike(before, weights):
            break
    found, rivals = _with_own_weights(found, rivals)
    if found.overlays:
        _read_orders(found, rivals)
    return found


def _are_alike(one: Weights, other: Weights) -> bool:
    def looseness(weights: Weights) -> float:
        return -float(np.mean(np.log(np.concatenate([each.sigma for each in weights.traces]) * weights.stiffness)))

    return abs(looseness(one) - looseness(other)) < _ALIKE


def _with_own_weights(found: Orders, rivals: list[Overlaid]) -> tuple[Orders, list[Overlaid]]:
    """The verdicts allow for the usual pipetting at least. The orders allow for what the runs show."""
    weights = found.best.reweighted()
    fit = best = found.best.overlay.fit(found.best.terms, found.best.values, weights)
    if found.saturates:
        fit = fit.overlay.fit(
            found.fit.terms, found.fit.values, found.fit.reweighted()._replace(pipetting=weights.pipetting)
        )
    return replace(found, fit=fit, best=best), [each.overlay.fit(each.terms, each.values, weights) for each in rivals]


def _design(reaction: Reaction) -> tuple[list[str], dict[str, dict[str, float]]]:
    """The species that vary on their own; and the log of each other, as multiples of theirs."""
    species = [each for each in nominal(reaction) if each.has_order]
    supplies = [each.initial / -each.ratio for each in species if each.ratio and each.is_reactant]
    ends = np.min(supplies, axis=0) if supplies else reaction.changes
    extents = np.outer(ends if reaction.is_signal else np.minimum(ends, reaction.changes), np.linspace(0, 0.9, 10))
    free: dict[str, Floats] = {}
    tied = {}
    for each in sorted(species, key=lambda each: (each.name != reaction.followed, not each.is_reactant)):
        if each.ratio is None:
            own = [trace for trace in reaction.traces if trace.name == each.name]
            amounts = np.array([np.linspace(trace.values[0], max(trace.values[-1], 0), 11)[:10] for trace in own])
        else:
            amounts = each.initial[:, None] + each.ratio * extents
        logs = np.log(np.maximum(amounts, 1e-300)).ravel()
        basis = np.column_stack([np.ones(len(logs)), *free.values()])
        multiples = np.linalg.lstsq(basis, logs, rcond=None)[0]
        if np.std(logs - basis @ multiples) > _VARIED:
            free[each.name] = logs
        else:
            tied[each.name] = {name: float(m) for name, m in zip(free, multiples[1:], strict=True) if abs(m) > 0.1}
    return list(free), tied


def _with_best_ratios(fit: Overlaid) -> Overlaid:
    """For each species that is not measured, another stoichiometry is taken only if it is decisively better."""
    for species in fit.overlay.reaction.species:
        reaction = fit.overlay.reaction
        if species.measured or not species.is_reactant or is_catalyst(species.name) or species.name in reaction.basis:
            continue
        for ratio in (0.0,) if reaction.is_signal else (0.0, -2.0, -0.5):
            if ratio != species.ratio and can_supply(species.initial, -ratio, reaction.changes):
                other = reaction.with_ratio(species.name, ratio)
                trial = Overlay(other, _design(other)[0]).fit()
                # One that only lessens a misfit may be hiding its cause.
                mends = trial.solution.misfit <= fit.solution.misfit / 4
                if mends and trial.solution.gain_over(fit.solution) > _DECISIVE and _beats_causes(trial, fit):
                    fit = trial
    return fit


def _beats_causes(other: Overlaid, fit: Overlaid) -> bool:
    """A reactant that nobody named needs more evidence than a loss of activity does."""
    needed = 0.0 if other.overlay.reactants else _DECISIVE
    return all(other.solution.gain_over(_refit(fit, [cause]).solution) > needed for cause in _possible(fit.overlay))


def _possible(overlay: Overlay) -> list[str]:
    if len(overlay.row) < 2:
        return []
    is_by_product = not overlay.reaction.is_signal and not any(each.measured for each in overlay.reactants)
    return [*LOSSES, *["reverse", "side"][: 1 + is_by_product] * bool(overlay.reactants)]


def _diagnosed(plain: Overlaid, possible: list[str]) -> tuple[Orders, list[Overlaid]]:
    """A cause counts only beyond what saturation explains. Also returns other fits that do as well."""
    overlay = plain.overlay
    curved = _refit(plain, ["saturation"])
    trials = {cause: _refit(curved, ["saturation", cause]) for cause in possible}
    if not any(_counts(cause, each, curved) for cause, each in trials.items()):
        return _with_no_cause(_settled(plain, curved), trials)
    # Orders that were bent to hide the cause are a poor start.
    afresh = {cause: overlay.fit(["saturation", cause], None, plain.weights) for cause in possible}
    trials = {cause: min(trials[cause], afresh[cause], key=lambda each: each.solution.ssq) for cause in possible}
    first = min(trials, key=lambda cause: trials[cause].solution.ssq)
    best = trials[first]
    causes = [first, *(each for each in trials if each != first and _rivals(each, trials[each], first, best))]
    rivals = [_refit(trials[each], [each]) for each in causes[1:]]
    found = _settled(_refit(best, [first]), best)
    is_either = len(causes) > 1
    if first in LOSSES:
        pair = [first, "product" if first == "ageing" else "ageing"]
        both = _refit(best, ["saturation", *pair])
        if not is_either and _needs_both(both, best, curved):
            rivals = [found.fit] * (not _has_product_added(overlay))
            found = _settled(_refit(both, pair), both)
            causes = pair
        elif both.solution.improves_on(best.solution, 0.05):
            rivals.append(_refit(both, pair))
        if not _has_product_added(overlay):  # only the form that is assumed for each would tell them apart
            causes = list(dict.fromkeys(causes + pair))
            is_either = True
    return replace(found, causes=causes, is_either=is_either), rivals


def _with_no_cause(found: Orders, trials: dict[str, Overlaid]) -> tuple[Orders, list[Overlaid]]:
    rivals = []
    for cause in (cause for cause in LOSSES if cause in trials):
        trial = trials[cause] if found.saturates else _refit(found.fit, [cause])
        if trial[_CAUSES[cause]] > 0 and _counts(cause, trial, found.best, _HINT):
            found.hints.append(cause)
            rivals.append(_refit(trial, [cause]))
        found.limits[cause] = _limit(cause, trial, found.best)
    return found, rivals


def _limit(cause: str, trial: Overlaid, without: Overlaid) -> Limit:
    """By the profile likelihood, from near where the error puts it."""
    key = _CAUSES[cause]
    best = trial if trial[key] > 0 else without
    fit = best
    for share in _SHARES:
        value = -math.log1p(-share) if cause == "ageing" else share / (1 - share)
        if value < max(trial[key], 0) + trial.error(key) and share != _SHARES[-1]:
            continue
        fit = fit.overlay.fit(without.terms, fit.values, fit.weights, {key: np.array([value])})
        if value > trial[key] and best.solution.gain_over(fit.solution) > _EXCLUDED:
            return Limit(share, {name: fit["order", name] - without["order", name] for name in fit.overlay.ordered})
    return Limit(None, {})


def _refit(start: Overlaid, terms: Sequence[str]) -> Overlaid:
    return start.overlay.fit(terms, start.values, start.weights)


def _settled(straight: Overlaid, curved: Overlaid) -> Orders:
    if curved.solution.improves_on(straight.solution):  # it may only have found a better minimum
        straight = min(straight, _refit(curved, straight.terms), key=lambda each: each.solution.ssq)
    matters = (
        curved.solution.improves_on(straight.solution) and curved.overlay.parting(curved, straight) > _MATERIAL / 4
    )
    return Orders(straight, curved if matters else straight)


def _needs_both(both: Overlaid, one: Overlaid, neither: Overlaid) -> bool:
    gain = one.solution.ssq - both.solution.ssq
    is_major = gain > _MINOR * (neither.solution.ssq - one.solution.ssq)
    return is_major and all(both[_CAUSES[each]] > 0 and _counts(each, both, one) for each in LOSSES)


def _rivals(cause: str, trial: Overlaid, first: str, best: Overlaid) -> bool:
    alike = trial[_CAUSES[cause]] * best[_CAUSES[first]] > 0
    return alike and best.solution.gain_over(trial.solution) < _DECISIVE


def _counts(cause: str, fit: Overlaid, without: Overlaid, chance: float = FALSE_ALARMS) -> bool:
    return fit.solution.improves_on(without.solution, chance) and fit.overlay.without(fit, _CAUSES[cause]) > _MATERIAL


def _has_product_added(overlay: Overlay) -> bool:
    return any(np.ptp(each.initial) > max(6 * each.error, 0.05 * overlay.reach) for each in overlay.products)


def _read_orders(found: Orders, rivals: list[Overlaid]) -> None:
    overlay = found.fit.overlay
    free, dependent = _design(overlay.reaction)

    def estimate(*names: str) -> Estimate:
        # Saturation leaves a reactant only a mean order, but that of a catalyst is still exact.
        keys = [("order", name) for name in names]
        fit = found.best if all(overlay.ratios.get(name) == 0 for name in names) else found.fit
        value = sum(fit[key] for key in keys)
        doubt = max((abs(sum(each[key] for key in keys) - value) for each in rivals), default=0.0)
        return Estimate(value, float(np.hypot(fit.error(*keys), doubt)))

    found.unvaried = [name for name, multiples in dependent.items() if not multiples]
    groups: list[set[str]] = []
    for name, multiples in dependent.items():
        if multiples:
            joined = {name, *multiples}.union(*(each for each in groups if each & multiples.keys()))
            groups = [each for each in groups if not each & joined] + [joined]
    vague = {name for name in free if not estimate(name).error < _DETERMINED}.difference(*groups)
    names = [each.name for each in overlay.reaction.species]
    for group in [*groups, vague] if vague else groups:
        members = [name for name in names if name in group]
        total = estimate(*(name for name in members if name in free))
        is_sum = all(abs(sum(dependent[name].values()) - 1) < 0.05 for name in members if name in dependent)
        found.tied.append((members, total if is_sum and total.error < _DETERMINED else None))
    found.orders = {name: estimate(name) for name in names if name in free and name not in vague.union(*groups)}
