"""MathML's operators in terms of the mechanism language. Truth is the number 1, and comparisons are made of step()."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

from kinsym.exchange.sbml.document import within_limits
from kinsym.language.formula import Call, Formula, Number
from kinsym.language.formula.algebra import ONE, ZERO, add, call, divide, multiply, negate, power, subtract

Operator = Callable[..., Formula]
# The mechanism language's names for MathML's.
RENAMED = {
    **{name: name for name in ("abs", "exp", "factorial", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": "ceil",
    "ln": "log",
}
COMPARISONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# A harmless argument for each function that is not finite everywhere.
_SAFE_ARGUMENTS = {
    **dict.fromkeys(("log", "log10", "sqrt", "acosh", "factorial"), Number(2.0)),
    **dict.fromkeys(("asin", "acos", "atanh", "exp", "sinh", "cosh"), ZERO),
}


def _not(truth: Formula) -> Formula:
    match truth:
        case Call("+", (Number(1.0), Call("neg", (opposite,)))):
            return opposite
    return subtract(ONE, truth)


def _at_least(left: Formula, right: Formula) -> Formula:
    return call("step", subtract(left, right))


def _equal(left: Formula, right: Formula) -> Formula:
    return multiply(_at_least(left, right), _at_least(right, left))


def nonzero(formula: Formula) -> Formula:
    return _not(_equal(formula, ZERO))


def _chained(compare: Callable[[Formula, Formula], Formula]) -> Operator:
    return lambda *operands: multiply(*itertools.starmap(compare, itertools.pairwise(operands)))


def _xor(*truths: Formula) -> Formula:
    signs = multiply(*(subtract(ONE, multiply(Number(2.0), truth)) for truth in truths))
    return divide(subtract(ONE, signs), Number(2.0))


def _piecewise(*arguments: Formula) -> Formula:
    terms: list[Formula] = []
    remaining: Formula = ONE
    for value, condition in itertools.zip_longest(arguments[::2], arguments[1::2], fillvalue=ONE):
        chosen = within_limits(multiply(remaining, condition))
        terms.append(multiply(chosen, _guarded(within_limits(value), chosen)))
        remaining = multiply(remaining, _not(condition))
    return add(*terms)


def _guarded(formula: Formula, chosen: Formula) -> Formula:
    """The same where `chosen` is 1, and finite where it is 0: a branch is multiplied by 0 there, not skipped."""
    if not isinstance(formula, Call) or isinstance(chosen, Number):
        return formula
    function = formula.function
    arguments = [_guarded(argument, chosen) for argument in formula.arguments]
    last = arguments[-1]
    if function == "/":
        arguments[1] = _where(chosen, last, ONE)
    elif function == "^" and not (isinstance(last, Number) and last.value > 0 and last.value.is_integer()):
        arguments[0] = _where(chosen, arguments[0], ONE)
    elif function in _SAFE_ARGUMENTS:
        arguments[0] = _where(chosen, last, _SAFE_ARGUMENTS[function])
    return Call(function, tuple(arguments))


def _where(chosen: Formula, value: Formula, otherwise: Formula) -> Formula:
    if isinstance(value, Number) and value.value > 0:
        return value
    return add(multiply(chosen, value), multiply(_not(chosen), otherwise))


def _log(base: Formula, argument: Formula) -> Formula:
    return call("log10", argument) if base == Number(10.0) else divide(call("log", argument), call("log", base))


def _root(degree: Formula, argument: Formula) -> Formula:
    return call("sqrt", argument) if degree == Number(2.0) else power(argument, divide(ONE, degree))


def _quotient(above: Formula, below: Formula) -> Formula:
    """Rounded towards zero, as MathML has it."""
    ratio = divide(above, below)
    return add(call("floor", call("max", ratio, ZERO)), call("ceil", call("min", ratio, ZERO)))


def _extreme(function: str) -> Operator:
    return lambda first, *others: call(function, first, *others) if others else first


def _reciprocal(function: str, argument: Formula) -> Formula:
    return divide(ONE, call(function, argument))


def _of_reciprocal(function: str, argument: Formula) -> Formula:
    return call(function, divide(ONE, argument))


# Operator -> its meaning, and the least and the greatest number of arguments.
OPERATORS: dict[str, tuple[Operator, int, int | None]] = {
    **{name: (functools.partial(call, own), 1, 1) for name, own in RENAMED.items()},
    **{name: (functools.partial(_reciprocal, of), 1, 1) for name, of in _RECIPROCALS.items()},
    **{f"arc{name}": (functools.partial(_of_reciprocal, f"a{of}"), 1, 1) for name, of in _RECIPROCALS.items()},
    "plus": (add, 0, None),
    "times": (multiply, 0, None),
    "minus": (negate, 1, 1),
    "divide": (divide, 2, 2),
    "power": (power, 2, 2),
    "log": (_log, 2, 2),
    "root": (_root, 2, 2),
    "min": (_extreme("min"), 1, None),
    "max": (_extreme("max"), 1, None),
    "quotient": (_quotient, 2, 2),
    "rem": (lambda above, below: subtract(above, multiply(below, _quotient(above, below))), 2, 2),
    "piecewise": (_piecewise, 1, None),
    "geq": (_chained(_at_least), 0, None),
    "leq": (_chained(lambda left, right: _at_least(right, left)), 0, None),
    "gt": (_chained(lambda left, right: _not(_at_least(right, left))), 0, None),
    "lt": (_chained(lambda left, right: _not(_at_least(left, right))), 0, None),
    "eq": (_chained(_equal), 0, None),
    "neq": (lambda left, right: _not(_equal(left, right)), 2, 2),
    "not": (_not, 1, 1),
    "and": (multiply, 0, None),
    "or": (lambda *truths: _not(multiply(*map(_not, truths))), 0, None),
    "xor": (_xor, 0, None),
    "implies": (lambda premise, conclusion: _not(multiply(premise, _not(conclusion))), 2, 2),
}
LOGICAL = ("not", "and", "or", "xor", "implies")
RELATIONAL = ("geq", "leq", "gt", "lt", "eq", "neq")
