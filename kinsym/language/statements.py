"""What a mechanism may say beside its reactions and values: equilibria, a vessel, events, settling, a response."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, TypeVar

from kinsym.language.formula import Formula

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Equilibrium:
    """At all times, the products' concentrations over the reactants', each to its coefficient, is `constant`."""

    reactants: dict[str, float]
    products: dict[str, float]
    constant: Formula


@dataclass(frozen=True)
class Flow:
    """Into the vessel with what it `carries`, or out of it as a drain. With no `end`, it goes on."""

    start: Formula
    end: Formula | None
    rate: Formula  # volume per time
    carries: dict[str, Formula] = field(default_factory=dict)  # concentrations in the feed
    drains: bool = False


@dataclass(frozen=True)
class Vessel:
    volume: str  # a key of `Mechanism.quantities`, whose value is the volume at the start
    flows: tuple[Flow, ...] = ()


@dataclass(frozen=True)
class Setting:
    """A new concentration for a species, or a new value for a quantity."""

    name: str
    is_species: bool
    value: Formula


@dataclass(frozen=True)
class Event:
    """At a `time`, or whenever a `condition` turns true. All of its new values are worked out before any is set."""

    time: Formula | None = None
    condition: Formula | None = None  # see `kinsym.language.formula.conditions`
    settings: tuple[Setting, ...] = ()
    volume: Formula | None = None  # added to the vessel, with what it `carries`. There are then no settings
    carries: dict[str, Formula] = field(default_factory=dict)
    delay: Formula | None = None  # from the condition's turning true, and worked out then
    priority: Formula | None = None  # of events at one moment, the highest goes first; else the first written
    at_start: bool = True  # whether a condition that holds at the start counts as turning true there
    persistent: bool = True  # False: it is called off if the condition fails again while it waits
    early_values: bool = False  # its values are worked out when the condition turns true, and not when it happens
    leads: bool = False  # it happens at its time before any other event is called for, or any condition looked at


@dataclass(frozen=True)
class Settling:
    """The run starts from the steady state under `settings`. What those name then takes the run's own value."""

    settings: tuple[Setting, ...] = ()
    condition: Formula | None = None  # on values alone: a run in which it fails starts as written


@dataclass(frozen=True)
class Response:
    """The instrument's: a Gaussian with a `width`, or else the data's `column`, which `centre` then shifts."""

    centre: Formula  # this and the width may hold `WAVELENGTH`
    width: Formula | None = None
    column: str | None = None
    period: Formula | None = None
    backsweep: Formula | None = None


def with_changed_formulas(part: _Part, change: Callable[[Formula], Formula]) -> _Part:
    """Any of the above, or a tuple or dict of them, with each of its formulas changed."""
    held: Any = part
    if isinstance(held, Formula):
        held = change(held)
    elif isinstance(held, tuple):
        held = tuple(with_changed_formulas(each, change) for each in held)
    elif isinstance(held, dict):
        held = {key: with_changed_formulas(each, change) for key, each in held.items()}
    elif is_dataclass(held) and not isinstance(held, type):
        held = replace(held, **{f.name: with_changed_formulas(getattr(held, f.name), change) for f in fields(held)})
    changed: _Part = held
    return changed
