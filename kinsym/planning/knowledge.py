"""What is known before the new runs: a mechanism, the values to plan at, and any data with their deviations."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError
from kinsym.base.logged import Logged
from kinsym.base.options import DEFAULTS, Options
from kinsym.base.text import listed
from kinsym.data.experiment import Experiment, Study, Table
from kinsym.data.series import Series
from kinsym.language.editing import with_fitted
from kinsym.language.formula import Name
from kinsym.language.mechanism import Mechanism, initial_name, names_behind, temperatures_in
from kinsym.language.signs import nonnegative
from kinsym.language.units.conversion import asked_units, plain_values
from kinsym.model import Model
from kinsym.objective.kinetics import Kinetics
from kinsym.objective.noise import Noise
from kinsym.objective.objective import Objective
from kinsym.objective.parameters import parameters_of
from kinsym.objective.spectra.model import SpectralModel
from kinsym.optimise.coordinates import exponentials_of
from kinsym.report.fitted_mechanism import mechanism_of
from kinsym.report.record import Record, fitted_in, floats
from kinsym.result import Result
from kinsym.solve.system import System

_KNOWN_NOISE = Noise(known_scale=True, unit=1.0)
_TOLERANCE = 1e-8  # of the integration: a looser one would make a flat direction look determined
_STUDENT = math.sqrt(7 / 5)  # the Gaussian deviation that tells as much as robust noise of scale 1


@dataclass
class Knowledge:
    system: System
    study: Study  # every block's sigma is its true deviation
    values: dict[str, float]  # of the parameters, by their reported names. NaN where there is none
    settings: dict[str, float] = field(default_factory=dict)  # conditions that hold for every new run
    spectral: SpectralModel = field(default_factory=SpectralModel)
    options: Options = DEFAULTS
    fit: Fit | None = None  # if its normal matrix is the data's information
    shows_noise: bool = True  # or else the deviations are still to be given
    inputs: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    summary: Record = field(default_factory=dict)  # of the fit in hand, with its findings and the errors it quotes

    @property
    def mechanism(self) -> Mechanism:
        return self.system.mechanism

    def objective(self, experiments: Sequence[Experiment], values: Mapping[str, float] | None = None) -> Objective:
        """In deviations, and starting from the values. The parameters of `noise` lines are held."""
        held = {name: self.typical(name) for name in self.mechanism.noise_parameters()}
        held = {name: 1.0 if math.isnan(value) else value for name, value in held.items()}
        runs = [replace(run, conditions=held | run.conditions) for run in experiments]
        parameters = parameters_of(self.system, runs)
        known = self.values | dict(values or {})
        start = [
            known.get(name, stated if self.mechanism.quantities[quantity].uncertain else self.typical(quantity))
            for name, quantity, stated in zip(parameters.names, parameters.quantities, parameters.start, strict=True)
        ]
        parameters = replace(parameters, start=np.array(start, dtype=float))
        kinetics = Kinetics(self.system, parameters, self.options.solver, min(self.options.rtol, _TOLERANCE), True)
        return Objective(kinetics, replace(self.study, experiments=runs), _KNOWN_NOISE, self.spectral)

    def typical(self, name: str) -> float:
        """A quantity's value in the last run that has one."""
        for run in reversed(self.study.experiments):
            if (value := self.values.get(f"{name}@{run.name}", run.conditions.get(name))) is not None:
                return self.values.get(name, value)
        stated = self.mechanism.quantities[name].value
        return self.values.get(name, math.nan if stated is None else stated)


def constants_of(mechanism: Mechanism) -> list[str]:
    """The values that rates and equilibria depend on, other than amounts, temperatures and volumes."""
    laws = [*(each.rate_law() for each in mechanism.reactions), *mechanism.equations.values()]
    laws += [each.constant for each in mechanism.equilibria]
    names = names_behind(mechanism, laws or [*map(Name, mechanism.observables), *mechanism.assigned.values()])
    names -= {*conditions_of(mechanism), *mechanism.logged, mechanism.vessel and mechanism.vessel.volume}
    return [name for name, each in mechanism.quantities.items() if name in names and each.formula is None]


