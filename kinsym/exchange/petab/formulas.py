"""PEtab's formulas as the trees of `kinsym.exchange.sbml.mathml`. The library parses the text, and evaluates none."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

from kinsym.exchange.petab import library
from kinsym.exchange.sbml.document import Refusal, within_limits
from kinsym.exchange.sbml.identifiers import ID
from kinsym.language.formula import Call, Formula, Name, Number, Time, walk
from kinsym.language.formula.algebra import ONE, ZERO

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_LITERALS = ("true", "false", "inf", "nan")
_CIRCULAR = [f"{name}{h}" for name in ("sin", "cos", "tan", "sec", "csc", "cot") for h in ("", "h")]
# MathML's names for sympy's.
_OPERATORS = {
    **{name: name for name in (*_CIRCULAR, "exp")},
    **{f"a{name}": f"arc{name}" for name in _CIRCULAR},
    **{name: name.lower() for name in ("Abs", "Min", "Max", "And", "Or", "Not", "Xor")},
    **{"Add": "plus", "Equality": "eq", "Unequality": "neq"},
    **{"StrictLessThan": "lt", "LessThan": "leq", "StrictGreaterThan": "gt", "GreaterThan": "geq"},
}
# PEtab's names for the mechanism language's.
_WRITTEN = {
    **{name: name for name in (*_CIRCULAR, "exp", "log", "log10", "sqrt", "abs", "min", "max")},
    **{f"a{name}": f"arc{name}" for name in _CIRCULAR},
}


def read_formula(text: str) -> Formula:
    if _NUMBER.fullmatch(text):
        return within_limits(Number(float(text)))
    if ID.fullmatch(text) and text.lower() not in _LITERALS:
        return _symbol(text)
    parse = library("petab.v1.math").sympify_petab
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # sympy's, on a comparison that is used as a number
            return within_limits(_tree(parse(text, evaluate=False)))
    except (ValueError, TypeError, AssertionError, AttributeError, RecursionError, OverflowError) as error:
        cause = str(error).rpartition(f"{text!r}: ")[2]
        raise Refusal(f"'{text[:80]}' cannot be read as a formula: {cause[:120]}") from None


def _symbol(name: str) -> Formula:
    return Time() if name == "time" else Name(name)


def _tree(expression: Any) -> Formula:
    kind = type(expression).__name__
    if expression.is_Symbol:
        return _symbol(expression.name)
    if kind in ("BooleanTrue", "BooleanFalse"):
        return ONE if expression else ZERO
    if expression.is_Number or expression.is_NumberSymbol:
        if not math.isfinite(float(expression)):
            raise Refusal("infinity is not supported. Use a finite number.")
        return Number(float(expression))
    if kind == "Piecewise":
        parts = tuple(_tree(part) for piece in expression.args for part in piece.args)
        return Call("piecewise", parts[:-1] if parts[-1] == ONE else parts)
    return _operation(kind, tuple(map(_tree, expression.args)))


def _operation(kind: str, arguments: tuple[Formula, ...]) -> Formula:
    match kind, arguments:
        case "Mul", (*above, Call("divide", (Number(1.0), below))):
            return Call("divide", (Call("times", tuple(above)), below))
        case "Mul", _:
            return Call("times", arguments)
        case "Pow", (base, Number(-1.0)):
            return Call("divide", (ONE, base))
        case "Pow", (base, Number(0.5)):
            return Call("root", (Number(2.0), base))
        case "Pow", _:
            return Call("power", arguments)
        case "log", (_, *bases):
            return Call("log", arguments[::-1]) if bases else Call("ln", arguments)
        case "sign", (x,):
            return Call("piecewise", (ONE, Call("gt", (x, ZERO)), Number(-1.0), Call("lt", (x, ZERO)), ZERO))
        case "ITE", (condition, chosen, otherwise):
            return Call("piecewise", (chosen, condition, otherwise))
    if kind not in _OPERATORS:
        raise Refusal(f"the function {kind} is not supported.")
    return Call(_OPERATORS[kind], arguments)


def ids_in(tree: Formula) -> list[str]:
    return list(dict.fromkeys(node.name for node in walk(tree) if isinstance(node, Name)))


def with_leaves(tree: Formula, meanings: Mapping[Formula, Formula]) -> Formula:
    if isinstance(tree, Call):
        return Call(tree.function, tuple(with_leaves(argument, meanings) for argument in tree.arguments))
    return meanings.get(tree, tree)


def write_formula(formula: Formula) -> str:
    """One of the mechanism language, whose names are ids. The Refusal names a function that PEtab lacks."""
    match formula:
        case Number(value):
            return repr(float(value))
        case Name(name):
            return name
        case Call("+" | "*" | "/" | "^" as operator, arguments):
            return f" {operator} ".join(map(_operand, arguments))
        case Call("neg", (argument,)):
            return f"-{_operand(argument)}"
        case Call("step", (argument,)):
            return f"piecewise(1, {_operand(argument)} >= 0, 0)"
        case Call("min" | "max" as function, (first, second, *others)) if others:
            return write_formula(Call(function, (Call(function, (first, second)), *others)))
        case Call(function, arguments):
            if function not in _WRITTEN:
                raise Refusal(function)
            return f"{_WRITTEN[function]}({', '.join(map(write_formula, arguments))})"
    return "time"


def _operand(formula: Formula) -> str:
    is_compound = isinstance(formula, Call) and formula.function in ("+", "*", "/", "^", "neg")
    is_signed = isinstance(formula, Number) and formula.value < 0
    return f"({write_formula(formula)})" if is_compound or is_signed else write_formula(formula)
