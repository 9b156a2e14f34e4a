"""The enumeration, against a brute force that shares nothing with it."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from kinsym.discovery.pathways import UNSEEN, canonical, intermediates, pathways, refinements

HIDDEN = "xyz"


def sides(names):
    return [each for count in (1, 2) for each in itertools.combinations_with_replacement(sorted(names), count)]


def plain(steps, hidden):
    """The least of all the ways to name the intermediates."""
    namings = (dict(zip(hidden, order, strict=False)) for order in itertools.permutations(HIDDEN))
    return min(
        tuple(sorted(tuple(tuple(sorted(naming.get(name, name) for name in side)) for side in step) for step in steps))
        for naming in namings
    )


def can_run(events, pool):
    return not events or any(
        Counter(left) <= pool and can_run(events[:k] + events[k + 1 :], pool - Counter(left) + Counter(right))
        for k, (left, right) in enumerate(events)
    )


def is_physical(steps):
    names = sorted({name for step in steps for side in step for name in side})
    changes = [[right.count(name) - left.count(name) for name in names] for left, right in steps]
    masses = linprog(np.zeros(len(names)), A_eq=changes, b_eq=np.zeros(len(steps)), bounds=(1, None))
    return masses.success and np.linalg.matrix_rank(changes) == len(steps)


def brute_force(left, right, size):
    """Every set of steps whose changes, each taken once or twice, add up. A change is coded as one integer."""
    weights = {name: 100**k for k, name in enumerate(sorted({*left, *right, *HIDDEN}))}
    steps = itertools.product(sides({*left, *HIDDEN}), sides({*right, *HIDDEN}))
    steps = [(a, b) for a, b in steps if a != b and not set(a) & set(b) & set(HIDDEN)]
    change = {step: sum(map(weights.get, step[1])) - sum(map(weights.get, step[0])) for step in [*steps, (left, right)]}
    last_steps = {}
    for step, times in itertools.product(steps, (1, 2)):
        last_steps.setdefault(times * change[step], []).append([step] * times)
    found = set()
    for chosen in itertools.combinations(steps, size - 1):
        for times in itertools.product((1, 2), repeat=size - 1):
            rest = change[left, right] - sum(count * change[step] for step, count in zip(chosen, times, strict=True))
            for last in last_steps.get(rest, ()):
                whole = {*chosen, *last}
                made = [name for _, products in whole for name in set(products) if name in HIDDEN]
                events = [step for step, count in zip(chosen, times, strict=True) for _ in range(count)] + last
                if len(whole) == size and len(made) == len(set(made)) and can_run(events, Counter(left)):
                    found.add(plain(whole, HIDDEN))
    return set(filter(is_physical, found))


@pytest.mark.parametrize(
    ("left", "right", "size"), [("AB", "CD", 2), ("AA", "B", 2), ("Sc", "Pc", 2), ("AAB", "CC", 2), ("AB", "C", 3)]
)
def test_every_pathway_is_found_once(left, right, size):
    found = [each for each in pathways((tuple(left), tuple(right)), size) if len(intermediates(each)) <= len(HIDDEN)]
    assert sorted(plain(each, intermediates(each)) for each in found) == sorted(brute_force(left, right, size))
    assert len(found) > 4


ALDOL = tuple("AB"), tuple("CD")


@pytest.fixture(scope="module")
def of_three():
    return pathways(ALDOL, 3)


def test_a_refinement_is_a_pathway_of_one_more_step(of_three):
    refined = {longer for each in pathways(ALDOL, 2) for longer in refinements(each)}
    assert len(of_three) / 2 < len(refined) and refined <= set(of_three)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data())
def test_the_canonical_form_depends_on_neither_names_nor_order(of_three, data):
    pathway = data.draw(st.sampled_from(of_three))
    hidden = intermediates(pathway)
    names = dict(zip(hidden, data.draw(st.permutations([UNSEEN + each for each in "pqrs"])), strict=False))
    steps = [tuple(tuple(sorted(names.get(name, name) for name in side)) for side in step) for step in pathway]
    assert canonical(data.draw(st.permutations(steps))) == pathway
