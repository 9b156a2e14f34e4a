"""What two schemes share, judged from their steps and not from their names.

Species that were not measured may be renamed. So the cycle on `cat` is found again in a scheme where `cat` has first
to become `active`. But nothing is renamed into a species that is supplied, for that would move the start. The renaming
that matches the most steps is found by backtracking, and keeps the names on a tie.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

from kinsym.language import Mechanism
from kinsym.language.formula import Formula, Name, walk
from kinsym.language.mechanism import initial_name

_MOST_TRIALS = 2000  # past this, the best renaming so far will do

Side = tuple[tuple[str, float], ...]
Renaming = dict[str, str]


class Step(NamedTuple):
    """One direction of a reaction, or an equilibrium."""

    reactants: Side
    products: Side
    is_equilibrium: bool


def laws_of(scheme: Mechanism) -> dict[Step, Formula | None]:
    """Each step with its constant, or else its rate."""
    steps = [(each.reactants, each.products, False, each.constant or each.rate) for each in scheme.reactions]
    steps += [(each.reactants, each.products, True, each.constant) for each in scheme.equilibria]
    return {
        Step(tuple(sorted(left.items())), tuple(sorted(right.items())), fast): law for left, right, fast, law in steps
    }


def contains(large: Mechanism, small: Mechanism, measured: Collection[str]) -> bool:
    """Whether it has all the steps of the other, and more steps or more constants."""
    own, others = tuple(laws_of(large)), tuple(laws_of(small))
    if (len(own), len(large.parameters)) <= (len(others), len(small.parameters)):
        return False
    return len(shared_steps(others, large, measured)) == len(others)


def counterparts(lender: Mechanism, borrower: Mechanism, measured: Collection[str]) -> dict[str, str]:
    """For each of the borrower's quantities that has one, the lender's that plays the same part."""
    theirs, own = laws_of(lender), laws_of(borrower)
    in_steps = {name for law in (*theirs.values(), *own.values()) for name in _names_in(law)}
    found = {name: name for name in borrower.quantities if name in lender.quantities and name not in in_steps}
    for their_step, own_step in shared_steps(tuple(theirs), borrower, measured):
        names, others = _names_in(own[own_step]), _names_in(theirs[their_step])
        if len(names) == len(others) == 1:
            found[names[0]] = others[0]
        else:
            found |= {name: name for name in names if name in others}
    return found


def _names_in(law: Formula | None) -> list[str]:
    return [node.name for node in walk(law) if isinstance(node, Name)] if law else []


def shared_steps(steps: tuple[Step, ...], scheme: Mechanism, measured: Collection[str]) -> list[tuple[Step, Step]]:
    """The most of these steps that one renaming finds in the scheme, each with what it is there."""
    stated = {name for name, each in scheme.quantities.items() if each.declared}
    supplied = frozenset(name for name in scheme.species if initial_name(name) in stated)
    return _matched(steps, tuple(laws_of(scheme)), frozenset(measured), supplied)


@lru_cache(maxsize=4096)
def _matched(
    one: tuple[Step, ...], other: tuple[Step, ...], fixed: frozenset[str], supplied: frozenset[str]
) -> list[tuple[Step, Step]]:
    best = [(step, step) for step in one if step in other]
    trials = itertools.count()

    def extend(pairs: list[tuple[Step, Step]], rest: tuple[Step, ...], renaming: Renaming) -> None:
        nonlocal best
        if len(pairs) > len(best):
            best = pairs
        if len(pairs) + len(rest) <= len(best) or next(trials) > _MOST_TRIALS:
            return
        for candidate in other:
            for extended in _renamings(rest[0], candidate, renaming):
                if all(name == new for name, new in extended.items() if new in supplied):
                    extend([*pairs, (rest[0], candidate)], rest[1:], extended)
        extend(pairs, rest[1:], renaming)

    extend([], one, {name: name for name in fixed})
    return best


def _renamings(step: Step, target: Step, renaming: Renaming) -> Iterator[Renaming]:
    """Each way to extend it, one to one, so that the step becomes the target."""
    if (len(step.reactants), len(step.products), step[2]) != (len(target.reactants), len(target.products), target[2]):
        return
    for left, right in itertools.product(*map(itertools.permutations, target[:2])):
        extended = dict(renaming)
        pairs = zip(step.reactants + step.products, left + right, strict=True)
        agrees = all(count == own and extended.setdefault(name, new) == new for (name, count), (new, own) in pairs)
        if agrees and len(set(extended.values())) == len(extended):
            yield extended
