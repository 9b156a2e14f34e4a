"""The workspaces that Python shares with the compiled solvers. `kinsym.solve.compiled` says what a block is."""

from __future__ import annotations

from kinsym.codegen.speciation import Speciation
from kinsym.codegen.tape import Tape
from kinsym.native.struct import Indices, Matrix, Routine, Struct, Vector

# How a solve ends: done, in need of Python (up to NEEDS_STIFF), or failed.
DONE, INTERRUPTED, OPERATOR_NEEDS, NEEDS_ROOM, NEEDS_LIMITS, NEEDS_CODE = range(6)
NEEDS_STEADY, NEEDS_STEPPING, NEEDS_EXPLICIT, NEEDS_STIFF = range(6, 10)
UNDEFINED, DIVERGED, TOO_MANY_STEPS, CHATTERING, BELOW_ZERO, UNDERFLOW, AT_POLE, ROUNDED = range(10, 18)
UNSETTLED, OPERATOR_FAILED, NO_EQUILIBRIUM = range(18, 21)
ENDLESS, CROWDED, TOO_OFTEN, NO_MOMENT, NO_VALUE = range(21, 26)  # the faults of an event
# What a witness is told of: a new attempt, a step (with its end), and `follow_shift` (with its sign).
STARTED, STEPPED, SHIFTED = range(3)
# How it advances.
CLOSED_FORM, EXPONENTIAL, AUTOMATIC, EXPLICIT, STIFF = range(5)

RADAU_STAGES = 6
DENSE_TERMS = 7  # of the polynomial across a step, for either integrator
TAYLOR_TERMS = 14
FOREVER = 1e100  # the time that formulas see at a steady state, since 0 * inf is no number
MOST_WAITING = 1 << 16  # events at once: each moment searches them all
TIME, DELAY, PRIORITY, VALUES = range(4)  # an event's rows among the effects
LOG_TIME, LOG_INPUT, LOG_VALUE, LOG_SLOPE = range(4)  # the columns of `Run.log`


class Sparse(Struct):
    """Compressed rows."""

    rows: int
    starts: Indices
    columns: Indices
    weights: Vector


class Kernel(Struct):
    """A generated function, or the evaluator of tapes. It leaves its partial derivatives in `partials.weights`."""

    routine: Routine  # (arguments, values, partials, scratch, tape)
    tape: Tape  # which a generated function ignores
    due: int  # at so many calls of the tape, or never if 0, it may have earned generated code
    values: Vector
    partials: Sparse
    singular: int  # whether it may come to 0/0 or 1/0
    bounded: int  # whether its values are followed by the bounds on their rounding
    timed: int  # whether its arguments are time and the states, and not the inputs
    arguments: int  # so many of the first may be moved off zero, to take a limit
    near: Matrix  # room for that: rows of the values, then the partials


class Tail(Struct):
    """The part of the factors that is nearly full. See `kinsym.solve.compiled.real_lu` and `dense_lu`."""

    head: int  # the unknowns that come before it
    tiles: int  # along its side
    panels: Matrix
    upper: Vector
    # A wide pack for every unknown.
    given: Vector
    solution: Vector


class Radau(Struct):
    # The pattern of the LU factors. Rows and columns are numbered by their place in the elimination.
    size: int  # the unknowns are the species, then the pools
    order: Indices  # the unknown at each place
    starts: Indices
    diagonals: Indices
    columns: Indices
    unknowns: Indices  # of those columns
    assembly: Sparse  # the partials of the rates and the pools -> the Jacobian in that pattern
    jacobian: Vector  # times the step's length
    factors: Vector
    row: Vector  # one dense row, while eliminating
    shifts: Vector  # a wide pack
    grows: int  # whether h J has a real eigenvalue above the real shift, as far as the pivots tell
    # Where the factors have a tail, these take the place of `sparse_lu`.
    factorise: Routine  # (solver)
    solve: Routine  # (solver, is_estimate)
    tail: Tail
    increments: Vector
    corrections: Vector
    slopes: Matrix  # a block for each stage
    last_error: float


class Exponential(Struct):
    """K as a list: K[to, source] += count * (a first-order constant). Two more states follow the species.

    The first is 1, and carries the sources. The second takes whatever the reactions lose, so that columns sum to zero.
    """

    entries: int
    to: Indices
    source: Indices
    constant: Indices
    count: Vector
    series: Matrix  # the Taylor terms, a block in each row
    propagator: Matrix  # a row for each column of exp(K h), holding a block
    squared: Matrix


