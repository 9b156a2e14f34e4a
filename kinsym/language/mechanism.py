"""A checked mechanism: what every front end produces and every later layer reads."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from kinsym.base.prior import Prior
from kinsym.base.units import Unit
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time, walk
from kinsym.language.statements import (
    Equilibrium,
    Event,
    Flow,
    Response,
    Setting,
    Settling,
    Vessel,
    with_changed_formulas,
)
from kinsym.language.units.working import WorkingUnits


def initial_name(species: str) -> str:
    return f"[{species}]0"


def deviation_name(signal: str) -> str:
    """Of the signal that a `noise` line defines. No user's name holds a line break."""
    return f"\nnoise {signal}"


class Uncertainty(NamedTuple):
    size: float
    relative: bool  # whether the size is a share of the value

    def of(self, value: float) -> float:
        return self.size * abs(value) if self.relative else self.size


class NoiseLaw(NamedTuple):
    """How the readings of a species or an observable scatter about it."""

    deviation: Formula
    distribution: str = "normal"  # or 'lognormal', or 'laplace'


@dataclass(frozen=True)
class Quantity:
    """A named value: fixed (`value`), fitted (from `value`, or from no start), or given by a `formula`."""

    name: str
    value: float | None = None
    formula: Formula | None = None
    fitted: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    local: bool = False
    declared: bool = True  # False for a constant that is only used, and for an initial value left at 0
    known_to: Uncertainty | None = None  # fitted, and `value` is already known this well
    uncertain: Uncertainty | None = None  # each experiment's stated value is a measurement of its own, this good
    unit: Unit | None = None  # of all these numbers, where the text gives one
    prior: Prior | None = None  # these two come from a PEtab problem, and have no spelling
    scale: str | None = None  # 'lin' or 'log': random starts are even on it, between the bounds


@dataclass(frozen=True)
class Reaction:
    """One direction of a step: either a `constant` with `orders`, or a whole `rate` law.

    `orders` has every reactant (its stoichiometric coefficient, unless another order was given) and any other species
    that was given an order. It is empty beside a rate law.
    """

    reactants: dict[str, float]
    products: dict[str, float]
    constant: Formula | None = None
    orders: dict[str, Formula] = field(default_factory=dict)
    rate: Formula | None = None

    def rate_law(self) -> Formula:
        """The whole rate, however it was given."""
        one = Number(1.0)
        powers = [Concentration(s) if n == one else Call("^", (Concentration(s), n)) for s, n in self.orders.items()]
        return self.rate or Call("*", (self.constant or one, *powers))


class _Step(Protocol):
    @property
    def reactants(self) -> dict[str, float]: ...
    @property
    def products(self) -> dict[str, float]: ...


def net_change(step: _Step) -> dict[str, float]:
    """Products less reactants, without the zeros."""
    net = {name: -count for name, count in step.reactants.items()}
    for name, count in step.products.items():
        net[name] = net.get(name, 0.0) + count
    return {name: count for name, count in net.items() if count}


@dataclass(frozen=True)
class Dose:
    time: Formula
    amount: Formula
    species: str


