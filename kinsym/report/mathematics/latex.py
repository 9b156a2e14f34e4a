"""An outline as LaTeX, to paste into a document that loads amsmath."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp
from sympy.printing.latex import LatexPrinter

from kinsym.base.text import number
from kinsym.language import Mechanism
from kinsym.language.write.spelling import write_number
from kinsym.report.mathematics.latex_text import GREEK, escaped
from kinsym.report.mathematics.outline import Code, Equation, Grid, Section, Shape, Step, shapes_of, signed_terms
from kinsym.symbolic.equations import TIME

_SYMBOLS_IN_A_LINE = 18
_TERMS_ON_THE_LEFT = 5
_ROWS_IN_A_TABLE = 40


def as_latex(sections: Iterable[Section], mechanism: Mechanism) -> str:
    printer = _Printer(mechanism)
    parts = ["\n".join(_lines(section, printer)) for section in sections]
    return "\n\n".join([r"% Needs \usepackage{amsmath}" + "\n" + r"\allowdisplaybreaks", *parts])


def _lines(section: Section, printer: _Printer) -> Iterator[str]:
    yield rf"\subsection*{{{section.title}}}"
    if section.remark:
        yield escaped(section.remark)
    rows = [*map(printer.step, section.steps), *map(printer.equation, section.equations)]
    if rows:
        yield "\n".join([r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"])
    if isinstance(section.block, Grid):
        yield from _tables(section.block)
    if isinstance(section.block, Code):
        # Names appear only in comments, where one could end the environment or be beyond pdflatex.
        source = section.block.source.rstrip().replace("\\", "\\ ").encode("ascii", "backslashreplace").decode()
        lines = source.split("\n")
        yield from (r"\begin{verbatim}", *lines, r"\end{verbatim}")


def _tables(grid: Grid) -> Iterator[str]:
    rows = [" & ".join(f"${cell}$" if _is_number(cell) else escaped(cell) for cell in row) for row in grid.rows]
    for first in range(0, len(rows), _ROWS_IN_A_TABLE):  # a tabular cannot run over a page
        yield "\n" + rf"\begin{{tabular}}{{{grid.alignments.replace('<', 'l').replace('>', 'r')}}}"
        yield " \\\\\n".join(rows[first : first + _ROWS_IN_A_TABLE])
        yield r"\end{tabular}"


def _is_number(cell: str) -> bool:
    return cell.isascii() and cell.removeprefix("-").replace(".", "").isdigit()


class _Printer(LatexPrinter):
    def __init__(self, mechanism: Mechanism) -> None:
        super().__init__({"mul_symbol": r"\,", "ln_notation": True})
        self._settings["mul_symbol_latex_numbers"] = r" \cdot "
        self.shapes = shapes_of(mechanism)

    def step(self, step: Step) -> str:
        left, right = (
            " + ".join(rf"{f'{write_number(n)}~' * (n != 1)}\text{{{escaped(name)}}}" for name, n in side.items())
            or r"\emptyset"
            for side in (step.reaction.reactants, step.reaction.products)
        )
        return rf"{left} &\longrightarrow {right} & v_{{{step.number}}} &= {self.doprint(step.rate)}"

    def equation(self, equation: Equation) -> str:
        if len(signed_terms(equation.left)) > _TERMS_ON_THE_LEFT:
            return f"&{self._broken(equation.left)} \\\\\n&={self._broken(equation.right)}"
        start = rf", \quad \text{{starting at }} {self.doprint(equation.start)}" if equation.start != 0 else ""
        return f"{self.doprint(equation.left)} &={self._broken(equation.right)}{start}"

    def _broken(self, expression: sp.Expr) -> str:
        text = ""
        filled = 0
        for position, (minus, term) in enumerate(signed_terms(expression)):
            size = 1 + sum(node.is_Atom for node in sp.preorder_traversal(term))
            if position and filled + size > _SYMBOLS_IN_A_LINE:
                text = text + " \\\\\n&\\quad"
                filled = 0
            text = text + self._term(position, minus, term)
            filled = filled + size
        return text

    def _term(self, position: int, minus: bool, term: sp.Expr) -> str:
        text = rf"\left({self._print(term)}\right)" if term.is_Add else self._print(term)
        return f"{' -' if minus else ' +' * bool(position)} {text}"

    def _print_Add(self, expression: sp.Expr, order: object = None) -> str:
        return "".join(self._term(k, *signed) for k, signed in enumerate(signed_terms(expression))).strip()

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        stem, subscript, bracketed = self.shapes.get(symbol.name) or Shape(symbol.name)
        text = rf"{{[\text{{{escaped(stem)}}}]}}" if bracketed else _word(stem, "mathit")
        if subscript:
            return f"{text}_{{{subscript if _is_number(subscript) else _word(subscript, 'mathrm')}}}"
        return text

    def _print_Float(self, value: sp.Float) -> str:
        mantissa, _, power = number(float(value), 10).partition("e")
        return rf"{mantissa} \times 10^{{{power}}}" if power else mantissa

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        d = r"\mathrm{d}" if derivative.variables[0] == TIME else r"\partial "
        above = self._print(derivative.expr)
        above = rf"\left({above}\right)" if derivative.expr.is_Add else above
        return rf"\frac{{{d}{above}}}{{{d}{self._print(derivative.variables[0])}}}"

    def _print_Heaviside(self, call: sp.Function, exp: str | None = None) -> str:
        text = rf"\operatorname{{step}}\left({self._print(call.args[0])}\right)"
        return f"{text}^{{{exp}}}" if exp else text


def _word(word: str, font: str) -> str:
    if word in GREEK:
        return f"{{{GREEK[word]}}}"
    if word.isascii() and word.isalnum():
        return word if len(word) == 1 else rf"\{font}{{{word}}}"
    return rf"\text{{{escaped(word)}}}"
