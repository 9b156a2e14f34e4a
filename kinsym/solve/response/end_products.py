"""Species that never decay. Under repeated pulses they have no periodic state, so their zero is a convention."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.text import listed
from kinsym.solve.response.graph import ancestry

if TYPE_CHECKING:
    from kinsym.solve.system import System


def piling_up(system: System, seen: Collection[str]) -> list[str]:
    """A warning, if any of the signals that are `seen` holds such a species."""
    response = system.mechanism.response
    if response is None or not (response.period or response.backsweep):
        return []
    lasting = _lasting(system)
    names = [name for name in dict.fromkeys(seen) if not lasting.isdisjoint(_states_in(system, name))]
    if not names:
        return []
    return [
        f"Some of {listed(names)} never decays, and would pile up without end under repeated pulses. That part is "
        "counted from the pulse at time zero, so the level is known only up to a constant. Give the step by which it "
        "decays, or make it dark, or fit an offset."
    ]


def _lasting(system: System) -> set[int]:
    """The states in sets that all lead to each other, and which no step takes anything out of."""
    kernels = system.kernels
    leads_to = ancestry(kernels)
    together = leads_to & leads_to.T
    decaying = np.zeros(len(together), dtype=bool)
    for rate, source in kernels.linear:
        if sum(count for to, count in kernels.changes[rate] if together[source, to]) < 0:
            decaying |= together[source]
    return set(np.flatnonzero(~decaying[: len(kernels.states)]).tolist())


def _states_in(system: System, signal: str) -> list[int]:
    row = system.rows[signal]
    formula = row - len(system.kernels.states)
    return [row] if formula < 0 else [argument - 1 for argument in system.kernels.columns["signals"][formula]]
