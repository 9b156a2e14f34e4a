"""Runs whose outputs are made from other runs. The rest of kinsym cannot tell them from plain ones."""

from __future__ import annotations

from kinsym.native.struct import Struct
from kinsym.solve.structs import Run


def hand_over(run: Run, operator: int, operand: Struct, inner: Run) -> None:
    """Solving `run` then calls `operator(operand)`, which passes on any status that solving `inner` ends with."""
    run.operator = operator
    run.operand = operand.address
    vars(run)["operation"] = operand, inner


def innermost(run: Run) -> Run:
    """The run that a status is about."""
    while run.operator:
        run = vars(run)["operation"][1]
    return run
