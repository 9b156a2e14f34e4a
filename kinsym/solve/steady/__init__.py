"""Steady states, as a reading at an infinite time and as the start of a run. `compiled` explains the method."""

from kinsym.solve.steady.failure import cause_of_failure
from kinsym.solve.steady.workspace import equip

__all__ = ["cause_of_failure", "equip"]
