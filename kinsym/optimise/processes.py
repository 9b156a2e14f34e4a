"""The mechanism's processes and their rates in time, whatever parameters they are written in.

A *process* shows in the data as an exponential. It is an exponential of time in a formula, or an eigenvalue of the
first-order rate matrix, which falls into blocks of species that turn into each other. The *pace* of any step is how
fast it uses up a reactant, relative to that reactant.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.language.formula import Call, Concentration, Formula, Name, Time
from kinsym.language.formula.evaluation import course_of
from kinsym.language.mechanism import Mechanism, initial_name, names_behind, nodes_behind
from kinsym.objective.objective import UNSOLVABLE, Objective
from kinsym.optimise.coordinates import exponent_of, exponentials_of
from kinsym.solve.system import System

_MOST_SPECIES = 16  # for the matrix, whose entries are evaluated in Python
_NUDGE = 1e-6  # of a species' peak, for a rate's slope
_STRAIGHT = 1e-6  # relative: an exponent that is linear in time


class Step(NamedTuple):
    rate: Formula
    changes: dict[str, float]
    species: list[str]  # that the rate depends on
    names: set[str]  # likewise


class Processes(NamedTuple):
    mechanism: Mechanism
    steps: list[Step]
    blocks: list[list[str]]  # of the species that decay
    exponentials: list[Call]

    def rates(self, inputs: Mapping[str, Any], span: float) -> list[Floats]:
        """For each block, rising, and then for each exponential. NaN for what is no real exponential."""
        mechanism = self.mechanism
        constant = {s: course_of(Name(initial_name(s)), mechanism, inputs, 0.0, {}) for s in self._constant_species()}
        found = []
        for block in self.blocks:
            amounts = constant | dict(zip(block, np.eye(len(block) + 1), strict=False))
            matrix = np.zeros((len(block), len(block)))
            for step in (step for step in self.steps if not set(block).isdisjoint(step.species)):
                flows = course_of(step.rate, mechanism, inputs, 0.0, amounts) * np.ones(len(block) + 1)
                matrix -= np.outer([step.changes.get(name, 0.0) for name in block], flows[:-1] - flows[-1])
            roots = np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.full(len(block), np.nan)
            found.append(np.sort(np.where(roots.imag == 0, roots.real, np.nan)))
        return found + [np.array([_rate_of(each, mechanism, inputs, span)]) for each in self.exponentials]

    def names(self) -> list[set[str]]:
        """The quantities behind each entry of `rates`."""
        using = ([step for step in self.steps if _uses_up(step, block)] for block in self.blocks)
        found = [set().union(*(step.names for step in steps)) for steps in using]
        return found + [names_behind(self.mechanism, [each]) for each in self.exponentials]

    def _constant_species(self) -> list[str]:
        changed = {name for step in self.steps for name, count in step.changes.items() if count}
        return [name for name in self.mechanism.species if name not in changed and name not in self.mechanism.assigned]


def _uses_up(step: Step, block: list[str]) -> bool:
    return not set(block).isdisjoint(step.species) and any(step.changes.get(name) for name in block)


def _rate_of(exponential: Call, mechanism: Mechanism, inputs: Mapping[str, Any], span: float) -> float:
    exponent = exponent_of(exponential)
    assert exponent is not None
    with np.errstate(all="ignore"):
        # Late in the run, and so past any lag.
        first, second = np.diff(course_of(exponent, mechanism, inputs, span * np.array([1, 2, 3]), {}) * np.ones(3))
        return float(-first / span) if not abs(second - first) > _STRAIGHT * abs(first) else math.nan


@functools.lru_cache(maxsize=16)
def processes_of(system: System) -> Processes:
    mechanism = system.mechanism
    laws = [(reaction.rate_law(), dict(mechanism.changes(reaction))) for reaction in mechanism.reactions]
    laws += [(formula, {name: 1.0}) for name, formula in mechanism.equations.items()]
    states = set(system.kernels.states)
    steps = []
    for rate, changes in laws:
        nodes = list(nodes_behind(mechanism, [rate]))
        species = dict.fromkeys(node.species for node in nodes if isinstance(node, Concentration))
        names = {node.name for node in nodes if isinstance(node, Name)}
        steps.append(Step(rate, changes, [name for name in species if name in states], names))
    timed = [each for each in exponentials_of(mechanism) if Time() in nodes_behind(mechanism, [exponent_of(each)])]
    blocks = _blocks(system.kernels.states, steps) if len(system.kernels.states) <= _MOST_SPECIES else []
    return Processes(mechanism, steps, blocks, timed)


def _blocks(states: list[str], steps: list[Step]) -> list[list[str]]:
    feeds = np.eye(len(states), dtype=bool)
    for step in steps:
        changed = [states.index(name) for name, count in step.changes.items() if count and name in states]
        feeds[np.ix_([states.index(name) for name in step.species], changed)] = True
    for _ in range(len(states).bit_length()):
        feeds = feeds @ feeds
    blocks = dict.fromkeys(tuple(states[k] for k in np.flatnonzero(row)) for row in feeds & feeds.T)
    return [list(block) for block in blocks if any(_uses_up(step, list(block)) for step in steps)]


def moments_of(mechanism: Mechanism) -> list[Formula]:
    """The stated times at which something happens."""
    found = [mechanism.begin, *(dose.time for dose in mechanism.doses), *(event.time for event in mechanism.events)]
    found += [end for flow in mechanism.flows for end in (flow.start, flow.end)]
    return [each for each in found if each is not None]


def paces_of(objective: Objective, values: Floats, members: list[int]) -> Floats:
    """A row for each step or exponential that these parameters set, in each experiment.

    It holds how many of its lifetimes have passed at the first reading, and at the last.
    """
    part = objective.part_with(members)
    try:
        with np.errstate(all="ignore"):
            paces = list(_paces(part.objective, values[part.own], list(map(part.place_of, members))))
        return np.array(paces).reshape(-1, 2)
    except UNSOLVABLE:
        return np.empty((0, 2))


def _paces(objective: Objective, values: Floats, members: list[int]) -> Iterator[tuple[float, float]]:
    processes = processes_of(objective.system)
    mechanism = processes.mechanism
    chosen = set(members)
    for index, course in enumerate(objective.trajectories(values, derivatives=False)):
        names = {objective.parameters.quantities[j] for j in course.parameters.tolist() if j in chosen}
        inputs = objective.inputs(values, index)
        moments = objective.experiments[index].moments
        begin = float(course_of(mechanism.begin, mechanism, inputs, 0.0, {})) if mechanism.begin else 0.0
        waits = moments[moments > begin] - begin
        if not len(waits):
            continue
        times, by_row = objective.by_row(values, index)
        by_row = {name: np.append(inputs[name], each) if np.ndim(each) else each for name, each in by_row.items()}
        amounts = _amounts(objective.system, inputs, course.values)
        steps = (step for step in processes.steps if step.names & names)
        paces = [_pace(step, mechanism, by_row, np.append(begin, times), amounts) for step in steps]
        curves = (each for each in processes.exponentials if names_behind(mechanism, [each]) & names)
        paces += [abs(_rate_of(each, mechanism, inputs, float(moments.max()))) for each in curves]
        yield from ((pace * waits.min(), pace * waits.max()) for pace in paces)


def _amounts(system: System, inputs: Mapping[str, Any], signals: Floats) -> dict[str, Floats]:
    """Of each species that has an initial value: that, and then its course."""
    mechanism = system.mechanism
    return {
        name: np.append(course_of(Name(initial_name(name)), mechanism, inputs, 0.0, {}), signals[:, system.rows[name]])
        for name in mechanism.species
        if name not in mechanism.assigned
    }


def _pace(
    step: Step, mechanism: Mechanism, inputs: Mapping[str, Any], times: Floats, amounts: dict[str, Floats]
) -> float:
    """The greatest in the run."""
    rate = course_of(step.rate, mechanism, inputs, times, amounts)
    paces = [math.nan]
    for name in (name for name in step.species if step.changes.get(name)):
        nudge = _NUDGE * (np.abs(amounts[name]).max() or max(np.abs(each).max() for each in amounts.values()))
        moved = course_of(step.rate, mechanism, inputs, times, amounts | {name: amounts[name] + nudge})
        paces.append(np.fmax.reduce(np.abs(moved - rate) / nudge))
    return float(np.fmax.reduce(paces))
