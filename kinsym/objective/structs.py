"""The workspaces that Python shares with the compiled objective."""

from __future__ import annotations

from kinsym.native.struct import Indices, Matrix, Routine, Struct, Vector
from kinsym.solve.structs import Run

# How a parameter moves: by any amount; within its sign and decade, unless it keeps heading for zero; or by factors.
FREE, SIGNED, POSITIVE = range(3)

# Added to each 2 log(deviation/typical), since the optimiser measures by the loss and needs it above zero.
MODELLED_OFFSET = 30.0


class Quadratic(Struct):
    """The loss near `values`, as loss - 2 gradient'step + step'normal step. It is all that an optimiser sees."""

    size: int
    values: Vector
    tolerance: float  # of the integration that it is to rest on
    expected: int  # whether the weights are the Fisher information, as for errors, and not those for steps
    loss: float  # NaN where there is none
    gradient: Vector  # J'r
    normal: Matrix  # J'J
    imitated: Vector  # what the pure spectra took from the diagonal of J'J
    eliminated: int  # the values of the pure spectra that were fitted on the way
    work: int  # in integrator steps or their like. It adds up until it is reset


class TimeCourse(Struct):
    """One experiment's run, and the parameters that it depends on."""

    run: Run
    count: int
    lanes: int  # the same, for derivatives in lanes 1, 2, ...; or 0 for a run without them
    parameters: Indices
    inputs: Indices  # each parameter's place among the run's


class TimeCourses(Struct):
    solve: Routine
    courses: list[TimeCourse]
    count: int
    start: Vector  # gives a size to a parameter that is at zero
    values: Vector
    tolerance: float
    steps: int
    tallies: int
    tally: Indices  # if so, the runs that were solved: without derivatives, and with them
    failed: int  # the course whose solve ended the last attempt


class Observation(Struct):
    """See `kinsym.objective.observation`."""

    course: TimeCourse
    count: int
    rows: Indices  # of the run's times, for each row of readings
    channels: int
    signals: Indices  # of the run's outputs, for each channel; -1 for one that does not come from the model
    reference: int  # the time whose signals are subtracted, or -1
    scale: float
    predicted: Matrix  # lanes x channels x times
    times: int  # the length of its last axis, which several experiments may share
    first: int  # where this one's rows begin along it

    sharers: int  # further signals, each of which is added to a channel
    sharer_signals: Indices
    sharer_channels: Indices

    artefact: Routine  # (observation): fills so many channels from this one on, if there is one
    artefact_terms: int
    artefact_channel: int
    pulse_repeats: int
    pulse: Matrix  # the response's centre, width and period, as rows of the run's lanes


class Readings(Struct):
    """One curve under a likelihood. `kinsym.objective.noise.likelihood` has the notation."""

    routine: Routine  # fills the five rows from `losses`; none for Gaussian noise of stated deviations
    count: int
    observed: Vector
    predicted: Vector
    deviations: Vector
    censored: Vector
    logarithmic: int
    expected: int

    modelled: int  # whether the deviations come from the mechanism
    deviations_at: int  # where they then are in a lane of the table's observation
    typical: float
    scale_information: float  # of one reading, about the logarithm of its deviation

    correlated: int
    order: Indices
    memory: Vector  # in that order, each reading's correlation with the one before

    losses: Vector
    scores: Vector
    weights: Vector
    information: Vector
    squares: Vector  # one more than the derivative of log L by the logarithm of the deviation

    loss: float
    roots: Vector
    residuals: Vector


class TableTerm(Struct):
    """One table's share of the loss. Its arrays are channels x times."""

    observation: Observation
    observed: Matrix  # NaN where there is no reading
    roots: Matrix  # of the weights
    weighted: Matrix  # r in lane 0, and the columns of J in the others
    weigh: Routine  # for any noise but least squares, with a Readings for each column
    columns: list[Readings]
    column_count: int


class Basis(Struct):
    """A QR factorisation with column pivoting."""

    length: int
    vectors: Matrix  # the columns as rows; each pivot is made orthonormal in place
    rank: int
    order: Indices  # of the pivots
    triangle: Matrix  # [k, c] is column c's coordinate along the k-th pivot
    norms: Vector  # squared, as the columns came
    remaining: Vector  # the same of what the pivots so far leave


class Factors(Struct):
    """A spectral matrix, and two thin factors of its model. These are padded with zeros to whole packs and fours."""

    rows: int
    columns: int
    groups: int  # of four terms
    data: Matrix
    left: Matrix  # rows x terms
    right: Matrix  # terms x columns
    residuals: Vector  # one row
    products: Matrix  # R right'
    squares: float


class Projector(Struct):
    """One mixture, with room to eliminate its spectra. `kinsym.objective.spectra.projection` has the notation."""

    project: Routine
    parts: list[Observation]
    part_count: int
    parameters: Indices  # those that any part depends on
    parameter_count: int
    times: int
    wavelengths: int
    columns: int
    design: Matrix  # lanes x columns x times: C, then its derivatives
    unknown: int  # the leading columns, whose spectra are eliminated
    first_given: int  # from this column on, the spectra are those in `given`
    given: Matrix
    basis: Basis
    jacobian: Matrix  # for each lane, what the projector needs of it
    overlaps: Matrix  # Q'J, for each wavelength or for all
    loss: float

    # For a shared design. A term is a column of the left factor.
    factors: Factors
    mixing: Matrix  # terms x columns: E = mixing' right
    gram: Matrix  # right right'
    scratch: Matrix

    # Wavelength by wavelength.
    first_wavelength: int  # `project` goes from this one to just before the next
    last_wavelength: int
    design_at: Routine  # (chirp, wavelength's position): fills `design`, if that depends on the wavelength
    derive: Routine  # (chirp, part, absorptivities): whether it has filled `jacobian` for the species
    chirp: int  # the address of its Struct
    data: Matrix
    weighted: int
    weights: Matrix
    selected: int  # the wavelength that the next two are of
    observed: Vector
    roots: Vector  # of the weights
    weigh: Routine  # for any noise but least squares: these two, and the wavelength's Readings
    whiten: Routine
    readings: Readings
    readings_weigh: int  # whether those have taken over from `roots`
    has_limits: int
    censored: Matrix
    last: Vector  # the solution that the working weights are of
    nonnegative: Indices
    has_dark: int
    dark: Indices  # wavelengths x unknown: the absorptivities that are zero by assumption
    active: Indices  # the unknown columns that are not held at zero
    trial: Vector
    absorptivities: Vector  # of all the columns, at the present wavelength
    products: Vector
    keeps: int  # whether `overlaps` and the next three have a row for each wavelength, or only for the last
    solutions: Matrix
    scores: Matrix  # Q'y
    triangles: Matrix


class Priors(Struct):
    """Those that are not Gaussian. `kinsym.objective.priors` has the notation."""

    quadratic: Quadratic
    count: int
    parameters: Indices
    laws: Matrix  # a row is a Prior


class Evaluation(Struct):
    """From `quadratic.values` to the rest of it."""

    quadratic: Quadratic
    courses: TimeCourses
    tables: list[TableTerm]
    table_count: int
    on_plate: int  # whether the tables and the diagonal are all that the normal matrix is ever given
    projectors: list[Projector]
    projector_count: int
    prior_count: int
    priors: Indices  # the parameters that are already known
    centres: Vector
    prior_weights: Vector
    add_other_priors: Routine  # none if all are Gaussian
    other_priors: Priors
