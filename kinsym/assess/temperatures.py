"""Rate constants against temperature: as the fitted law gives them, and as each experiment does by itself.

The law's errors come by the delta method, with central differences. For its *free* values, each experiment is fitted
alone for a factor on each constant; a factor far from 1 shows where the law fails.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.assess.uncertainty import quoted
from kinsym.base.arrays import Floats
from kinsym.base.errors import KinsymError
from kinsym.language import Mechanism, write_formula
from kinsym.language.formula import Call, Formula, Name
from kinsym.language.mechanism import Quantity, names_behind, temperatures_in
from kinsym.methods.gauss_newton import least_squares
from kinsym.objective.parameters import parameters_of
from kinsym.solve.system import System

_COLDEST = 150.0  # a T that no law calls kelvin, and that is below this, may well be in degrees Celsius
_STEP = 1e-3  # of a standard error: the formula is linear over so short a step


class Constant(NamedTuple):
    """Each array has a number for each experiment, or NaN."""

    label: str
    values: Floats
    errors: Floats
    free_values: Floats
    free_errors: Floats


def kelvins_of(fit: Fit) -> Floats | None:
    """Each experiment's temperature, if they differ and some rate constant follows them."""
    mechanism = fit.objective.system.mechanism
    stated = temperatures_in(mechanism)
    guessed = [Name(name) for name in mechanism.quantities if name in ("T", "temp", "Temp", "temperature")]
    for formula in [*stated, *guessed] if len(fit.objective.experiments) > 1 else []:
        kelvins = evaluated(fit, formula, fit.values)
        if np.ptp(kelvins) > 0 and kelvins.min() > (0 if formula in stated else _COLDEST):
            return kelvins if _varying(fit, kelvins) else None
    return None


def constants_of(fit: Fit, kelvins: Floats) -> list[Constant]:
    labels = _varying(fit, kelvins)
    factors, factor_errors = _free_factors(fit, list(labels))
    found = []
    for (formula, label), factor, error in zip(labels.items(), factors, factor_errors, strict=True):
        values = evaluated(fit, formula, fit.values)
        found.append(Constant(label, values, errors_of(fit, formula), values * factor, values * error))
    return found


def evaluated(fit: Fit, formula: Formula, values: Floats) -> Floats:
    return np.array([fit.objective.value_of(formula, values, index) for index in range(len(fit.objective.experiments))])


def errors_of(fit: Fit, formula: Formula) -> Floats:
    steps = _STEP * np.where(fit.errors > 0, fit.errors, np.abs(fit.values) * _STEP + 1e-300)
    behind = names_behind(fit.objective.system.mechanism, [formula])
    derivatives = np.zeros((len(fit.objective.experiments), len(steps)))
    for name in behind & set(fit.objective.parameters.quantities):
        moving = np.array(fit.objective.parameters.quantities) == name  # each experiment has one of these at most
        above = evaluated(fit, formula, fit.values + steps * moving)
        below = evaluated(fit, formula, fit.values - steps * moving)
        change = above - below
        for index, own in enumerate(fit.objective.parameters.of_experiment):
            derivatives[index, own[moving[own]]] = change[index] / (2 * steps[own[moving[own]]])
    with np.errstate(invalid="ignore"):
        return quoted(fit).covariance.errors_of(derivatives)


def _varying(fit: Fit, kelvins: Floats) -> dict[Formula, str]:
    """The reactions' constants, and the factors of rate laws, that change with the temperature."""
    mechanism = fit.objective.system.mechanism
    labels = dict[Formula, str]()
    for reaction in mechanism.reactions:
        scheme = " → ".join(" + ".join(side) or "0" for side in (reaction.reactants, reaction.products))
        for formula in [reaction.constant] if reaction.constant is not None else _constants_in(reaction.rate):
            labels.setdefault(formula, formula.name if isinstance(formula, Name) else scheme)
    for formula in (each for side in mechanism.equations.values() for each in _constants_in(side)):
        labels.setdefault(formula, write_formula(formula.arguments[0] if isinstance(formula, Call) else formula))
    runs = fit.objective.experiments
    temperatures = temperatures_in(mechanism)
    conditions = [*temperatures, *(Name(name) for run in runs for name in run.conditions)]
    each = {formula: evaluated(fit, formula, fit.values) for formula in labels if formula not in conditions}
    apart = [int(kelvins.argmin()), int(kelvins.argmax())]
    return {key: labels[key] for key, values in each.items() if values.min() > 0 and np.ptp(values[apart]) > 0}


def _constants_in(formula: Formula | None) -> list[Formula]:
    """The names and temperature laws in it, at any depth: within sums and functions as well as products."""
    if isinstance(formula, Call) and formula.function not in ("arrhenius", "eyring"):
        return [factor for argument in formula.arguments for factor in _constants_in(argument)]
    return [formula] if isinstance(formula, Call | Name) else []


def _free_factors(fit: Fit, constants: list[Formula]) -> tuple[Floats, Floats]:
    """Fit each experiment alone for a factor on each constant, with all else held. Constants x experiments."""
    names = [f"\nfactor {k}" for k in range(len(constants))]  # no user's name holds a line break
    objective = fit.objective
    shape = (len(constants), len(fit.objective.experiments))
    system = System(_with_factors(objective.system.mechanism, dict(zip(constants, names, strict=True))))
    options = replace(fit.options, method="gauss-newton", prior=None)
    factors = np.full(shape, np.nan)
    errors = np.full(shape, np.nan)
    for index, run in enumerate(objective.experiments):
        inputs = objective.inputs(fit.values, index)
        held = replace(run, conditions={name: value for name, value in inputs.items() if name not in run.varying})
        try:
            alone = objective.replaced([held], system=system, parameters=parameters_of(system, [held]))
            own = Fit(alone, least_squares(alone, np.ones(len(names))), options)
            if own.estimate.converged:
                factors[:, index] = own.values
                errors[:, index] = own.errors
        except KinsymError:
            continue
    return factors, errors


def _with_factors(mechanism: Mechanism, names: dict[Formula, str]) -> Mechanism:
    def scaled(formula: Formula) -> Formula:
        if formula in names:
            return Call("*", (Name(names[formula]), formula))
        return Call(formula.function, tuple(map(scaled, formula.arguments))) if isinstance(formula, Call) else formula

    factors = {name: Quantity(name, 1.0, fitted=True, lower=0.0) for name in names.values()}
    return replace(
        mechanism,
        quantities={name: replace(each, uncertain=None) for name, each in mechanism.quantities.items()} | factors,
        reactions=tuple(
            replace(each, constant=each.constant and scaled(each.constant), rate=each.rate and scaled(each.rate))
            for each in mechanism.reactions
        ),
        equations={name: scaled(side) for name, side in mechanism.equations.items()},
    )
