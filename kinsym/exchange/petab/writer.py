"""A fitted mechanism and its readings as the files of a PEtab problem, in version 1, which every tool reads.

Each run is a condition. A value that is one parameter in every run goes into the parameter table under its own id.
Any other that differs between runs is a column of the condition table, whose cells are numbers or parameters.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from kinsym.base.errors import MechanismError
from kinsym.exchange.petab.files import table_text
from kinsym.exchange.petab.formulas import write_formula
from kinsym.exchange.sbml.document import Refusal
from kinsym.exchange.sbml.identifiers import ID, Identifiers
from kinsym.exchange.sbml.writer import write_sbml
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time
from kinsym.language.formula.algebra import multiply
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import (
    Mechanism,
    Quantity,
    initial_name,
    names_behind,
    nodes_behind,
    varies,
    without_noise,
)
from kinsym.language.statements import Setting

Cell = float | str  # a number, or the name of one of the Estimates
_Row = dict[str, Cell]
_REACH = 1e6  # PEtab wants finite bounds: an open one is put at this multiple of the value


class Estimate(NamedTuple):
    value: float
    lower: float
    upper: float
    prior: tuple[float, float] | None = None  # the mean and the deviation of a normal one


class Reading(NamedTuple):
    signal: str
    time: float
    value: float
    sigma: float  # of no account where the mechanism has a noise line


class Run(NamedTuple):
    name: str
    values: dict[str, Cell]  # all that are not the mechanism's own fixed ones
    readings: list[Reading]


def write_problem(
    mechanism: Mechanism, estimates: dict[str, Estimate], runs: Sequence[Run], scale: float | None, stem: str
) -> dict[str, str]:
    """The tables and the model by their files' names, and last the YAML. A `scale` of every sigma is estimated too."""
    tables = _Tables(mechanism, estimates, runs, scale)
    observables = [tables.observable(signal) for signal in tables.observable_ids]
    files = {
        f"{stem}_model.xml": write_sbml(tables.model),
        f"{stem}_conditions.tsv": table_text([row for run in runs for row in tables.conditions(run)]),
        f"{stem}_observables.tsv": table_text(observables),
        f"{stem}_measurements.tsv": table_text([row for run in runs for row in tables.measurements(run)]),
        f"{stem}_parameters.tsv": table_text(tables.parameters()),
    }
    model, conditions, observed, measurements, parameters = (json.dumps(name, ensure_ascii=False) for name in files)
    listing = (
        f"format_version: 1\nparameter_file: {parameters}\nproblems:\n- sbml_files: [{model}]\n"
        f"  condition_files: [{conditions}]\n  observable_files: [{observed}]\n  measurement_files: [{measurements}]\n"
    )
    return files | {"": listing}


def cannot_say(mechanism: Mechanism, what: str) -> MechanismError:
    return MechanismError(
        f"{mechanism.source}: PEtab has no way to say {what}. Fit without that, or save the result as JSON."
    )


