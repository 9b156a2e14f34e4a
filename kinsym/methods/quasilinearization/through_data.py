"""A first trajectory drawn through the readings. About it, the first iterate needs no guess of the rate constants.

With the concentrations taken from the data, rates that are linear in their constants make the first iterate a linear
regression, whatever values it starts from.
"""

from __future__ import annotations

import math

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.data.experiment import Experiment
from kinsym.language.formula import Call, Concentration, Formula, Name
from kinsym.language.mechanism import Mechanism, initial_name
from kinsym.methods.quasilinearization.linearised import BEGINS, EPOCH, LENGTH, NODES, TERMS, Curve
from kinsym.objective.objective import Objective

_FEWEST_READINGS = 4  # straight lines through fewer say little of a curve's shape


def can_be_drawn(objective: Objective) -> bool:
    """Whether every experiment has readings of all the changing species that the rates depend on."""
    kernels = objective.system.kernels
    mechanism = objective.system.mechanism
    changing = {state for changes in kernels.changes for state, _ in changes}
    used = {column - 1 for name in ("rates", "pools") for row in kernels.columns.get(name, []) for column in row}
    needed = [kernels.states[state] for state in changing & used]
    if not needed or mechanism.doses or mechanism.begin is not None:
        return False
    return all(len(_readings(run, name)[0]) >= _FEWEST_READINGS for run in objective.experiments for name in needed)


def enter_linearly(mechanism: Mechanism, names: set[str]) -> bool:
    """Whether the rates are linear in these parameters taken together, and nothing else depends on them."""
    laws = [formula for reaction in mechanism.reactions for formula in (reaction.constant, reaction.rate) if formula]
    others = [order for reaction in mechanism.reactions for order in reaction.orders.values()]
    others += [Name(name) for name in (*mechanism.observables, *map(initial_name, mechanism.species))]

    def degree(formula: Formula | None) -> float:
        if isinstance(formula, Name) and formula.name in mechanism.quantities:
            return 1 if formula.name in names else degree(mechanism.quantities[formula.name].formula)
        if isinstance(formula, Concentration):
            return degree(mechanism.assigned.get(formula.species))
        if not isinstance(formula, Call):
            return 0
        degrees = [degree(argument) for argument in formula.arguments]
        if formula.function in ("+", "neg") or (formula.function == "/" and not degrees[1]):
            return max(degrees)
        return sum(degrees) if formula.function == "*" else math.inf if any(degrees) else 0

    return all(degree(law) <= 1 for law in [*laws, *mechanism.equations.values()]) and not any(map(degree, others))


def curves_through(objective: Objective) -> list[Curve]:
    """Straight lines from reading to reading. A species with no readings has no curve."""
    curves = []
    system = objective.system
    for experiment in objective.experiments:
        knots = np.union1d(experiment.times[experiment.times > 0], 0.0)
        states = np.full((len(knots), len(system.kernels.states)), np.nan)
        for column, name in enumerate(system.kernels.states):
            times, values = _readings(experiment, name)
            initial = system.mechanism.quantities[initial_name(name)]
            first = experiment.conditions.get(initial.name, None if initial.fitted else initial.value)
            if len(times) >= _FEWEST_READINGS:
                states[:, column] = np.interp(knots, times, values)
                states[0, column] = states[0, column] if first is None else first
        steps = np.zeros((len(knots) - 1, NODES + 1))
        steps[:, EPOCH] = 1  # the reaction has begun, and there are no doses
        steps[:, BEGINS] = knots[:-1]
        steps[:, LENGTH] = np.diff(knots)
        steps[:, TERMS] = 1
        curves.append(Curve(steps, np.stack([states[:-1], np.diff(states, axis=0)], axis=1)))
    return curves


def _readings(experiment: Experiment, name: str) -> tuple[Floats, Floats]:
    """The distinct times at which a species was read, and the mean at each."""
    if experiment.table is None:
        return np.empty(0), np.empty(0)
    values = experiment.table.values[:, [each == name for each in experiment.table.names]]
    rows, columns = np.nonzero(~np.isnan(values))
    times, groups = np.unique(experiment.times[rows], return_inverse=True)
    return times, np.bincount(groups, values[rows, columns]) / np.bincount(groups)
