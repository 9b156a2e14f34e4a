"""The workspaces that Python shares with the compiled optimiser."""

from __future__ import annotations

from kinsym.native.struct import Indices, Matrix, Routine, Struct, Vector
from kinsym.objective.structs import Quadratic

# How a descent stands. The numbers follow those of the solver's statuses.
GOING, CONVERGED, STALLED, OUT_OF_ITERATIONS, NO_START = range(20, 25)


class Pattern(Struct):
    """The entries of a normal matrix that need not be zero. Row j has those in columns[first[j]:end[j]], which rise."""

    columns: Indices
    first: Indices
    diagonal: Indices  # the place in `columns` of the row's own
    end: Indices
    sparse: int


class BoundedStep(Struct):
    """See `kinsym.optimise.compiled.bounded_step`."""

    size: int
    gradient: Vector
    normal: Matrix
    pattern: Pattern
    scaling: Vector  # D
    lowest: Vector
    highest: Vector
    step: Vector
    feasible: Vector  # the best step so far that is within the limits
    predicted: float  # the reduction of the loss
    factors: Matrix
    pinned: Indices
    nonzero: Indices


class Descent(Struct):
    """Marquardt's iteration. It reads each trial's outcome from `trial`, and writes the next one's values there."""

    trial: Quadratic
    evaluate: Routine  # fills it in, given `context`
    context: int
    kinds: Indices
    logarithms: Vector  # for a parameter that is one, the change that stands for a factor of e; else 0
    lower: Vector
    upper: Vector
    data_norm: float
    least_error: float
    offset: float  # what was added to the loss to keep it above zero
    precision: float  # the model's relative error at the final tolerance
    tolerance: float
    settled: float  # converged once less than this share of the loss is left to gain
    most_iterations: int
    history: Matrix  # the values, then the loss: NaN where it is known only roughly

    # The current point. Its gradient and normal matrix are in `model`.
    iterations: int  # -1 to begin afresh, from the trial's values
    values: Vector
    loss: float
    eliminated: int
    error: float  # the norm of the model's error there
    loose: int  # whether it was evaluated at a loose tolerance
    left_to_gain: float  # by a full Gauss-Newton step

    model: BoundedStep
    radius: float
    length: float  # of the trial step
    largest: Vector  # the diagonal of the normal matrix, or its fading past maximum
    sizes: Vector  # that a restrained parameter's step is measured by, or 0
    retreats: Vector  # counts a parameter's steps in a row towards zero
    origin: Vector  # the current point, while a trial is corrected
    futile: int  # steps in a row that gained nothing measurable
    rejections: int  # in a row
    correcting: int  # whether the trial is a second attempt at the same step
    evaluations: int
