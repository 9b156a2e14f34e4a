"""The workspace for steady states. `kinsym.solve.steady.compiled` has the notation."""

from __future__ import annotations

from kinsym.native.struct import Indices, Matrix, Struct, Vector
from kinsym.solve.structs import Kernel

# What comes of a try with Newton's method.
FOUND, NOT_YET, UNSTABLE = range(3)


class Balances(Struct):
    """The equations of the species that some rate changes. Rows and columns are by their place in `species`."""

    count: int
    species: Indices
    places: Indices  # for each of the kernels' arguments: its place in `species`, or -1
    echelon: Matrix  # U, and then T
    fluxes: Vector  # for each rate, the size of what may cancel in it
    order: Indices  # of the rates, the greatest flux first
    is_used: Indices  # whether a row is a pivot yet
    rounding: Matrix  # block: how far each rate may be from its value at the root
    sizes: Vector  # the most that there has been of each species
    jacobian: Matrix
    is_live: Indices  # whether a species is there, or is made from one that is
    factors: Matrix  # L and U of T - h U R
    pivots: Indices
    row_scales: Vector
    power: Matrix  # this and the next: for the test of stability
    squared: Matrix


class Newton(Struct):
    root: Matrix  # block of all the states
    before: Matrix  # the same, at the start of the step
    increment: Matrix  # block by place: root - before, without the rounding of either
    correction: Matrix
    is_open: Vector  # by lane: 1 until it is balanced
    is_seeded: Vector  # by lane: whether a species that is not live has a derivative
    predicted: Vector  # by place: the root after the step's first iteration
    nonlinearity: Vector  # by place: the sum of what the later iterations added
    guards: Kernel
    approaches: Vector  # for each guard: negative while time takes it towards zero
    h: float
    value_change: float  # relative, in the last iteration
    allowance: float  # for the nonlinearity, as a share of each species' size


class Course(Struct):
    """How the species have moved, by place, over the present window of the integration."""

    origin: Vector  # where they were before any window
    latest: Vector
    lows: Vector
    highs: Vector
    rises: Vector
    falls: Vector
    pieces: int  # in this window, that ran out of steps
    window: int  # so many end it
    swing: float  # over the window before: the widest range, as a share of the species' size


class Steady(Struct):
    balances: Balances
    newton: Newton
    course: Course
    is_first_order: int
    is_forced: int
    flag: int  # the row of the hidden species that is 1 while settling before the start
    settled: Matrix  # block: a steady state, kept aside
    timed: Indices  # the signals that are shown, and depend on time
    timed_count: int
    endless: int  # the one of them that has no limit, or -1
