"""A kernel as a list of operations, which one routine evaluates for every mechanism, so that none need be compiled.

The operations work on registers: first the arguments that are loaded, then the numbers, then the result of each
operation in turn. `kinsym.codegen.source` prints the very same operations, so generated code gives the same digits.
The rates of mass action are set apart in tables, by their shape, and need no registers.
"""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from kinsym.native.routine import Library
from kinsym.native.struct import Indices, Struct, Vector, aligned_zeros

# An operation is its code and three operands. The first six take registers. STORE takes a register and a place in the
# scratch, READ a place, and the next two what `kinsym.codegen.speciation.calls` does. From CALL on come functions.
TIMES, PLUS, MINUS, OVER, NEGATIVE, GATE, STORE, READ, EQUILIBRATE, CURVE, CALL = range(11)
WORDS = 4

EVALUATOR = Library("kinsym.codegen.tape.compiled", "the evaluator of formulas", "evaluate")

# Each group is compiled when a tape first calls one of its functions, which are here with their numbers of operands.
_GROUPS = {
    "exponentials": {"exp": 1, "convolution_of_two": 3, "convolution": 2},
    "switches and corners": {"abs": 1, "max": 2, "min": 2, "step": 1, "floor": 1, "positive": 1},
    "powers": {"log": 1, "log_or_zero": 1, "pow": 2}
    | dict.fromkeys(("power", "power_by_base", "reactant", "reactant_by_concentration"), 3),
    "single steps": dict.fromkeys(("remaining", "spent", "remaining_by_start", "remaining_by_order"), 3),
    "waves": dict.fromkeys(("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf"), 1),
    "rare functions": dict.fromkeys(("asin", "acos", "atan", "asinh", "acosh", "atanh", "factorial", "digamma"), 1),
}
FUNCTIONS = {name: operands for group in _GROUPS.values() for name, operands in group.items()}
ENTRY = "apply_"  # leads the name of a function's routine, since the C library has an `exp` of its own
_LIBRARIES = {
    name: library
    for what, group in _GROUPS.items()
    for library in [Library("kinsym.codegen.tape.functions", f"the formulas of {what}", *(ENTRY + f for f in group))]
    for name in group
}


class Recording(TypedDict):
    """A tape as JSON. Tables are flat."""

    columns: list[list[int]]  # for each value, the arguments that its partials are by
    loads: list[int]  # the arguments that go into registers
    numbers: list[float]
    operations: list[int]
    functions: list[str]  # those of the codes from CALL on
    values: list[int]  # a value's row, and its register
    partials: list[int]  # a partial's entry, and its register
    # A value's row, its first partial's entry, and the arguments that it is the product of.
    pairs: list[int]  # a b
    triples: list[int]  # (a b) c
    squares: list[int]  # a (b b)
    # For the readers of generated source.
    outputs: list[str]  # what each value is
    names: list[tuple[int, str]]  # of the arguments
    labels: list[tuple[int, str]]  # of the registers that hold a named formula


class Table(Struct):
    size: int
    words: Indices


class Tape(Struct):
    """See `Recording`. A function's code is its address here. It serves one thread."""

    calls: int  # so far
    registers: Vector
    first_result: int
    loads: Table
    operations: Table
    values: Table
    partials: Table
    pairs: Table
    triples: Table
    squares: Table


def new_tape(recording: Recording) -> Tape:
    names = ("loads", "operations", "values", "partials", "pairs", "triples", "squares")
    tables = {name: np.array(recording[name], dtype=np.int64) for name in names}  # type: ignore[literal-required]
    codes = tables["operations"][::WORDS]
    if recording["functions"]:
        addresses = [_LIBRARIES[name].addresses[ENTRY + name] for name in recording["functions"]]
        codes[:] = np.array([*range(CALL), *addresses], dtype=np.int64)[codes]
    first_number = len(recording["loads"])
    first_result = first_number + len(recording["numbers"])
    registers = aligned_zeros(first_result + len(codes))
    registers[first_number:first_result] = recording["numbers"]
    return Tape(
        registers=registers,
        first_result=first_result,
        **{name: Table(size=len(words), words=words) for name, words in tables.items()},
    )


def length(recording: Recording) -> int:
    """The operations, loads and stores of one call, outside the tables of products."""
    stores = (len(recording["values"]) + len(recording["partials"])) // 2
    return len(recording["loads"]) + len(recording["operations"]) // WORDS + stores