@dataclass(frozen=True)
class Mechanism:
    """Front ends guarantee that every name is defined and that no definitions are circular.

    `quantities` has `initial_name(s)` for each species that is not `assigned`. Initial values, orders, `begin` and
    doses depend on neither time nor concentrations; a reaction's constant may depend on time. A species changes in one
    way only: by reactions, by its entry in `equations`, by its entry in `assigned`, or not at all (`held`),
    unless it is `following`.
    """

    species: tuple[str, ...]
    quantities: dict[str, Quantity]  # in order of first appearance
    reactions: tuple[Reaction, ...] = ()
    equations: dict[str, Formula] = field(default_factory=dict)  # d[x]/dt = ...
    assigned: dict[str, Formula] = field(default_factory=dict)  # [x] = ...
    observables: tuple[str, ...] = ()  # keys of `quantities`, each with a formula
    held: tuple[str, ...] = ()
    begin: Formula | None = None
    doses: tuple[Dose, ...] = ()
    noise: dict[str, NoiseLaw] = field(default_factory=dict)  # by the species or observable that is read
    equilibria: tuple[Equilibrium, ...] = ()
    vessel: Vessel | None = None
    events: tuple[Event, ...] = ()
    settling: Settling | None = None
    logged: tuple[str, ...] = ()  # `input T`: keys of `quantities` that follow a column of the data in time
    response: Response | None = None
    following: tuple[str, ...] = ()  # of `held`, those whose level follows its initial formula as that changes
    signed: bool = field(default=False, compare=False)  # as in SBML, an event may set anything below zero
    text: str = ""  # as the user wrote it; for an imported model, its .kin spelling
    source: str = "<text>"  # the file's name, for messages
    from_fit: bool = field(default=False, compare=False, repr=False)  # it holds a fit's estimates
    units: WorkingUnits | None = field(default=None, repr=False)  # of all its numbers; None if it states no unit
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)  # from converting them

    @property
    def parameters(self) -> list[str]:
        return [name for name, quantity in self.quantities.items() if quantity.fitted]

    @cached_property
    def uncertain(self) -> list[str]:
        return [name for name, quantity in self.quantities.items() if quantity.uncertain]

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self.vessel.flows if self.vessel else ()

    @property
    def settings(self) -> list[Setting]:
        """Those of the events, and then those that it settles under."""
        return [each for part in (*self.events, self.settling) if part for each in part.settings]

    def seen_through(self, formula: Formula) -> Formula:
        """What a name finally stands for. Anything else is itself."""
        while isinstance(formula, Name) and (inner := self.quantities[formula.name].formula) is not None:
            formula = inner
        return formula

    @cached_property
    def changing(self) -> tuple[str, ...]:
        """The quantities that may change during a run. Where a formula cannot vary, it takes their starting values."""
        volume = [self.vessel.volume] if self.vessel else []
        are_set = [each.name for each in self.settings if not each.is_species]
        return tuple(dict.fromkeys([*volume, *self.logged, *are_set]))

    def changes(self, reaction: Reaction) -> dict[str, float]:
        """The reaction's column of the stoichiometry matrix, without its zeros."""
        return {name: count for name, count in net_change(reaction).items() if name not in self.held}

    def shifts(self, equilibrium: Equilibrium) -> dict[str, float]:
        """The same for an equilibrium. It does not move a species that is held, or given by a formula."""
        net = net_change(equilibrium)
        return {name: count for name, count in net.items() if name not in self.held and name not in self.assigned}

    def formulas(self) -> list[Formula]:
        """Every formula: of the quantities, reactions, equations, assigned species, doses and every other statement."""
        found = [quantity.formula for quantity in self.quantities.values()]
        for reaction in self.reactions:
            found += [reaction.constant, *reaction.orders.values(), reaction.rate]
        for dose in self.doses:
            found += [dose.time, dose.amount]
        found += [*self.equations.values(), *self.assigned.values(), self.begin]
        found += [law.deviation for law in self.noise.values()]

        def collect(formula: Formula) -> Formula:
            found.append(formula)
            return formula

        changed_statements(self, collect)
        return [formula for formula in found if formula is not None]

    def noise_parameters(self) -> list[str]:
        """The fitted quantities that only `noise` lines depend on."""
        return [name for name in only_for_noise(self) if self.quantities[name].fitted]


def mixed_species(mechanism: Mechanism) -> list[str]:
    """Those that a feed dilutes. One with its own equation may be a heat, so it mixes only if something carries it."""
    carried = {name for flow in mechanism.flows for name in flow.carries}
    carried |= {name for event in mechanism.events for name in event.carries}
    apart = {*mechanism.held, *mechanism.assigned, *(mechanism.equations.keys() - carried)}
    return [name for name in mechanism.species if name not in apart]


def with_changing_levels(mechanism: Mechanism) -> tuple[str, ...]:
    """The held species that nothing sets, and whose initial formula has a changing value. The volume does not count."""
    changing = set(mechanism.changing) - {mechanism.vessel and mechanism.vessel.volume}
    if not changing:
        return ()
    are_set = {each.name for each in mechanism.settings if each.is_species}
    free = [name for name in mechanism.held if name not in are_set and name not in mechanism.assigned]
    return tuple(name for name in free if changing & names_behind(mechanism, [Name(initial_name(name))]))


def beyond_reactions(mechanism: Mechanism) -> list[str]:
    """What it has that plain rate equations cannot stand for, in words."""
    statements = {
        "equilibria": mechanism.equilibria,
        "a vessel": mechanism.vessel,
        "events": mechanism.events,
        "an input": mechanism.logged,
        "a start from a steady state": mechanism.settling,
        "the instrument's response": mechanism.response,
    }
    return [words for words, stated in statements.items() if stated]


