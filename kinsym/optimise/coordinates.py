"""Moving a parameter by a factor in what it stands for.

A constant is multiplied. One that the mechanism uses only in exponents that do not vary in time, as it does log k, a pK
or an activation energy, is shifted by as much as multiplies those exponentials. So the probes for plateaus and limits
are the same however a constant is written.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.formula.evaluation import GAS_CONSTANT, course_of
from kinsym.language.mechanism import Mechanism, definition_of, initial_name, names_behind, nodes_behind, varies
from kinsym.objective.objective import Objective
from kinsym.solve.system import System

_STEP = 1e-3  # relative; the exponents are linear, or nearly


class Coordinates(NamedTuple):
    values: Floats
    sizes: Floats  # the change in each parameter, for a change of 1 in that logarithm
    logarithmic: Flags

    def moved(self, logarithms: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self.logarithmic, self.values + self.sizes * logarithms, self.values * np.exp(logarithms))

    def only(self, own: Integers) -> Coordinates:
        return Coordinates(self.values[own], self.sizes[own], self.logarithmic[own])

    def sizes_at(self, values: Floats) -> Floats:
        return np.where(self.logarithmic, self.sizes, values)


def coordinates_of(objective: Objective, values: Floats) -> Coordinates:
    if not (exponents := _exponents(objective.system)):
        return Coordinates(values, values, np.zeros(len(values), dtype=bool))
    slopes = np.zeros(len(values))
    parameters = objective.parameters
    mechanism = objective.system.mechanism
    for index, own in enumerate(parameters.of_experiment):
        inputs = objective.inputs(values, index)
        for j in own.tolist():
            name = parameters.quantities[j]
            step = _STEP * (abs(values[j]) or 1.0)
            for exponent in exponents.get(name, ()):
                both = course_of(exponent, mechanism, inputs | {name: values[j] + np.array([0, step])}, 0.0, {})
                slopes[j] = np.fmax(slopes[j], abs(both[1] - both[0]) / step)
    logarithmic = (slopes > 0) & (slopes < math.inf)
    return Coordinates(values, np.where(logarithmic, 1 / np.where(logarithmic, slopes, 1.0), values), logarithmic)


@functools.lru_cache(maxsize=16)
def plain_logarithms(system: System) -> dict[str, float]:
    """The sizes of those that are alone in their exponents, as in 10^p, and so the same at any values."""
    mechanism = system.mechanism
    found = {}
    for name, exponents in _exponents(system).items():
        if all(names_behind(mechanism, [each]) == {name} for each in exponents):
            lines = np.array([course_of(each, mechanism, {name: np.arange(1.0, 4.0)}, 0.0, {}) for each in exponents])
            if np.allclose(np.diff(lines, 2), 0) and (slope := np.abs(np.diff(lines)).max()) > 0:
                found[name] = 1 / float(slope)
    return found


def working_formulas(mechanism: Mechanism) -> list[Formula]:
    """Those that a reading can depend on, as against the named ones that are only reported."""
    named = [name for name, each in mechanism.quantities.items() if each.formula and varies(mechanism, each.formula)]
    names = [
        *named,
        *mechanism.observables,
        *(initial_name(s) for s in mechanism.species if s not in mechanism.assigned),
    ]
    reported = {id(each.formula) for each in mechanism.quantities.values()}
    return [*map(Name, names), *(each for each in mechanism.formulas() if id(each) not in reported)]


def exponent_of(node: Formula) -> Formula | None:
    """The logarithm of an exponential, but for a constant."""
    match node:
        case Call("exp", (exponent,)):
            return exponent
        case Call("^", (base, exponent)) if not isinstance(exponent, Number):
            return Call("*", (exponent, Call("log", (base,))))
        case Call("arrhenius", (_, energy, at, reference)):
            gap = Call("+", (Call("/", (energy, reference)), Call("neg", (Call("/", (energy, at)),))))
            return Call("/", (gap, Number(GAS_CONSTANT)))
        case Call("eyring", (enthalpy, entropy, at)):
            return Call("/", (Call("+", (entropy, Call("neg", (Call("/", (enthalpy, at)),)))), Number(GAS_CONSTANT)))
    return None


_OUTSIDE = {"exp": (), "^": (0,), "arrhenius": (0, 2, 3), "eyring": (2,)}  # the arguments that are no exponent


def names_outside(mechanism: Mechanism, exponentials: list[Call]) -> set[str]:
    """The quantities that a reading depends on other than through the exponents of these."""
    hidden = set(exponentials)
    seen: set[Formula] = set()
    pending = working_formulas(mechanism)
    while pending:
        node = pending.pop()
        if isinstance(node, Call):
            pending += [node.arguments[k] for k in _OUTSIDE[node.function]] if node in hidden else node.arguments
        elif isinstance(node, Name | Concentration) and node not in seen:
            seen.add(node)
            pending += filter(None, [definition_of(mechanism, node)])
    return {node.name for node in seen if isinstance(node, Name)}


def exponentials_of(mechanism: Mechanism) -> list[Call]:
    nodes = nodes_behind(mechanism, working_formulas(mechanism))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, Call) and exponent_of(node)))


@functools.lru_cache(maxsize=16)
def _exponents(system: System) -> dict[str, list[Formula]]:
    mechanism = system.mechanism
    constant = [each for each in exponentials_of(mechanism) if not varies(mechanism, each)]
    outside = names_outside(mechanism, constant) if constant else set()
    found: dict[str, list[Formula]] = {}
    for exponent in filter(None, map(exponent_of, constant)):
        for name in names_behind(mechanism, [exponent]) - outside:
            found.setdefault(name, []).append(exponent)
    return found
