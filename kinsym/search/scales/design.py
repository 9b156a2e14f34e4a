"""Starting points that fill the ranges which the data's scales and the mechanism suggest.

Each species gets a typical concentration, its *level*: from its readings, or else from the scarcest of the supplied
species that it is made of, found by following the reactions forward. Each rate is then aimed at a level over a
lifetime drawn from the times that the run could show, and each observable at its readings. `Dimensions` turns those
sizes into values, beginning with the formulas that have the fewest unknowns. The method is our own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.data.values import reads_a_rate
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time, walk
from kinsym.language.formula.algebra import negate, parts
from kinsym.language.mechanism import Mechanism, Reaction, initial_name
from kinsym.language.statements import Equilibrium
from kinsym.objective.objective import Objective
from kinsym.objective.parameters import Parameters
from kinsym.optimise.processes import moments_of
from kinsym.search.scales.dimensions import Dimensions
from kinsym.search.scales.draws import Draws
from kinsym.search.scales.happenings import Happenings, additions_of

if TYPE_CHECKING:
    from kinsym.search.pulse.placing import Pulse

# Begins the names that we add to the mechanism's. No user's name holds a line break.
_LEVEL = "\nlevel of "
_WELL_KNOWN = 0.3  # a relative error
_NARROW = 100.0  # bounds within this ratio say more than the data's scales do
# In units of a species' largest reading.
_TYPICAL = 0.5, 1.0  # its level
_OWN_AMOUNT = 0.7, 1.4  # what there was of it at the start
_SOURCE_AMOUNT = 1.0, 5.0  # what there was of its source, which need not all have turned into it
# Against the largest amount that is known.
_CATALYST_SHARE = 1e-3, 1.0
_SPREAD_OF_AN_AMOUNT = 1.0  # decades
# A step whose reverse is known.
_SPREAD_OF_A_BALANCE = 2.0  # decades: either side of the equilibrium may be favoured
_UNBALANCED = 0.4  # the share of points at which it takes the run's time scale all the same
_SPREAD_OF_AN_EQUILIBRIUM = 1.5  # decades about the constant at which its species are all at their levels


class _Supply(NamedTuple):
    limits: dict[str, tuple[str, ...]]  # for each species that can form, the supplied ones whose scarcest limits it
    catalysts: set[str]  # supplied species that come back out of a step, and so turn over more than their amount


def _supply_of(mechanism: Mechanism, supplied: list[str]) -> _Supply:
    """`supplied` are there from the start, or are added."""
    limits: dict[str, tuple[str, ...]] = {name: (name,) for name in supplied}
    catalysts: set[str] = set()
    grown = True
    while grown:
        grown = False
        for reaction in [*mechanism.reactions, *_both_ways(mechanism)]:
            new = [name for name in reaction.products if name not in limits]
            if not new or not all(name in limits for name in reaction.reactants):
                continue
            used = dict.fromkeys(source for name in reaction.reactants for source in limits[name])
            returned = {name for name in used if name in reaction.products or name in mechanism.held}
            catalysts |= returned - set(mechanism.held)
            limits |= dict.fromkeys(new, tuple(name for name in used if name not in returned))
            grown = True
    return _Supply(limits, catalysts)


def catalysts_of(mechanism: Mechanism, supplied: list[str]) -> set[str]:
    return _supply_of(mechanism, supplied).catalysts


def _both_ways(mechanism: Mechanism) -> list[Reaction]:
    """The equilibria as steps. What the solvent gives, as in 0 <=> H+ + OH-, is limited by no supply."""
    sides = [(each.reactants, each.products) for each in mechanism.equilibria]
    return [Reaction(*way) for pair in sides for way in (pair, pair[::-1]) if all(way)]


def design(
    objective: Objective,
    count: int,
    rng: np.random.Generator,
    pulse: Pulse | None = None,
    *,
    keep_starts: bool = True,
    width: float = 0.0,
) -> Floats:
    """Points x parameters. The first point is the one sensible guess. `width` stretches the ranges, in decades."""
    draws = Draws(objective.experiments, count, rng, width, pulse.onsets if pulse else ())
    with np.errstate(all="ignore"):
        designer = _Designer(objective, draws, keep_starts)
        if pulse:
            designer.place(pulse)
        dimensions = designer.complete()
    parameters = objective.parameters
    points = np.empty((count, len(parameters)))
    for index, own in enumerate(parameters.of_experiment):
        for j in own.tolist():
            points[:, j] = dimensions.values[parameters.quantities[j]][index]
    kept = ~np.isnan(parameters.start) & keep_starts
    if pulse:
        points = np.where(pulse.placed, pulse.points(draws), points)
        kept &= ~(pulse.placed & pulse.missed)
    points = np.where(kept, parameters.start, points)
    points = np.where(_well_known(parameters), parameters.centres, points)
    return np.clip(points, parameters.lower, parameters.upper)


def _well_known(parameters: Parameters) -> Flags:
    """The parameters whose priors leave nothing to search for."""
    return parameters.prior_errors < _WELL_KNOWN * np.abs(parameters.centres)


class _Designer:
    def __init__(self, objective: Objective, draws: Draws, keep_starts: bool) -> None:
        self.objective = objective
        self.mechanism = objective.system.mechanism
        self.draws = draws
        self.readings = self._readings()
        self._changes: dict[str, Formula] = {}
        self.dimensions = Dimensions(self.mechanism.quantities, draws, self._stand_in, self._known(keep_starts))
        self.supplies = self._supplies()
        self.supply = _supply_of(self.mechanism, list(self.supplies))
        self._levels: dict[str, Formula] = {}

    def place(self, pulse: Pulse) -> None:
        """Other formulas may use the response's parameters too."""
        parameters = self.objective.parameters
        for name in compress(parameters.quantities, pulse.placed):
            found = [self.objective.inputs(pulse.values, index) for index in range(self.draws.shape[0])]
            self.dimensions.values[name] = np.array([[each[name]] for each in found])

    def _readings(self) -> dict[str, Floats]:
        """For each measured name, its largest reading in each experiment."""
        found: dict[str, Floats] = {}
        for index, experiment in enumerate(self.objective.experiments):
            if (table := experiment.table) is not None:
                for name, largest in zip(table.names, np.fmax.reduce(np.abs(table.values)), strict=True):
                    found.setdefault(name, np.zeros((self.draws.shape[0], 1)))[index] = np.nan_to_num(largest)
        return {name: np.where(each > 0, each, each.max()) for name, each in found.items() if each.any()}

    def _known(self, keep_starts: bool) -> dict[str, Any]:
        known = {}
        parameters = self.objective.parameters
        sought = compress(parameters.quantities, ~_well_known(parameters))
        fitted = {name for name in sought if self.mechanism.quantities[name].fitted}
        for name, quantity in self.mechanism.quantities.items():
            if quantity.formula is None and (name not in fitted or (keep_starts and quantity.value)):
                known[name] = self._given(name, quantity.value)
            elif name in fitted and 0 < quantity.upper <= _NARROW * quantity.lower:
                known[name] = self.draws.between(quantity.lower, quantity.upper)
        return known

    def _given(self, name: str, default: float | None) -> Floats:
        """What a series varies is drawn from its rows, so that a constant may take effect anywhere along it."""
        runs = self.objective.experiments
        values = np.array([run.typical.get(name, default) for run in runs], dtype=float)[:, None]
        for index, run in enumerate(runs):
            if (
                run.series
                and name in run.varying
                and len(levels := np.unique(run.varying[name][run.varying[name] != 0]))
            ):
                values = np.broadcast_to(values, self.draws.shape).copy()
                values[index] = np.quantile(levels, self.draws.uniform()[index])
        return values

    def _supplies(self) -> dict[str, Formula]:
        """The species that are there at the start or are added, with their amounts."""
        found = additions_of(self.mechanism) | {dose.species: dose.amount for dose in self.mechanism.doses}
        for species in self.mechanism.species:
            name = initial_name(species)
            if species not in self.mechanism.assigned and np.any(self.dimensions.values.get(name, 1.0)):
                found[species] = Name(name)
        return found

    def _stand_in(self, leaf: Formula) -> Formula:
        """For a concentration, or its rate of change."""
        if isinstance(leaf, Concentration):
            return self._level(leaf.species)
        (species,) = (node.species for node in walk(leaf) if isinstance(node, Concentration))
        if species not in self._changes:
            self._changes[species] = self._change(species)
        return self._changes[species]

    def _level(self, species: str) -> Formula:
        """A formula for the species' typical concentration."""
        if species not in self._levels:
            limits = [self.supplies[name] for name in self.supply.limits.get(species, ())]
            if species in self.readings:
                self.dimensions.values[_LEVEL + species] = self.readings[species] * self.draws.uniform(*_TYPICAL)
                level: Formula = Name(_LEVEL + species)
            elif species in self.mechanism.assigned:
                level = self.mechanism.assigned[species]
            else:
                level = Call("min", tuple(limits)) if len(limits) > 1 else limits[0] if limits else Name(_LEVEL)
            self._levels[species] = level
        return self._levels[species]

    def complete(self) -> Dimensions:
        mechanism = self.mechanism
        dimensions = self.dimensions
        for reaction in mechanism.reactions:
            for order in reaction.orders.values():
                dimensions.aim_order(order)
        self._settle_fractions()
        happenings = Happenings(self.objective, dimensions)
        happenings.aim_stocks(self.readings)
        self._aim_amounts()
        happenings.aim_times_and_volumes()
        for moment in moments_of(mechanism):
            dimensions.aim(moment, self.draws.moment(), signed=True)
        goals = self._goals()
        happenings.aim_concentrations()
        while goals := [goal for goal in goals if dimensions.open_in(goal[0])]:
            fewest = min(len(dimensions.open_in(formula)) for formula, _ in goals)
            for formula, target in goals:
                if 0 < len(dimensions.open_in(formula)) <= fewest:
                    dimensions.aim(formula, target())
        happenings.aim_values_and_thresholds()
        for name in self.objective.parameters.quantities:
            dimensions.settle(Name(name))
            dimensions.values[name] = np.broadcast_to(dimensions.values[name], self.draws.shape)
        return dimensions

    def _settle_fractions(self) -> None:
        """The names in 1 - f - g, before anything else can give them another size."""
        for formula in self.mechanism.formulas():
            for node in walk(formula):
                match node:
                    case Call("+", (Number(1.0), *rest)) if all(isinstance(negate(term), Name) for term in rest):
                        self.dimensions.settle(node)

    def _aim_amounts(self) -> None:
        """Unknown initial concentrations: from their own readings, their products', an observable's, or the others."""
        dimensions = self.dimensions
        measured = sorted(self.readings.keys() & set(self.supply.limits), key=self.mechanism.species.index)
        for species in measured:
            if species in self.supplies:
                dimensions.aim(self.supplies[species], self.readings[species] * self.draws.between(*_OWN_AMOUNT))
        for species in measured:
            for source in self.supply.limits[species]:
                dimensions.aim(self.supplies[source], self.readings[species] * self.draws.between(*_SOURCE_AMOUNT))
        amounts = {name for formula in [*self.supplies.values(), Name(_LEVEL)] for name in dimensions.open_in(formula)}
        observed = [name for name in self.readings if name in self.mechanism.quantities]
        kinetic = {name for formula, _ in self._rate_goals() for name in dimensions.open_in(formula)} - amounts
        for name in observed:
            unknown = set(dimensions.open_in(Name(name)))
            if unknown & amounts and not unknown & kinetic:
                dimensions.aim(Name(name), self.readings[name])
        sizes = [np.abs(dimensions.size(each)) for each in self.supplies.values() if not dimensions.open_in(each)]
        sizes += [self.readings[name] for name in self.mechanism.species if name in self.readings]
        largest = reduce(np.fmax, sizes, np.zeros((self.draws.shape[0], 1)))
        general = np.where(largest > 0, largest, largest.max() or 1.0)
        dimensions.aim(Name(_LEVEL), general)
        for species, amount in self.supplies.items():
            if dimensions.open_in(amount):
                if species in self.supply.catalysts:
                    share = self.draws.between(*_CATALYST_SHARE)
                else:
                    share = self.draws.factor(_SPREAD_OF_AN_AMOUNT)
                dimensions.aim(amount, general * share)

    def _goals(self) -> list[tuple[Formula, Callable[[], Any]]]:
        """Formulas, each with the size that it should have."""
        balances = [(each.constant, partial(self._balance, each)) for each in self.mechanism.equilibria]
        rates: list[tuple[Formula, Callable[[], Any]]] = []
        others: list[tuple[Formula, Callable[[], Any]]] = []
        for name, size in self.readings.items():
            formula = Name(name) if name in self.mechanism.quantities else self.mechanism.assigned.get(name)
            if formula is not None:
                (rates if reads_a_rate(self.mechanism, formula) else others).append((formula, size.copy))
        # A rate that was read says more than the time scale does.
        return [*balances, *rates, *self._rate_goals(), *others]

    def _balance(self, equilibrium: Equilibrium) -> Floats:
        """A constant at which both sides are present."""
        constant = self.draws.factor(_SPREAD_OF_AN_EQUILIBRIUM)
        for side, sign in ((equilibrium.products, 1), (equilibrium.reactants, -1)):
            for species, count in side.items():
                constant = constant * self._free_amount(species) ** (sign * count)
        return constant

    def _free_amount(self, species: str) -> Floats:
        """An ion of the solvent may be anywhere between the level of the solutes and that of its opposite ion."""
        for each in self.mechanism.equilibria:
            of_solvent = not each.reactants and species in each.products and species not in self.mechanism.held
            if of_solvent and not self.dimensions.open_in(each.constant):
                most = np.abs(self.dimensions.size(Name(_LEVEL)))
                return self.draws.between(self.dimensions.size(each.constant) / most, most)
        return self._size(species)

    def _change(self, species: str) -> Formula:
        """A formula of the size of d[species]/dt: the rates that make it, or else those that change it at all."""
        mechanism = self.mechanism
        partners = {species}.union(
            *(
                {*each.reactants, *each.products}
                for each in mechanism.equilibria
                if species in each.reactants | each.products
            )
        )
        steps = [(mechanism.changes(reaction), reaction.rate_law()) for reaction in mechanism.reactions]
        rates = [rate for changes, rate in steps if changes.get(species, 0) > 0]
        rates = rates or [rate for changes, rate in steps if not partners.isdisjoint(changes)]
        if species in mechanism.equations or not rates:
            return mechanism.equations.get(species, Call("/", (Concentration(species), Time())))
        return Call("+", tuple(rates)) if len(rates) > 1 else rates[0]

    def _rate_goals(self) -> list[tuple[Formula, Callable[[], Any]]]:
        goals: list[tuple[Formula, Callable[[], Any]]] = []
        for reaction in self.mechanism.reactions:
            goals.append((reaction.rate_law(), partial(self._rate, reaction)))
        for species, derivative in self.mechanism.equations.items():
            for term in parts("+", derivative):
                goals.append((term, partial(self._rate_of_change, species)))
        return goals

    def _rate_of_change(self, species: str) -> Floats:
        return self._size(species) / self.draws.lifetime()

    def _rate(self, reaction: Reaction) -> Floats:
        """One that shows within the run; or one that balances the reverse step, however fast that is known to be."""
        rate = self._turnover(reaction) / self.draws.lifetime()
        for other in self.mechanism.reactions:
            reverse = (other.reactants, other.products) == (reaction.products, reaction.reactants)
            if reverse and not self.dimensions.open_in(other.rate_law()):
                balanced = np.abs(self.dimensions.size(other.rate_law())) * self.draws.factor(_SPREAD_OF_A_BALANCE)
                return np.where((self.draws.sign(1.0, _UNBALANCED) > 0) & (balanced > rate), balanced, rate)
        return rate

    def _size(self, species: str) -> Floats:
        self.dimensions.settle(Concentration(species))
        return np.abs(self.dimensions.size(Concentration(species)))

    def _turnover(self, reaction: Reaction) -> Floats:
        """How much passes through a reaction: its scarcest reactant, or on a catalyst's cycle anything up to all."""
        consumed = [name for name, change in self.mechanism.changes(reaction).items() if change < 0]
        involved = [*reaction.reactants, *reaction.products]
        least = reduce(np.fmin, map(self._size, consumed or involved))
        sources = {source for name in involved for source in self.supply.limits.get(name, ())}
        if not sources & self.supply.catalysts:
            return least
        return self.draws.between(least, reduce(np.fmax, map(self._size, involved)))
