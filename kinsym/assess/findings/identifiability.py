"""Say what the data leave open, what they do determine, and what would settle the rest.

The undetermined parameters fall into groups, the connected components of the projector onto the flat directions. One
that is alone has no effect; a larger group is *confounded*, and `combinations` finds what is determined of it. To
measure a species would help if its sensitivities along the flat directions are not zero, and would suffice if they
have full rank. The diagnosis is our own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kinsym.assess.covariance import OpenDirection
from kinsym.assess.findings.combinations import Combination, Valleys
from kinsym.assess.findings.limits import FAST, SLOW, TO_DESIGN, extreme_pace, no_limit
from kinsym.assess.fit import Finding, Fit
from kinsym.assess.open_ends import coincide
from kinsym.base.arrays import Integers
from kinsym.base.errors import SolveError
from kinsym.base.text import listed, with_error
from kinsym.language.formula import Name
from kinsym.language.mechanism import names_behind
from kinsym.objective.objective import Trajectory
from kinsym.optimise.coordinates import coordinates_of
from kinsym.optimise.rank import LEANS, NO_EFFECT
from kinsym.optimise.second_look import by_decades

_MOST_GROUPS = 4  # that get a message of their own
_WORSE = 4  # variances: about the limit of a 95 % interval
_IN_GROUP = 0.5  # a group's rows of the flat directions have singular values of 0 or 1
_SENSITIVE = 1e-4  # of the largest sum of a change's terms: less may be the integrator's error
_NO_RUN_HELPS = ("method", "absorbed")
_BY_PACE = {
    FAST: "These steps are too fast to follow: measure at earlier times, or fix one constant at a large value.",
    SLOW: "The reaction is too slow to show more in this time: measure for longer, or fix one of them with '='.",
}


def unidentifiable(fit: Fit) -> list[Finding]:
    return [Finding("unidentifiable", message) for message in _Explainer(fit).messages()]


class _Explainer:
    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.mechanism = fit.objective.system.mechanism
        self.flat = fit.covariance.flat * fit.covariance.scales[:, None]

    def messages(self) -> Iterator[str]:
        groups = self._groups()
        fit = self.fit
        alone: dict[tuple[str, str | None], list[int]] = {}
        for (j,) in (group for group in groups if len(group) == 1):
            alone.setdefault(self._why_idle(j), []).append(j)
        for (why, pace), members in alone.items():
            yield self._idle(why, pace, np.array(members)) + TO_DESIGN * (why not in _NO_RUN_HELPS)
        confounded = [group for group in groups if len(group) > 1]
        yield from (self._confounded(group) + TO_DESIGN for group in confounded[:_MOST_GROUPS])
        if len(confounded) > _MOST_GROUPS:
            rest = np.concatenate(confounded[_MOST_GROUPS:])
            yield f"Likewise {self._named(rest)} are determined only in combinations.{TO_DESIGN}"
        yield from (self._unlimited(direction) + TO_DESIGN for direction in fit.open_directions)

    def _groups(self) -> list[Integers]:
        """The undetermined parameters, split wherever no flat direction joins them."""
        members = np.flatnonzero(self.fit.covariance.in_valley)
        shares = np.linalg.norm(self.flat[members], axis=1)
        joined = np.abs(self.flat[members] @ self.flat[members].T) > LEANS * np.outer(shares, shares)
        groups = []
        left = np.ones(len(members), dtype=bool)
        while left.any():
            group = np.arange(len(members)) == left.argmax()
            while (grown := joined[group].any(axis=0) & left).sum() > group.sum():
                group = grown
            groups.append(members[group])
            left &= ~group
        return groups

    def _nullity(self, members: Integers) -> int:
        """How many flat directions these parameters have: the trace of their part of the projector."""
        return round(float((self.flat[members] ** 2).sum()))

    def _named(self, members: Integers) -> str:
        return listed([self.fit.names[j] for j in members])

    def _why_idle(self, j: int) -> tuple[str, str | None]:
        """With the pace of its step, if it has no effect only because it lies beyond an 'upper' or 'lower' limit."""
        fit = self.fit
        if fit.directions.flat.size == 0 or not fit.directions.undetermined[j]:
            return "method", None
        absorbed = fit.linearisation.unprojected[j] > NO_EFFECT and bool(fit.objective.mixtures)
        if absorbed and self._is_amount(j):
            return "absorbed", None
        objective, own = fit.objective.part_with([j])
        worse = fit.loss_of(objective, own) + _WORSE * max(fit.least_variance, fit.variance)
        alone = own == j
        trials = [trial for sign in (-1, 1) for trial in by_decades(objective, fit.values[own], alone, sign)]
        beyond_zero = [np.where(alone, np.maximum(-each, objective.parameters.lower), each) for each in trials]
        for group in (trials, beyond_zero):
            if matters := [each[alone][0] > fit.values[j] for each in group if worse < objective.loss(each) < math.inf]:
                break
        else:
            return "absorbed" if absorbed else "idle", None
        pace = extreme_pace(fit, np.array([j]))
        upper = not any(matters)
        if any(matters) and not all(matters):
            # A free spectrum is lost, or a formula overflows, only at an extreme: the way there is the open one.
            rising = np.sign(coordinates_of(fit.objective, fit.values).sizes) * (np.arange(len(fit.names)) == j)
            upper = extreme_pace(fit, np.array([j]), rising) == pace if pace else False
        return "upper" if upper else "lower", pace

    def _idle(self, why: str, pace: str | None, members: Integers) -> str:
        names = self._named(members)
        many = len(members) > 1
        it, is_, has = ("them", "are", "have") if many else ("it", "is", "has")
        if why in ("upper", "lower"):
            return no_limit(self.fit, members, why == "upper", pace)
        if why == "method":
            return f"{self.fit.options.method} finds no error for {names}. The default method would."
        if why == "absorbed":
            return (
                f"{names} {is_} not determined: the unknown spectra make up for any change in {it}, "
                "since the data show only concentration times absorptivity. "
                f"Fix {it} with '=', or give a species' spectrum with known."
            )
        zeros = [self.fit.names[j] for j in np.flatnonzero((self.fit.values == 0) & ~self.fit.covariance.undetermined)]
        remedy = (
            self._measurement(members, f"determine {it}") or f"Fix {it} with '=', or take {it} out of the mechanism."
        )
        proviso = f" (with {listed(zeros, 3)} at zero)" if zeros else ""
        return f"{names} {has} no effect on what was measured{proviso}, so the data do not determine {it}. {remedy}"

    def _unlimited(self, direction: OpenDirection) -> str:
        fit = self.fit
        powers = direction.powers
        members = np.flatnonzero(powers)
        if direction.ends is None:
            return self._at_a_fold(members)
        pace = extreme_pace(fit, members, powers)
        rising = direction.ends[members] > fit.values[members]
        if len(members) == 1 or direction.faint:
            leading = members[rising == rising[0]]
            return no_limit(fit, leading, bool(rising[0]), pace, direction.faint)
        first = members[0]
        logarithmic = coordinates_of(fit.objective, fit.values).logarithmic
        scaled = powers * np.where(logarithmic, direction.sizes, 1.0)
        ratios = [
            Combination(np.array([first, j]), np.array([1.0, -scaled[first] / scaled[j]]), not logarithmic[j])
            for j in members[1:]
            if logarithmic[j] == logarithmic[first]
        ]
        otherwise = "Measure over a wider range of times or concentrations, or fix one of them with '='."
        remedy = _BY_PACE[pace] if pace else otherwise
        return f"{self._named(members)} cannot be told apart{self._determined(ratios, members)}. {remedy}"

    def _at_a_fold(self, members: Integers) -> str:
        if len(members) == 1:
            return (
                f"{self._named(members)} has no standard error: at the value found a small change has no effect, "
                "though a larger one has. intervals='profile' gives its limits."
            )
        if not coincide(self.fit.objective, self.fit.values, members):
            return (
                f"{self._named(members)} cannot be told apart at the values found, as when two terms of a model "
                "coincide. Try a simpler mechanism; intervals='profile' shows what limits the data do set."
            )
        total = self._determined([Combination(members, np.ones(len(members)), False)], members)
        return (
            f"{self._named(members)} came out equal, and there they cannot be told apart{total}. They are too close "
            "for these data to resolve; intervals='profile' shows how far apart they may be."
        )

    def _confounded(self, members: Integers) -> str:
        fit = self.fit
        names = self._named(members)
        if not self._valleys.lasting(members):
            return self._at_a_fold(members)
        count = self._nullity(members)
        fix = f"ix {'one' if count == 1 else count} of them with '='"
        combinations = self._valleys.combinations(members)
        if measurement := self._measurement(members, "separate them"):
            remedy = f"{measurement} Or f{fix}."
        elif pace := extreme_pace(fit, members) if combinations else None:
            remedy = _BY_PACE[pace]
        elif fit.objective.mixtures:
            remedy = f"F{fix}, give a species' spectrum with known, or add a run under other conditions."
        else:
            remedy = f"F{fix}, or add a run under other conditions."
        return f"{names} cannot be told apart{self._determined(combinations, members)}. {remedy}"

    def _determined(self, combinations: list[Combination], members: Integers) -> str:
        """With those of the mechanism's own formulas that are made of these parameters and have an error."""
        fit = self.fit
        found = {each.formula(fit.names): each.value_and_error(fit) for each in combinations}
        quantities = {fit.objective.parameters.quantities[j] for j in members}
        for name, quantity in fit.derived.items():
            if name in self.mechanism.quantities and len(names_behind(self.mechanism, [Name(name)]) & quantities) > 1:
                found[name] = quantity
        known = [f"{name} = {with_error(*pair)}" for name, pair in found.items() if pair[1] < abs(pair[0])]
        if not known:
            return ": a change in one can be made up for by the other" + "s" * (len(members) > 2)
        complete = len(known) >= len(members) - max(self._nullity(members), 1)
        return f": the data determine {'only ' if complete else 'only combinations, among them '}{listed(known, 4)}"

    def _measurement(self, members: Integers, would: str) -> str:
        """The species whose concentrations change along every flat direction of these parameters."""
        if not self._trajectories:
            return ""
        fit = self.fit
        rows = self.fit.objective.system.rows
        axes, sizes, _ = np.linalg.svd(self.flat[members], full_matrices=False)
        steps = np.zeros((len(fit.names), np.count_nonzero(sizes > _IN_GROUP)))
        steps[members] = axes[:, sizes > _IN_GROUP] / fit.covariance.scales[members, None]
        if len(members) == steps.shape[1]:  # idle parameters have no scale in the data
            steps[members] = np.diag(np.where(fit.values != 0, np.abs(fit.values), 1.0)[members])
        moved = [each for each in self._trajectories if steps[each.parameters].any()] or self._trajectories
        changes = np.concatenate([each.derivatives @ steps[each.parameters] for each in moved])
        wholes = np.concatenate([np.abs(each.derivatives) @ np.abs(steps[each.parameters]) for each in moved])
        changes = np.nan_to_num(changes / np.maximum(np.nanmax(wholes, axis=(0, 1)), 1e-300))
        measured = {name for run in fit.objective.experiments if run.table for name in run.table.names}
        ranks = {
            name: int(np.linalg.matrix_rank(changes[:, rows[name]], _SENSITIVE))
            for name in self.mechanism.species
            if name not in measured and name not in self.mechanism.held
        }
        how = "the concentration of " if fit.objective.mixtures else ""
        if enough := [name for name, rank in ranks.items() if rank == steps.shape[1]]:
            return f"Measuring {how}{listed(enough[:4], last='or')} as well would {would}."
        useful = [name for name, rank in ranks.items() if rank]
        return f"Measuring {how}{listed(useful, 4)} as well would help to {would}." if useful else ""

    @cached_property
    def _trajectories(self) -> list[Trajectory]:
        try:
            return self.fit.precise.trajectories(self.fit.values)
        except SolveError:
            return []

    @cached_property
    def _valleys(self) -> Valleys:
        return Valleys(self.fit)

    def _is_amount(self, j: int) -> bool:
        initial = [Name(name) for name in self.mechanism.quantities if name.startswith("[") and name.endswith("]0")]
        return self.fit.objective.parameters.quantities[j] in names_behind(self.mechanism, initial)
