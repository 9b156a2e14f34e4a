"""The model: from the parameters to each experiment's time course, with its derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import SolveError
from kinsym.data.experiment import Experiment
from kinsym.native.routine import Library
from kinsym.objective.parameters import Parameters
from kinsym.objective.structs import FREE, TimeCourse, TimeCourses
from kinsym.objective.work import Allowance, work_of_runs
from kinsym.solve.structs import Run, Solver
from kinsym.solve.system import System
from kinsym.solve.workspace import DRIVER

OBJECTIVE = Library("kinsym.objective.compiled", "the objective", "solve", "observe_readings", "assemble", "evaluate")

# Of a species' peak: below this its error is absolute. A formula, or weights by reading, can make traces count.
_FLOOR = 1e-3
_FLOOR_FOR_TRACES = 1e-6
# A parameter that can pass through zero has no size of its own to take a finite difference by. It gets this share of
# its start, or else of the data's norm, but no more than so many times its value.
_SHARE_OF_START = 1e-2
_MOST_OF_VALUE = 1e3

# The tolerance of derivatives that only steer a descent. Any looser, and fits end further apart along flat valleys.
_ROUGH_TOLERANCE = 1e-3

# A trial at which an event recurs more often than this is given up: a sawtooth so fine is a slow way to draw a line.
_SPARE_CROSSINGS = 300
_CROSSINGS_A_READING = 10


class Kinetics(NamedTuple):
    """What is solved, for which unknowns, and how."""

    system: System
    parameters: Parameters
    solver: str
    rtol: float
    exact: bool  # derivatives from the sensitivity equations, and not by differences
    most_steps: int = 100_000  # a trial that needs more is given up
    tally: Integers | None = None  # counts the runs that one thread solves: without derivatives, and with them
    allowance: Allowance | None = None  # every evaluation is charged to it
    rough: bool = False  # its many derivatives only steer descents, so they may be less accurate than its values

    def precision(self, tolerance: float | None = None) -> float:
        """The relative error of its values."""
        return self.system.precision(self.system.methods[self.solver], tolerance or self.rtol)

    def course(self, solver: Solver, experiment: Experiment, own: Integers, order: Integers, lanes: bool) -> TimeCourse:
        """For the parameters `own`. The rows are solved in this `order`, in which their times rise."""
        system = self.system
        inputs = system.defaults.copy()
        for name, value in (dict.fromkeys(experiment.idle, 1.0) | experiment.conditions).items():
            inputs[system.inputs[name]] = value
        places = [system.inputs[self.parameters.quantities[j]] for j in own.tolist()]
        lane_of_input = np.zeros(len(inputs), dtype=np.int64)
        for lane, place in enumerate(places if lanes else (), 1):
            lane_of_input[place] = lane
        run = self._run(solver, experiment, order, inputs, lane_of_input)
        run.most_steps = self.most_steps
        run.most_crossings = _SPARE_CROSSINGS + _CROSSINGS_A_READING * run.count
        table = experiment.table
        by_reading = table and table.sigma is not None and table.sigma.shape[:1] == table.values.shape[:1]
        traces = by_reading or (table and system.kernels.formulas)
        run.floor = _FLOOR_FOR_TRACES if traces else _FLOOR
        if self.rough and self.exact and lanes:
            from kinsym.solve.narrowed import narrow

            run.lane_tolerance = _ROUGH_TOLERANCE
            narrow(system, run, self.solver)
        return TimeCourse(
            run=run, count=len(own), lanes=len(own) * lanes, parameters=own, inputs=np.array(places, np.int64)
        )

    def _run(self, solver: Solver, experiment: Experiment, order: Integers, inputs: Floats, lanes: Integers) -> Run:
        system = self.system
        if series := experiment.series:
            from kinsym.solve.series import series_run

            by_row = {name: values[order] for name, values in experiment.varying.items()}
            return series_run(system, solver, self.solver, inputs, lanes, by_row, series.at)
        for name in filter(experiment.logged.__contains__, system.mechanism.logged):
            inputs[system.inputs[name]] = np.interp(0.0, *experiment.logged[name])
        times = experiment.times[order]
        return system.new_run(solver, self.solver, inputs, lanes, times, experiment.logged, experiment.wavelengths)


class Runs:
    """Every experiment, ready to be solved. It belongs to the thread that made it, whose solver it uses."""

    def __init__(self, kinetics: Kinetics, experiments: Sequence[Experiment], derivatives: bool) -> None:
        self.kinetics = kinetics
        self.experiments = experiments
        self.courses: list[TimeCourse] = []
        self.rows: list[Integers] = []  # for each experiment, where its rows are in its run; a reference time is last
        parameters = kinetics.parameters
        solver = kinetics.system.solver(max(map(len, parameters.of_experiment)) if derivatives else 0)
        for experiment, own in zip(experiments, parameters.of_experiment, strict=True):
            if experiment.spectra is not None and experiment.spectra.reference_time is not None:
                experiment = experiment.with_reference(experiment.spectra.reference_time)
            order = experiment.times.argsort(kind="stable")
            self.rows.append(order.argsort())
            self.courses.append(kinetics.course(solver, experiment, own, order, derivatives))
        self.struct = TimeCourses(
            solve=DRIVER.addresses["solve"],
            courses=self.courses,
            count=len(self.courses),
            start=parameters.start,
            values=np.empty(len(parameters)),
        )
        if kinetics.tally is not None:
            self.struct.tally = kinetics.tally
            self.struct.tallies = 1

    def solve(self, values: Floats, tolerance: float | None = None) -> None:
        self.struct.values[:] = values
        self.struct.tolerance = tolerance or self.kinetics.rtol
        while status := OBJECTIVE.entries["solve"](self.struct.address):
            self._charge()
            self.equip(status)
        self._charge()

    def _charge(self) -> None:
        if allowance := self.kinetics.allowance:
            allowance.charge(work_of_runs(self.courses, self.struct.steps))

    def equip(self, status: int) -> None:
        """Supply the integrator that a solve asked for, or raise why it failed."""
        system = self.kinetics.system
        failed = self.struct.failed
        if not system.equip(self.courses[failed].run, status):
            error = system.failure(self.courses[failed].run, status)
            experiment = self.experiments[failed]
            places = [f"experiment {experiment.name}"] * (len(self.courses) > 1)
            if experiment.series:
                from kinsym.solve.series import failed_row

                places.append(f"in the row with {failed_row(self.courses[failed].run, list(experiment.varying))}")
            raise SolveError(f"{error} ({', '.join(places)})") if places else error


class DifferencedRuns(Runs):
    """Its lanes are filled by forward differences. One solve moves a quantity in every experiment that has its own."""

    def __init__(self, kinetics: Kinetics, experiments: Sequence[Experiment], data_norm: float) -> None:
        super().__init__(kinetics, experiments, True)
        self._plain = Runs(kinetics, experiments, False)
        self._data_norm = data_norm

    def solve(self, values: Floats, tolerance: float | None = None) -> None:
        values = values.copy()
        steps = self._steps(values, tolerance)
        quantities = np.array(self.kinetics.parameters.quantities)
        pairs = list(zip(self.courses, self._plain.courses, strict=True))
        self.struct.values[:] = values
        self._plain.solve(values, tolerance)
        for course, plain in pairs:
            course.run.out[..., 0] = plain.run.out[..., 0]
            course.run.derived[..., 0] = plain.run.derived[..., 0]
            course.run.rounding[:] = plain.run.rounding
            course.run.seeds[1 : 1 + course.lanes] = steps[course.parameters]
        for name in dict.fromkeys(quantities):
            moving = quantities == name
            self._plain.solve(values + steps * moving, tolerance)
            for course, plain in pairs:
                for lane in 1 + np.flatnonzero(moving[course.parameters]):
                    course.run.out[..., lane] = plain.run.out[..., 0] - course.run.out[..., 0]
                    course.run.derived[..., lane] = plain.run.derived[..., 0] - course.run.derived[..., 0]

    def _steps(self, values: Floats, tolerance: float | None) -> Floats:
        parameters = self.kinetics.parameters
        start = np.abs(np.nan_to_num(parameters.start))
        sizes = np.where(values != 0, np.abs(values), np.where(start > 0, start, 1.0))
        borrowed = _SHARE_OF_START * np.where(start > 0, start, self._data_norm) * (parameters.kinds == FREE)
        sizes = np.maximum(sizes, np.minimum(borrowed, _MOST_OF_VALUE * sizes))
        steps = System.difference_step(self.kinetics.precision(tolerance)) * sizes
        steps = np.where(values + steps > parameters.upper, -steps, steps)
        return (values + steps) - values  # as it will be rounded
