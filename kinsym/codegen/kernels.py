"""A mechanism's kernels, and what the solvers must know to use them.

Mass action is read straight from the mechanism. Anything else is derived by sympy, once, and kept in the cache.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

from kinsym.codegen import mass_action
from kinsym.codegen.earning import Routines
from kinsym.codegen.lifting import lift
from kinsym.codegen.tape import Recording
from kinsym.language.mechanism import Mechanism
from kinsym.native.cache import Description, cached, source_digest
from kinsym.native.loader import NO_CODE, ObjectCode

_MOST_REMEMBERED = 256  # structures, in one process


class EventLayout(TypedDict):
    """See `kinsym.language.statements.Event`."""

    targets: list[int]  # the states that it sets
    switches: list[int]  # those that its condition depends on
    timed: bool
    by_the_clock: bool  # its condition is in time alone
    by_the_chemistry: bool  # its condition holds a state that changes between events
    ranked: bool  # it has a priority
    at_start: bool
    persistent: bool
    early_values: bool
    leads: bool


@dataclass(frozen=True)
class Kernels:
    """See `kinsym.symbolic.program.Program` for the functions and their arguments."""

    inputs: dict[str, float | None]  # the arguments of `constants`, with the mechanism's values and starts
    routines: Routines
    tapes: dict[str, Recording]
    columns: dict[str, list[list[int]]]  # function -> for each value, the arguments that its partials are by
    states: list[str]
    formulas: list[str]  # the values of `signals`
    derived: list[str]
    constants: list[str]  # what each value of `constants` is
    changes: list[list[tuple[int, float]]]  # for each rate: the states that it changes, and by how much
    dosed: list[int]  # the state that each dose adds to
    linear: list[tuple[int, int]]  # for each value of `first_order`: its rate, and its state (one past the last: none)
    amplified: list[int]  # the states whose traces can matter
    singular: list[str]  # the functions that may come to 0/0 or 1/0
    # Mass action has none of the rest.
    mixtures: Sequence[dict[str, Any]] = ()  # the tables of `kinsym.codegen.speciation`
    traced: Sequence[int] = ()  # the states that have a trace
    forced: bool = False  # time enters the rates other than by switching them at fixed moments
    wavering: bool = False  # some switch's argument is not linear in time
    guards: Sequence[int] = ()  # the kind of each value of `guards`
    counting: Sequence[int] = ()  # for each switch: 1 for a floor(), 0 for a step()
    strict: Sequence[int] = ()  # for each switch: 1 if it is on where its comparison fails
    held_values: Sequence[int] = ()  # the states that hold a changing value, and no concentration
    lines: Sequence[int] = ()  # for each `input` in turn, the states of its value, its slope and that value's time
    events: Sequence[EventLayout] = ()

    @functools.cached_property
    def source(self) -> str:
        """The generated code, whether or not any job has earned it."""
        from kinsym.codegen.source import write_module

        return write_module(self.tapes)

    def attach(self, kernel: Any, name: str) -> None:
        """Give a solver's Kernel the routine of this function, if there is one."""
        if name in self.tapes:
            self.routines.attach(kernel, name)


@dataclass(frozen=True)
class _Structure:
    text: str
    mechanism: Mechanism = field(compare=False)


def kernels_of(mechanism: Mechanism) -> Kernels:
    structure, inputs = lift(mechanism)
    return Kernels(inputs, **_described(_Structure(repr(structure), structure)))


@functools.lru_cache(_MOST_REMEMBERED)
def _described(structure: _Structure) -> Description:
    def make() -> tuple[ObjectCode, Description]:
        from kinsym.codegen.compiler import derive

        return NO_CODE, derive(structure.mechanism)

    description = mass_action.describe(structure.mechanism)
    if description is None:
        _, description = cached(f"{structure.text} {source_digest('kinsym.codegen.compiler')}", "", make)
    tapes = description["tapes"]
    columns = {name: tape["columns"] for name, tape in tapes.items()}
    return description | {"routines": Routines(tapes), "columns": columns}