def conditions_of(mechanism: Mechanism) -> list[str]:
    """The initial amounts and the temperatures."""
    names = names_behind(mechanism, temperatures_in(mechanism)) | set(map(initial_name, mechanism.species))
    return [name for name, each in mechanism.quantities.items() if name in names and each.formula is None]


def absent_from(mechanism: Mechanism) -> list[str]:
    """The values in its rates that are fixed at zero, as the amount of an inhibitor may be."""
    quantities = mechanism.quantities
    return [name for name in constants_of(mechanism) if quantities[name].value == 0 and not quantities[name].fitted]


def with_unknowns(model: Model, wanted: Sequence[str], given: Collection[str]) -> tuple[Model, list[str]]:
    """A mechanism with nothing to fit is planned for its constants. `given` names the conditions that are set."""
    mechanism = model._mechanism
    quantities = mechanism.quantities
    open_ = set(mechanism.parameters) - {*given, *mechanism.noise_parameters()}
    is_fixed = not open_ or (mechanism.from_fit and open_.isdisjoint(constants_of(mechanism)))
    names = [name for name in wanted if name in quantities and quantities[name].formula is None]
    if is_fixed:
        orders = names_behind(mechanism, [order for each in mechanism.reactions for order in each.orders.values()])
        settled = orders | _references(mechanism) | set(absent_from(mechanism))
        names += [name for name in constants_of(mechanism) if name not in settled]
    names = [name for name in dict.fromkeys(names) if name not in given and not quantities[name].fitted]
    if not names:
        return model, []
    cause = "every constant is fixed, so " * is_fixed
    remark = f"In {mechanism.source} {cause}{listed(names, 8)} will count as fitted. To choose, write '~' for '='."
    return Model(with_fitted(mechanism, names), model._inputs), [remark.replace("In <text>", "In the mechanism")]


def _references(mechanism: Mechanism) -> set[str]:
    return names_behind(
        mechanism, [call.arguments[3] for call in exponentials_of(mechanism) if call.function == "arrhenius"]
    )


def of_mechanism(model: Model, options: Options, varied: Collection[str], wanted: Sequence[str]) -> Knowledge:
    """With no data. A value that is set for a fitted name is its guess, unless it is an amount or a temperature."""
    stated = model._mechanism
    given = {name: value for name, value in (options.set or {}).items() if name in stated.quantities}
    amounts = {*conditions_of(stated), *(stated.parameters if stated.from_fit else ())}
    model, remarks = with_unknowns(model, wanted, {*varied, *(amounts & given.keys())})
    units = asked_units(model._mechanism, options.time_unit, options.concentration_unit)
    model = model._in_units(units) if options.time_unit or options.concentration_unit else model
    mechanism = model._mechanism
    given = dict(plain_values(mechanism, given, units))
    for name in (each for each in nonnegative(mechanism) if given.get(each, 0.0) < 0):
        raise OptionError(f"{name} is {nonnegative(mechanism)[name]}, and cannot be set below zero.")
    values = {name: value for name, value in given.items() if name in mechanism.parameters and name not in amounts}
    study = Study([], time_unit=units.time, concentration_unit=units.concentration)
    if mechanism.units and not (mechanism.units.pinned and mechanism.from_fit):
        study = Study([], time_unit=units.time or "s", concentration_unit=units.concentration_label)
    settings = {name: float(value) for name, value in given.items() if name not in values}
    inputs = [mechanism.source, *model._inputs]
    return Knowledge(model._system, study, values, settings, options=options, inputs=inputs, remarks=remarks)


def of_result(result: Result) -> Knowledge:
    known = _of_fit(result._fit) if hasattr(result, "_fit") else _of_record(result)
    known.inputs = list(result._inputs)
    known.summary = result._view.summary
    return known


