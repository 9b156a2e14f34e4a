"""Allocate a Solver for a mechanism, and equip it with each method when that is first needed."""

from __future__ import annotations

import numpy as np

from kinsym.codegen.kernels import Kernels
from kinsym.codegen.lifting import LITERAL
from kinsym.codegen.special import SCRATCH
from kinsym.native.routine import Library
from kinsym.native.struct import LANES, WIDE_LANES, aligned_zeros
from kinsym.solve import foresight, sparsity
from kinsym.solve.interruption import signal_handlers
from kinsym.solve.structs import (
    DENSE_TERMS,
    RADAU_STAGES,
    TAYLOR_TERMS,
    Exponential,
    Kernel,
    Radau,
    Run,
    Solver,
    Sparse,
    Tail,
    Vigilance,
)
from kinsym.symbolic.guard_kinds import POLE

DRIVER = Library("kinsym.solve.compiled.driver", "the solver", "solve", "attempt", "derivative", "proceed", "rewind")
STEPPING = Library("kinsym.solve.compiled.stepping", "the step loop", "integrate")
GUARDS = Library("kinsym.solve.compiled.guards", "the watch for pulses and traces", "prepare", "review")
LIMITS = Library("kinsym.solve.compiled.limits", "the limits of formulas", "mend", "surround")
DOP853 = Library("kinsym.solve.compiled.dop853", "the explicit integrator", "step")
RADAU = Library("kinsym.solve.compiled.radau", "the stiff integrator", "step")
REAL_LU = Library("kinsym.solve.compiled.real_lu", "the algebra of large networks", "factorise", "solve")
EXPONENTIAL = Library("kinsym.solve.compiled.exponential", "the matrix exponential", "propagate")

_EXPLICIT_STAGES = 16
_NEAR_ROWS = 6


def new_sparse(rows: sparsity.Rows) -> Sparse:
    return Sparse(rows=len(rows.starts) - 1, **rows._asdict())


def new_kernel(kernels: Kernels, name: str) -> Kernel:
    columns = kernels.columns.get(name, [])
    partials = new_sparse(sparsity.compress([[(column, 0.0) for column in row] for row in columns]))
    partials.weights = aligned_zeros(len(partials.columns))
    bounded = name == "signals"
    partials.rows //= 1 + bounded
    kernel = Kernel(
        values=aligned_zeros(len(columns)),
        partials=partials,
        singular=int(name in kernels.singular),
        bounded=int(bounded),
        timed=int(name != "constants"),
        arguments=len(kernels.inputs) if name == "constants" else 1 + len(kernels.states),
    )
    kernels.attach(kernel, name)
    return kernel


def _rates_and_pools(kernels: Kernels) -> dict[str, Kernel]:
    """Their partials lie end to end and are followed by a 1, for the Jacobian to be assembled from."""
    rates = new_kernel(kernels, "rates")
    pools = new_kernel(kernels, "pools")
    if pools.partials.rows:
        split = len(rates.partials.columns)
        partials = aligned_zeros(split + len(pools.partials.columns) + 1)
        partials[-1] = 1.0
        rates.partials.weights = partials[:split]
        pools.partials.weights = partials[split:-1]
    return {"rates": rates, "pools": pools}


def new_solver(kernels: Kernels, lanes: int) -> Solver:
    n = len(kernels.states)
    traces_at = 1 + n + len(kernels.columns.get("switches", []))
    constants_at = traces_at + len(kernels.traced)
    pools_at = constants_at + len(kernels.constants)
    arguments = pools_at + len(kernels.columns.get("pools", []))
    most_values = max(len(kernels.columns.get(name, [])) for name in ("rates", "switches", "first_order"))
    diagonal, pooled, pooled_by = sparsity.jacobian_diagonal(kernels)
    is_amount = np.ones(n)
    for state in kernels.held_values:
        is_amount[state] = 0.0
    return Solver(
        species=n,
        width=lanes // LANES,
        **{name: new_kernel(kernels, name) for name in ("constants", "signals", "switches")},
        **_rates_and_pools(kernels),
        exact=new_kernel(kernels, "closed_form" if "closed_form" in kernels.columns else "first_order"),
        stoichiometry=new_sparse(sparsity.stoichiometry(kernels)),
        diagonal=new_sparse(diagonal),
        pooled=new_sparse(pooled),
        pooled_by=pooled_by,
        counting=sparsity.integers(kernels.counting),
        paces=aligned_zeros(len(kernels.counting)),
        traced=sparsity.integers(kernels.traced),
        trace_count=len(kernels.traced),
        dose_species=sparsity.integers(kernels.dosed),
        dose_count=len(kernels.dosed),
        is_amount=is_amount,
        wavering=int(foresight.is_wavering(kernels)),
        literals=sum(name.startswith(LITERAL) for name in kernels.inputs),
        switches_at=1 + n,
        traces_at=traces_at,
        constants_at=constants_at,
        derived_at=constants_at + n + 1 + 2 * len(kernels.dosed),
        pools_at=pools_at,
        derived_count=len(kernels.derived),
        point=aligned_zeros(arguments),
        arguments=aligned_zeros(arguments, lanes),
        scratch=aligned_zeros(SCRATCH),
        flows=aligned_zeros(most_values, lanes),
        handled=np.zeros(len(kernels.dosed) + 1, dtype=np.int64),
        shift=aligned_zeros(lanes),
        **{name: DRIVER.addresses[name] for name in ("derivative", "attempt", "proceed", "rewind")},
        **{name: aligned_zeros(n) for name in ("peaks", "floors", "ceilings", "traces")},
        **{
            name: aligned_zeros(n, lanes)
            for name in ("weights", "state", "slope", "next", "next_slope", "trial", "error")
        },
    )


