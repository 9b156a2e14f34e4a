"""MathML trees to formulas: ids are looked up, and function definitions are written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from kinsym.exchange.sbml import conventions
from kinsym.exchange.sbml.conventions import STOPPING_POWER, Function
from kinsym.exchange.sbml.document import Refusal, within_limits
from kinsym.exchange.sbml.mathml import DEFINED, RATE_OF
from kinsym.exchange.sbml.operators import LOGICAL, OPERATORS, RELATIONAL, nonzero
from kinsym.language import limits
from kinsym.language.formula import FUNCTIONS, Call, Formula, Name, Number
from kinsym.language.formula.algebra import call
from kinsym.language.parse.formulas import TOO_LARGE

_CALLS_DEEP = 50


class Translation:
    """Of one formula. With `keep_stops`, calls of STOPPING_POWER stay in the result, for mass action to be read off."""

    def __init__(
        self,
        functions: Mapping[str, Function],
        meaning: Callable[[str], Formula],
        rate_of: Callable[[str], Formula],
        keep_stops: bool = False,
    ) -> None:
        self._functions = functions
        self._meaning = meaning
        self._rate_of = rate_of
        self._kept = {*FUNCTIONS, STOPPING_POWER} if keep_stops else {*FUNCTIONS}
        self._budget = 5 * limits.NODES
        self._calls = 0

    def formula(self, tree: Formula, bound: Mapping[str, Formula] | None = None) -> Formula:
        return within_limits(self._value(tree, bound or {}))

    def _value(self, tree: Formula, bound: Mapping[str, Formula]) -> Formula:
        self._budget -= 1
        if self._budget < 0:
            raise Refusal(TOO_LARGE)
        match tree:
            case Number(value) if not math.isfinite(value):
                raise Refusal("infinity and NaN are not supported. Use a finite number.")
            case Name(name):
                return bound[name] if name in bound else self._meaning(name)
            case Call("delay", _):
                raise Refusal("delays are not supported. A chain of first-order steps can stand in for one.")
            case Call(operator, (Name(name),)) if operator == RATE_OF:
                if name in bound and self._calls:
                    raise Refusal("rateOf is not supported on a function's argument. Use it outside the function.")
                return Number(0.0) if name in bound else self._rate_of(name)
            case Call(operator, _) if operator.startswith(DEFINED):
                return self._defined(tree, bound)
            case Call():
                return self._operation(tree, bound)
        return tree

    def _operation(self, tree: Call, bound: Mapping[str, Formula]) -> Formula:
        operator = tree.function
        count = len(tree.arguments)
        build, least, most = OPERATORS.get(operator, (None, 0, 0))
        if build is None or not least <= count <= (most or count):
            raise Refusal(f"'{operator}' cannot take these {count} arguments.")
        arguments = []
        for index, argument in enumerate(tree.arguments):
            value = self._value(argument, bound)
            is_condition = operator in LOGICAL or (operator == "piecewise" and index % 2 == 1)
            is_truth = isinstance(argument, Call) and argument.function in LOGICAL + RELATIONAL
            arguments.append(nonzero(value) if is_condition and not is_truth else value)
        result = build(*arguments)
        return within_limits(result) if self._calls else result

    def _defined(self, tree: Call, bound: Mapping[str, Formula]) -> Formula:
        name = tree.function.removeprefix(DEFINED)
        function = self._functions.get(name)
        if function is None or len(function.variables) != len(tree.arguments):
            raise Refusal(f"the model defines no function '{name}' of {len(tree.arguments)} arguments.")
        arguments = [self._value(argument, bound) for argument in tree.arguments]
        if name in self._kept and function == conventions.FUNCTIONS.get(name):
            return Call(name, tuple(arguments)) if name == STOPPING_POWER else call(name, *arguments)
        self._calls += 1
        if self._calls > _CALLS_DEEP:
            raise Refusal(f"the function '{name}' calls itself, or lies more than {_CALLS_DEEP} calls deep.")
        value = self._value(function.body, dict(zip(function.variables, arguments, strict=True)))
        self._calls -= 1
        return value