class _Tables:
    def __init__(
        self, mechanism: Mechanism, estimates: dict[str, Estimate], runs: Sequence[Run], scale: float | None
    ) -> None:
        self._mechanism = mechanism
        self._runs = runs
        self._estimates = estimates
        self._check_statements()
        given = dict.fromkeys(name for run in runs for name in run.values)
        settled = [_starting(each.name, each.is_species) for each in self._settings()]
        self._columns = [name for name in given if len({repr(self._cell(name, run)) for run in runs}) > 1]
        self._columns = list(dict.fromkeys([*self._columns, *settled]))
        self.model, self._holders = self._model([name for name in given if name not in settled])
        self._concentrations: dict[str, str] = {}  # in a vessel, where a species' own id means its amount
        if mechanism.vessel:
            self._add_concentrations()
        self._ids = Identifiers(self.model)
        self._ids.of |= {name: self._fresh(name) for name in mechanism.quantities if name not in self._ids.of}
        shared = {self._cell(name, runs[0]): name for name in given if name not in self._columns}
        self._estimate_ids = {
            name: self._id(shared[name]) if name in shared else self._fresh(name + "_fitted" * ("@" not in name))
            for name in estimates
        }
        self._scale = None if scale is None else (self._ids.fresh("sigma"), Estimate(scale, 0.0, math.inf))
        signals = dict.fromkeys(reading.signal for run in runs for reading in run.readings)
        self.observable_ids = {signal: self._ids.fresh(f"obs_{self._ids.of[signal]}") for signal in signals}
        self._condition_ids = {run.name: self._fresh(run.name) for run in runs}
        self._before_ids = {run.name: self._fresh(f"before {run.name}") for run in runs if self._settles(run)}
        self._constants: dict[str, Cell] = {}  # those that noise formulas use
        self._placeholders: dict[str, list[str | None]] = {}  # by signal, what each stands for; None is the sigma

    def parameters(self) -> list[_Row]:
        estimates = {self._estimate_ids[name]: each for name, each in self._estimates.items()}
        estimates |= dict([self._scale] if self._scale else [])
        fixed: list[_Row] = [
            {"parameterId": key, "parameterScale": "lin", "nominalValue": value, "estimate": 0}
            for key, value in self._constants.items()
            if key not in estimates
        ]
        return [*(_parameter(key, each) for key, each in estimates.items()), *fixed]

    def conditions(self, run: Run) -> Iterator[_Row]:
        cells = {name: self._written(self._cell(name, run)) for name in self._columns}
        if run.name in self._before_ids:
            before = {_starting(each.name, each.is_species): self._plain(each.value, run) for each in self._settings()}
            yield self._condition(self._before_ids[run.name], f"before {run.name}", cells | before)
        yield self._condition(self._condition_ids[run.name], run.name, cells)

    def observable(self, signal: str) -> _Row:
        key = self.observable_ids[signal]
        law = self._mechanism.noise.get(signal)
        distribution = law.distribution if law else "normal"
        self._placeholders[signal] = []
        try:
            noise = write_formula(self._deviation(signal))
        except Refusal as refusal:
            raise cannot_say(self._mechanism, f"the function {refusal} in the noise of {signal}") from None
        return {
            "observableId": key,
            "observableFormula": self._present(signal),
            "observableTransformation": "log" if distribution.startswith("log") else "lin",
            "noiseFormula": noise,
            "noiseDistribution": distribution.removeprefix("log"),
        }

    def measurements(self, run: Run) -> Iterator[_Row]:
        for signal, time, value, sigma in run.readings:
            overrides = [self._written(self._cell(name, run)) if name else sigma for name in self._placeholders[signal]]
            yield {
                "observableId": self.observable_ids[signal],
                "preequilibrationConditionId": self._before_ids.get(run.name, ""),
                "simulationConditionId": self._condition_ids[run.name],
                "time": time,
                "measurement": value,
                "noiseParameters": ";".join(map(str, overrides)),
            }

    def _check_statements(self) -> None:
        mechanism = self._mechanism
        if mechanism.response:
            raise cannot_say(mechanism, "the instrument's response")
        if mechanism.logged:
            raise cannot_say(mechanism, f"'input {mechanism.logged[0]}'")
        is_timed = mechanism.begin or mechanism.doses or mechanism.events or mechanism.vessel
        if mechanism.settling and (is_timed or mechanism.equilibria or _uses_time(mechanism)):
            raise cannot_say(mechanism, "'begin at steady state' beside events, a vessel, equilibria or a use of t")
        settled = {_starting(each.name, each.is_species) for each in self._settings()}
        if used := sorted(
            settled & names_behind(mechanism, mechanism.formulas()) & set(map(initial_name, mechanism.species))
        ):
            raise cannot_say(mechanism, f"{used[0]} in a formula, where 'begin at steady state' sets that species")
        for name in map(initial_name, mechanism.held):
            if name not in settled and settled & names_behind(mechanism, [Name(name)]):
                raise cannot_say(mechanism, f"a held species that follows a value of 'begin at steady state': {name}")

    def _model(self, given: list[str]) -> tuple[Mechanism, dict[str, str]]:
        """With the first run's values. What changes in a run gets a constant to start from, which is its *holder*."""
        mechanism = self._mechanism
        quantities = {name: Quantity(name, each.value, each.formula) for name, each in mechanism.quantities.items()}
        changing = {*replace(mechanism, settling=None).changing, *map(initial_name, mechanism.species)}
        holders = {}
        for name in dict.fromkeys([*given, *self._columns]):
            cell = self._cell(name, self._runs[0])
            holder = name
            if name in changing and name in given:
                holder = holders[name] = self._unused(f"{name[1:-2] if name.endswith(']0') else name}_0", quantities)
                quantities[name] = Quantity(name, formula=Name(holder))
            quantities[holder] = Quantity(holder, self._estimates[cell].value if isinstance(cell, str) else cell)
        return without_noise(replace(mechanism, quantities=quantities, settling=None, from_fit=True)), holders

    def _add_concentrations(self) -> None:
        quantities = dict(self.model.quantities)
        for species in self.model.species:
            name = self._concentrations[species] = self._unused(f"{species}_concentration", quantities)
            quantities[name] = Quantity(name, formula=Concentration(species))
        self.model = replace(self.model, quantities=quantities)

    def _unused(self, name: str, quantities: dict[str, Quantity]) -> str:
        while name in quantities or name in self._mechanism.quantities or name in self._mechanism.species:
            name += "_"
        return name

    def _present(self, name: str) -> str:
        """The id for a concentration or a value as it is at each moment."""
        return self._ids.of[self._concentrations.get(name, name)]

    def _fresh(self, name: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        return self._ids.fresh(stem if ID.fullmatch(stem) else f"x_{stem}")

    def _id(self, name: str) -> str:
        return self._ids.of[self._holders.get(name, name)]

    def _cell(self, name: str, run: Run) -> Cell:
        quantity = self._mechanism.quantities[name]
        return (
            run.values[name]
            if name in run.values
            else self._constant(quantity.formula or Number(quantity.value or 0.0), run)
        )

    def _constant(self, formula: Formula, run: Run) -> Cell:
        if isinstance(formula, Name):
            return self._cell(formula.name, run)
        numbers = {name: cell for name, cell in run.values.items() if not isinstance(cell, str)}
        is_fitted = any(name in run.values and name not in numbers for name in names_behind(self._mechanism, [formula]))
        if is_fitted or (value := value_of(formula, self._mechanism.quantities, numbers)) is None:
            raise cannot_say(self._mechanism, "a formula of fitted values in 'begin at steady state'")
        return value

    def _plain(self, formula: Formula, run: Run) -> Cell:
        return self._written(self._constant(formula, run))

    def _written(self, cell: Cell) -> Cell:
        return self._estimate_ids[cell] if isinstance(cell, str) else cell

    def _settings(self) -> tuple[Setting, ...]:
        return self._mechanism.settling.settings if self._mechanism.settling else ()

    def _settles(self, run: Run) -> bool:
        settling = self._mechanism.settling
        return bool(settling and (settling.condition is None or self._constant(settling.condition, run)))

    def _condition(self, key: str, name: str, cells: dict[str, Cell]) -> _Row:
        species = {initial_name(each.name): each.name for each in self._settings() if each.is_species}
        columns = {
            self._id(species.get(column, column)): cell
            for column, cell in cells.items()
            if column in self.model.quantities
        }
        return {"conditionId": key, "conditionName": name if name == key else f"run {name}", **columns}

    def _deviation(self, signal: str) -> Formula:
        if law := self._mechanism.noise.get(signal):
            return self._in_ids(law.deviation, signal)
        sigmas = {each.sigma for run in self._runs for each in run.readings if each.signal == signal}
        stated = self._placeholder(signal, None) if len(sigmas) > 1 else Number(sigmas.pop())
        return multiply(Name(self._scale[0]), stated) if self._scale else stated

    def _in_ids(self, formula: Formula, signal: str) -> Formula:
        """With named formulas written out, for those that only the noise uses are not in the model."""
        match formula:
            case Call(function, arguments):
                return Call(function, tuple(self._in_ids(argument, signal) for argument in arguments))
            case Name(name) if name != signal and (definition := self._mechanism.quantities[name].formula):
                return self._in_ids(definition, signal)
            case Name(name) if name in self._columns:
                return self._placeholder(signal, name)
            case Name(name) if name != signal and not varies(self._mechanism, formula):
                if name.endswith("]0") and name not in self._holders:
                    return Number(self._mechanism.quantities[name].value or 0.0)
                self._constants[self._id(name)] = self._cell(name, self._runs[0])
                return Name(self._id(name))
            case Name(name) | Concentration(name):
                return Name(self._present(name))
        return formula

    def _placeholder(self, signal: str, name: str | None) -> Formula:
        own = self._placeholders[signal]
        if name not in own:
            own.append(name)
        return Name(f"noiseParameter{own.index(name) + 1}_{self.observable_ids[signal]}")


def _uses_time(mechanism: Mechanism) -> bool:
    """In its rates. Their time stands still while the mechanism settles, and PEtab's does not."""
    rates = [*(reaction.rate_law() for reaction in mechanism.reactions), *mechanism.equations.values()]
    return Time() in nodes_behind(mechanism, rates)


def _starting(name: str, is_species: bool) -> str:
    return initial_name(name) if is_species else name


def _parameter(key: str, estimate: Estimate) -> _Row:
    value, lower, upper, prior = estimate
    logarithmic = value > 0 and (lower > 0 or (lower == 0 and upper == math.inf))
    reach = _REACH * (value if logarithmic else max(abs(value), 1.0))
    if logarithmic and lower == 0:
        lower = value / _REACH
    row: _Row = {
        "parameterId": key,
        "parameterScale": "log10" if logarithmic else "lin",
        "lowerBound": lower if lower > -math.inf else -reach,
        "upperBound": upper if upper < math.inf else reach,
        "nominalValue": value,
        "estimate": 1,
    }
    if prior:
        row |= {"objectivePriorType": "normal", "objectivePriorParameters": ";".join(map(repr, prior))}
    return row
