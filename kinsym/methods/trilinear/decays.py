"""A first-order mechanism's decay rates, the eigenvalues of -K in dc/dt = K c + source, as its parameters set them.

With V the eigenvectors, the derivatives of simple eigenvalues are the diagonal of V^-1 (-dK) V, by first-order
perturbation theory.
"""

from __future__ import annotations

import ctypes
from typing import Any, NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError
from kinsym.methods.plain_kinetics import require_plain_kinetics
from kinsym.native.struct import aligned_zeros, padded
from kinsym.objective.objective import Objective
from kinsym.objective.structs import POSITIVE
from kinsym.optimise.rank import directions_of

_DERIVATIVE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)
_INSTEAD = "Use method='gauss-newton'."
# Each is relative, and a little above rounding.
_NONLINEAR = 1e-10  # of the terms of K c: a larger departure shows a step of another order
_ZERO_RATE = 1e-12  # of the fastest: such an eigenvalue belongs to a conserved amount
_NO_EFFECT = 1e-14  # on the logarithm of a rate, from that of a parameter


class Rates(NamedTuple):
    """Complex, and fastest first."""

    values: Any
    derivatives: Any  # rates x parameters


def fastest_first(rates: Any) -> Any:
    """The order along the last axis. Of a conjugate pair, the one with the positive imaginary part leads."""
    return np.argsort(-rates, axis=-1)


class Decays:
    """Of one experiment. K is read off the compiled rate equations, so it holds whatever the constants' formulas do."""

    def __init__(self, objective: Objective, index: int, method: str) -> None:
        require_plain_kinetics(objective, method, "it needs spectra that are sums of exponentials in time")
        self.objective = objective
        self.own = objective.parameters.of_experiment[index]
        system = objective.system
        solver = system.new_solver(padded(len(self.own) + 1))
        # A run that ends before any reaction begins only works out the constants.
        kinetics = objective.kinetics._replace(solver="auto")
        before = objective.experiments[index].at_times(np.array([-1e300]))
        course = kinetics.course(solver, before, self.own, np.array([0]), True)
        self._slots = course.inputs
        self._run = course.run
        self._run.seeds[1:] = 1.0
        self._changing = sorted({state for changes in system.kernels.changes for state, _ in changes})
        self._state = aligned_zeros(*solver.state.shape)
        self._out = aligned_zeros(*solver.state.shape)
        self.count = self._count_rates(ordinary_values(objective), method)
        self.begin = float(solver.point[solver.constants_at + solver.species])

    def _change(self, concentrations: Floats) -> Floats:
        """The block of dc/dt at these concentrations of the changing species."""
        solver = self._run.solver
        self._state[:] = solver.state
        self._state[self._changing] = 0.0
        self._state[self._changing, 0] = concentrations
        _DERIVATIVE(solver.derivative)(solver.address, 0.0, self._state.ctypes.data, self._out.ctypes.data)
        return self._out[self._changing]

    def _matrix(self, values: Floats) -> Floats:
        """K, and then its derivative by each parameter: lanes x to x from."""
        self._run.inputs[self._slots] = values[self.own]
        self.objective.system.solve(self._run)
        self._scale = self._run.solver.scale or 1.0
        size = len(self._changing)
        source = self._change(np.zeros(size))
        return np.array([self._change(self._scale * axis) - source for axis in np.eye(size)]).T / self._scale

    def _count_rates(self, values: Floats, method: str) -> int:
        kernels = self.objective.system.kernels
        if kernels.forced or kernels.columns.get("switches") or self.objective.system.mechanism.doses:
            raise FitError(f"{method} needs rates that stay the same in time, with no doses or steps. {_INSTEAD}")
        if not self._changing:
            raise FitError(f"{method} finds the rates of reactions, and this mechanism has none. {_INSTEAD}")
        matrix = self._matrix(values)[0]
        probe = self._scale * np.random.default_rng(0).uniform(2, 3, len(matrix))
        excess = (self._change(probe) - self._change(0 * probe))[:, 0] - matrix @ probe
        if kernels.traced or not np.all(np.abs(excess) <= _NONLINEAR * np.abs(matrix) @ probe):
            raise FitError(
                f"{method} needs first-order kinetics, and this mechanism has a step of another order. "
                "If a reactant is in excess, hold it; otherwise use method='gauss-newton'."
            )
        sizes = np.abs(np.linalg.eigvals(matrix))
        return int(np.count_nonzero(sizes > _ZERO_RATE * sizes.max()))

    def at(self, values: Floats) -> Rates:
        matrix = -self._matrix(values)
        rates, vectors = np.linalg.eig(matrix[0])
        derivatives = np.zeros((len(rates), len(values)), dtype=complex)
        perturbations = matrix[1 : len(self.own) + 1]
        derivatives[:, self.own] = np.einsum("ij,pjk,ki->ip", np.linalg.inv(vectors), perturbations, vectors)
        kept = np.argsort(-np.abs(rates))[: self.count]
        kept = kept[fastest_first(rates[kept])]
        return Rates(rates[kept].astype(complex), derivatives[kept])


def ordinary_values(objective: Objective) -> Floats:
    """Values that are neither zero nor equal, at which to judge the mechanism's structure."""
    parameters = objective.parameters
    given = np.where(np.isnan(parameters.start) | (parameters.start == 0), 1.0, parameters.start)
    return given * np.random.default_rng(0).uniform(0.9, 1.1, len(given))


def refuse_undetermined(objective: Objective, decays: list[Decays], method: str) -> None:
    values = ordinary_values(objective)
    rates = [each.at(values) for each in decays]
    derivatives = np.concatenate([each.derivatives / each.values[:, None] for each in rates])
    effects = np.abs(derivatives * values).max(axis=0, initial=0.0)
    derivatives = derivatives * ((effects > _NO_EFFECT) | (objective.parameters.kinds != POSITIVE))
    lost = directions_of((derivatives.conj().T @ derivatives).real).undetermined
    if lost.any():
        names = ", ".join(np.array(objective.parameters.names)[lost])
        raise FitError(
            f"{method} finds only the rates at which the spectra decay, and those do not determine "
            f"{names}. Fix what is known with '=', or use method='gauss-newton'."
        )
