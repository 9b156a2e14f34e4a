"""Runs whose outputs are made from other runs. The rest of kinsym cannot tell them from plain ones."""

from __future__ import annotations

from typing import Any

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


def innermost_operand(run: Run) -> Any:
    """What OPERATOR_NEEDS and OPERATOR_FAILED are about. It has `equip()` for the one, and `cause()` for the other."""
    operand, inner = vars(run)["operation"]
    return innermost_operand(inner) if inner.operator else operand
