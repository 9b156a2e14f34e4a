"""Starts for the instrument's response, from the rise of the readings."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kinsym.objective.objective import Objective

if TYPE_CHECKING:
    from kinsym.search.pulse.placing import Pulse


def pulse_of(objective: Objective) -> Pulse | None:
    if not objective.system.mechanism.response:
        return None
    from kinsym.search.pulse.placing import placed_pulse

    return placed_pulse(objective)