class Foresight(Struct):
    """See `kinsym.solve.compiled.foresight`."""

    # The guards that depend on time: each one's number, kind, register, and the register of its slope.
    count: int
    guards: Indices
    kinds: Indices
    values: Indices
    slopes: Indices
    before: Vector  # their values at the start of the step
    low: Vector  # this and the next: the bounds on each register
    high: Vector
    surveyed: int  # whether this run's sources have been


class Vigilance(Struct):
    """See `kinsym.solve.compiled.guards`."""

    prepare: Routine
    review: Routine
    foresee: Routine
    foresight: Foresight
    guards: Kernel
    kinds: Indices
    levels: Vector  # of the guards, at the start of the step
    secants: Vector  # how fast each changed over the step before
    amplified: Indices
    amplified_count: int
    steady_supply: int  # whether no pulse or switch can feed them, but only the species that are there
    gross: Vector  # for each rate, the size of what may cancel in it


class Signals(Struct):
    """Python's own functions for running its signal handlers, and what one of those raised."""

    ensure: Routine  # none off the main thread, where handlers do not run
    check: Routine
    fetch: Routine
    release: Routine
    raised: Indices
    work: int  # since they last ran


class Rule(Struct):
    """One event as it is written. See `kinsym.codegen.kernels.EventLayout`."""

    row: int  # its first among the effects
    targets: Indices
    target_count: int
    switches: Indices
    switch_count: int
    timed: int
    by_the_clock: int
    by_the_chemistry: int
    ranked: int
    at_start: int
    persistent: int
    early_values: int
    leads: int
    holds: int  # its condition, when last looked at
    crossed: float  # when that last turned true between two events
    period: float  # and how long after the time before


class Agenda(Struct):
    """See `kinsym.solve.compiled.agenda`."""

    rules: list[Rule]
    rule_count: int
    conditions: Kernel
    effects: Kernel
    outcomes: Matrix  # block of the effects
    waiting: Matrix  # a row for each event to come: blocks for its labels, for its time, and for each early value
    capacity: int
    count: int
    serial: int  # rises with everything that happens
    lot: int  # the state of the draw between equal priorities
    strict: Indices
    # For each switch: its position as last noted, and the serial and the shift of the moment when that changed.
    positions: Vector
    serials: Indices
    shifts: Matrix
    lines: Indices
    input_count: int
    read: int  # the rows of the run's log so far
    late: int  # whether the present moment comes just after the readings at its time
    crossing: int  # whether the integrator has stopped at a switch, and no event has happened since
    crossings: int  # see `Run.most_crossings`
    crowding: int  # such stops in a row, with next to no time between them


