"""The stiff integrator on large networks, whose factors fill in, and on radicals that start from nothing."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import integrate
from scipy.special import lambertw

import kinsym
from kinsym.solve import sparsity

SPECIES = 110
TIMES = np.geomspace(1e-3, 0.3, 6)


@cache
def network():
    """A + B -> C + D at random, with a fast equilibrium. Fitting 17 constants makes the blocks wide."""
    random = np.random.default_rng(5)
    steps = np.array([random.choice(SPECIES, 4, replace=False) for _ in range(400)] + [[0, 1, 2, 3], [2, 3, 0, 1]])
    constants = np.r_[10 ** random.uniform(-1, 3, 400), 1e7, 2e7].tolist()
    initial = random.uniform(0.5, 1.5, SPECIES)
    lines = ["X{} + X{} -> X{} + X{} : ".format(*step) + f"k{r}" for r, step in enumerate(steps)]
    lines += [f"k{r} {'~' if r < 17 else '='} {k!r}" for r, k in enumerate(constants)]
    lines += [f"[X{i}]0 = {amount!r}" for i, amount in enumerate(initial.tolist())]
    changes = np.zeros((SPECIES, len(steps)))
    changes[steps.T, np.arange(len(steps))] = [[-1], [-1], [1], [1]]
    right = integrate(lambda _, y: changes @ (constants * y[steps[:, 0]] * y[steps[:, 1]]), initial, TIMES, "LSODA")
    return "\n".join(lines), right, initial.sum()


def test_a_network_with_a_dense_tail_agrees_with_scipy_and_conserves():
    text, right, total = network()
    model = kinsym.parse(text)
    run = model.simulate(TIMES, rtol=1e-7)
    assert 0 < model._system._elimination.head < SPECIES
    np.testing.assert_allclose(run.concentrations, right[:, [int(name[1:]) for name in model.species]], atol=1e-7)
    np.testing.assert_allclose(run.concentrations.sum(axis=1), total, rtol=1e-13)


def test_real_and_complex_factors_give_the_sensitivities_for_like_work(monkeypatch):
    text = network()[0]
    model = kinsym.parse(text)
    with_tail = model.simulate(TIMES, sensitivities=True, rtol=1e-6)
    scales = np.abs(with_tail.sensitivities).max(axis=(0, 1))
    name = model.parameters[-1]
    k = model._system.kernels.inputs[name]
    below, above = (model.simulate(TIMES, {name: k * f}, rtol=1e-10).concentrations for f in (0.9999, 1.0001))
    np.testing.assert_allclose(with_tail.sensitivities[..., -1], (above - below) / (2e-4 * k), atol=1e-4 * scales[-1])
    monkeypatch.setattr(sparsity, "_LEAST_TAIL", 10**9)
    model = kinsym.parse(text)
    without = model.simulate(TIMES, sensitivities=True, rtol=1e-6)
    assert model._system._elimination.head == SPECIES
    np.testing.assert_allclose(with_tail.sensitivities / scales, without.sensitivities / scales, atol=1e-5)
    assert with_tail.work["evaluations"] < 1.5 * without.work["evaluations"]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sets(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=40))
def test_the_planned_pattern_is_that_of_elimination_by_hand(entries):
    pattern = np.eye(12, dtype=bool)
    for entry in entries:
        pattern[entry] = True
    left = list(range(12))
    for pivot, rows, columns in sparsity._markowitz(12, entries):
        costs = {i: (pattern[i, left].sum() - 1) * (pattern[left, i].sum() - 1) for i in left}
        assert costs[pivot] == min(costs.values())
        left.remove(pivot)
        assert sorted(rows) == [i for i in left if pattern[i, pivot]]
        assert sorted(columns) == [j for j in left if pattern[pivot, j]]
        pattern[np.ix_(rows, columns)] = True
    assert not left


CHAIN = "F -> R : 1e-25\nR + F -> Q + P : k\nQ -> 2 R : fast\nR -> W : 0.2*k\nP -> Z : 0.1\n[F]0 = 1"


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize("k", [1.0, 1e5, 1e9])
def test_a_long_first_step_does_not_pass_over_an_ignition(k, rtol):
    """The fuel burns out long before the first reading, and leaves a share that depends on the branching alone."""
    run = kinsym.parse(CHAIN).simulate([1e3], {"k": k, "fast": 1e12}, rtol=rtol, solver="stiff")
    assert run.concentrations[0, 0] == pytest.approx(-lambertw(-5 * np.exp(-5)).real / 5, rel=10 * rtol)


@pytest.mark.parametrize("fast", [1e3, 1e7, 1e12])
def test_an_ignition_is_on_time_when_the_fastest_decay_is_passed_over(fast):
    times = np.linspace(60, 80, 11)

    def rates(_, y):
        f, r, q = y
        return [-1e-25 * f - r * f, 1e-25 * f - r * f + 2 * fast * q - 0.2 * r, r * f - fast * q]

    right = integrate(rates, [1.0, 0, 0], times, "LSODA", 1e-55)[:, 0]
    assert right[0] > 0.9 > 0.1 > right[-1]
    run = kinsym.parse(CHAIN).simulate(times, {"k": 1, "fast": fast}, rtol=1e-6, solver="stiff")
    np.testing.assert_allclose(run.concentrations[:, 0], right, atol=1e-5)
