"""Numbers, names and places as the findings print them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from kinsym.estimate.problem import Problem


def listed(items: Sequence[str], most: int = 6, last: str = "and") -> str:
    """'A, B and C', or 'A, B and 7 more'."""
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    return "".join(shown) if len(shown) < 2 else f"{', '.join(shown[:-1])} {last} {shown[-1]}"


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place."""
    if not 0 < error < math.inf or value == 0:
        return f"{value:.4g}"
    error = float(f"{error:.2g}")
    value = round(value, 1 - math.floor(math.log10(error))) or value
    digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 1), 8)
    return f"{_digits(value, digits)} ± {_digits(error, 2)}"


def _digits(number: float, digits: int) -> str:
    text = f"{number:#.{digits}g}".replace(".e", "e").rstrip(".")
    return f"{float(text):.0f}" if 1 <= abs(number) < 1e6 and "e" in text else text


def in_experiment(problem: Problem, index: int) -> str:
    return f" in experiment {problem.experiments[index].name}" if len(problem.experiments) > 1 else ""


def at_time(problem: Problem, time: float) -> str:
    return f"t = {time:.7g} {problem.study.time_unit or ''}".rstrip()
