"""A mechanism ready to be solved, from any thread."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import SolveError
from kinsym.base.logged import Logged
from kinsym.codegen.kernels import kernels_of
from kinsym.language.formula import Call, Formula, Number
from kinsym.language.mechanism import Mechanism, nodes_behind, varies
from kinsym.language.proportional import RATE_STATE
from kinsym.language.signs import nonnegative
from kinsym.native.ahead import expect
from kinsym.native.routine import Library
from kinsym.native.struct import padded
from kinsym.solve import agenda, equilibria, sparsity, structs, workspace
from kinsym.solve.foresight import FORESIGHT
from kinsym.solve.interruption import raise_again
from kinsym.solve.logs import corners_of, refuse_negative_logs
from kinsym.solve.operators import innermost, innermost_operand
from kinsym.solve.structs import Run, Solver
from kinsym.solve.vessel import dry_vessel

MOST_STEPS = 1_000_000
_NONE: Mapping[str, Logged] = {}
_PARTIAL = {"^", "sqrt", "log", "log10", "asin", "acos", "acosh", "atanh"}  # which have no value for some arguments
_ROUNDING = 9e-16  # of a closed form: a few units in the last place


class System:
    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        self.kernels = kernels = kernels_of(mechanism)
        self.inputs = {name: index for index, name in enumerate(kernels.inputs)}
        self.defaults = np.array([np.nan if value is None else value for value in kernels.inputs.values()])
        self.rows = {name: row for row, name in enumerate([*kernels.states, *kernels.formulas])}  # of a run's outputs
        self.methods = {
            "auto": self._best_method(),
            "integrate": structs.AUTOMATIC,
            "explicit": structs.EXPLICIT,
            "stiff": structs.STIFF,
        }
        self._of_this_thread = threading.local()
        expect(*self._libraries())

    @property
    def is_first_order(self) -> bool:
        """Whether the whole run is one matrix exponential, which a response convolves exactly."""
        mechanism = self.mechanism
        functions = self.kernels.columns
        linear = "first_order" in functions or "rates" not in functions
        has_rates = any(state.startswith(RATE_STATE) for state in self.kernels.states)
        return linear and not (mechanism.doses or mechanism.events or mechanism.changing or has_rates)

    def _best_method(self) -> int:
        functions = self.kernels.columns
        if "rates" not in functions:  # a plain curve
            return structs.CLOSED_FORM
        if self.mechanism.response:
            return structs.EXPONENTIAL if self.is_first_order else structs.AUTOMATIC
        exact = {"closed_form": structs.CLOSED_FORM, "first_order": structs.EXPONENTIAL}
        return next((method for name, method in exact.items() if name in functions), structs.AUTOMATIC)

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.mechanism,)

    def solver(self, parameters: int) -> Solver:
        """This thread's workspace for the sensitivities to so many parameters."""
        solvers: dict[Any, Solver] = self._of_this_thread.__dict__
        lanes = padded(1 + parameters)
        if lanes not in solvers:
            solvers[lanes] = self.new_solver(lanes)
        return solvers[lanes]

    def new_solver(self, lanes: int) -> Solver:
        solver = workspace.new_solver(self.kernels, lanes)
        solver.settles_first = int(self.mechanism.settling is not None)
        if self.kernels.events or self.kernels.lines:
            agenda.equip_agenda(solver, self.kernels)
        if self.kernels.mixtures:
            equilibria.equip(solver, self.kernels)
        if self.kernels.linear:
            workspace.equip_exponential(solver, self.kernels)
        return solver

    def _libraries(self) -> list[Library]:
        """Those that a solve is likely to need besides the driver, with the longest to compile first."""
        kernels = self.kernels
        libraries = [agenda.AGENDA] if kernels.events or kernels.lines else []
        if self.methods["auto"] == structs.AUTOMATIC:
            libraries += [workspace.RADAU, workspace.STEPPING, workspace.DOP853]
            libraries += [workspace.GUARDS] if kernels.guards or kernels.amplified else []
            libraries += [FORESIGHT] if any(0 in each for each in kernels.columns.get("guards", [])) else []  # by time
        return libraries + ([workspace.EXPONENTIAL] if kernels.linear else [])

    def new_run(
        self,
        solver: Solver,
        method: str,
        inputs: Floats,
        lanes: Integers,
        times: Floats,
        logged: Mapping[str, Logged] = _NONE,
        wavelengths: Floats | None = None,
    ) -> Run:
        """As the instrument sees it. `times` must rise. The seeds start as zeros."""
        run = self.plain_run(solver, method, inputs, lanes, times, logged)
        if self.mechanism.response:
            from kinsym.solve.response import add_response

            add_response(self, run, logged, wavelengths)
        return run

    def plain_run(
        self,
        solver: Solver,
        method: str,
        inputs: Floats,
        lanes: Integers,
        times: Floats,
        logged: Mapping[str, Logged] = _NONE,
    ) -> Run:
        width = len(solver.shift)
        run = Run(
            solver=solver,
            method=self.methods[method],
            most_steps=MOST_STEPS,
            inputs=inputs,
            lanes=lanes,
            seeds=np.zeros(width),
            count=len(times),
            times=times,
            out=np.empty((len(times), len(self.rows), width)),
            derived=np.empty((len(self.kernels.derived), width)),
            rounding=np.empty((len(times), len(self.kernels.formulas))),
        )
        if logged:
            refuse_negative_logs(logged, self._never_negative)
            run.log = corners_of(self.mechanism.logged, logged)
            run.log_count = len(run.log)
        return run

    @cached_property
    def _never_negative(self) -> dict[str, str]:
        return {name: role for name, role in nonnegative(self.mechanism).items() if name in self.mechanism.logged}

    @staticmethod
    def precision(method: int, tolerance: float) -> float:
        """The relative error of a run's values."""
        return _ROUNDING if method <= structs.EXPONENTIAL else tolerance

    @staticmethod
    def difference_step(precision: float) -> float:
        """The relative step that balances truncation against the solver's error, much of which cancels."""
        return max(_ROUNDING**0.5, 0.1 * precision**0.5)

    def solve(self, run: Run) -> None:
        while status := workspace.DRIVER.entries["solve"](run.address):
            if not self.equip(run, status):
                raise self.failure(run, status)

    def equip(self, run: Run, status: int) -> bool:
        """Supply the integrator that a status asks for. False if it is a failure."""
        if status == structs.NEEDS_CODE:
            for kernel in (*vars(run.solver).values(), *vars(innermost(run).solver).values()):
                if isinstance(kernel, structs.Kernel):
                    self.kernels.routines.review(kernel)
            return True
        if status == structs.OPERATOR_NEEDS:
            innermost_operand(run).equip()
        run = innermost(run)
        if status == structs.INTERRUPTED:
            raise_again(run.solver.handlers)
        elif status == structs.NEEDS_ROOM:
            agenda.make_room(run.solver)
        elif status == structs.NEEDS_LIMITS:
            workspace.equip_limits(run)
        elif status == structs.NEEDS_STEADY:
            from kinsym.solve import steady

            steady.equip(self, run.solver)
        elif status == structs.NEEDS_STEPPING:
            workspace.equip_stepping(run.solver, self.kernels)
        elif status == structs.NEEDS_EXPLICIT:
            workspace.equip_explicit(run.solver)
        elif status == structs.NEEDS_STIFF:
            workspace.equip_stiff(run.solver, self._elimination)
        return structs.DONE < status <= structs.NEEDS_STIFF

    @cached_property
    def _elimination(self) -> sparsity.Elimination:
        return sparsity.plan_elimination(self.kernels)

    def failure(self, run: Run, status: int) -> SolveError:
        if status == structs.OPERATOR_FAILED:
            return SolveError(f"{self.mechanism.source}: {innermost_operand(run).cause()}")
        run = innermost(run)
        solver = run.solver
        found = dry_vessel(solver, self.mechanism.vessel.volume, self.rows) if self.mechanism.vessel else None
        if self.kernels.mixtures and not found:
            found = equilibria.cause_of_failure(solver, self.kernels, status)
        if found:
            cause = found
        elif status >= structs.ENDLESS:
            cause = agenda.cause_of_failure(solver, self.kernels, status)
        elif status == structs.UNSETTLED:
            from kinsym.solve import steady

            cause = steady.cause_of_failure(self, run)
        else:
            cause = self._cause(run, status)
        return SolveError(f"{self.mechanism.source}: {self._in_users_names(cause)}")

    def _cause(self, run: Run, status: int) -> str:
        """Of a failure in the constants or the integrators."""
        solver = run.solver
        if status == structs.UNDEFINED:
            cause = (
                f"{self.kernels.constants[solver.culprit]} is not a finite number. "
                "Look in its formula for a division by zero, or a log or root of a negative number."
            )
        elif status == structs.CHATTERING:
            cause = (
                f"near t = {solver.t:.6g} a step() or floor() switches back and forth without end. "
                "Use a smooth switch there, such as (1 + tanh(x/width))/2."
            )
        elif status == structs.UNDERFLOW:
            cause = (
                f"[{self.kernels.states[solver.culprit]}] has fallen below 1e-280 by t = {solver.t:.6g}, where no "
                "computer's numbers can follow it, and could then grow back. Give it a small source, or stop sooner."
            )
        elif status == structs.AT_POLE:
            cause = (
                f"near t = {solver.t:.6g} a denominator in a rate comes to zero, and the solution ends there. "
                "If it is like Km + [S], keep Km above zero; a step of order 0 stops by itself."
            )
        elif status == structs.ROUNDED:
            cause = (
                f"near t = {solver.t:.6g} an equilibrium is so much faster than the run is long that the slow steps "
                "are lost in its rounding. Divide both of its constants by one factor, which changes no result."
            )
        elif status == structs.TOO_MANY_STEPS:
            remedy = "Use solver='auto'." if run.method == structs.EXPLICIT else "Shorten the time, or raise rtol."
            cause = f"{run.most_steps:,} steps reached only t = {solver.t:.6g} of {run.times[-1]:.6g}. {remedy}"
        else:
            cause = self._divergence(solver)
        return cause

    def _in_users_names(self, message: str) -> str:
        """A changing value is solved for as a species, whose name is its own after a line break."""
        for name in self.mechanism.changing:
            message = message.replace(f"[\n{name}]0", name).replace(f"[\n{name}]", name)
        return message.replace(RATE_STATE, "").replace("\n", "")

    def _divergence(self, solver: Solver) -> str:
        sizes = np.abs(solver.state[:, 0]) * solver.is_amount
        slopes = np.abs(solver.slope).sum(axis=1)
        worst = int(np.argmax(sizes))
        if sizes[worst] > 1e15 * max(solver.largest, 1e-9):
            return (
                f"[{self.kernels.states[worst]}] grows without limit near t = {solver.t:.6g}. "
                "Stop before then, or check the reactions that make it."
            )
        # The last slopes may all be finite, since a step that met a root of a negative number was not taken.
        suspects = _with_partial_rates(self.mechanism)
        ranks = zip(self.kernels.states, np.nan_to_num(slopes, nan=np.inf, posinf=np.inf).tolist(), strict=False)
        name, _ = max(ranks, key=lambda each: (each[1] == np.inf, each[0] in suspects, each[1]))
        return (
            f"the rate of change of [{name}] has no finite value near t = {solver.t:.6g}. "
            "Look in its rates for a division by zero, or a log or root of a negative number."
        )


def _with_partial_rates(mechanism: Mechanism) -> set[str]:
    """The species whose rates may lose their value during a run."""

    def may_fail(node: Formula) -> bool:
        match node:
            case Call("^", (_, Number(power))) if power >= 0 and float(power).is_integer():
                return False
            case Call("/", (_, below)):
                return varies(mechanism, below)
        return isinstance(node, Call) and node.function in _PARTIAL and varies(mechanism, node)

    rates = [(reaction.rate_law(), list(mechanism.changes(reaction))) for reaction in mechanism.reactions]
    rates += [(slope, [name]) for name, slope in mechanism.equations.items()]
    return {name for rate, names in rates if any(map(may_fail, nodes_behind(mechanism, [rate]))) for name in names}