class Solver(Struct):
    """Serves one mechanism, one width of block and one thread."""

    species: int
    width: int  # packs in a row
    constants: Kernel
    rates: Kernel
    pools: Kernel  # sums of many species that many rates hold. The rates' partials by them come last
    signals: Kernel
    switches: Kernel
    exact: Kernel  # the closed form, or the first-order constants
    stoichiometry: Sparse
    diagonal: Sparse  # the rates' partials -> the Jacobian's diagonal
    pooled: Sparse  # and the same for its terms through a pool, each of which is multiplied by:
    pooled_by: Indices  # that pool's partial
    counting: Indices  # for each switch: 1 for a floor(), 0 for a step()
    paces: Vector  # how fast each switch's argument has lately changed with time
    traced: Indices
    trace_count: int
    dose_species: Indices
    dose_count: int
    wavering: int
    is_amount: Vector  # for each state: 1 for a concentration, 0 for a value
    # What `agenda` and the step loop tell each other.
    watching: int  # there are conditions, so `integrate` returns at a switch, which it leaves to be thrown
    stopped: int  # it has done so
    resuming: int  # nothing has jumped since the last step, so its method and length still serve
    span: float  # of the whole run, or 0
    levels: Vector  # the switches' arguments, at the last point of the scan
    # Where things start among the kernels' arguments, after time and the states.
    switches_at: int
    traces_at: int
    constants_at: int
    derived_at: int
    derived_count: int
    pools_at: int
    leading: int  # while set, only the first pack of each row of a block is wanted
    values_only: int  # whether this run has no derivatives to carry
    point: Vector  # the arguments' values
    arguments: Matrix  # the same as a block
    scratch: Vector
    flows: Matrix  # block of the rates, or of another kernel's values
    handled: Indices  # for each event, whether it is past
    shift: Vector  # the derivatives of an event's time

    derivative: Routine  # (solver, t, block, out): the right-hand side of the state and its sensitivities
    explicit: Routine  # (solver): take one step
    stiff: Routine
    integrate: Routine  # (run, stop): advance by steps
    propagate: Routine  # (run, stop): advance by the matrix exponential
    mend: Routine  # (kernel, arguments, scratch): take the limit of what has no value
    surround: Routine  # (run, status): take it over whole runs
    attempt: Routine  # (run): solve it as it stands
    proceed: Routine  # (run, end): go on to that time, through the events, and fill the outputs up to it
    rewind: Routine  # (run): put the clock and the timed events back to before the start, and keep the state
    holding: int  # while set, `proceed` passes over doses, timed events and inputs, and fills no outputs
    upcoming: float  # after `proceed`: the time of the next event that is known to come, or infinity
    settle: Routine  # (steady, run): takes the place of `proceed` in a run that needs a steady state
    steady: int  # the address of its Struct
    settles_first: int  # whether the mechanism begins at a steady state
    witness: Routine  # (witnessing, what, number): follows the solution as it is made
    witnessing: int  # the address of its Struct
    check_equilibria: Routine  # (run): once the signals are filled
    equilibrated: Indices  # the signals that are species of equilibria
    equilibrated_count: int
    speciations: list[Speciation]  # which the kernels reach through the scratch
    literals: int  # the first inputs, which are the numbers in the formulas
    wants_limits: int
    radau: Radau
    exponential: Exponential
    agenda: Agenda
    vigilance: Vigilance
    handlers: Signals

    tolerance: float  # this and the floor are the current run's
    floor: float
    emphasis: float  # the weight of a sensitivity's error, where a concentration's is 1
    scale: float  # the smallest concentration that was put in
    largest: float  # and the largest
    depth: float  # the factor on `scale` and `floor` in this attempt
    peaks: Vector
    floors: Vector  # by species: the most that may be added to its size, to measure an error by
    ceilings: Vector  # and the most that the sum may be
    traces: Vector  # a floor for the concentration alone
    deep: int  # whether this is the attempt with every trace under control
    weights: Matrix

    # A step goes from `state` at `t` to `next` at `t + taken`, and proposes `h` for the one after.
    t: float
    h: float
    taken: float
    # For a first step among traces, which is no longer than `cautious` unless nothing grows within the `horizon`.
    cautious: float
    horizon: float
    opening: int  # after one that is, the steps left in which to let the decays that it passed over die away
    wants_dense: float  # a step that passes this time must leave its polynomial
    state: Matrix
    slope: Matrix
    next: Matrix
    next_slope: Matrix
    trial: Matrix
    error: Matrix
    stages: Matrix
    # state + (x - nodes[0]) (dense[0] + (x - nodes[1]) (dense[1] + ...)), with x from 0 to 1 across the step
    dense: Matrix
    nodes: Vector
    dense_terms: int  # 0 if there is no polynomial

    is_stiff: int
    filled: int  # the outputs so far
    due: int  # the outputs that come before the next event

    steps: int
    rejections: int
    evaluations: int
    factorisations: int
    roundings: int  # those in which a pivot was lost to rounding
    stiff_steps: int
    culprit: int  # the constant that is UNDEFINED, the species that met an UNDERFLOW, or the event at fault


class Run(Struct):
    """One experiment to solve."""

    method: int
    most_steps: int
    most_crossings: int  # of thresholds by concentrations, which call for events; 0 for no limit
    tolerance: float
    lane_tolerance: float  # that of the sensitivities in implicit steps, if it is the looser
    floor: float  # the fraction of a species' peak below which its error is absolute
    inputs: Vector
    lanes: Indices  # for each input: the lane of the derivatives by it, or 0
    seeds: Vector  # by lane
    count: int
    times: Vector  # rising
    out: Matrix  # for each time a block: the states, the signals
    derived: Matrix
    rounding: Matrix  # for each time, a bound on each signal's, in units of the machine's epsilon
    spare: Matrix  # room for `out` and `derived` twice over, once a limit is taken over whole runs
    has_spare: int
    log: Matrix  # the corners of all its inputs, in order of time
    log_count: int
    # What fills `out` in the solver's place, from runs of its own: a series, or the instrument's response.
    operator: Routine  # (operand)
    operand: int  # the address of its Struct
    solver: Solver
