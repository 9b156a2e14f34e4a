"""What the tables' ids refer to. Aliases are resolved, and an id that refers to nothing is refused at its row."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from kinsym.base.text import counted, did_you_mean
from kinsym.exchange.petab.files import Row
from kinsym.exchange.petab.formulas import ids_in, with_leaves
from kinsym.exchange.petab.model import EditedModel
from kinsym.exchange.petab.periods import start_of
from kinsym.exchange.petab.problem import Change, Measurement, Observable, Period, Problem
from kinsym.exchange.sbml.document import Refusal, within_limits
from kinsym.language.formula import Formula, Name, Time


def resolved(problem: Problem, model: EditedModel) -> Problem:
    """In the model's own ids. The model gains the parameters that only the tables have."""
    model.reserve([*problem.parameters, *problem.observables, *problem.aliases])
    aliases = _aliases(problem, model)
    _add_parameters(problem, model, aliases)
    names = _Names(problem, model, aliases)
    experiments = {name: list(map(names.period, periods)) for name, periods in problem.experiments.items()}
    observables = {key: names.observable(key) for key in problem.observables if key in names.measured}
    measurements = list(map(names.measurement, problem.measurements))
    return replace(problem, observables=observables, experiments=experiments, measurements=measurements)


def _aliases(problem: Problem, model: EditedModel) -> dict[str, str]:
    aliases = {}
    for key, (target, row) in problem.aliases.items():
        if key in model.elements:
            raise row.error(f"the model has an id {key} already. Choose another petabEntityId.")
        if target in model.elements or target in model.reactions:
            aliases[key] = target
        elif not model.make_global(key, target):
            raise row.error(f"the model has nothing with the id '{target[:60]}'.{did_you_mean(target, model.elements)}")
    return aliases


def _add_parameters(problem: Problem, model: EditedModel, aliases: dict[str, str]) -> None:
    for key, (quantity, row) in problem.parameters.items():
        target = aliases.get(key, key)
        if target in model.reactions or (
            target in model.elements and (model.is_assigned(target) or model.kind(target) == "species")
        ):
            raise row.error(f"{key} is not a constant of the model. Give its formula or its initial value a parameter.")
        value = min(max(1.0, quantity.lower), quantity.upper) if quantity.value is None else quantity.value
        if key in model.elements:
            model.set_value(key, value)
        else:
            model.add_parameter(key, value)
        if target != key:
            model.set_initial(target, Name(key))


class _Names:
    def __init__(self, problem: Problem, model: EditedModel, aliases: dict[str, str]) -> None:
        self._problem = problem
        self._model = model
        self._aliases = aliases
        self._meanings: dict[Formula, Formula] = {Name(key): Name(target) for key, target in aliases.items()}
        if "time" in model.elements and problem.version == 1:  # a reserved word only from version 2 on
            self._meanings[Time()] = Name("time")
        self._known = {*model.elements, *model.reactions}
        self._known |= {
            each.getId() for each in model.sbml.getListOfAllElements() if each.getElementName() == "speciesReference"
        }
        self.measured = {each.observable for each in problem.measurements}

    def formula(self, tree: Formula, row: Row, own: Collection[str] = ()) -> Formula:
        tree = with_leaves(tree, self._meanings)
        for key in ids_in(tree):
            if key not in self._known and key not in own:
                hint = did_you_mean(key, self._known) or " Add it to the parameter table."
                raise row.error(f"{key} is neither in the model nor among the parameters.{hint}")
        return tree

    def observable(self, key: str) -> Observable:
        each = self._problem.observables[key]
        try:
            formula = self.formula(self._without_observables(each.formula), each.row, each.placeholders)
            noise = self._without_observables(each.noise, key)
        except (Refusal, RecursionError):
            raise each.row.error(f"the formula of {key} depends on itself, or is too large.") from None
        own = [key, *each.placeholders, *each.noise_placeholders]
        return each._replace(formula=formula, noise=self.formula(noise, each.row, own))

    def _without_observables(self, tree: Formula, kept: str = "") -> Formula:
        observables = self._problem.observables
        used = [key for key in ids_in(tree) if key in observables and key not in self._known and key != kept]
        return within_limits(
            with_leaves(tree, {Name(key): self._without_observables(observables[key].formula) for key in used})
        )

    def period(self, period: Period) -> Period:
        changes = {}
        for key, (value, row) in period.changes.items():
            target = self._aliases.get(key, key)
            if key in self._problem.parameters:
                raise row.error(f"{key} is in the parameter table, so a condition cannot set it. Keep one of the two.")
            if target not in self._model.elements:
                self._add_output_parameter(target, row)
            if self._model.is_assigned(target):
                raise row.error(f"a rule of the model gives {key}, so a condition cannot set it. Keep one of the two.")
            changes[target] = Change(value and self.formula(value, row), row)
        return Period(period.start, changes)

    def _add_output_parameter(self, key: str, row: Row) -> None:
        """Conditions may set a name that only the observables use."""
        observables = self._problem.observables.values()
        if not any(key in ids_in(tree) for each in observables for tree in (each.formula, each.noise)):
            raise row.error(
                f"the model has no species, parameter or compartment {key}.{did_you_mean(key, self._known)}"
            )
        self._model.reserve([key])
        self._model.elements[self._model.add_parameter(key, 0.0)].unsetValue()
        self._known.add(key)

    def measurement(self, each: Measurement) -> Measurement:
        row = each.row
        if (observable := self._problem.observables.get(each.observable)) is None:
            hint = did_you_mean(each.observable, self._problem.observables)
            raise row.error(f"the observable table has no {each.observable}.{hint}")
        for column, given, wanted in (
            ("observableParameters", each.overrides, observable.placeholders),
            ("noiseParameters", each.noise_overrides, observable.noise_placeholders),
        ):
            if len(given) != len(wanted):
                raise row.error(
                    f"{column} has {counted(len(given), 'value')}, and {each.observable} takes {len(wanted)}."
                )
        if each.time < (start := start_of(self._problem.experiments[each.experiment])):
            raise row.error(f"the time {each.time:g} is before the experiment starts, at {start:g}.")
        if observable.distribution.startswith("log") and each.value <= 0:
            raise row.error(f"the noise of {each.observable} is in its logarithm, so a measurement must be above 0.")
        return each._replace(
            overrides=tuple(self.formula(tree, row) for tree in each.overrides),
            noise_overrides=tuple(self.formula(tree, row) for tree in each.noise_overrides),
        )
