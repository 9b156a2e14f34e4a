"""The species that can multiply, and their seeds. It needs no sympy: a species is anything that can be a key.

While a species is a trace, the rates are linear in it, and its molecules form a branching process. That can grow only
if some step turns one trace molecule into more than one, each of which can make the first again without the other's
help. So a radical chain that branches qualifies, and an enzyme's complex, whose parts return only together, does not.
The test is our own. It may take in a species that never grows, which costs only time.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from kinsym.base.graphs import reached, strong_components

Species = Any
_LARGEST_TESTED = 300  # species in one cycle: the test is quadratic, and so large a network nearly always branches
_MOST_WORK = 1_000_000  # links that the test of one cycle may have to follow. Past that, the cycle is taken in


class Step(NamedTuple):
    needs: frozenset[Species]  # the rate rises from zero with each of these
    linear: frozenset[Species]  # those of them in which it is not of a higher order
    changes: dict[Species, float]


def amplified(
    steps: Sequence[Step], species: Iterable[Species], found: set[Species], sums: Iterable[Species] = ()
) -> set[Species]:
    """`found` are those whose traces matter for another reason. Their seeds count too.

    `sums` are further species, each of which stands for a long sum and is made by its terms.
    """
    sums = frozenset(sums)
    # A sum may hold species that never grow, beside which a step's other species are seeds.
    steps = [*steps, *(Step(step.needs - sums, frozenset(), step.changes) for step in steps if step.needs & sums)]
    species = [*species, *sums]
    users = defaultdict(list)
    makers = defaultdict(list)
    for step in steps:
        for each in step.linear:
            users[each].append(step)
        for each in _made(step):
            makers[each].append(step)
    found = set(found)
    for cycle in strong_components({each: [made for step in users[each] for made in _made(step)] for each in species}):
        members = set(cycle)
        if len(cycle) > _LARGEST_TESTED or _branches(members, users):
            found |= members

    def seeds(grown: Species) -> Iterable[Species]:
        """A fuel is no seed: it reacts only with what is there already."""
        return (each for step in makers[grown] if step.needs.isdisjoint(found) for each in step.needs)

    return reached(found, seeds) - sums


def _made(step: Step) -> list[Species]:
    return [species for species, count in step.changes.items() if count > 0]


def _branches(cycle: set[Species], users: dict[Species, list[Step]]) -> bool:
    splits = []
    for species in cycle:
        for step in users[species]:
            counts = step.changes | {species: step.changes.get(species, 0.0) + 1}
            children = {child: count for child, count in counts.items() if count > 0 and child in cycle}
            if sum(children.values()) > 1:
                splits.append((species, children))
    links = {
        each: {(step.needs - {each}, made) for step in users[each] for made in _made(step) if made in cycle}
        for each in cycle
    }
    if len({frozenset(children) for _, children in splits}) * sum(map(len, links.values())) > _MOST_WORK:
        return True

    @functools.cache
    def offspring(child: Species, brood: frozenset[Species]) -> set[Species]:
        """What it can lead to without the others."""
        others = brood - {child}
        return reached({child}, lambda each: (made for partners, made in links[each] if partners.isdisjoint(others)))

    return any(
        sum(count for child, count in children.items() if species in offspring(child, frozenset(children))) > 1
        for species, children in splits
    )
