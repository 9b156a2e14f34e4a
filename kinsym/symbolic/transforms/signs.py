"""Amounts that are worked out during a run are checked there, where their formulas could make them negative."""

from __future__ import annotations

from dataclasses import replace

from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.formula.algebra import add, call, multiply
from kinsym.language.mechanism import Mechanism, definition_of
from kinsym.language.signs import has_signed_total, nonnegative
from kinsym.language.statements import Event, Setting
from kinsym.symbolic.transforms.changing import line_of

_SLACK = Number(1e-6)  # of the value before: taking away all that there is may leave the solver's error


def may_be_negative(mechanism: Mechanism, formula: Formula) -> bool:
    """By its form, where no value or concentration in it is."""
    match formula:
        case Number(value):
            return value < 0
        case Name() | Concentration():
            definition = definition_of(mechanism, formula)
            return definition is not None and may_be_negative(mechanism, definition)
        case Call("+", (_, Call("neg", (Call("step", _),)))) | Call("exp" | "abs" | "step" | "sqrt", _):
            return False  # the first is a gate, as in 1 - step(t - 5)
        case Call("neg", (Concentration(name),)) if any(name in line_of(each) for each in mechanism.logged):
            return False  # within an input's line, whose log is checked beforehand
        case Call("max", arguments):
            return all(may_be_negative(mechanism, each) for each in arguments)
        case Call("^" | "arrhenius", (first, *_)):
            return may_be_negative(mechanism, first)
        case Call("+" | "*" | "/" | "min", arguments):
            return any(may_be_negative(mechanism, each) for each in arguments)
    return isinstance(formula, Call)


def with_signs_checked(mechanism: Mechanism) -> Mechanism:
    """An event that would make a concentration, a constant or an added volume negative comes to -inf instead."""
    if not mechanism.events or mechanism.signed:
        return mechanism
    # Equilibria have a check of their own, and so has the volume.
    apart = {name for each in mechanism.equilibria for name in mechanism.shifts(each)} | mechanism.equations.keys()
    checked = {name for name in mechanism.species if name not in apart and not has_signed_total(mechanism, name)}
    checked |= nonnegative(mechanism).keys() - {mechanism.vessel and mechanism.vessel.volume}

    def failing_below_zero(value: Formula, before: Formula) -> Formula:
        if not may_be_negative(mechanism, value):
            return value
        return add(value, call("log", call("step", add(value, multiply(_SLACK, call("abs", before))))))

    def setting(each: Setting) -> Setting:
        before = Concentration(each.name) if each.is_species else Name(each.name)
        return replace(each, value=failing_below_zero(each.value, before)) if each.name in checked else each

    def event(each: Event) -> Event:
        if each.volume and mechanism.vessel:
            return replace(each, volume=failing_below_zero(each.volume, Name(mechanism.vessel.volume)))
        return replace(each, settings=tuple(map(setting, each.settings)))

    return replace(mechanism, events=tuple(map(event, mechanism.events)))
