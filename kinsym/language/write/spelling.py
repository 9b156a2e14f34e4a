"""Names, numbers and formulas as text that parses back to the same thing."""

from __future__ import annotations

import re
from decimal import Decimal

from kinsym.base.units import Unit
from kinsym.base.units.spelling import TEN
from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.formula.conditions import COMPARISONS
from kinsym.language.mechanism import Uncertainty
from kinsym.language.parse.scanner import NAME

_PART = r"[\w.*'^•·⁺⁻₊₋]|-"
_ROUND = rf"\((?:{_PART}|\+)+\)"
_GROUP = rf"{_ROUND}|\[(?:{_PART}|{_ROUND})+\]"
_PLAIN_SPECIES = re.compile(
    rf"(?=[^\W\d½¼¾]|[(\[])(?!t$|\[.*\]$|(?:[a-zα-ω][a-z0-9_]*|\(1-\w+\))\*[A-Z])(?:{_PART}|{_GROUP})+\+*"
)
_OR, _AND, _COMPARED, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(8)


def write_number(value: float) -> str:
    text = repr(float(value) + 0.0).removesuffix(".0")
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def write_value(value: float, unit: Unit | None) -> str:
    return f"{write_number(value)} {write_unit(unit)}".rstrip()


def write_unit(unit: Unit | None) -> str:
    """As it follows a number and a space."""
    labels = dict(unit.labels if unit else ())
    ten = labels.pop(TEN, 0)
    text = str(Unit.of(labels)).removeprefix("1")
    return f"(10^{ten} {text})" if ten else text


def write_uncertainty(uncertainty: Uncertainty, unit: Unit | None = None) -> str:
    if uncertainty.relative:
        return f"{write_number(float(Decimal(write_number(uncertainty.size)) * 100))}%"
    return write_value(uncertainty.size, unit)


def write_species(name: str) -> str:
    return name if _PLAIN_SPECIES.fullmatch(name) else f'"{name}"'


def write_scheme(reactants: dict[str, float], arrow: str, products: dict[str, float]) -> str:
    return f"{_side(reactants)} {arrow} {_side(products)}"


def _side(counts: dict[str, float]) -> str:
    terms = [
        write_species(name) if count == 1 else f"{Decimal(write_number(count)):f} {write_species(name)}"
        for name, count in counts.items()
    ]
    return " + ".join(terms) or "0"


def write_name(name: str) -> str:
    if name.startswith("[") and name.endswith("]0"):
        return f"[{write_species(name[1:-2])}]0"
    return name if NAME.fullmatch(name) and name != "t" else f'"{name}"'


def write_formula(formula: Formula) -> str:
    return _written(formula)[0]


def _operand(formula: Formula, tightness: int) -> str:
    text, binds = _written(formula)
    return text if binds >= tightness else f"({text})"


def _written(formula: Formula) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    match formula:
        case Number(value, unit) if unit and unit.labels:
            return write_value(value, unit), _SUM  # so that it is bracketed beside any operator
        case Number(value):
            return write_number(value), _SIGNED if value < 0 else _ATOM
        case Name(name):
            return write_name(name), _ATOM
        case Concentration(species):
            return f"[{write_species(species)}]", _ATOM
        case Call("+", (first, *others)):
            return _operand(first, _PRODUCT) + "".join(map(_term, others)), _SUM
        case Call("*", (first, *others)):
            quotient = isinstance(first, Call) and first.function == "/"
            factors = [_operand(first, _PRODUCT if quotient else _SIGNED), *(_operand(x, _POWER) for x in others)]
            return "*".join(factors), _PRODUCT
        case Call("/", (above, below)):
            return f"{_operand(above, _PRODUCT)}/{_operand(below, _POWER)}", _PRODUCT
        case Call("^", (base, exponent)):
            return f"{_operand(base, _ATOM)}^{_operand(exponent, _ATOM)}", _POWER
        case Call("neg", (argument,)):
            return f"-{_operand(argument, _POWER)}", _SIGNED
        case Call("d/dt", (concentration,)):
            return f"d{write_formula(concentration)}/dt", _POWER
        case Call(function, ()):
            return function, _ATOM
        case Call(sign, (left, right)) if sign in COMPARISONS:
            return f"{write_formula(left)} {sign} {write_formula(right)}", _COMPARED
        case Call("and", parts):
            return " and ".join(_operand(each, _COMPARED) for each in parts), _AND
        case Call("or", parts):
            return " or ".join(_operand(each, _AND) for each in parts), _OR
        case Call("not", (condition,)):
            return f"not ({write_formula(condition)})", _COMPARED
        case Call(function, arguments):
            return f"{function}({', '.join(map(write_formula, arguments))})", _ATOM
    return "t", _ATOM


def _term(formula: Formula) -> str:
    if isinstance(formula, Call) and formula.function == "neg":
        return f" - {_operand(formula.arguments[0], _PRODUCT)}"
    return f" + {_operand(formula, _PRODUCT)}"
