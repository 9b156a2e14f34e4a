"""Equip a Solver to find steady states."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Integers
from kinsym.codegen.kernels import Kernels
from kinsym.language.formula import Concentration, Name, Time
from kinsym.language.mechanism import Mechanism, nodes_behind
from kinsym.native.routine import Library
from kinsym.native.struct import aligned_zeros, padded
from kinsym.solve.sparsity import integers
from kinsym.solve.steady.structs import Balances, Course, Newton, Steady
from kinsym.solve.structs import Solver
from kinsym.solve.workspace import new_kernel
from kinsym.symbolic.transforms.settling import SETTLING

if TYPE_CHECKING:
    from kinsym.solve.system import System

SETTLE = Library("kinsym.solve.steady.compiled.settling", "the search for steady states", "settle")


def equip(system: System, solver: Solver) -> None:
    mechanism = system.mechanism
    kernels = system.kernels
    balances = _new_balances(kernels, solver)
    count = balances.count
    timed = [kernels.formulas.index(name) for name in _shown_with_time(mechanism) if name in kernels.formulas]
    steady = vars(solver)["steady_workspace"] = Steady(
        balances=balances,
        newton=_new_newton(kernels, solver, count),
        course=Course(
            **{name: aligned_zeros(count) for name in ("origin", "latest", "lows", "highs", "rises", "falls")}
        ),
        is_first_order=int(bool(kernels.linear)),
        is_forced=int(kernels.forced),
        flag=kernels.states.index(SETTLING) if mechanism.settling else -1,
        settled=aligned_zeros(*solver.state.shape),
        timed=integers(timed),
        timed_count=len(timed),
    )
    solver.steady = steady.address
    solver.settle = SETTLE.addresses["settle"]


def _zeros(count: int) -> Integers:
    return np.zeros(count, dtype=np.int64)


def _new_balances(kernels: Kernels, solver: Solver) -> Balances:
    species = integers(sorted({state for changes in kernels.changes for state, _ in changes}))
    count = len(species)
    rates = len(kernels.changes)
    places = _zeros(len(solver.point)) - 1
    places[1 + species] = np.arange(count)
    return Balances(
        count=count,
        species=species,
        places=places,
        echelon=aligned_zeros(count, rates + count),
        fluxes=aligned_zeros(rates),
        order=integers(range(rates)),
        rounding=aligned_zeros(rates, len(solver.shift)),
        **{name: _zeros(count) for name in ("is_used", "is_live", "pivots")},
        **{name: aligned_zeros(count) for name in ("sizes", "row_scales")},
        **{name: aligned_zeros(count, padded(count)) for name in ("jacobian", "factors", "power", "squared")},
    )


def _new_newton(kernels: Kernels, solver: Solver, count: int) -> Newton:
    lanes = len(solver.shift)
    return Newton(
        **{name: aligned_zeros(solver.species, lanes) for name in ("root", "before")},
        **{name: aligned_zeros(count, lanes) for name in ("increment", "correction")},
        **{name: aligned_zeros(lanes) for name in ("is_open", "is_seeded")},
        **{name: aligned_zeros(count) for name in ("predicted", "nonlinearity")},
        guards=new_kernel(kernels, "guards"),
        approaches=aligned_zeros(len(kernels.guards)),
    )


def _shown_with_time(mechanism: Mechanism) -> list[str]:
    shown = {name: Name(name) for name in mechanism.observables} | {s: Concentration(s) for s in mechanism.assigned}
    return [name for name, leaf in shown.items() if Time() in nodes_behind(mechanism, [leaf])]
