"""The fitted parameters that have no effect on an experiment, and so need no sensitivities in it."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping
from dataclasses import replace

from kinsym.language.formula import Call, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, initial_name


def idle_in(mechanism: Mechanism, conditions: Mapping[str, float], measured: Collection[str]) -> tuple[str, ...]:
    """Those that occur only times a zero, or in the noise of what it does not measure."""

    @functools.cache
    def is_zero(formula: Formula) -> bool:
        match formula:
            case Number(value):
                return value == 0
            case Name(name) if name not in mechanism.changing and not (quantity := mechanism.quantities[name]).fitted:
                return is_zero(quantity.formula) if quantity.formula else conditions.get(name, quantity.value) == 0
            case Call("*" | "neg", arguments):
                return any(map(is_zero, arguments))
            case Call("+", arguments):
                return all(map(is_zero, arguments))
        return False

    noise = {name: law for name, law in mechanism.noise.items() if name in measured}
    pending = replace(mechanism, noise=noise).formulas()
    used = {*map(initial_name, mechanism.species)}
    while pending:
        node = pending.pop()
        if isinstance(node, Name):
            used.add(node.name)
        elif isinstance(node, Call) and not is_zero(node):
            pending += node.arguments
    return tuple(name for name in mechanism.parameters if name not in used)
