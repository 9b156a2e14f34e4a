"""A first-order scheme as a matrix: dx/dt = K x, and the concentrations are c = S x.

x has an entry for each species that changes, or for each set of species that equilibria keep in fixed shares. Its last
entry is 1, and carries the sources and whatever is held.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.formula.evaluation import apply
from kinsym.language.mechanism import Mechanism, definition_of, initial_name

_MOST_SPECIES = 60  # the work grows with the fourth power, and no one reads so many lifetimes
_NOT_FIRST_ORDER = "its steps are not all of first order, with constants that stay the same throughout a run"

Terms = dict[str | None, float]  # the coefficient of each species, and under None the constant


class NoDecays(Exception):
    """Its text says why, as a clause."""


class Scheme(NamedTuple):
    """K is `changes @ rates`. They are kept apart, since a slow step's digits are lost in a sum with a fast one."""

    changes: Floats  # x by steps
    rates: Floats  # steps by x
    start: Floats
    species: Floats  # S, in the order of the mechanism's; NaN for one that is no weighted sum of x


def scheme_of(mechanism: Mechanism, given: Mapping[str, float], varied: Collection[str]) -> Scheme:
    """At the `given` values. Those that are `varied` have no one value."""
    if len(mechanism.species) > _MOST_SPECIES:
        raise NoDecays(f"it has more than {_MOST_SPECIES} species")
    if mechanism.vessel and not all(flow.drains for flow in mechanism.vessel.flows):
        raise NoDecays("a feed dilutes its species")
    forms = _Forms(mechanism, given, varied)
    steps = [(mechanism.changes(each), forms.of(each.rate_law())) for each in mechanism.reactions]
    if any(min(change.values(), default=0) < 0 and rate.keys() == {None} for change, rate in steps):
        raise NoDecays(_NOT_FIRST_ORDER)  # a step of order 0 stops when its reactant runs out
    steps += [({name: 1.0}, forms.of(side)) for name, side in mechanism.equations.items()]
    totals, shares = _totals_and_shares(mechanism, forms)
    shape = len(steps), len(forms.places)
    changes = np.array([forms.row(change) for change, _ in steps]).reshape(shape)
    rates = np.array([forms.row(rate) for _, rate in steps]).reshape(shape)
    if not np.isfinite(rates).all():
        raise NoDecays("one of its constants is not a finite number")
    starts = [forms.row_or_nan(Name(initial_name(name)))[-1] for name in forms.changing]
    species = np.array([forms.row_or_nan(Concentration(name)) for name in mechanism.species])
    return Scheme(totals @ changes.T, rates @ shares, totals @ [*starts, 1.0], species.reshape(-1, shape[1]) @ shares)


class _Forms:
    """Formulas as weighted sums of the species that change."""

    def __init__(self, mechanism: Mechanism, given: Mapping[str, float], varied: Collection[str]) -> None:
        self._mechanism = mechanism
        self._given = given
        self._varied = {*varied, *mechanism.changing}
        moved = {name for each in mechanism.reactions for name in mechanism.changes(each)}
        moved |= {name for each in mechanism.equilibria for name in mechanism.shifts(each)}
        moved |= {*mechanism.equations, *(dose.species for dose in mechanism.doses)}
        moved |= {each.name for each in mechanism.settings if each.is_species}
        if any(event.volume for event in mechanism.events):
            moved |= set(mechanism.species) - {*mechanism.held, *mechanism.assigned}
        self.changing = [name for name in mechanism.species if name in moved]
        self.places = {name: place for place, name in enumerate([*self.changing, None])}

    def row(self, terms: Mapping[str, float] | Terms) -> Floats:
        row = np.zeros(len(self.places))
        row[[self.places[name] for name in terms]] = list(terms.values())
        return row

    def row_or_nan(self, formula: Formula) -> Floats:
        try:
            return self.row(self.of(formula))
        except NoDecays:
            return np.full(len(self.places), np.nan)

    def of(self, formula: Formula) -> Terms:
        match formula:
            case Number(value):
                return {None: value}
            case Call(function, arguments) if function != "d/dt":
                return _combined(function, list(map(self.of, arguments)))
            case Concentration(name) if name in self.places:
                return {name: 1.0}
            case Concentration(name):
                return self.of(definition_of(self._mechanism, formula) or Name(initial_name(name)))
            case Name(name) if name not in self._varied:
                quantity = self._mechanism.quantities[name]
                if quantity.formula is not None:
                    return self.of(quantity.formula)
                return {None: self._given.get(name, np.nan if quantity.value is None else quantity.value)}
        raise NoDecays(_NOT_FIRST_ORDER)


def _combined(function: str, parts: list[Terms]) -> Terms:
    varying = [part for part in parts if part.keys() != {None}]
    constants = [part[None] for part in parts if part.keys() == {None}]
    if not varying:
        return {None: apply(function, constants)}
    if function == "+":
        return {name: sum(part.get(name, 0.0) for part in parts) for each in parts for name in each}
    is_leading = varying == parts[:1]
    if function == "neg":
        factor = -1.0
    elif function == "*" and len(varying) == 1:
        factor = apply("*", constants)
    elif function == "/" and is_leading:
        factor = apply("/", [1.0, *constants])
    elif function == "^" and is_leading and constants == [1.0]:
        factor = 1.0
    else:
        raise NoDecays(_NOT_FIRST_ORDER)
    return {name: factor * coefficient for name, coefficient in varying[0].items()}


def _totals_and_shares(mechanism: Mechanism, forms: _Forms) -> tuple[Floats, Floats]:
    """From the species that change to x, and back."""
    groups = np.arange(len(forms.places))
    weights = np.ones(len(groups))
    for equilibrium in mechanism.equilibria:
        # K [reactants] = [products], where each side must be a multiple of one species.
        sides = []
        for factor, side in ((equilibrium.constant, equilibrium.reactants), (Number(1.0), equilibrium.products)):
            powers = [Call("^", (Concentration(name), Number(count))) for name, count in side.items()]
            terms = forms.of(Call("*", (factor, *powers)))
            if len(terms) > 1 or None in terms or not min(terms.values()) > 0:
                raise NoDecays(_NOT_FIRST_ORDER)
            sides += [(forms.places[name], coefficient) for name, coefficient in terms.items()]
        (left, forward), (right, backward) = sides
        joined = groups == groups[right]
        weights[joined] *= forward * weights[left] / (backward * weights[right])
        groups[joined] = groups[left]
    totals = (np.unique(groups)[:, None] == groups).astype(float)
    return totals, (totals * weights / (totals @ weights)[:, None]).T
