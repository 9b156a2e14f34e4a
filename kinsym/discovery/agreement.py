"""What the plausible schemes agree on: their kind, their steps and their values."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from kinsym.discovery.kinship import Step, counterparts, laws_of, shared_steps
from kinsym.language.write.spelling import write_scheme
from kinsym.report.record import fitted_in, quoted_error
from kinsym.result import Result

_ERRORS = 2.0  # to either side of each scheme's value
_AGREED = 3.0  # the most by which the ends of a range may differ, as a factor


def agreement_of(results: Sequence[Result], descriptions: Sequence[str], measured: Collection[str]) -> dict[str, Any]:
    """In the names of the first."""
    kinds = {each.partition(": ")[0] if ": " in each else None for each in descriptions}
    schemes = [each._fit.objective.system.mechanism for each in results]
    common = tuple(laws_of(schemes[0])) if schemes else ()
    for other in schemes[1:]:
        common = tuple(step for step, _ in shared_steps(common, other, measured))
    return {
        "kind": kinds.pop() if len(kinds) == 1 else None,
        "steps": written(common),
        "values": _ranges(results, measured) if results else {},
    }


def written(steps: Iterable[Step]) -> list[str]:
    """A step and its reverse share a line."""
    steps = list(steps)
    lines = []
    for place, (left, right, is_equilibrium) in enumerate(steps):
        reverse = Step(right, left, False)
        if reverse not in steps[:place]:
            line = write_scheme(dict(left), "<=>" if is_equilibrium or reverse in steps else "->", dict(right))
            lines.append(line + " (at equilibrium)" * is_equilibrium)
    return lines


def _ranges(results: Sequence[Result], measured: Collection[str]) -> dict[str, Any]:
    """The values that every scheme determines, each with a range that takes in all their errors."""
    first = results[0]._fit.objective.system.mechanism
    ends: dict[str, list[float]] = {name: [] for name in _entries(results[0])}
    for result in results:
        if not ends:  # errors are costly
            break
        entries = _entries(result)
        parts = counterparts(result._fit.objective.system.mechanism, first, measured)
        for name in list(ends):
            entry = entries.get(parts.get(name, ""))
            if entry and (error := quoted_error(result._view.summary, entry)) is not None:
                ends[name] += [entry["value"] - _ERRORS * error, entry["value"] + _ERRORS * error]
            else:
                del ends[name]
    return {
        name: {"low": min(own), "high": max(own), "unit": _entries(results[0])[name].get("unit")}
        for name, own in ends.items()
        if min(own) * max(own) > 0 and 1 / _AGREED < min(own) / max(own) < _AGREED
    }


def _entries(result: Result) -> dict[str, Any]:
    """None where other values fit as well, since the errors say nothing of those."""
    summary = result._view.summary
    has_twin = any(each["code"] == "twin-solution" for each in summary["findings"])
    return {} if has_twin else fitted_in(summary) | summary["derived"]
