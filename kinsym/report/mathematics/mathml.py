"""Equations as the MathML that browsers set by themselves. sympy's own printer reads markup into names."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp
from markupsafe import Markup

from kinsym.base.text import number
from kinsym.language import Mechanism
from kinsym.language.write.spelling import write_number
from kinsym.report.mathematics.outline import Equation, Shape, Step, shapes_of, signed_terms
from kinsym.report.mathematics.plain import TextPrinter, arguments_of, function_name
from kinsym.report.terminal import printable
from kinsym.symbolic.equations import TIME

_THIN = Markup('<mspace width="0.17em"></mspace>')
_TALLEST_EXPONENT = 12  # nodes; a larger one is set as exp(...)


def _token(tag: str, text: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(tag, printable(text))


def _upright(text: str) -> Markup:
    return Markup('<mi mathvariant="normal">{}</mi>').format(printable(text))


def _element(tag: str, *children: Markup) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(tag, Markup("").join(children))


def _fenced(inner: Markup, fences: str = "()") -> Markup:
    return _element("mrow", _token("mo", fences[0]), inner, _token("mo", fences[1]))


def _line(pieces: Iterable[Markup]) -> Markup:
    """One element for each piece, since a browser breaks lines only between them."""
    return Markup("<wbr>").join(
        Markup('<math displaystyle="true"><mrow>{}</mrow></math>').format(each) for each in pieces
    )


class Typesetter:
    def __init__(self, mechanism: Mechanism) -> None:
        self.shapes = shapes_of(mechanism)
        self.plain = TextPrinter(mechanism)

    def equation(self, equation: Equation) -> Markup:
        first, *others = self._terms(equation.right)
        left = self._terms(equation.left)
        return _line([*left, Markup('<mo lspace="0.28em" rspace="0.28em">=</mo>') + _element("mrow", first), *others])

    def scheme(self, step: Step) -> Markup:
        sides = [
            _token("mo", "+").join(
                (_token("mn", write_number(count)) + _THIN) * (count != 1) + _upright(name)
                for name, count in side.items()
            )
            or _token("mn", "0")
            for side in (step.reaction.reactants, step.reaction.products)
        ]
        return _line([sides[0], Markup('<mo lspace="0.4em" rspace="0.4em" stretchy="false">→</mo>') + sides[1]])

    def formula(self, expression: sp.Expr) -> Markup:
        return _line(self._terms(expression))

    def _terms(self, expression: sp.Expr) -> list[Markup]:
        pieces = []
        for position, (minus, term) in enumerate(signed_terms(expression)):
            sign = Markup('<mo lspace="{0}em" rspace="{0}em">{1}</mo>').format(0.22 * bool(position), "+−"[minus])
            pieces.append(sign * (minus or position > 0) + self._factor(term))
        return pieces

    def _set(self, node: sp.Expr) -> Markup:
        if node.is_Add or node.as_coeff_Mul()[0].is_negative:
            return _element("mrow", *self._terms(node))
        if node.is_Symbol:
            return self._symbol(node.name)
        if node.is_Float or node.is_Integer:
            return self._number(node)
        if node.is_Mul or node.is_Rational or (node.is_Pow and node.exp.is_negative):
            return self._product(node)
        if node.is_Pow and node.exp == sp.S.Half:
            return _element("msqrt", self._set(node.base))
        if node.is_Pow:
            plain = node.base.is_Symbol or (node.base.is_Integer and node.base > 0)
            return _element(
                "msup", self._set(node.base) if plain else _fenced(self._set(node.base)), self._set(node.exp)
            )
        if isinstance(node, sp.Derivative):
            d = _token("mtext", "d" if node.variables[0] == TIME else "∂")
            parts = (_element("mrow", d, self._factor(each)) for each in (node.expr, node.variables[0]))
            return _element("mfrac", *parts)
        if node.is_Function and not isinstance(node, sp.Piecewise):
            return self._call(node)
        return _token("mtext", self.plain.doprint(node))

    def _factor(self, node: sp.Expr) -> Markup:
        return _fenced(self._set(node)) if node.is_Add else self._set(node)

    def _product(self, node: sp.Expr) -> Markup:
        above, below = [], []
        for factor in node.as_ordered_factors():
            if factor.is_Rational:
                above += [sp.Integer(factor.p)] * (factor.p != 1)
                below += [sp.Integer(factor.q)] * (factor.q != 1)
            elif factor.is_Pow and factor.exp.is_negative:
                below.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp, evaluate=False))
            else:
                above.append(factor)
        if not below:
            return self._factors(above)
        parts = (self._set(each[0]) if len(each) == 1 else self._factors(each) for each in (above or [sp.S.One], below))
        return _element("mfrac", *parts)

    def _factors(self, factors: list[sp.Expr]) -> Markup:
        pieces: list[Markup] = []
        for factor in factors:
            joint = _token("mo", "·") if factor.as_base_exp()[0].is_Number else _THIN
            pieces += [joint] * bool(pieces) + [self._factor(factor)]
        return _element("mrow", *pieces)

    def _call(self, call: sp.Function) -> Markup:
        inner = _element("mrow", _token("mo", ",").join(map(self._set, arguments_of(call))))
        if isinstance(call, sp.exp) and len(list(sp.preorder_traversal(call))) <= _TALLEST_EXPONENT:
            return _element("msup", _token("mtext", "e"), inner)
        if isinstance(call, sp.Abs):
            return _fenced(inner, "||")
        return _element("mrow", _token("mi", "ln" if isinstance(call, sp.log) else function_name(call)), _fenced(inner))

    def _symbol(self, name: str) -> Markup:
        stem, subscript, bracketed = self.shapes.get(name) or Shape(name)
        base = _upright(f"[{stem}]") if bracketed else _token("mi", stem)
        return _element("msub", base, _token("mtext", subscript.replace("-", "−"))) if subscript else base

    @staticmethod
    def _number(value: sp.Number) -> Markup:
        mantissa, _, power = (str(value) if value.is_Integer else number(float(value), 10)).partition("e")
        if not power:
            return _token("mn", mantissa)
        decade = _element("msup", _token("mn", "10"), _token("mn", power.replace("-", "−")))
        return _element("mrow", _token("mn", mantissa), _token("mo", "×"), decade)
