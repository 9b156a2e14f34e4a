"""Sums of temperatures in degrees Celsius, which would count the 273.15 twice."""

from __future__ import annotations

from kinsym.language.formula import Call, Formula, Name, Number
from kinsym.language.formula.algebra import factors
from kinsym.language.mechanism import Mechanism
from kinsym.language.units.dimensions import Refusal, Subject


def refuse_sums_of_celsius(typed: Mechanism, refuse: Refusal) -> None:
    through = typed.seen_through

    def in_celsius(node: Formula) -> Subject | None:
        if isinstance(node := through(node), Name):
            return node.name if (unit := typed.quantities[node.name].unit) and unit.is_celsius else None
        return node if isinstance(node, Number) and node.unit and node.unit.is_celsius else None

    def check(node: Formula, is_scaled: bool) -> None:
        if not isinstance(node, Call):
            return
        if node.function == "+" and not is_scaled and any(map(in_celsius, node.arguments)):
            added: list[Subject] = []
            taken = 0
            for term in node.arguments:
                parts = list(factors(term, through))
                if sum(power for factor, power in parts if in_celsius(factor)) != 1:
                    continue
                if sum(factor == Number(-1.0) for factor, _ in parts) % 2:
                    taken += 1
                else:
                    added.append(next(filter(None, (in_celsius(factor) for factor, _ in parts))))
            if len(added) - taken > 1:
                raise refuse(
                    added[-1],
                    "this temperature in °C is added to another, and each is 273.15 more in kelvin. Write a "
                    "difference of temperature in K, as in '20 °C + 5 K'.",
                )
        is_mean = node.function in ("*", "/") and any(isinstance(each, Number) for each in node.arguments)
        for argument in node.arguments:
            check(argument, is_mean)

    for formula in typed.formulas():
        check(formula, False)
