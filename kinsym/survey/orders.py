"""The orders, which of them the runs can separate, and what spoils the overlay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.survey.overlay import AGEING, PRODUCT, REVERSE, Overlaid, Overlay, nominal
from kinsym.survey.stoichiometry import Reaction, can_supply, is_catalyst

_CAUSES = {"ageing": AGEING, "product": PRODUCT, "reverse": REVERSE}
_VARIED = 0.01  # the scatter that a log concentration must have of its own, for its order to be sought
_DETERMINED = 0.35  # the largest error of an order that is given: beyond it, 0 and 1 are not told apart
_DECISIVE = 11.0  # in -2 log L: a chance of 0.001 for one unknown
_MATERIAL = 0.04  # a term must move some curve by this share, which is more than pipetting does
_MINOR = 0.1  # a second cause that gains less than this share of the first's gain only mends its form
_ROUGH = 0.015  # the misfit at which the orders are only rough
_USELESS = 0.06  # and at which none are given


class Estimate(NamedTuple):
    value: float
    error: float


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

    @property
    def reaction(self) -> Reaction:
        return self.fit.overlay.reaction

    @property
    def saturates(self) -> bool:
        return self.best is not self.fit

    @property
    def is_rough(self) -> bool:
        return self.best.solution.misfit > _ROUGH

    @property
    def overlays(self) -> bool:
        return self.best.solution.misfit < _USELESS

    @property
    def speeds_up(self) -> bool:
        return bool(self.causes) and self.best[_CAUSES[self.causes[0]]] < 0


def orders_of(reaction: Reaction) -> Orders | None:
    """None if the readings are too few."""
    overlay = Overlay(reaction, _design(reaction)[0])
    if sum(len(each.times) for each in overlay.traces) < sum(map(len, overlay._start(()).values())) + 3:
        return None
    plain = _with_best_ratios(overlay.fit())
    plain = plain.overlay.fit((), plain.values, plain.solution.reweighted())
    found, rivals = _diagnosed(plain)
    if found.overlays:
        _read_orders(found, rivals)
    return found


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
        if species.measured or not species.is_reactant or is_catalyst(species.name):
            continue
        reaction = fit.overlay.reaction
        for ratio in (0.0,) if reaction.is_signal else (0.0, -2.0, -0.5):
            if ratio != species.ratio and can_supply(species.initial, -ratio, reaction.changes):
                other = reaction.with_ratio(species.name, ratio)
                trial = Overlay(other, _design(other)[0]).fit()
                # One that only lessens a misfit may be hiding its cause.
                mends = trial.solution.misfit <= fit.solution.misfit / 4
                if mends and trial.solution.gain_over(fit.solution) > _DECISIVE:
                    fit = trial
    return fit


def _diagnosed(plain: Overlaid) -> tuple[Orders, list[Overlaid]]:
    """A cause counts only beyond what saturation explains. Also returns other fits that do as well."""
    overlay = plain.overlay
    curved = _refit(plain, ["saturation"])
    possible = [cause for cause in _CAUSES if len(overlay.row) > 1 and (cause != "reverse" or overlay.reactants)]
    trials = {cause: _refit(curved, ["saturation", cause]) for cause in possible}
    if not any(_counts(cause, each, curved) for cause, each in trials.items()):
        return _settled(plain, curved), []
    # Orders that were bent to hide the cause are a poor start.
    afresh = {cause: overlay.fit(["saturation", cause], None, plain.solution.traces) for cause in possible}
    trials = {cause: min(trials[cause], afresh[cause], key=lambda each: each.solution.ssq) for cause in possible}
    first = min(trials, key=lambda cause: trials[cause].solution.ssq)
    best = trials[first]
    causes = [first, *(each for each in trials if each != first and _rivals(each, trials[each], first, best))]
    rivals = [_refit(trials[each], [each]) for each in causes[1:]]
    found = _settled(_refit(best, [first]), best)
    is_either = len(causes) > 1
    if first != "reverse":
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


def _refit(start: Overlaid, terms: Sequence[str]) -> Overlaid:
    return start.overlay.fit(terms, start.values, start.solution.traces)


def _settled(straight: Overlaid, curved: Overlaid) -> Orders:
    matters = curved.solution.improves_on(straight.solution) and _parting(curved, straight) > _MATERIAL / 4
    return Orders(straight, curved if matters else straight)


def _needs_both(both: Overlaid, one: Overlaid, neither: Overlaid) -> bool:
    gain = one.solution.ssq - both.solution.ssq
    is_major = gain > _MINOR * (neither.solution.ssq - one.solution.ssq)
    return is_major and all(both[_CAUSES[each]] > 0 and _counts(each, both, one) for each in ("ageing", "product"))


def _rivals(cause: str, trial: Overlaid, first: str, best: Overlaid) -> bool:
    alike = trial[_CAUSES[cause]] * best[_CAUSES[first]] > 0
    return alike and best.solution.gain_over(trial.solution) < _DECISIVE


def _counts(cause: str, fit: Overlaid, without: Overlaid) -> bool:
    return fit.solution.improves_on(without.solution) and fit.overlay.without(fit, _CAUSES[cause]) > _MATERIAL


def _parting(one: Overlaid, other: Overlaid) -> float:
    """The largest difference between their curves, as a share of its trace's range."""
    curves = zip(one.solution.fitted, other.solution.fitted, one.solution.traces, strict=True)
    followed = one.overlay.reaction.followed
    return max(float(np.abs(a - b).max() / np.ptp(trace.values)) for a, b, trace in curves if trace.name == followed)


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
