"""Allocate a Convolution for a run, and equip it with panels when they are first needed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.logged import Logged
from kinsym.codegen.kernels import Kernels
from kinsym.language.proportional import RATE_STATE
from kinsym.native.routine import Library
from kinsym.native.struct import LANES, aligned_zeros
from kinsym.solve.response import refusals, rules, structs
from kinsym.solve.response.graph import ancestry
from kinsym.solve.response.structs import ABREAST, PARTS, Convolution, Lattice, Modes, Panels, Quadrature, Scheme
from kinsym.solve.sparsity import integers
from kinsym.solve.structs import AUTOMATIC, DENSE_TERMS, EXPONENTIAL, Run
from kinsym.solve.workspace import new_kernel

if TYPE_CHECKING:
    from kinsym.solve.system import System

_COMPILED = "kinsym.solve.response.compiled"
OPERATOR = Library(f"{_COMPILED}.operator", "the instrument's response", "solve", "at_wavelength", "refill")
MODES = Library(f"{_COMPILED}.modes", "the modes of a first-order scheme", "decompose")
GAUSSIAN = Library(f"{_COMPILED}.exponentials", "the convolution with a Gaussian", "add_gaussian")
MEASURED = Library(f"{_COMPILED}.exponentials", "the convolution with a measured response", "add_measured")
STEPS = Library(f"{_COMPILED}.panels", "the record of the integrator's steps", "witness")
SAMPLES = Library(f"{_COMPILED}.panels", "the record of a first-order scheme", "sample")
QUADRATURE = Library(f"{_COMPILED}.quadrature", "the numerical convolution", "add_panels", "add_values")
LATTICE = Library(f"{_COMPILED}.lattice", "the convolution on an even grid", "add_on_lattice")

_UNDERFLOW = 38.7  # widths
_EXACT_TERMS = 16  # resolve an exponential to rounding across some two lifetimes
_LONG_RULE = 20
_FIRST_ROOM = 64


def new_convolution(system: System, run: Run, logged: Mapping[str, Logged], wavelengths: Floats) -> Convolution:
    response = system.mechanism.response
    assert response is not None
    solver = run.solver
    n, lanes = solver.state.shape
    repetition = structs.PERIOD if response.period else structs.BACKSWEEP if response.backsweep else structs.ONCE
    first_order = system.is_first_order and (run.method <= EXPONENTIAL or repetition != structs.ONCE)
    changes = bool(system.mechanism.changing or system.mechanism.events)  # or else a hidden state is a total
    is_hidden = np.array([state not in system.mechanism.species for state in system.kernels.states])
    is_rate = np.array([state.startswith(RATE_STATE) for state in system.kernels.states])
    convolution = Convolution(
        at_wavelength=OPERATOR.addresses["at_wavelength"],
        shape=aligned_zeros(3, lanes),
        run=run,
        count=int(np.isfinite(run.times).sum()),
        solver=solver,
        inner=_inner_run(system, run, logged, np.zeros(1), run.method if first_order else max(run.method, AUTOMATIC)),
        kernel=new_kernel(system.kernels, "response"),
        point=aligned_zeros(len(solver.point)),
        arguments=aligned_zeros(*solver.arguments.shape),
        argument_count=len(solver.point),
        wavelengths=wavelengths,
        wavelength_count=len(wavelengths),
        repetition=repetition,
        # One trace keeps its relative precision until it underflows. Among many, the time is better saved.
        reach=structs.TAIL if len(wavelengths) > 1 else _UNDERFLOW,
        is_value=(is_hidden & ~is_rate & changes).astype(np.int64),
        is_rate=is_rate.astype(np.int64),
        first_order=int(first_order),
        lasting=aligned_zeros(n, lanes),
        **{name: aligned_zeros(lanes) for name in ("offset", "offset_lanes", "width_lanes")},
    )
    vars(convolution)["hooks"] = {
        "refill": OPERATOR.entries["refill"],
        "equip": _equip,
        "cause": refusals.cause_of_failure,
    }
    if convolution.count < run.count:
        convolution.settled = _inner_run(system, run, logged, run.times[-1:], run.method)
    if response.column is not None:
        convolution.knots, convolution.heights = rules.normalised(response.column, logged[response.column])
        convolution.knot_count = len(convolution.knots)
    if first_order:
        _equip_modes(convolution, system.kernels)
    else:
        _equip(convolution)
    return convolution


def _inner_run(system: System, run: Run, logged: Mapping[str, Logged], times: Floats, method: int) -> Run:
    inner = system.plain_run(run.solver, "auto", run.inputs, run.lanes, times, logged)
    inner.method = method
    inner.seeds = run.seeds
    inner.derived = run.derived
    return inner


def _new_scheme(kernels: Kernels, lanes: int) -> Scheme:
    n = len(kernels.states)
    entries = [
        (to, source, constant, count)
        for constant, (rate, source) in enumerate(kernels.linear)
        for to, count in kernels.changes[rate]
    ]
    to, source, constant, count = np.array(entries, dtype=float).reshape(-1, 4).T.copy()
    leads_to = ancestry(kernels)
    size = len(leads_to)
    together = leads_to & leads_to.T
    order = np.lexsort((together.argmax(axis=1), leads_to.sum(axis=1)))  # a species has more ancestors than those have
    in_order = together[order][:, order]
    start = aligned_zeros(size, lanes)
    start[n:, 0] = 1.0
    return Scheme(
        size=size,
        entries=len(entries),
        to=to.astype(np.int64),
        source=source.astype(np.int64),
        constant=constant.astype(np.int64),
        count=count,
        constants=aligned_zeros(len(kernels.linear), lanes),
        start=start,
        unchanging=integers([i not in to for i in range(n)]),
        order=integers(order.tolist()),
        places=integers(order.argsort().tolist()),
        block_ends=integers(size - in_order[:, ::-1].argmax(axis=1)),
        cyclic=int(together.sum() > size),
        matrix=np.zeros((size, size)),
        factors=np.zeros((size, 2 * size)),
        pivots=np.zeros(size, dtype=np.int64),
        rotations=np.zeros(2 * size * size),
        eigenvalues=np.zeros(2 * size),
        roundings=np.zeros(size),
        **{name: aligned_zeros(2, size, lanes) for name in ("solution", "residual", "carried")},
    )


def _equip_modes(convolution: Convolution, kernels: Kernels) -> None:
    n, lanes = convolution.lasting.shape
    convolution.scheme = _new_scheme(kernels, lanes)
    most = convolution.scheme.size
    convolution.modes = Modes(
        rates=np.zeros(2 * most),
        amplitudes=aligned_zeros(2 * PARTS * most, n, lanes),
        stride=PARTS * most,
        moments=aligned_zeros(6, n, lanes),
        bulks=aligned_zeros(3, n, lanes),
        errors=aligned_zeros(n, lanes),
        peaks=aligned_zeros(n, lanes),
        starts=np.zeros(n + 1, dtype=np.int64),
        rows=np.zeros(n * PARTS * most + 1, dtype=np.int64),
        basis=aligned_zeros(PARTS * most, LANES),
        decays=np.empty((most, convolution.count if convolution.wavelength_count > 1 else 0)),
        factors=np.zeros(most),
        integrals=np.zeros((most, 8)),
    )
    convolution.decompose = MODES.addresses["decompose"]
    measured = convolution.knot_count
    convolution.add_modes = MEASURED.addresses["add_measured"] if measured else GAUSSIAN.addresses["add_gaussian"]


def _equip(convolution: Convolution) -> None:
    """With panels, or with more room for them."""
    if not convolution.add_panels:
        _equip_quadrature(convolution)
    quadrature = convolution.quadrature
    for panels in quadrature.panels:
        if panels.count > panels.room or not panels.room:
            panels.room = max(2 * panels.count, _FIRST_ROOM)
            panels.starts, panels.ends = np.empty((2, panels.room))
            panels.coefficients = np.empty((panels.room, quadrature.samples.size))
        if panels.jumps > panels.jump_room or not panels.jump_room:
            panels.jump_room = 2 * panels.jumps + 1
            panels.jump_times = np.empty(panels.jump_room)
            panels.jump_blocks = np.empty((panels.jump_room, convolution.lasting.size))


def _equip_quadrature(convolution: Convolution) -> None:
    block = convolution.lasting.shape
    terms = _EXACT_TERMS if convolution.first_order else DENSE_TERMS + 1
    points, transform = rules.chebyshev(terms)
    quadrature = convolution.quadrature = Quadrature(
        terms=terms,
        points=points,
        transform=transform,
        slope_transform=np.vstack([np.polynomial.chebyshev.chebder(transform, scl=2), np.zeros(terms)]),
        samples=aligned_zeros(terms, *block),
        panels=[Panels() for _ in range(1 if convolution.repetition == structs.ONCE else 2)],
        sampler=Run(solver=convolution.solver, times=np.empty(terms), out=aligned_zeros(terms, *block)),
        kept=aligned_zeros(1, *block),
        peaks=aligned_zeros(*block),
        moments=aligned_zeros(terms, LANES),
        units=np.eye(LANES),
        short=rules.legendre(terms // 2 + (1 if convolution.knot_count else 4)),
        long=rules.legendre(_LONG_RULE),
        hermite=rules.hermite(terms // 2),
    )
    if convolution.knot_count and (lattice := _new_lattice(convolution)):
        convolution.lattice = lattice
        convolution.add_on_lattice = LATTICE.addresses["add_on_lattice"]
    elif convolution.knot_count:
        tree = rules.tree(convolution.knots, convolution.heights, terms)
        quadrature.leaves, quadrature.nodes, quadrature.weights, quadrature.slope_weights = tree
    convolution.add_panels = QUADRATURE.addresses["add_panels"]
    if convolution.is_value.any():
        convolution.add_values = QUADRATURE.addresses["add_values"]
    if convolution.first_order:
        convolution.sample = SAMPLES.addresses["sample"]
    else:
        convolution.witness = STEPS.addresses["witness"]


def _new_lattice(convolution: Convolution) -> Lattice | None:
    found = rules.on_lattice(convolution.knots, convolution.run.times[: convolution.count])
    if found is None:
        return None
    spacing, middles, shares = found
    count = int(middles[-1]) + 2
    knots = np.flatnonzero(convolution.heights)
    size = convolution.lasting.size
    return Lattice(
        spacing=spacing,
        count=count,
        middles=middles,
        shares=shares,
        heights=len(knots),
        knots=knots,
        block=aligned_zeros(size),
        hats=aligned_zeros(size // LANES, (count + convolution.knot_count + ABREAST) * LANES),
        sums=aligned_zeros((count + ABREAST) * LANES),
    )
