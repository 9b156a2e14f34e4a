"""The objective's inner loop: solve every experiment, observe it, and add its readings to the normal equations."""

from __future__ import annotations

import math

from kinsym.base.arrays import EPSILON
from kinsym.native.dialect import call, compiled, flat, from_index
from kinsym.native.struct import LANES, Matrix
from kinsym.native.vectors import dot, set_zero
from kinsym.objective.accuracy import OWN_ROUNDING
from kinsym.objective.observation import observe
from kinsym.objective.structs import Evaluation, Observation, Quadratic, TableTerm, TimeCourse, TimeCourses
from kinsym.solve.structs import DONE

_TINY = 1e-150  # a smaller seed would underflow when it is squared
_IMITATED = 1e-13  # of a parameter's squared effect: if the spectra leave less, what is left is rounding

_observe = compiled(observe)


@compiled
def predict(observation: Observation) -> None:
    _observe(observation, observation.course.run.solver.width * LANES)
    if observation.artefact:
        call(observation.artefact, observation)


@compiled
def _clear_vectors(quadratic: Quadratic) -> None:
    quadratic.loss = 0.0
    quadratic.eliminated = 0
    set_zero(quadratic.gradient, quadratic.size)
    set_zero(quadratic.imitated, quadratic.size)


@compiled
def clear(quadratic: Quadratic) -> None:
    _clear_vectors(quadratic)
    set_zero(flat(quadratic.normal), quadratic.size * quadratic.size)


@compiled
def _clear_plate(evaluation: Evaluation) -> None:
    quadratic = evaluation.quadratic
    _clear_vectors(quadratic)
    for k in range(evaluation.prior_count):
        quadratic.normal[evaluation.priors[k], evaluation.priors[k]] = 0.0
    for k in range(evaluation.table_count):
        course = evaluation.tables[k].observation.course
        for a in range(course.lanes):
            for b in range(course.lanes):
                quadratic.normal[course.parameters[a], course.parameters[b]] = 0.0


@compiled
def add_rows(quadratic: Quadratic, course: TimeCourse, weighted: Matrix, first: int, length: int) -> None:
    """J'r and J'J over a stretch of readings. `weighted` has r in lane 0, and the course's columns of J after it."""
    for a in range(course.lanes):
        column = from_index(weighted[a + 1], first)
        i = course.parameters[a]
        quadratic.gradient[i] += dot(column, from_index(weighted[0], first), length)
        for b in range(a + 1):
            j = course.parameters[b]
            quadratic.normal[i, j] += dot(column, from_index(weighted[b + 1], first), length)
            quadratic.normal[j, i] = quadratic.normal[i, j]


@compiled
def drop_imitated(quadratic: Quadratic) -> None:
    """A parameter that the pure spectra make up for entirely has no effect."""
    for i in range(quadratic.size):
        if quadratic.imitated[i] > 0.0 and quadratic.normal[i, i] <= _IMITATED * quadratic.imitated[i]:
            quadratic.gradient[i] = 0.0
            for j in range(quadratic.size):
                quadratic.normal[i, j] = quadratic.normal[j, i] = 0.0


@compiled
def _rounding_allowance(table: TableTerm) -> float:
    """How much of the fit may be the formulas' own rounding. It is added to the loss, so that it is never a gain."""
    observation = table.observation
    run = observation.course.run
    allowance = 0.0
    for channel in range(observation.channels):
        formula = observation.signals[channel] - run.solver.species
        if formula < 0 or (table.weigh and channel >= table.column_count):
            continue
        roots = table.columns[channel].roots if table.weigh else table.roots[channel]
        for row in range(observation.count):
            cell = channel * observation.count + row
            size = abs(table.observed[channel, row]) + abs(observation.predicted[0, cell])
            excess = run.rounding[observation.rows[row], formula] - OWN_ROUNDING * size
            if 0.0 < excess < math.inf:
                error = EPSILON * excess * roots[row]
                allowance += error * (2.0 * abs(table.weighted[0, cell]) + error)
    return allowance


@compiled
def _add_table(table: TableTerm, quadratic: Quadratic) -> None:
    observation = table.observation
    cells = observation.channels * observation.count
    observed = flat(table.observed)
    roots = flat(table.roots)
    predict(observation)
    if table.weigh:
        call(table.weigh, table, quadratic)
    else:
        for lane in range(observation.course.lanes + 1):
            predicted = observation.predicted[lane]
            weighted = table.weighted[lane]
            for cell in range(cells):
                term = predicted[cell] if lane else observed[cell] - predicted[cell]
                # Where nothing was read, the model need have no value.
                weighted[cell] = roots[cell] * term if observed[cell] == observed[cell] else 0.0
        quadratic.loss += dot(table.weighted[0], table.weighted[0], cells)
    quadratic.loss += _rounding_allowance(table)
    add_rows(quadratic, observation.course, table.weighted, 0, cells)


@compiled
def _solve(courses: TimeCourses) -> int:
    courses.steps = 0
    for k in range(courses.count):
        course = courses.courses[k]
        run = course.run
        for a in range(course.count):
            value = courses.values[course.parameters[a]]
            run.inputs[course.inputs[a]] = value
            if course.lanes:
                start = abs(courses.start[course.parameters[a]])
                run.seeds[a + 1] = abs(value) if abs(value) > _TINY else start if start > _TINY else 1.0
        run.tolerance = courses.tolerance
        status = call(courses.solve, run)
        courses.steps += run.solver.steps + run.count
        if courses.tallies:
            courses.tally[1 if course.lanes else 0] += 1
        if status != DONE:
            courses.failed = k
            return status
    return DONE


@compiled
def _assemble(evaluation: Evaluation) -> None:
    quadratic = evaluation.quadratic
    if evaluation.on_plate:
        _clear_plate(evaluation)
    else:
        clear(quadratic)
    for k in range(evaluation.table_count):
        _add_table(evaluation.tables[k], quadratic)
    for k in range(evaluation.projector_count):
        projector = evaluation.projectors[k]
        for part in range(0 if projector.design_at else projector.part_count):
            predict(projector.parts[part])
        call(projector.project, projector, quadratic)
    drop_imitated(quadratic)
    for k in range(evaluation.prior_count):
        j = evaluation.priors[k]
        residual = evaluation.centres[k] - quadratic.values[j]
        quadratic.loss += evaluation.prior_weights[k] * residual * residual
        quadratic.gradient[j] += evaluation.prior_weights[k] * residual
        quadratic.normal[j, j] += evaluation.prior_weights[k]
    if evaluation.add_other_priors:
        call(evaluation.add_other_priors, evaluation.other_priors)


def solve(courses: TimeCourses) -> int:
    return _solve(courses)


def observe_readings(observation: Observation) -> int:
    predict(observation)
    return DONE


def assemble(evaluation: Evaluation) -> int:
    """From runs that are solved already."""
    _assemble(evaluation)
    return DONE


def evaluate(evaluation: Evaluation) -> int:
    evaluation.courses.tolerance = evaluation.quadratic.tolerance
    status = _solve(evaluation.courses)
    evaluation.quadratic.work += evaluation.courses.steps
    if status == DONE:
        _assemble(evaluation)
    return status
