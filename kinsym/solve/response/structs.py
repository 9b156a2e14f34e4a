"""The workspaces of a convolution. `kinsym.solve.response.compiled` has the notation."""

from __future__ import annotations

from collections.abc import Callable

from kinsym.native.struct import Indices, Matrix, Routine, Struct, Vector
from kinsym.solve.structs import Kernel, Run, Solver

ONCE, PERIOD, BACKSWEEP = range(3)  # how the pulse repeats
SINGLE, ACCUMULATED = range(2)  # the time courses
# Why a convolution failed.
NO_SHAPE, NEGATIVE_WIDTH, NO_PERIOD, TOO_MANY_PULSES, PAST_BACKSWEEP = range(5)
NO_RATE, NEVER_DECAYS, OVERFLOW, TOO_MANY_PANELS = range(5, 9)

ABREAST = 4  # points of a lattice that are summed together
PARTS = 4  # of a mode: the real and the imaginary part of A, and then of B
TAIL = 9.5  # widths: a Gaussian has fallen by exp(-45)
MOST_PULSES = 1000  # among the readings; each costs a pass over them
MOST_PANELS = 20_000  # of a first-order scheme, which needs one for every few oscillations


class Scheme(Struct):
    """K as a list: K[to, source] += count * (a first-order constant). After the species comes 1, to carry sources."""

    size: int
    entries: int
    to: Indices
    source: Indices
    constant: Indices
    count: Vector
    constants: Matrix  # a block
    start: Matrix  # c(0), a block
    unchanging: Indices  # for each species: 1 if no reaction changes it
    # In this order K is block triangular. A diagonal block is a set of species that all lead to each other.
    order: Indices
    places: Indices  # of each species in it
    block_ends: Indices  # for each place
    cyclic: int  # whether any block has more than one
    matrix: Matrix  # K's values, in that order
    factors: Matrix  # complex
    pivots: Indices
    rotations: Vector  # complex
    eigenvalues: Vector  # complex
    roundings: Vector  # a bound on the error of each
    # These hold a block of real parts and a block of imaginary parts.
    solution: Matrix
    residual: Matrix
    carried: Matrix


class Modes(Struct):
    count: int  # a conjugate pair is one
    rates: Vector  # complex
    amplitudes: Matrix  # a block in each row: by time course, mode and part
    stride: int  # rows for one time course
    moments: Matrix  # of the resolvent about one eigenvalue: three, of two parts each
    bulks: Matrix  # the sums of the sizes of their terms
    errors: Matrix  # block
    peaks: Matrix  # block
    # For each species, the rows of `amplitudes` in which it is not zero.
    starts: Indices
    rows: Indices
    basis: Matrix  # for each row: its function at one time, and that function's derivatives by x and by s
    # So that the wavelengths share their exponentials: exp(z (t - origin)), by mode and time.
    origin: float
    decays: Matrix
    factors: Vector  # by mode: what turns those into the present wavelength's, or 0
    integrals: Matrix  # by mode: F and G up to a knot of a measured response, complex


class Panels(Struct):
    """A time course as Chebyshev series. The counts go on rising when the room runs out."""

    count: int
    room: int
    starts: Vector
    ends: Vector
    coefficients: Matrix  # for each panel, a block for each term
    jumps: int
    jump_room: int
    jump_times: Vector
    jump_blocks: Matrix  # the size of the jump times the derivatives of its moment


class GaussRule(Struct):
    count: int
    nodes: Vector
    weights: Vector


class Quadrature(Struct):
    terms: int  # of a panel's series
    points: Vector  # where a panel is sampled, as rising fractions of it
    transform: Matrix  # samples -> coefficients
    slope_transform: Matrix  # samples -> coefficients of the derivative, by the fraction of the panel
    samples: Matrix  # a block in each row
    panels: list[Panels]  # by time course
    sampler: Run
    kept: Matrix  # one row, a block
    peaks: Matrix  # block
    moments: Matrix  # for each term: its integral against the response, and the derivatives of that by x and by s
    units: Matrix  # the identity, whose rows put numbers into a pack
    short: GaussRule  # Gauss-Legendre on (0, 1)
    long: GaussRule
    hermite: GaussRule
    # A binary tree over a measured response's segments. Each node has a rule that is exact for the panels' polynomials.
    leaves: int
    nodes: Matrix
    weights: Matrix
    slope_weights: Matrix


class Lattice(Struct):
    """Readings that lie on an even grid with the response's spacing. See `compiled.lattice`."""

    spacing: float
    count: int  # of points, from the first reading to the last
    middles: Indices  # for each reading: the middle one of the three points that it is taken from
    shares: Matrix  # and their weights
    heights: int  # of the response, that are not zero
    knots: Indices  # of those
    block: Vector
    hats: Matrix  # for each pack of a block: B
    sums: Vector  # one pack of y, at each point


class Convolution(Struct):
    """The operand of a run with a response."""

    at_wavelength: Routine  # (convolution, wavelength): refill `run.out` and `shape`, once the run is solved
    shape: Matrix  # a block: the centre (counted from time zero, so with `begin`), the width and the period
    chirped: int
    wavelength: float  # the present one

    run: Run
    count: int  # of its times that are finite
    solver: Solver
    inner: Run
    settled: Run  # at a time of inf, if there is any
    kernel: Kernel
    point: Vector  # the solver's own, which other runs overwrite
    arguments: Matrix
    argument_count: int
    wavelengths: Vector
    wavelength_count: int
    repetition: int
    reach: float  # in widths: further from its centre, a Gaussian counts as zero
    is_value: Indices  # for each state: 1 if it is a value such as a temperature, which is not convolved
    is_rate: Indices  # for each state: 1 if its slope is convolved in its place
    # A measured response, of unit area and zero at both ends. A Gaussian has no knots.
    knot_count: int
    knots: Vector
    heights: Vector

    first_order: int
    scheme: Scheme
    modes: Modes
    quadrature: Quadrature
    lattice: Lattice
    lasting: Matrix  # p, a block
    decompose: Routine  # (convolution, span): whether the modes will do
    sample: Routine  # (convolution, span, span of the accumulated course)
    witness: Routine
    # (convolution, time course, direction, blurred): add it to `run.out`, at x = direction * t + offset
    add_modes: Routine
    add_panels: Routine
    add_on_lattice: Routine  # (convolution, time course)
    add_values: Routine  # (convolution)
    by_modes: int
    offset: Vector  # a row of a block
    offset_lanes: Vector  # the same, and the width's, with 0 in the place of the value
    width_lanes: Vector
    trouble: int

    def fill(self, wavelength: float) -> None:
        self.wavelength = wavelength
        self._hook("refill")(self.address)

    def equip(self) -> None:
        self._hook("equip")(self)

    def cause(self) -> str:
        return str(self._hook("cause")(self))

    def _hook(self, name: str) -> Callable[..., object]:
        hook: Callable[..., object] = vars(self)["hooks"][name]
        return hook
