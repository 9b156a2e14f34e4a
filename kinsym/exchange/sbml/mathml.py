"""MathML as trees: a Formula whose calls carry MathML's own operator names, and whose names are SBML ids.

A call of a function definition is `DEFINED` followed by its id. log and root have the base or degree first.
"""

from __future__ import annotations

import functools
import math
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from kinsym.exchange.sbml.document import Refusal, library
from kinsym.language.formula import Call, Formula, Name, Number, Time
from kinsym.language.parse.formulas import TOO_DEEP

DEFINED = "defined "
RATE_OF = "rate_of"
_SYMBOLS = "http://www.sbml.org/sbml/symbols/"
_DEPTH = 150
_TRIGONOMETRIC = [
    f"{arc}{name}{h}" for arc in ("", "arc") for name in ("sin", "cos", "tan", "sec", "csc", "cot") for h in ("", "h")
]
_NODE_TYPES = {
    "AST_": "plus minus times divide power",
    "AST_FUNCTION_": "abs ceiling exp factorial floor ln log piecewise power root max min quotient rem rate_of delay "
    + " ".join(_TRIGONOMETRIC),
    "AST_LOGICAL_": "and or not xor implies",
    "AST_RELATIONAL_": "eq neq geq gt leq lt",
}
_CONSTANTS: dict[str, Formula] = {
    "AST_CONSTANT_E": Number(math.e),
    "AST_CONSTANT_PI": Number(math.pi),
    "AST_CONSTANT_TRUE": Number(1.0),
    "AST_CONSTANT_FALSE": Number(0.0),
    "AST_NAME_AVOGADRO": Number(6.02214179e23),  # the value that SBML Level 3 fixes, not today's
    "AST_NAME_TIME": Time(),
}


@functools.cache
def _vocabulary() -> dict[int, str | Formula]:
    libsbml = library()
    operators = {f"{prefix}{name.upper()}": name for prefix, names in _NODE_TYPES.items() for name in names.split()}
    meanings: dict[str, str | Formula] = {**operators, **_CONSTANTS}
    return {getattr(libsbml, kind): meaning for kind, meaning in meanings.items()}


def read_math(node: Any, depth: int = 0) -> Formula:
    """From a libsbml ASTNode."""
    libsbml = library()
    kind = node.getType()
    if depth > _DEPTH:
        raise Refusal(TOO_DEEP)
    if kind == libsbml.AST_NAME:
        return Name(node.getName() or "")
    if node.isNumber():
        if kind != libsbml.AST_REAL_E or not math.isfinite(node.getMantissa()):
            return Number(float(node.getValue()))
        # libsbml multiplies the mantissa out, which loses the last digit.
        digits, _, exponent = repr(node.getMantissa()).partition("e")
        return Number(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
    meaning = DEFINED + (node.getName() or "") if kind == libsbml.AST_FUNCTION else _vocabulary().get(kind)
    if meaning is None:
        raise Refusal(f"the MathML function '{node.getName() or 'lambda'}' is not supported here.")
    if not isinstance(meaning, str):
        return meaning
    if meaning in ("plus", "minus", "times"):
        return _read_run(node, meaning, depth)
    return Call(meaning, tuple(read_math(child, depth + 1) for child in _children(node)))


def _children(node: Any) -> list[Any]:
    return [node.getChild(index) for index in range(node.getNumChildren())]


def _read_run(node: Any, operator: str, depth: int) -> Formula:
    """Programs write a long sum or product as pairs within pairs. This reads it flat."""
    family = ("times",) if operator == "times" else ("plus", "minus")
    operands: list[Formula] = []
    pending = [(node, False)]
    while pending:
        node, negative = pending.pop()
        meaning = _vocabulary().get(node.getType())
        children = _children(node)
        if meaning not in family:
            operand = read_math(node, depth + 1)
            operands.append(Call("minus", (operand,)) if negative else operand)
        elif meaning != "minus":
            pending += [(child, negative) for child in reversed(children)]
        elif len(children) in (1, 2):
            pending += [(children[-1], not negative), *((child, negative) for child in children[:-1])]
        else:
            raise Refusal("'minus' takes one or two arguments.")
    return operands[0] if len(operands) == 1 else Call(family[0], tuple(operands))


def math_element(formula: Formula, variables: tuple[str, ...] = ()) -> Element:
    """A <math> element; with `variables`, that of a function definition."""
    root = body = Element("math", xmlns="http://www.w3.org/1998/Math/MathML")
    if variables:
        body = SubElement(root, "lambda")
        for variable in variables:
            _write(Name(variable), SubElement(body, "bvar"))
    _write(formula, body)
    return root


def _write(formula: Formula, parent: Element) -> None:
    match formula:
        case Number(value):
            element = SubElement(parent, "cn", {"sbml:units": "dimensionless"})
            element.text, _, exponent = repr(float(value)).partition("e")
            if exponent:
                element.set("type", "e-notation")
                SubElement(element, "sep").tail = str(int(exponent))
        case Name(name):
            SubElement(parent, "ci").text = name
        case Call("piecewise", (value, condition, otherwise)):
            choice = SubElement(parent, "piecewise")
            piece = SubElement(choice, "piece")
            _write(value, piece)
            _write(condition, piece)
            _write(otherwise, SubElement(choice, "otherwise"))
        case Call(function, arguments):
            applied = SubElement(parent, "apply")
            if function.startswith(DEFINED):
                _write(Name(function.removeprefix(DEFINED)), applied)
            elif function == RATE_OF:
                SubElement(applied, "csymbol", encoding="text", definitionURL=f"{_SYMBOLS}rateOf").text = "rateOf"
            else:
                SubElement(applied, function)
            for argument in arguments:
                _write(argument, applied)
        case _:
            SubElement(parent, "csymbol", encoding="text", definitionURL=f"{_SYMBOLS}time").text = "time"
