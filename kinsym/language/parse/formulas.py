"""Formulas, by recursive descent.

sum     = product {("+" | "-") product}
product = factor {("*" | "/") factor}
factor  = signed [unit]
signed  = ("+" | "-") signed | atom ["^" signed]
atom    = number | name | name "(" sum {"," sum} ")" | "[" species "]" ["0"] | "d[" species "]/dt" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import NamedTuple

from kinsym.base.units import Unit
from kinsym.language import limits
from kinsym.language.formula import FUNCTIONS, WAVELENGTH, Call, Concentration, Formula, Name, Number, Time
from kinsym.language.formula.evaluation import apply
from kinsym.language.mechanism import initial_name
from kinsym.language.parse.scanner import NAME, SUPERSCRIPTS, Mention, Scanner
from kinsym.language.parse.source import Place, did_you_mean
from kinsym.language.parse.units import (
    lost_power_of_ten,
    refuse_bare_power_of_ten,
    unit_after_operator,
    unit_after_space,
)

TIMES = re.compile(r"\*(?!\*)|[×·⋅∙∗]")
_LETTER_TIMES = re.compile(r"[xX](?= *10[\^⁻⁰¹²³⁴⁵⁶⁷⁸⁹])")
PLUS_MINUS = re.compile(r"±|\+ ?/ ?-|\+-")
STARTS_OPERAND = r'[\w.(\["]'  # after a name, this is no formula: so the name is a keyword
DERIVATIVE = re.compile(r"d(?= *\[)")
_POWER = re.compile(r"\^|\*\*")
_SUPERSCRIPT = re.compile(f"[⁺⁻]?[{SUPERSCRIPTS}]{{1,3}}")
_FROM_SUPERSCRIPT = str.maketrans(SUPERSCRIPTS + "⁺⁻", "0123456789+-")
_ZERO = re.compile(r"(?:_?0|₀)(?![\w.])")
_COMPLEX = re.compile(rf"{NAME.pattern}(?:\.{NAME.pattern})+")  # E.S can only be a species
_OTHER_SPELLINGS = {"ln": "log", "lg": "log10", "heaviside": "step"}
_NO_UNCERTAINTY_HERE = (
    "only a fitted value has an uncertainty. To fit a value that is known this well, use '~', as in 'k ~ 1 ± 0.1', "
    "with no brackets. To subtract, write '1 - 0.1'."
)
_MOST_FACTORS = 8  # of a number that a unit follows; the limit keeps a long product quick to read
_KELVIN = Unit.labelled("K")
TOO_DEEP = f"this formula is nested more than {limits.DEPTH} deep, which is the limit. Write it more simply."
TOO_LARGE = f"written out, this formula has more than {limits.NODES} parts, which is the limit. Write it more simply."


class Written(NamedTuple):
    """A formula as it stands in the text. Until the whole file is read, a bare name is a Name even if a species."""

    formula: Formula
    place: Place
    mentions: list[Mention]


class _Part(NamedTuple):
    formula: Formula
    value: float | None = None  # where it holds only numbers
    depth: int = 1
    unit: Unit | None = None  # of that value


def parse_formula(
    scanner: Scanner, ends_at_plus_minus: bool = False, is_value: bool = True, only_numbers: bool = False
) -> Written:
    """A formula that holds only numbers comes back as one Number.

    `is_value` is false where `2*s` means no seconds, and `only_numbers` true where it can mean nothing else.
    """
    start = scanner.position
    first = len(scanner.mentions)
    part = _Parser(scanner, is_value, only_numbers).sum(ends_at_plus_minus)
    formula = part.formula if part.value is None else Number(part.value, part.unit)
    return Written(formula, scanner.since(start), scanner.mentions[first:])


def parse_bracketed(scanner: Scanner) -> Mention:
    """`[A]` or `[A]0`. The name may have brackets of its own."""
    start = scanner.position
    closing = scanner.closing_bracket(start)
    scanner.move_to(start + 1)
    name = scanner.quoted()
    if name is None:
        name = scanner.text[start + 1 : closing].strip(" ")
        if not name or '"' in name or not name.isprintable():
            raise scanner.expected("the name of a species")
    elif scanner.position != closing:
        raise scanner.expected("']' after the name")
    zero = _ZERO.match(scanner.text, closing + 1)
    scanner.move_to(zero.end() if zero else closing + 1)
    mention = Mention("initial" if zero else "concentration", name, Place(scanner.line, start, closing + 1))
    scanner.mentions.append(mention)
    return mention


def parse_name(scanner: Scanner, wanted: str) -> Mention:
    """A plain or quoted name. Only a plain `t` is time."""
    start = scanner.position
    quoted = scanner.quoted()
    name = quoted or scanner.take(NAME)
    if name is None:
        raise scanner.expected(wanted)
    mention = Mention("time" if name == "t" and not quoted else "name", name, scanner.since(start))
    if name.startswith("[") and name.endswith("]0"):
        raise mention.place.error(f"this name would be taken for an initial value. Write {name} without the quotes.")
    scanner.mentions.append(mention)
    return mention


def parse_derivative(scanner: Scanner) -> Mention:
    """What follows the d of `d[A]/dt`."""
    target = parse_bracketed(scanner)
    if target.kind == "initial":
        raise target.place.error("an initial value does not change. Leave out the 0.")
    for symbol in ("/", "dt"):
        scanner.expect(symbol, "as in 'd[x]/dt = ...'")
    return target


class _Parser:
    def __init__(self, scanner: Scanner, is_value: bool, only_numbers: bool) -> None:
        self.scanner = scanner
        self.only_numbers = only_numbers
        self.value_start = scanner.position if is_value else None
        self.nesting = 0
        self.atoms = 0

    def sum(self, ends_at_plus_minus: bool = False) -> _Part:
        scanner = self.scanner
        start = self.scanner.position
        terms = [self.product()]
        plus_minus = None
        while (sign := scanner.next_character) in ("+", "-", "±"):
            if found := scanner.sees(PLUS_MINUS):
                if ends_at_plus_minus:
                    break
                plus_minus = Place(scanner.line, *found.span())
                if found.group() != "+-":
                    raise plus_minus.error(_NO_UNCERTAINTY_HERE)
            scanner.accept(sign)
            term = self.product()
            terms.append(term if sign == "+" else self.call("neg", [term], start))
        total = self.joined("+", terms, start)
        if plus_minus and total.value is not None:  # beside a name, as in x+-y, it is arithmetic
            raise plus_minus.error(_NO_UNCERTAINTY_HERE)
        return total

    def product(self) -> _Part:
        scanner = self.scanner
        start = self.scanner.position
        last = self.factor()
        factors = [last]
        while scanner.next_character:
            alone = self.alone(factors, start)
            mantissa = last.value if last.unit is None else None
            if (power := lost_power_of_ten(scanner, mantissa, alone is not None)) is not None:
                last = self.with_unit(_number(float(Decimal(1).scaleb(power))))
                factors.append(self.call("*", [factors.pop(), last], start))
            elif last.value is not None and (
                unit := unit_after_operator(scanner, alone, start, self.only_numbers and alone is not None)
            ):
                last = _number(1.0, unit)
                factors.append(self.call("*", [factors.pop(), last], start))
            elif scanner.take(TIMES) or (last.value is not None and scanner.take(_LETTER_TIMES)):
                factors.append(last := self.factor())
            elif scanner.accept("/"):
                factors = [self.call("/", [self.joined("*", factors, start), last := self.factor()], start)]
            else:
                break
        return self.joined("*", factors, start)

    def alone(self, factors: list[_Part], start: int) -> float | None:
        """The product so far, if the formula has had nothing but numbers."""
        if start != self.value_start or len(factors) > _MOST_FACTORS or any(each.value is None for each in factors):
            return None
        return math.prod(each.value or 0.0 for each in factors)

    def factor(self) -> _Part:
        return self.with_unit(self.signed())

    def with_unit(self, part: _Part) -> _Part:
        if part.value is not None and part.unit is None and (unit := unit_after_space(self.scanner)):
            return _number(part.value, unit)
        return part

    def signed(self) -> _Part:
        scanner = self.scanner
        start = self.scanner.position
        self.nesting += 1
        if self.nesting > limits.DEPTH:
            raise scanner.here().error(TOO_DEEP)
        if scanner.accept("+"):
            part = self.signed()
        elif scanner.accept("-"):
            part = self.signed()
            if isinstance(part.formula, Number):
                part = _number(-part.formula.value, part.unit)
            else:
                part = self.call("neg", [part], start)
        else:
            part = self.atom()
            if scanner.take(_POWER):
                part = self.call("^", [part, self.signed()], start)
            elif raised := scanner.take(_SUPERSCRIPT):
                part = self.call("^", [part, _number(float(raised.translate(_FROM_SUPERSCRIPT)))], start)
        self.nesting -= 1
        return part

    def atom(self) -> _Part:
        scanner = self.scanner
        self.atoms += 1
        if self.atoms > limits.NODES:
            raise scanner.here().error(TOO_LARGE)
        refuse_bare_power_of_ten(scanner)
        if (value := scanner.number()) is not None:
            return _number(value)
        if scanner.accept("("):
            part = self.sum()
            scanner.expect(")", "or an operator")
            return part
        if scanner.next_character == "[":
            kind, name, _ = parse_bracketed(scanner)
            return _Part(Name(initial_name(name)) if kind == "initial" else Concentration(name))
        if scanner.take(DERIVATIVE):
            return _Part(Call("d/dt", (Concentration(parse_derivative(scanner).name),)), depth=2)
        start = scanner.position
        if dotted := scanner.take(_COMPLEX):
            scanner.mentions.append(Mention("concentration", dotted, scanner.since(start)))
            return _Part(Concentration(dotted))
        if scanner.next_character == "?":
            raise scanner.here().error("'?' stands for the start of a fitted value. Write '~ ?', as in 'k ~ ?'.")
        if scanner.knows_wavelength and scanner.accept_word("wavelength"):
            return _Part(WAVELENGTH)
        mention = parse_name(scanner, "a number, a name or '('")
        if scanner.accept("("):
            return self.function(scanner.mentions.pop())
        return _Part(Time() if mention.kind == "time" else Name(mention.name))

    def function(self, mention: Mention) -> _Part:
        _, name, place = mention
        if name not in FUNCTIONS:
            advice = did_you_mean(_OTHER_SPELLINGS.get(name, name).upper(), FUNCTIONS)
            raise place.error(f"no function named '{name}'.{advice or f' To multiply, write {name}*(...).'}")
        arguments = [self.sum()]
        while self.scanner.accept(","):
            arguments.append(self.sum())
        self.scanner.expect(")", f"to close {name}(")
        wanted = FUNCTIONS[name]
        if len(arguments) != wanted and (wanted is not None or len(arguments) < 2):
            takes = _ARGUMENTS.get(name, "one argument")
            raise self.scanner.since(place.start).error(f"{name} takes {takes}, not {len(arguments)}.")
        return self.call(name, arguments, place.start)

    def joined(self, operator: str, parts: list[_Part], start: int) -> _Part:
        return parts[0] if len(parts) == 1 else self.call(operator, parts, start)

    def call(self, function: str, parts: list[_Part], start: int) -> _Part:
        depth = 1 + max(part.depth for part in parts)
        if depth > limits.DEPTH:
            raise self.scanner.since(start).error(TOO_DEEP)
        with_units = any(part.unit is not None for part in parts)
        folds = all(part.value is not None for part in parts) and (function in ("*", "/") or not with_units)
        if folds and with_units and function == "/":  # a product may be the pieces of one number, as in 2×10^2 °C
            parts = list(map(_absolute, parts))
        values = [part.value for part in parts if part.value is not None]
        value = apply(function, values) if folds else None
        if (value is not None and math.isnan(value)) or (function == "/" and parts[1].value == 0):
            raise self.scanner.since(start).error(
                "this has no finite value. Look for a division by zero, an overflow or a negative root or logarithm."
            )
        if with_units and value is not None:
            unit = parts[0].unit or Unit()
            for part in parts[1:]:
                unit = unit.times(part.unit or Unit(), 1 if function == "*" else -1)
            is_difference = unit.is_celsius and not any(part.unit and part.unit.is_celsius for part in parts)
            return _number(value, _KELVIN if is_difference else unit)  # as in 5 °C/min * (1 min)
        return _Part(Call(function, tuple(part.formula for part in parts)), value, depth)


_ARGUMENTS = {
    "min": "two or more arguments",
    "max": "two or more arguments",
    "arrhenius": "four arguments (k_ref, Ea, T, T_ref)",
    "eyring": "three arguments (dH, dS, T)",
}


def _number(value: float, unit: Unit | None = None) -> _Part:
    return _Part(Number(value, unit), value, unit=unit)


def _absolute(part: _Part) -> _Part:
    """In kelvin, since arithmetic on degrees Celsius means something else."""
    if part.unit is None or part.value is None or not part.unit.is_celsius:
        return part
    return _number(part.unit.convert(part.value, _KELVIN), _KELVIN)
