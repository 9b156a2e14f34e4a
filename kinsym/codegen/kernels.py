"""A mechanism's compiled kernels, and what the solvers must know to use them. Loading them needs no sympy or numba."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypedDict

from kinsym.codegen.lifting import lift
from kinsym.language.mechanism import Mechanism
from kinsym.native.cache import Description, cached, source_digest
from kinsym.native.loader import ObjectCode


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
    addresses: dict[str, int]
    source: str
    columns: dict[str, list[list[int]]]  # function -> for each value, the arguments that its partials are by
    mixtures: list[dict[str, Any]]  # the tables of `kinsym.codegen.speciation`
    states: list[str]
    formulas: list[str]  # the values of `signals`
    derived: list[str]
    constants: list[str]  # what each value of `constants` is
    changes: list[list[tuple[int, float]]]  # for each rate: the states that it changes, and by how much
    dosed: list[int]  # the state that each dose adds to
    traced: list[int]  # the states that have a trace
    linear: list[tuple[int, int]]  # for each value of `first_order`: its rate, and its state (one past the last: none)
    forced: bool  # time enters the rates other than by switching them at fixed moments
    wavering: bool  # some switch's argument is not linear in time
    guards: list[int]  # the kind of each value of `guards`
    amplified: list[int]  # the states whose traces can matter
    singular: list[str]  # the functions that may come to 0/0 or 1/0
    counting: list[int]  # for each switch: 1 for a floor(), 0 for a step()
    strict: list[int]  # for each switch: 1 if it is on where its comparison fails
    held_values: list[int]  # the states that hold a changing value, and no concentration
    lines: list[int]  # for each `input` in turn, the states of its value, its slope and that value's time
    events: list[EventLayout]

    def attach(self, kernel: Any, name: str) -> None:
        """Give a solver's Kernel the routine of this function, if there is one."""
        kernel.routine = self.addresses.get(name, 0)


def kernels_of(mechanism: Mechanism) -> Kernels:
    structure, inputs = lift(mechanism)

    def make() -> tuple[ObjectCode, Description]:
        from kinsym.codegen.compiler import compile_kernels

        return compile_kernels(structure)

    content = f"{structure!r} {source_digest('kinsym.codegen.compiler')}"
    addresses, description = cached(content, "this mechanism", make)
    return Kernels(inputs, addresses, **description)