def _of_fit(fit: Fit) -> Knowledge:
    objective = fit.objective
    shows_noise = objective.noise.known_scale or fit.variance > fit.least_variance
    kinds = {name: group.likelihood.name for group in objective.noise.groups for name in group.names}
    scale = math.sqrt(fit.variance) if shows_noise else 1.0
    study = replace(objective.study, experiments=[_in_deviations(run, scale, kinds) for run in objective.experiments])
    values = dict(zip(fit.names, fit.values.tolist(), strict=True))
    remarks = _cautions(kinds, fit.options.prior is not None)
    own = fit if shows_noise else None
    return Knowledge(
        objective.system, study, values, {}, objective.spectral, fit.options, own, shows_noise, [], remarks
    )


def _of_record(result: Result) -> Knowledge:
    view = result._view
    record = view.record
    if record.get("spectra"):
        raise OptionError("A saved result does not hold its spectra. Give design the mechanism and the data instead.")
    kinds = {name: each["model"] for each in record.get("noise") or () for name in each["columns"]}
    is_absolute = record.get("absolute_sigma") or any(
        each["stated"] or "scale" in each or each["model"] in ("proportional", "poisson")
        for each in record.get("noise") or ()
    )
    runs = list(map(_saved_run, view.part("experiments")))
    size = max(float(np.nanmax(np.abs(run.table.values / run.table.sigma))) for run in runs if run.table)  # type: ignore[operator]
    scale = 1.0 if is_absolute else math.sqrt(result.ssq / result.dof) if result.dof > 0 else 0.0
    shows_noise = bool(is_absolute) or scale > 1e-6 * size
    runs = [_in_deviations(run, scale if shows_noise else 1.0, kinds) for run in runs]
    study = Study(runs, time_unit=record.get("time_unit"), concentration_unit=record.get("concentration_unit"))
    values = {name: entry["value"] for name, entry in fitted_in(record).items()}
    remarks = _cautions(kinds, (record.get("options") or {}).get("prior") is not None)
    return Knowledge(System(mechanism_of(view)), study, values, shows_noise=shows_noise, remarks=remarks)


def _saved_run(entry: Record) -> Experiment:
    times = np.nan_to_num(floats(entry["times"]), nan=math.inf)

    def matrix(key: str, default: float) -> Floats:
        return np.column_stack([floats(each.get(key) or [default] * len(times)) for each in entry["columns"]])

    names = [each["name"] for each in entry["columns"]]
    table = Table(names, matrix("observed", math.nan), matrix("sigma", 1.0), censored=matrix("censored", 0.0))
    run = Experiment(entry["name"], times, table, conditions=dict(entry["conditions"]))
    if series := entry.get("series"):
        others = {name: floats(each) for name, each in series["values"].items() if name != series["vary"]}
        run.series = Series(series["vary"], others, math.inf if series["at"] is None else series["at"])
    for name, log in (entry.get("logged") or {}).items():
        run.logged[name] = Logged(floats(log["times"]), floats(log["values"]))
    return run


def _in_deviations(run: Experiment, scale: float, kinds: Mapping[str, str]) -> Experiment:
    """As Gaussian readings. Those beyond a limit are left out."""

    def whitened(block: Any, names: Sequence[str]) -> Any:
        factors = np.array([[_STUDENT if kinds.get(name) == "robust" else 1.0 for name in names]])
        sigma = scale * factors * (np.ones((1, block.values.shape[1])) if block.sigma is None else block.sigma)
        values = block.values if block.censored is None else np.where(block.censored, np.nan, block.values)
        return replace(block, values=values, sigma=sigma, shares=None, censored=None)

    table = run.table and whitened(run.table, run.table.names)
    return replace(run, table=table, spectra=run.spectra and whitened(run.spectra, ["spectra"]))


def _cautions(kinds: Mapping[str, str], has_prior: bool) -> list[str]:
    remarks = ["The option prior is not counted. Write what is known as 'k ~ 0.3 ± 0.02'."] * has_prior
    if {"correlated", "flicker"} & set(kinds.values()):
        remarks.append(
            "The noise in hand is correlated, but the plan takes readings as independent, so it promises too much. "
            "Make the repeats of a reading in separate runs."
        )
    return remarks