def changed_statements(mechanism: Mechanism, change: Callable[[Formula], Formula]) -> dict[str, Any]:
    """The fields that hold `kinsym.language.statements`, where there are any, with their formulas changed."""
    held = {name: getattr(mechanism, name) for name in ("equilibria", "vessel", "events", "settling", "response")}
    return {name: with_changed_formulas(part, change) for name, part in held.items() if part}


def with_formulas(mechanism: Mechanism, change: Callable[[Formula], Formula]) -> Mechanism:
    """With each of `Mechanism.formulas` changed."""
    return replace(
        mechanism,
        quantities={
            name: replace(each, formula=change(each.formula)) if each.formula else each
            for name, each in mechanism.quantities.items()
        },
        reactions=tuple(
            replace(
                each,
                constant=each.constant and change(each.constant),
                orders={name: change(order) for name, order in each.orders.items()},
                rate=each.rate and change(each.rate),
            )
            for each in mechanism.reactions
        ),
        equations={name: change(formula) for name, formula in mechanism.equations.items()},
        assigned={name: change(formula) for name, formula in mechanism.assigned.items()},
        begin=mechanism.begin and change(mechanism.begin),
        doses=tuple(replace(dose, time=change(dose.time), amount=change(dose.amount)) for dose in mechanism.doses),
        noise={name: law._replace(deviation=change(law.deviation)) for name, law in mechanism.noise.items()},
        **changed_statements(mechanism, change),
    )


def only_for_noise(mechanism: Mechanism) -> list[str]:
    """The quantities that `noise` lines depend on, and nothing that could be measured does."""
    if not mechanism.noise:
        return []
    quantities = mechanism.quantities
    of_noise = names_behind(mechanism, [law.deviation for law in mechanism.noise.values()])
    measurable = [*mechanism.observables, *mechanism.changing, *map(initial_name, mechanism.species)]
    measurable += [name for name in quantities if name not in of_noise and varies(mechanism, Name(name))]
    formulas = replace(mechanism, quantities={}, noise={}).formulas()
    needed = names_behind(mechanism, [*formulas, *(Name(name) for name in measurable if name in quantities)])
    return [name for name in quantities if name in of_noise and name not in needed]


def without_noise(mechanism: Mechanism) -> Mechanism:
    """With no `noise` lines, none of the quantities that only they need, and none derived from those."""
    unneeded = set(only_for_noise(mechanism))
    quantities = {
        name: quantity
        for name, quantity in mechanism.quantities.items()
        if unneeded.isdisjoint(names_behind(mechanism, [Name(name)]))
    }
    return replace(mechanism, quantities=quantities, noise={})


def temperatures_in(mechanism: Mechanism) -> list[Formula]:
    """What arrhenius and eyring take as the temperature, which is therefore in kelvin."""
    calls = (node for formula in mechanism.formulas() for node in walk(formula) if isinstance(node, Call))
    return list(dict.fromkeys(call.arguments[2] for call in calls if call.function in ("arrhenius", "eyring")))


def nodes_behind(mechanism: Mechanism, formulas: Iterable[Formula | None]) -> Iterator[Formula]:
    """Every node of these formulas, and once each of the named formulas that they use."""
    found: set[Formula] = set()
    pending = [formula for formula in formulas if formula is not None]
    while pending:
        for node in walk(pending.pop()):
            yield node
            if isinstance(node, Name | Concentration) and node not in found:
                found.add(node)
                if (inner := definition_of(mechanism, node)) is not None:
                    pending.append(inner)


def definition_of(mechanism: Mechanism, leaf: Name | Concentration) -> Formula | None:
    return mechanism.quantities[leaf.name].formula if isinstance(leaf, Name) else mechanism.assigned.get(leaf.species)


def names_behind(mechanism: Mechanism, formulas: Iterable[Formula | None]) -> set[str]:
    """Every quantity that these formulas use, directly or through other formulas."""
    return {node.name for node in nodes_behind(mechanism, formulas) if isinstance(node, Name)}


def varies(mechanism: Mechanism, formula: Formula) -> bool:
    """In time."""
    return any(
        isinstance(node, Time | Concentration) or (isinstance(node, Name) and node.name in mechanism.changing)
        for node in nodes_behind(mechanism, [formula])
    )
