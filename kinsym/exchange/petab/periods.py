"""The experiments' conditions, as initial values, pre-equilibration and events.

An experiment's first period sets the model's initial values. Each later one is an event, and the n-th periods of all
the experiments share one, whose time and values each of them chooses.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from kinsym.base.errors import DataError
from kinsym.exchange.petab.choices import Choices
from kinsym.exchange.petab.formulas import ids_in, with_leaves
from kinsym.exchange.petab.model import EditedModel
from kinsym.exchange.petab.problem import Period, Problem
from kinsym.exchange.sbml.symbols import Symbols
from kinsym.language.formula import Call, Formula, Name, Number, Time, walk
from kinsym.language.formula.algebra import ZERO, call, divide, multiply
from kinsym.language.mechanism import Mechanism
from kinsym.language.statements import Event, Setting, Settling


class _Stage(NamedTuple):
    start: float
    values: dict[str, Formula]


class Periods:
    """Making it sets the initial values in the model."""

    def __init__(self, problem: Problem, model: EditedModel, choices: Choices) -> None:
        self._problem = problem
        self._model = model
        self._choices = choices
        self._fixed = {Name(key) for key in problem.parameters if not self._is_state(key)} | {Time()}
        self.starts = {name: start_of(periods) for name, periods in problem.experiments.items()}
        stages = {name: list(self._stages(periods)) for name, periods in problem.experiments.items()}
        self._events = [self._event(stages, index) for index in range(1, max(map(len, stages.values())))]
        self.changing = {key for _, values in self._events for key in values}
        self._set_initial_values({name: each[0].values for name, each in stages.items()})
        settled = [name for name, each in stages.items() if each[0].start == -math.inf]
        self._settling = Settling() if settled else None
        if 0 < len(settled) < len(stages):
            self._settling = Settling(condition=Call(">", (choices.selector("settles", settled), Number(0.5))))
        self._begin = choices.of("start_time", {name: Number(start) for name, start in self.starts.items()})
        if self._begin != ZERO:
            clocks = {name: Number(0.0 if name in settled else start) for name, start in self.starts.items()}
            model.start_at(choices.of("initial_time", clocks) if settled else self._begin)

    def added_to(self, mechanism: Mechanism, symbols: Symbols) -> Mechanism:
        if self._begin != ZERO:
            begin = symbols.translate(self._begin)
            mechanism = replace(mechanism, begin=call("max", begin, mechanism.begin) if mechanism.begin else begin)
        events = [
            Event(symbols.translate(time), settings=_settings(values, symbols), leads=True)
            for time, values in self._events
        ]
        return replace(mechanism, settling=self._settling, events=(*events, *mechanism.events))

    def _stages(self, periods: list[Period]) -> Iterator[_Stage]:
        """The first period, and each later one that changes something."""
        steady: dict[str, Formula] = {}  # what is known to stay as it was last set
        earlier: dict[str, Formula] = {}
        for index, period in enumerate(periods):
            now: dict[Formula, Formula] = {Time(): Number(period.start if period.start > -math.inf else 0.0)}
            values = {key: with_leaves(value, now) for key, (value, _) in period.changes.items() if value}
            if index and self._problem.version == 1:
                values = self._afresh(values, period, earlier)
            earlier = values
            news = {key: value for key, value in values.items() if value != steady.get(key)}
            steady = {key: value for key, value in (steady | values).items() if self._stays(key, value)}
            if news or not index:
                yield _Stage(period.start, news)

    def _stays(self, key: str, value: Formula) -> bool:
        return not self._is_state(key) and all(
            isinstance(node, Call | Number) or node in self._fixed for node in walk(value)
        )

    def _afresh(self, values: dict[str, Formula], period: Period, earlier: Collection[str]) -> dict[str, Formula]:
        """In version 1 a constant that is not set has the model's value again, which may be made of those that are."""
        model = self._model
        released = [key for key in earlier if key not in values and not self._is_state(key)]
        formulas = {key: model.initial_assignment(key) for key in model.elements if not self._is_state(key)}
        following = {
            key: tree
            for key, tree in formulas.items()
            if tree and key not in values and not any(map(self._is_state, ids_in(tree)))
        }
        following |= {key: self._own_value(key, period.changes[key].row.place) for key in released}
        found = dict(values)
        for _ in following:  # as often as the longest chain of them may need
            meanings: dict[Formula, Formula] = {Name(key): value for key, value in found.items()}
            changed = {key: with_leaves(tree, meanings) for key, tree in following.items()}
            news = {key: tree for key, tree in changed.items() if key in released or tree != following[key]}
            if news.items() <= found.items():
                break
            found |= news
        return found

    def _is_state(self, key: str) -> bool:
        return key in self._model.elements and self._model.changes(key)

    def _own_value(self, key: str, place: str) -> Formula:
        if (value := self._model.own_value(key)) is None:
            raise DataError(f"{place}: neither the model nor this condition gives {key} a value. Give it one.")
        return value

    def _event(self, stages: dict[str, list[_Stage]], index: int) -> tuple[Formula, dict[str, Formula]]:
        """An experiment with fewer periods has it at its start, where it changes nothing."""
        own = {
            name: each[index] if index < len(each) else _Stage(self.starts[name], {}) for name, each in stages.items()
        }
        time = self._choices.of(f"time_{index}", {name: Number(stage.start) for name, stage in own.items()})
        targets = dict.fromkeys(key for stage in own.values() for key in stage.values)
        return time, {
            key: self._choices.of(
                f"{key}_{index}", {name: each.values.get(key, Name(key)) for name, each in own.items()}
            )
            for key in targets
        }

    def _set_initial_values(self, firsts: dict[str, dict[str, Formula]]) -> None:
        model = self._model
        for key in dict.fromkeys(key for values in firsts.values() for key in values):
            options = {name: self._initial_value(key, name, values) for name, values in firsts.items()}
            numbers = {name: each.value for name, each in options.items() if isinstance(each, Number)}
            if len(numbers) < len(options):
                model.set_initial(key, self._choices.of(f"{key}_given", options))
            elif model.changes(key) or key in self.changing:
                model.set_initial(key, self._choices.of(f"{key}_initial", options))
            else:
                model.set_value(key, next(iter(numbers.values())))
                self._choices.give(key, numbers)

    def _initial_value(self, key: str, experiment: str, values: dict[str, Formula]) -> Formula:
        value = values.get(key, Name(key))
        if key not in ids_in(value):
            return value
        return with_leaves(value, {Name(key): self._own_value(key, f"{self._model.source}, in {experiment}")})


def start_of(periods: list[Period]) -> float:
    return next((period.start for period in periods if period.start > -math.inf), 0.0)


def _settings(trees: dict[str, Formula], symbols: Symbols) -> tuple[Setting, ...]:
    """Unlike an SBML event, a condition that resizes a compartment keeps the concentrations of its species."""
    values = {key: symbols.translate(tree) for key, tree in trees.items()}
    settings = {
        key: Setting(symbols.state(key), key in symbols.species or key in symbols.rules, symbols.as_state(key, value))
        for key, value in values.items()
    }
    for key, amount in symbols.amounts.items():
        species = symbols.species[key]
        if (size := values.get(species.getCompartment())) and not species.getHasOnlySubstanceUnits():
            settings[key] = Setting(
                amount, True, divide(multiply(values.get(key, symbols.meaning(key)), size), symbols.unit(key))
            )
    return tuple(settings.values())
