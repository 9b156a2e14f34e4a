"""SBML events as a mechanism's: as doses where that is all they are, and otherwise at a time or on a condition."""

from __future__ import annotations

import functools
import itertools
from dataclasses import replace
from typing import Any

from kinsym.exchange.sbml.document import Refusal, within_limits
from kinsym.exchange.sbml.mathml import read_math
from kinsym.exchange.sbml.operators import COMPARISONS, LOGICAL, RELATIONAL, nonzero
from kinsym.exchange.sbml.symbols import Symbols
from kinsym.exchange.sbml.values import Values
from kinsym.language.formula import Call, Concentration, Formula, Number, Time
from kinsym.language.formula.algebra import add, divide, multiply, parts
from kinsym.language.mechanism import Dose
from kinsym.language.statements import Event, Setting


def read_events(values: Values) -> tuple[list[Dose], list[Event]]:
    symbols = values.symbols
    events = []
    for element in symbols.model.getListOfEvents():
        with symbols.reading(element):
            trigger = element.getTrigger()
            if trigger is not None and trigger.isSetMath() and (settings := _settings(element, symbols)):
                events.append(_with_time(_event(element, settings, symbols), values))
    if len(events) == 1 and events[0].delay is None:
        events = [replace(events[0], early_values=False, priority=None)]  # nothing can come between
    doses = _as_doses(events, values)
    return ([], events) if doses is None else (doses, [])


def new_settings(formulas: dict[str, Formula], symbols: Symbols) -> tuple[Setting, ...]:
    """For new values by id, each as the id is meant in formulas. A compartment's species keep their amounts."""
    settings = {}
    for key, value in formulas.items():
        if key in symbols.rules and not symbols.has_rate_rule(key):
            raise Refusal(f"it sets '{key}', which an assignment rule sets as well. Keep one of the two.")
        is_species = key in symbols.species or key in symbols.rules
        settings[key] = Setting(symbols.state(key), is_species, _new_state(key, value, symbols))
    for key in filter(symbols.has_rate_rule, symbols.species):
        if key not in symbols.amounts and (size := formulas.get(symbols.species[key].getCompartment())):
            name = symbols.names[key]
            before = settings[key].value if key in settings else Concentration(name)
            settings[key] = Setting(name, True, divide(multiply(before, symbols.volume(key)), size))
    return tuple(settings.values())


def _new_state(key: str, value: Formula, symbols: Symbols) -> Formula:
    """What is added to a species stays an addition."""
    terms = list(parts("+", value))
    if key not in symbols.species or symbols.meaning(key) not in terms:
        return symbols.as_state(key, value)
    terms.remove(symbols.meaning(key))
    return add(Concentration(symbols.state(key)), symbols.as_state(key, add(*terms)))


def _settings(element: Any, symbols: Symbols) -> tuple[Setting, ...]:
    formulas = {}
    for assignment in element.getListOfEventAssignments():
        key = assignment.getVariable()
        symbols.meaning(key)
        if symbols.elements[key].getElementName() == "reaction":
            raise Refusal(f"it sets '{key}', which is a reaction. Set a parameter in its law.")
        if assignment.isSetMath():
            formulas[key] = symbols.translate(read_math(assignment.getMath()))
    if _formula(element.getDelay(), symbols) and element.getUseValuesFromTriggerTime():
        _refuse_stale_volumes(formulas, symbols)
    return new_settings(formulas, symbols)


def _refuse_stale_volumes(formulas: dict[str, Formula], symbols: Symbols) -> None:
    """Such an event needs a value from before its delay and a volume from after it."""
    for key, species in symbols.species.items():
        compartment = species.getCompartment()
        is_converted = key in formulas and (key in symbols.amounts) != species.getHasOnlySubstanceUnits()
        is_rescaled = compartment in formulas and symbols.has_rate_rule(key) and key not in symbols.amounts
        if compartment in symbols.changing_compartments and (is_converted or is_rescaled):
            raise Refusal(
                f"a delayed event that takes its values from the trigger's time cannot change the concentration of "
                f"'{key}', whose compartment changes in size. Give '{key}' only substance units."
            )


def _formula(part: Any, symbols: Symbols) -> Formula | None:
    return symbols.translate(read_math(part.getMath())) if part is not None and part.isSetMath() else None


def _event(element: Any, settings: tuple[Setting, ...], symbols: Symbols) -> Event:
    trigger = element.getTrigger()
    return Event(
        condition=within_limits(_condition(read_math(trigger.getMath()), symbols)),
        settings=settings,
        delay=_formula(element.getDelay(), symbols),
        priority=_formula(element.getPriority(), symbols),
        at_start=not trigger.getInitialValue(),
        persistent=trigger.getPersistent(),
        early_values=element.getUseValuesFromTriggerTime(),
    )


def _condition(tree: Formula, symbols: Symbols) -> Formula:
    if not isinstance(tree, Call) or tree.function not in RELATIONAL + LOGICAL or not tree.arguments:
        return _is_true(tree, symbols)
    symbols.translate(tree)  # which checks the number of arguments
    if tree.function in RELATIONAL:
        pairs = itertools.pairwise(map(symbols.translate, tree.arguments))
        comparisons = [_comparison(tree.function, *pair) for pair in pairs]
        return _joined("and", *comparisons) if comparisons else _is_true(tree, symbols)
    conditions = [_condition(argument, symbols) for argument in tree.arguments]
    if tree.function == "not":
        return _not(conditions[0])
    if tree.function == "implies":
        return _joined("or", _not(conditions[0]), conditions[1])
    return functools.reduce(_either, conditions) if tree.function == "xor" else _joined(tree.function, *conditions)


def _is_true(tree: Formula, symbols: Symbols) -> Formula:
    """Of a constant, a function's result or a number."""
    return Call(">", (nonzero(symbols.translate(tree)), Number(0.5)))


def _comparison(operator: str, *sides: Formula) -> Formula:
    if operator == "eq":
        return _joined("and", Call(">=", sides), Call("<=", sides))
    if operator == "neq":
        return _joined("or", Call("<", sides), Call(">", sides))
    return Call(COMPARISONS[operator], sides)


def _joined(connective: str, *conditions: Formula) -> Formula:
    return Call(connective, conditions) if len(conditions) > 1 else conditions[0]


def _not(condition: Formula) -> Formula:
    return Call("not", (condition,))


def _either(first: Formula, second: Formula) -> Formula:
    return within_limits(_joined("and", _joined("or", first, second), _not(_joined("and", first, second))))


def _with_time(event: Event, values: Values) -> Event:
    """One that is due at a fixed time is written so, and then needs no integrator to find it."""
    match event.condition:
        case Call(">=", (Time(), time)) | Call("<=", (time, Time())) if not (event.delay or values.varies(time)):
            value = values.value(time)
            if value is None or value > 0 or (value == 0 and event.at_start):
                return replace(event, time=time, condition=None, at_start=True, persistent=True)
    return event


def _as_doses(events: list[Event], values: Values) -> list[Dose] | None:
    """None unless all that they do is add fixed amounts to species at fixed times."""
    doses: list[Dose] = []
    for event in events:
        earlier = {(values.value(dose.time), dose.species) for dose in doses}
        for setting in event.settings:
            terms = list(parts("+", setting.value))
            if event.time is None or Concentration(setting.name) not in terms:
                return None
            terms.remove(Concentration(setting.name))
            if values.varies(add(*terms)) or (
                event.early_values and (values.value(event.time), setting.name) in earlier
            ):
                return None
            doses.append(Dose(event.time, add(*terms), setting.name))
    return doses
