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
from kinsym.language.formula.algebra import ONE, ZERO, add, divide, multiply, parts
from kinsym.language.mechanism import Dose
from kinsym.language.statements import Event, Setting

_AT_ONCE = Number(1e300)  # a priority


def read_events(values: Values, starts_at_zero: bool = True) -> tuple[list[Dose], list[Event]]:
    symbols = values.symbols
    elements = [
        each for each in symbols.model.getListOfEvents() if each.isSetTrigger() and each.getTrigger().isSetMath()
    ]
    events: list[Event] = []
    for element in elements:
        with symbols.reading(element):
            events += _events_of(element, values, is_alone=len(elements) == 1)
    events = _without_spare_priorities(events)
    if starts_at_zero:
        events = _with_times(events, values)
    doses = _as_doses(events, values)
    return ([], events) if doses is None else (doses, [])


def _events_of(element: Any, values: Values, is_alone: bool) -> list[Event]:
    symbols = values.symbols
    if not (formulas := _new_values(element, symbols)):
        return []
    event = _event(element, new_settings(formulas, symbols), symbols)
    may_wait = event.delay is not None or not is_alone
    if not (may_wait and any(map(values.varies, formulas.values()))):
        event = replace(event, early_values=False)
    if event.early_values and any(_needs_the_present(key, symbols) for key in formulas):
        return _in_two_steps(event, formulas, element.getId() or "event", values)
    return [event]


def _needs_the_present(key: str, symbols: Symbols) -> bool:
    """Whether its new state depends on more than its new value: on a size, or on what fast reactions have bound."""
    if key not in symbols.species:
        ruled = (
            each
            for name, each in symbols.species.items()
            if symbols.has_rate_rule(name) and name not in symbols.amounts
        )
        return any(each.getCompartment() == key for each in ruled)
    species = symbols.species[key]
    is_converted = (key in symbols.amounts) != species.getHasOnlySubstanceUnits()
    return key in symbols.in_fast_reactions or (
        is_converted and species.getCompartment() in symbols.changing_compartments
    )


def _in_two_steps(event: Event, formulas: dict[str, Formula], stem: str, values: Values) -> list[Event]:
    """The first puts the values from the trigger's time aside. The second follows at once, and sets them all."""
    due = values.new_value(f"{stem}_due")
    kept = {key: values.new_value(f"{stem}_{key}") for key in formulas}
    aside = [Setting(kept[key].name, False, value) for key, value in formulas.items()]
    settings = new_settings(dict(kept), values.symbols)
    return [
        replace(event, settings=(*aside, Setting(due.name, False, ONE))),
        Event(
            condition=Call(">", (due, Number(0.5))),
            settings=(*settings, Setting(due.name, False, ZERO)),
            priority=_AT_ONCE,
        ),
    ]


def _without_spare_priorities(events: list[Event]) -> list[Event]:
    """They are spare if they only say that the events go in the order written."""
    ranks = [event.priority.value for event in events if isinstance(event.priority, Number)]
    is_in_order = len(ranks) == len(events) and all(first > second for first, second in itertools.pairwise(ranks))
    return [replace(event, priority=None) for event in events] if is_in_order or len(events) == 1 else events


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


def _new_values(element: Any, symbols: Symbols) -> dict[str, Formula]:
    formulas = {}
    for assignment in element.getListOfEventAssignments():
        key = assignment.getVariable()
        symbols.meaning(key)
        if symbols.elements[key].getElementName() == "reaction":
            raise Refusal(f"it sets '{key}', which is a reaction. Set a parameter in its law.")
        if assignment.isSetMath():
            formulas[key] = symbols.translate(read_math(assignment.getMath()))
    return formulas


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


def _with_times(events: list[Event], values: Values) -> list[Event]:
    """One that is due at a fixed time is written so, and then needs no integrator to find it.

    That must hold for any value of a parameter in the time. At the very start, a timed event always happens, and does
    so before any condition is looked at. In SBML it may not count there, and has no such precedence.
    """
    times = [_time_of(event, values) for event in events]
    is_later = [isinstance(time, Number) and time.value > 0 for time in times]
    are_all_timed = all(
        time and (later or event.at_start) for event, time, later in zip(events, times, is_later, strict=True)
    )
    has_own_start = values.symbols.begin is not None  # before which no condition is watched
    return [
        replace(event, time=time, condition=None, at_start=True, persistent=True)
        if time and (later or (event.at_start and (are_all_timed or has_own_start)))
        else event
        for event, time, later in zip(events, times, is_later, strict=True)
    ]


def _time_of(event: Event, values: Values) -> Formula | None:
    match event.condition:
        case Call(">=", (Time(), time)) | Call("<=", (time, Time())) if not (event.delay or values.varies(time)):
            return None if (values.value(time) or 0) < 0 else time
    return None


def _as_doses(events: list[Event], values: Values) -> list[Dose] | None:
    """None unless all that they do is add fixed amounts to species at fixed times."""
    doses: list[Dose] = []
    for event in events:
        for setting in event.settings:
            terms = list(parts("+", setting.value))
            if event.time is None or Concentration(setting.name) not in terms:
                return None
            terms.remove(Concentration(setting.name))
            if values.varies(add(*terms)):
                return None
            doses.append(Dose(event.time, add(*terms), setting.name))
    return None if any(itertools.starmap(_may_overwrite, itertools.permutations(events, 2))) else doses


def _may_overwrite(event: Event, other: Event) -> bool:
    """With a value from before the other's addition, if their times are ever made equal."""
    if not event.early_values or (
        event.time != other.time and isinstance(event.time, Number) and isinstance(other.time, Number)
    ):
        return False
    return not {each.name for each in event.settings}.isdisjoint(each.name for each in other.settings)
