"""How far the fitted constants of each cycle of reversible steps are from detailed balance."""

from __future__ import annotations

import math
from collections.abc import Iterator

from kinsym.assess.fit import Fit
from kinsym.base.text import number
from kinsym.language.cycles import Cycle, unbalanced_cycles
from kinsym.language.write.spelling import write_formula

_MOST_CYCLES = 5
_ERRORS = 2.0  # within so many of 1, a ratio agrees with detailed balance


def remarks_on_balance(fit: Fit) -> Iterator[str]:
    cycles = unbalanced_cycles(fit.objective.system.mechanism)
    yield from filter(None, (_remark(fit, cycle) for cycle in cycles[:_MOST_CYCLES]))
    if len(cycles) > _MOST_CYCLES:
        yield f"kinsym show lists {len(cycles) - _MOST_CYCLES} more cycles that are not held to detailed balance."


def _remark(fit: Fit, cycle: Cycle) -> str | None:
    """Of the experiment that is furthest from balance. None if the ratio varies in time, or a step is off."""
    from kinsym.assess.temperatures import errors_of, evaluated

    formula = cycle.ratio()
    pairs = zip(evaluated(fit, formula, fit.values), errors_of(fit, formula), strict=True)
    found = [(float(ratio), float(error)) for ratio, error in pairs if 0 < ratio < math.inf]
    if not found:
        return None
    ratio, error = max(found, key=lambda pair: abs(math.log(pair[0])))
    opening = f"Round the cycle {cycle}, detailed balance requires {write_formula(formula)} = 1."
    remedy = "Unless the cycle is driven, as by light, impose it with the line 'detailed balance'."
    if math.isnan(error):
        return f"{opening} The data do not determine this ratio. {remedy}"
    if not error:
        return f"{opening} With the values given it is {number(ratio, 4)}."
    # A ratio's error is nearer to symmetric in its logarithm.
    distance = abs(math.log(ratio)) / (error / ratio)
    verdict = "agrees" if distance <= _ERRORS else f"is {number(distance, 2)} errors away"
    return f"{opening} The fit gives {number(ratio, 4)} ± {number(error, 2)}, which {verdict}. {remedy}"
