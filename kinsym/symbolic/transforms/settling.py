"""`begin at steady state` becomes two events. `kinsym.solve.steady` finds the steady state between them.

The first, before any other, puts in the initial state under the values that are named. The second, at the start, gives
those their own values. In between, the hidden species SETTLING is 1, which stops the time that the formulas see.
"""

from __future__ import annotations

from dataclasses import replace

from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time
from kinsym.language.formula.algebra import ONE, ZERO, add, multiply, substitute, subtract
from kinsym.language.formula.conditions import as_steps
from kinsym.language.mechanism import Mechanism, Quantity, initial_name, names_behind, with_formulas
from kinsym.language.statements import Event, Setting

SETTLING = "\nsettling before the start"
NOT_SETTLING = subtract(ONE, Concentration(SETTLING))
LONG_BEFORE = -1e200  # the time of the first event


def with_settling_as_events(mechanism: Mechanism) -> Mechanism:
    """The values that are named must be states already."""
    if (settling := mechanism.settling) is None:
        return mechanism
    begin = mechanism.begin or ZERO
    applies = as_steps(settling.condition) if settling.condition else ONE
    given = {_starting_value(setting.name): setting.value for setting in settling.settings}
    following = [name for name in _states(mechanism) if names_behind(mechanism, [_own(name)]) & given.keys()]
    named = {setting.name for setting in settling.settings}
    released = [name for name in following if name in named or name in mechanism.held or name.startswith("\n")]
    # The first event replaces the whole of each total, and not only what is free.
    bound = {name for each in mechanism.equilibria for name in (*each.reactants, *each.products)}
    entered = [name for name in _states(mechanism) if name in following or name in bound]
    first = {name: _either(applies, _under(mechanism, given, _own(name)), _own(name)) for name in entered}
    second = {name: _either(applies, _own(name), Concentration(name)) for name in released}
    events = (_event(Number(LONG_BEFORE), first | {SETTLING: applies}), _event(begin, second | {SETTLING: ZERO}))
    mechanism = _with_time_stopped(replace(mechanism, settling=None), begin)
    return replace(
        mechanism,
        species=(*mechanism.species, SETTLING),
        quantities=mechanism.quantities | {initial_name(SETTLING): Quantity(initial_name(SETTLING), formula=ZERO)},
        events=(*events, *mechanism.events),
    )


def _states(mechanism: Mechanism) -> list[str]:
    return [name for name in mechanism.species if name not in mechanism.assigned]


def _own(species: str) -> Formula:
    return Name(initial_name(species))


def _starting_value(state: str) -> str:
    """The quantity by which other initial values refer to this state's."""
    return state.removeprefix("\n") if state.startswith("\n") else initial_name(state)


def _under(mechanism: Mechanism, given: dict[str, Formula], formula: Formula) -> Formula:
    def replaced(leaf: Formula) -> Formula:
        if not isinstance(leaf, Name) or names_behind(mechanism, [leaf]).isdisjoint(given):
            return leaf
        return given.get(leaf.name) or substitute(mechanism.quantities[leaf.name].formula or leaf, replaced)

    return substitute(formula, replaced)


def _either(truth: Formula, one: Formula, other: Formula) -> Formula:
    return add(multiply(truth, one), multiply(subtract(ONE, truth), other))


def _event(time: Formula, values: dict[str, Formula]) -> Event:
    return Event(time, settings=tuple(Setting(name, True, value) for name, value in values.items()), leads=True)


def _with_time_stopped(mechanism: Mechanism, begin: Formula) -> Mechanism:
    clock = _either(Concentration(SETTLING), begin, Time())

    def stopped(formula: Formula) -> Formula:
        if isinstance(formula, Call):
            return Call(formula.function, tuple(map(stopped, formula.arguments)))
        return clock if isinstance(formula, Time) else formula

    return with_formulas(mechanism, stopped)
