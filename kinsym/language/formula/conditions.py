"""Conditions: comparisons of formulas, joined by `and`, `or` and `not`. They are Calls of those names."""

from __future__ import annotations

from kinsym.language.formula import Call, Formula, Number

COMPARISONS = ("<", "<=", ">", ">=")  # of two formulas
CONNECTIVES = ("and", "or", "not")  # of two or more conditions, and of one


def as_steps(condition: Formula) -> Formula:
    """A formula that is 1 where the condition holds, and 0 elsewhere."""
    assert isinstance(condition, Call)
    function, arguments = condition.function, condition.arguments
    if function in COMPARISONS:
        left, right = arguments if function in (">=", "<") else reversed(arguments)
        reached = Call("step", (Call("+", (left, Call("neg", (right,)))),))
        return reached if function.endswith("=") else _opposite(reached)
    parts = tuple(map(as_steps, arguments))
    if function == "and":
        return Call("*", parts)
    return _opposite(parts[0] if function == "not" else Call("*", tuple(map(_opposite, parts))))


def _opposite(truth: Formula) -> Formula:
    return Call("+", (Number(1.0), Call("neg", (truth,))))
