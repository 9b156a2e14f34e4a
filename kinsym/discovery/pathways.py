"""Every way in which so many elementary steps add up to an overall reaction.

A step has one or two molecules on each side. Starting from the left side of the overall reaction, the steps can be
taken in some order, a few of them more than once, so that just its right side is left. Besides:

- only what is on the left of the overall reaction can be used up, and only what is on its right can be made, apart
  from intermediates;
- each intermediate is made by one step, since different reactants hardly give the same one;
- the species can be given positive masses that every step conserves, and no step's change is a sum of the others'.

Pathways are grown step by step. Each is kept under a naming of its intermediates that depends only on its structure,
so duplicates fall together.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

UNSEEN = "\n"  # begins an intermediate's name, as it can no other
_NEW = UNSEEN + "?"

Side = tuple[str, ...]  # sorted, with a species once for each molecule
Step = tuple[Side, Side]
Pathway = tuple[Step, ...]


def pathways(overall: Step, size: int) -> list[Pathway]:
    """Those of `size` different steps, with the fewest intermediates first."""
    found = set()
    growing: set[Pathway] = {()}  # here a step is listed each time that it is taken
    while growing:
        growing = {canonical(longer) for taken in growing for longer in _continued(taken, overall, size)}
        complete = (taken for taken in growing if _pool(taken, overall) == Counter(overall[1]))
        found |= {canonical(set(taken)) for taken in complete if len(set(taken)) == size}
    return _sound(found)


def refinements(pathway: Pathway) -> list[Pathway]:
    """Those in which one of its steps is resolved into two."""
    visible = {name: name.replace(UNSEEN, "\r") for name in intermediates(pathway)}
    hidden = {shown: f"{name}'" for name, shown in visible.items()}
    steps = [_renamed(step, visible) for step in pathway]
    found = set()
    for step in steps:
        for pair in pathways(step, 2):
            longer = {_renamed(each, hidden) for each in (*steps, *pair) if each != step}
            makers = Counter(name for _, right in longer for name in set(right) if name.startswith(UNSEEN))
            if len(longer) > len(pathway) and set(makers.values()) <= {1}:
                found.add(canonical(longer))
    return _sound(found)


def intermediates(steps: Iterable[Step]) -> list[str]:
    return list(dict.fromkeys(name for step in steps for name in step[0] + step[1] if name.startswith(UNSEEN)))


def canonical(steps: Iterable[Step]) -> Pathway:
    """In an order in which each intermediate is made before it is used, and with those numbered as they are made."""
    return min(_orderings(list(steps), {}))


def _orderings(steps: list[Step], names: dict[str, str]) -> Iterator[Pathway]:
    """The least step that is ready comes next. Only ties, and the two intermediates of one step, need trying."""
    if not steps:
        yield ()
        return
    masked = dict.fromkeys(intermediates(steps), _NEW) | names
    ready = {step: key for step in steps if _NEW not in (key := _renamed(step, masked))[0]}
    least = min(ready.values())
    for step in (step for step, key in ready.items() if key == least):
        rest = steps.copy()
        rest.remove(step)
        for new in itertools.permutations(name for name in intermediates([step]) if name not in names):
            longer = names | {name: f"{UNSEEN}{number}" for number, name in enumerate(new, len(names) + 1)}
            yield from ((_renamed(step, longer), *others) for others in _orderings(rest, longer))


def _renamed(step: Step, names: dict[str, str]) -> Step:
    left, right = (tuple(sorted(names.get(name, name) for name in side)) for side in step)
    return left, right


def _pool(taken: Pathway, overall: Step) -> Counter[str]:
    pool = Counter(overall[0])
    for left, right in taken:
        pool.update(right)
        pool.subtract(left)
    return +pool


def _continued(taken: Pathway, overall: Step, size: int) -> Iterator[Pathway]:
    """With one more step taken, unless the end is then out of reach."""
    pool = _pool(taken, overall)
    usable = sorted(name for name in pool.elements() if name in overall[0] or name.startswith(UNSEEN))
    lefts = {left for count in (1, 2) for left in itertools.combinations(usable, count)}
    most_repeats = max(2, *Counter(overall[0]).values(), *Counter(overall[1]).values())
    steps = {step for step in taken if step[0] in lefts and taken.count(step) < most_repeats}
    if len(set(taken)) < size:
        first, second = (f"{UNSEEN}{len(intermediates(taken)) + more}" for more in (1, 2))
        makeable = sorted({*overall[1], first})
        rights = [right for count in (1, 2) for right in itertools.combinations_with_replacement(makeable, count)]
        steps |= {step for step in itertools.product(lefts, [*rights, (first, second)]) if step not in taken}
    for step in steps:
        if step[0] != step[1] and _can_end((*taken, step), overall, size):
            yield (*taken, step)


def _can_end(taken: Pathway, overall: Step, size: int) -> bool:
    """A further step can use up two kinds of molecule, and make two."""
    pool = _pool(taken, overall)
    wanted = Counter(overall[1])
    surplus = pool - wanted
    if any(name not in overall[0] and not name.startswith(UNSEEN) for name in surplus):
        return False
    stranded = surplus.keys() - {name for left, _ in taken for name in left}
    unmade = (wanted - pool).keys() - {name for _, right in taken for name in right}
    return max(len(stranded), len(unmade)) <= 2 * (size - len(set(taken)))


def _sound(found: Iterable[Pathway]) -> list[Pathway]:
    return sorted(filter(_is_sound, found), key=lambda pathway: (len(intermediates(pathway)), pathway))


def _is_sound(pathway: Pathway) -> bool:
    from scipy.optimize import nnls

    species = sorted({name for left, right in pathway for name in left + right})
    changes = np.array([[right.count(name) - left.count(name) for name in species] for left, right in pathway], float)
    imbalance = nnls(changes, -changes.sum(axis=1))[1]  # at best, with every mass 1 or more
    return bool(imbalance < 1e-9 and np.linalg.matrix_rank(changes) == len(pathway))
