"""Which guards depend on time, and the workspace in which `kinsym.solve.compiled.foresight` bounds them."""

from __future__ import annotations

import itertools

from kinsym.codegen import tape
from kinsym.codegen.kernels import Kernels
from kinsym.native.routine import Library
from kinsym.native.struct import aligned_zeros
from kinsym.solve.sparsity import integers
from kinsym.solve.structs import Foresight, Vigilance
from kinsym.symbolic.guard_kinds import ARGUMENT, CORNER, DIVISOR, THRESHOLD

FORESIGHT = Library("kinsym.solve.compiled.foresight", "the watch for pulses in time", "foresee")


def _as_dict(pairs: list[int]) -> dict[int, int]:
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


def _from_equilibria(recording: tape.Recording) -> set[int]:
    """The registers that depend on one, and so have no bounds."""
    found: set[int] = set()
    words = recording["operations"]
    first_result = len(recording["loads"]) + len(recording["numbers"])
    for register, at in enumerate(range(0, len(words), tape.WORDS), first_result):
        if words[at] == tape.READ or not found.isdisjoint(words[at + 1 : at + tape.WORDS]):
            found.add(register)
    return found


def equip(vigilance: Vigilance, kernels: Kernels) -> None:
    """A guard that is a plain product, such as k t, has no register. Its slope tells all that there is to know."""
    recording = kernels.tapes["guards"]
    columns = recording["columns"]
    values = _as_dict(recording["values"])
    partials = _as_dict(recording["partials"])
    entries = [0, *itertools.accumulate(map(len, columns))]
    unbounded = _from_equilibria(recording)
    guards = [
        guard
        for guard, register in values.items()
        if 0 in columns[guard] and register not in unbounded and kernels.guards[guard] != CORNER
    ]
    if not guards:
        return
    registers = len(vigilance.guards.tape.registers) + 1  # the one after a result takes a function's value
    vigilance.foresight = Foresight(
        count=len(guards),
        guards=integers(guards),
        kinds=vigilance.kinds[guards],
        values=integers([values[guard] for guard in guards]),
        slopes=integers([partials[entries[guard]] for guard in guards]),
        before=aligned_zeros(len(guards)),
        low=aligned_zeros(registers),
        high=aligned_zeros(registers),
    )
    vigilance.foresee = FORESIGHT.addresses["foresee"]
    for guard in guards:
        if kernels.guards[guard] in (ARGUMENT, DIVISOR) and not _has_a_state(kernels, columns[guard]):
            vigilance.kinds[guard] = THRESHOLD  # which is also left to the bounds alone


def _has_a_state(kernels: Kernels, columns: list[int]) -> bool:
    return any(0 < column <= len(kernels.states) for column in columns)


def is_wavering(kernels: Kernels) -> bool:
    """Whether a switch may be thrown and thrown back within a step, in a way that no bound in time alone can show."""
    switches = kernels.columns.get("switches", [])
    return kernels.wavering and any(0 in columns and _has_a_state(kernels, columns) for columns in switches)
