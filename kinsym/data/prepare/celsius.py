"""Temperatures in the data that a formula would take for kelvin, though they are not."""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.base.text import number
from kinsym.data.experiment import Study
from kinsym.data.units import is_celsius
from kinsym.language.formula import Call, Name, Number, walk
from kinsym.language.formula.algebra import factors
from kinsym.language.mechanism import Mechanism

COLDEST = 150.0  # kelvin: a bare temperature below this may well be in degrees Celsius
_SURELY_KELVIN = 230.0  # beside this, a reference temperature below COLDEST is no choice that anyone makes


def doubtful_temperatures(study: Study, mechanism: Mechanism) -> Iterator[str]:
    """Once the study is converted. A column that is still in °C may have its own 273.15 in another formula."""
    in_celsius = [name for name, unit in study.units.items() if is_celsius(unit)]
    if not in_celsius and "K" not in study.units.values():
        return

    through = mechanism.seen_through

    calls = [node for formula in mechanism.formulas() for node in walk(formula) if isinstance(node, Call)]
    divisors = {through(factor) for call in calls for factor, power in factors(call, through) if power < 0}
    divisors |= {
        through(call.arguments[0]) for call in calls if call.function == "^" and call.arguments[1] == Number(-1)
    }
    for name in in_celsius:
        if Name(name) in divisors:
            yield (
                f"{name} is in °C, and a formula divides by it as if it were in kelvin. Its numbers were used as they "
                f"stand. Write ({name} + 273.15) there, or use arrhenius(k_ref, Ea, {name}, 25 °C)."
            )
    for call in (each for each in calls if each.function == "arrhenius"):
        temperature, reference = map(through, call.arguments[2:])
        given = mechanism.quantities[reference.name] if isinstance(reference, Name) else reference
        value = None if getattr(given, "unit", None) else getattr(given, "value", None)
        kelvins = [run.typical.get(getattr(temperature, "name", ""), 0.0) for run in study.experiments]
        if value is not None and value < COLDEST and min(kelvins) > _SURELY_KELVIN:
            yield (
                f"The reference temperature of arrhenius, {number(value)}, has no unit and was taken to be in kelvin. "
                f"If it is in degrees Celsius, write '{number(value)} °C'."
            )
