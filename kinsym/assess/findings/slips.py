"""Findings on what was typed, whatever the fit: names that look alike, and units that may not be as meant."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from kinsym.assess.fit import Finding, Fit
from kinsym.base.lookalikes import as_seen, difference, pairs_alike
from kinsym.language.warnings import doubtful_units, lines_without_effect, similar_names
from kinsym.solve.system import System

_MOST_PAIRS = 5


def slips(fit: Fit) -> Iterator[Finding]:
    study = fit.objective.study
    given = frozenset(name for run in study.experiments for name in run.given)
    units, others = _of_mechanism(fit.objective.system, given)
    yield from (Finding("doubtful-unit", message) for message in [*units, *study.warnings])
    yield from others
    names = (run.name for run in study.experiments)
    for first, second in list(pairs_alike(names, _as_a_label))[:_MOST_PAIRS]:
        yield Finding(
            "similar-names",
            f"The experiments '{first}' and '{second}' {difference(first, second)}, and were fitted as two runs. "
            "If they are one, spell them the same.",
        )


@functools.lru_cache(maxsize=16)
def _of_mechanism(system: System, given: frozenset[str]) -> tuple[list[str], list[Finding]]:
    mechanism = system.mechanism
    others = [Finding("no-effect", message) for message in lines_without_effect(mechanism)]
    others += [Finding("similar-names", message) for message in similar_names(mechanism)[:_MOST_PAIRS]]
    return doubtful_units(mechanism, given), others


def _as_a_label(name: str) -> str:
    return as_seen(name).casefold().replace(" ", "")