def equip_limits(run: Run) -> None:
    solver = run.solver
    for kernel in (solver.constants, solver.rates, solver.pools, solver.signals):
        entries = 2 * kernel.partials.rows + len(kernel.partials.columns)
        kernel.near = aligned_zeros(_NEAR_ROWS, max(entries, 2 * kernel.arguments))
    solver.mend = LIMITS.addresses["mend"]
    solver.surround = LIMITS.addresses["surround"]
    run.spare = np.empty((2, run.out.size + run.derived.size))
    run.has_spare = 1


def equip_stepping(solver: Solver, kernels: Kernels) -> None:
    solver.handlers = signal_handlers()
    solver.vigilance = Vigilance(
        **(GUARDS.addresses if kernels.guards or kernels.amplified else {}),
        guards=new_kernel(kernels, "guards"),
        kinds=sparsity.integers(kernels.guards),
        levels=aligned_zeros(len(kernels.guards)),
        secants=aligned_zeros(len(kernels.guards)),
        amplified=sparsity.integers(kernels.amplified),
        amplified_count=len(kernels.amplified),
        steady_supply=int(not kernels.forced and not kernels.counting and set(kernels.guards) <= {POLE}),
        gross=aligned_zeros(len(kernels.changes)),
    )
    if kernels.guards:
        foresight.equip(solver.vigilance, kernels)
    solver.dense = aligned_zeros(DENSE_TERMS, solver.state.size)
    solver.nodes = aligned_zeros(DENSE_TERMS)
    solver.integrate = STEPPING.addresses["integrate"]


def equip_explicit(solver: Solver) -> None:
    solver.stages = aligned_zeros(_EXPLICIT_STAGES, solver.state.size)
    solver.explicit = DOP853.addresses["step"]


def equip_stiff(solver: Solver, elimination: sparsity.Elimination) -> None:
    order, starts, diagonals, columns, assembly, head = elimination
    size = len(order)
    lanes = solver.width * LANES
    per_entry = WIDE_LANES if head == size else 1
    solver.radau = radau = Radau(
        size=size,
        order=order,
        starts=starts,
        diagonals=diagonals,
        columns=columns,
        unknowns=order[columns],
        assembly=new_sparse(assembly),
        jacobian=aligned_zeros(len(columns)),
        factors=aligned_zeros(len(columns) * per_entry),
        row=aligned_zeros(size * per_entry),
        shifts=aligned_zeros(WIDE_LANES),
        increments=aligned_zeros(RADAU_STAGES * solver.state.size),
        corrections=aligned_zeros(RADAU_STAGES * size * lanes),
        slopes=aligned_zeros(RADAU_STAGES, solver.state.size),
    )
    if head < size:
        tiles = (size - head) // WIDE_LANES
        radau.tail = Tail(
            head=head,
            tiles=tiles,
            panels=aligned_zeros(tiles, size - head, WIDE_LANES),
            upper=aligned_zeros((size - head) * WIDE_LANES),
            given=aligned_zeros(size * WIDE_LANES),
            solution=aligned_zeros(size * WIDE_LANES),
        )
        radau.factorise = REAL_LU.addresses["factorise"]
        radau.solve = REAL_LU.addresses["solve"]
    solver.stiff = RADAU.addresses["step"]


def equip_exponential(solver: Solver, kernels: Kernels) -> None:
    n, lanes = solver.state.shape
    entries = []
    for constant, (rate, source) in enumerate(kernels.linear):
        changes = kernels.changes[rate]
        lost = (n + 1, -sum(count for _, count in changes))
        entries += [(to, source, constant, count) for to, count in (*changes, lost) if count]
    to, sources, constants, counts = zip(*entries, strict=True)
    solver.exponential = Exponential(
        entries=len(entries),
        to=sparsity.integers(to),
        source=sparsity.integers(sources),
        constant=sparsity.integers(constants),
        count=np.array(counts, dtype=float),
        series=aligned_zeros(TAYLOR_TERMS, n + 2, lanes),
        propagator=aligned_zeros(n + 2, n + 2, lanes),
        squared=aligned_zeros(n + 2, n + 2, lanes),
    )
    solver.propagate = EXPONENTIAL.addresses["propagate"]
