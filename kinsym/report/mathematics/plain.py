"""An outline as text, with formulas spelled as in a mechanism file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from kinsym.base.text import number
from kinsym.language import Mechanism
from kinsym.language.write.spelling import write_name, write_species
from kinsym.report.mathematics.outline import Code, Equation, Grid, Section, signed_terms
from kinsym.report.terminal import WIDTH, columns, legible, legible_lines, paragraph

_FUNCTIONS = {"Heaviside": "step", "Abs": "abs", "Max": "max", "Min": "min", "DiracDelta": "delta"}


def as_text(sections: Iterable[Section], mechanism: Mechanism) -> str:
    printer = TextPrinter(mechanism)
    return "\n\n".join("\n".join(_lines(section, printer)) for section in sections)


def _lines(section: Section, printer: TextPrinter) -> Iterator[str]:
    yield section.title
    yield from paragraph(section.remark, "  ", "  ")
    rows = [[str(step.number), step.written] for step in section.steps]
    grid = section.block if isinstance(section.block, Grid) else Grid(rows, "><")
    yield from (f"  {line}" for line in columns(*grid))
    for equation in section.equations:
        yield from map(legible, _wrapped(equation, printer))
    if isinstance(section.block, Code):
        yield legible_lines(section.block.source.rstrip())


def _wrapped(equation: Equation, printer: TextPrinter) -> Iterator[str]:
    left = printer.pieces(equation.left)
    right = printer.pieces(equation.right)
    line = f"  {left[0]}"
    for piece in [*left[1:], f" = {right[0]}", *right[1:]]:
        if len(line) + len(piece) > WIDTH and len(line) > WIDTH / 4:
            yield line
            line = " " * 5
        line += piece
    yield line + (f", starting at {printer.doprint(equation.start)}" if equation.start != 0 else "")


class TextPrinter(StrPrinter):
    def __init__(self, mechanism: Mechanism) -> None:
        super().__init__()
        self.species = set(mechanism.species)

    def pieces(self, expression: sp.Expr) -> list[str]:
        terms = [(minus, self.parenthesize(term, PRECEDENCE["Add"])) for minus, term in signed_terms(expression)]
        return ["-" * terms[0][0] + terms[0][1], *(f" {'-' if minus else '+'} {term}" for minus, term in terms[1:])]

    def _print_Add(self, expression: sp.Expr, order: object = None) -> str:
        return "".join(self.pieces(expression))

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if symbol.name in self.species:
            return f"[{write_species(symbol.name)}]"
        return "t" if symbol.name == "t" else write_name(symbol.name)

    def _print_Float(self, value: sp.Float) -> str:
        return number(float(value), 15)

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if power.exp in (sp.S.Half, -sp.S.Half, -sp.S.One):
            return str(super()._print_Pow(power))
        return "^".join(self.parenthesize(part, PRECEDENCE["Pow"]) for part in power.args)

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        above = self.parenthesize(derivative.expr, PRECEDENCE["Mul"])
        return f"d{above}/d{self._print(derivative.variables[0])}"

    def _print_Function(self, call: sp.Function) -> str:
        return f"{function_name(call)}({', '.join(map(self._print, arguments_of(call)))})"

    _print_Heaviside = _print_Max = _print_Min = _print_Function

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def function_name(call: sp.Function) -> str:
    return _FUNCTIONS.get(type(call).__name__, type(call).__name__)


def arguments_of(call: sp.Function) -> tuple[sp.Expr, ...]:
    return tuple(call.args[:1] if isinstance(call, sp.Heaviside) else call.args)
