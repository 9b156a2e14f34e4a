"""Functions that stay finite and precise where their textbook spelling does not.

Each knows its derivatives and its textbook form. `kinsym.codegen.special` or `math` computes it, under its name.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import sympy as sp


class Special(sp.Function):
    textbook: Callable[..., sp.Expr]  # the same function of the same arguments, in sympy's own terms

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        """The derivative by each argument."""
        return (0,) * len(arguments)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sympify(self.derivatives(*self.args)[argindex - 1], strict=True)


def textbook(expression: sp.Expr) -> sp.Expr:
    """The same expression in sympy's own functions, for people to read."""
    return expression.replace(lambda node: isinstance(node, Special), lambda node: node.textbook(*node.args))


class step(Special):
    def textbook(self, *arguments: sp.Expr) -> sp.Expr:
        return sp.Heaviside(arguments[0], 1)


class floor(Special):
    textbook = staticmethod(sp.floor)


class magnitude(Special):
    textbook = staticmethod(sp.Abs)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return (2 * step(*arguments) - 1,)


class larger(Special):
    textbook = staticmethod(sp.Max)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        first_wins = step(arguments[0] - arguments[1])
        return first_wins, 1 - first_wins


class smaller(Special):
    textbook = staticmethod(sp.Min)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        first_wins = step(arguments[1] - arguments[0])
        return first_wins, 1 - first_wins


# sympy's own hyperbolic functions ask whether their argument is real, which takes minutes where a few are nested.
class sinh(Special):
    textbook = staticmethod(sp.sinh)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return (cosh(*arguments),)


class cosh(Special):
    textbook = staticmethod(sp.cosh)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return (sinh(*arguments),)


class tanh(Special):
    textbook = staticmethod(sp.tanh)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return (1 - self**2,)


class factorial(Special):
    textbook = staticmethod(sp.factorial)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return (self * digamma(arguments[0] + 1),)


class positive(Special):
    """Its argument, which a solution needs above zero: NaN past a pole."""

    def textbook(self, *arguments: sp.Expr) -> sp.Expr:
        return arguments[0]

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return (1,)


class power(Special):
    """power(x, n, clamped) is x^n with finite derivatives at x = 0. If clamped, a fractional power of x < 0 is 0."""

    def textbook(self, *arguments: sp.Expr) -> sp.Expr:
        return arguments[0] ** arguments[1]

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return power_by_base(*arguments), self * log_or_zero(arguments[0]), 0


class reactant(Special):
    """reactant(c, n, trace) is c^n, turned first order below a trace so that the reaction stops when c runs out.

    It is c (c^2 + trace^2)^((n - 1)/2): smooth, so the integrator carries the sensitivities through the stop, and a
    reactant that is fed more slowly than it could be used is used as it arrives.
    """

    textbook = power.textbook

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        c, _, trace = arguments
        return reactant_by_concentration(*arguments), self * sp.log(c**2 + trace**2) / 2, 0


class convolution(Special):
    """convolution(t, k1, ..., kn) is exp(-k1 t) * ... * exp(-kn t), convolved: Bateman's sum, also for equal rates."""

    @classmethod
    def eval(cls, t: sp.Expr, *rates: sp.Expr) -> sp.Expr | None:
        if len(set(rates)) == 1:
            return t ** (len(rates) - 1) * sp.exp(-(rates[0] * t)) / sp.factorial(len(rates) - 1)
        ordered = tuple(sp.ordered(rates))
        return None if ordered == rates else cls(t, *ordered)

    def textbook(self, *arguments: sp.Expr) -> sp.Expr:
        t = arguments[0]
        rates = Counter(arguments[1:])
        s = sp.Dummy()
        residues = []
        for rate, repeats in rates.items():
            rest = sp.exp(s * t) / sp.Mul(*((s + other) ** count for other, count in rates.items() if other != rate))
            residue = rest.diff(s, repeats - 1).xreplace({sp.exp(s * t): sp.exp(-(rate * t)), s: -rate})
            residues.append(residue / sp.factorial(repeats - 1))
        return sp.Add(*residues)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        t, *rates = arguments
        return convolution(t, *rates[1:]) - rates[0] * self, *(-convolution(t, *rates, rate) for rate in rates)


class remaining(Special):
    """remaining(c0, x, n) solves dc/dx = -c^n from c0."""

    def textbook(self, *arguments: sp.Expr) -> sp.Expr:
        c0, x, n = arguments
        if n == 1:
            return c0 * sp.exp(-x)
        base = 1 + (n - 1) * x * c0 ** (n - 1)
        return c0 * (base if n.is_number and n > 1 else sp.Max(base, 0)) ** (1 / (1 - n))

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        c0, _, n = arguments
        slowing = remaining_by_start(*arguments)
        return slowing, -slowing * power(c0, n, 1), remaining_by_order(*arguments)


class spent(Special):
    """c0 - remaining(c0, x, n), without the cancellation at small x."""

    def textbook(self, *arguments: sp.Expr) -> sp.Expr:
        return arguments[0] - textbook(remaining(*arguments))

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        by_start, by_x, by_order = remaining(*arguments).derivatives(*arguments)
        return 1 - by_start, -by_x, -by_order


class equilibrated(Special):
    """equilibrated(mixture, species, first, second, *given) is a concentration, from a mixture's totals and factors.

    `first` and `second` are the places among the given by which it has been differentiated, or -1.
    `kinsym.codegen.speciation` computes it.
    """

    @property
    def mixture(self) -> int:
        return int(self.args[0])

    @property
    def species(self) -> int:
        return int(self.args[1])

    @property
    def by(self) -> tuple[int, ...]:
        return tuple(int(each) for each in self.args[2:4] if each >= 0)

    @property
    def given(self) -> tuple[sp.Expr, ...]:
        return tuple(self.args[4:])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """sympy's own would differentiate each of the many arguments."""
        moving = [(k, each) for k, each in enumerate(self.args, 1) if symbol in each.free_symbols]
        return sp.Add(*(self.fdiff(k) * each.diff(symbol) for k, each in moving))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        place = argindex - 5
        if place < 0:
            return sp.S.Zero
        first, second = sorted((*self.by, place)) if self.by else (place, -1)
        return equilibrated(*self.args[:2], first, second, *self.given, evaluate=False)


class power_by_base(Special):
    def textbook(self, *arguments: sp.Expr) -> sp.Expr:
        return arguments[1] * arguments[0] ** (arguments[1] - 1)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        x, n, clamped = arguments
        return n * power_by_base(x, n - 1, clamped), self * log_or_zero(x) + power(x, n - 1, clamped), 0


class log_or_zero(Special):
    textbook = staticmethod(sp.log)

    def derivatives(self, *arguments: sp.Expr) -> tuple[Any, ...]:
        return (1 / arguments[0],)


# These occur only in derivatives, and have none of their own.
digamma, reactant_by_concentration, remaining_by_start, remaining_by_order = map(
    sp.Function, ("digamma", "reactant_by_concentration", "remaining_by_start", "remaining_by_order")
)
