import itertools

import mpmath
import numpy as np
import pytest
import sympy as sp
from oracle import complex_step, in_high_precision, integrate

import kinsym

TIMES = [0.0, 1e-9, 1e-3, 0.3, 1.0, 4.0, 30.0]


def exponential(matrix, start, times):
    return [list(mpmath.expm(mpmath.matrix(matrix) * t) * mpmath.matrix(start)) for t in times]


def exact_run(model, times, values):
    run = model.simulate(times, dict(zip(model.parameters, values, strict=True)), sensitivities=True)
    assert run.work["steps"] == 0
    return run


@pytest.mark.parametrize("k2", [1, 1 + 1e-12, 1 + 1e-6, 1.2, 3, 1e-8, 0, 1e7])
def test_consecutive_steps_keep_full_precision_at_any_gap(k2):
    run = exact_run(kinsym.parse("A -> B -> C\n[A]0 = 1"), TIMES, [1, k2])
    values, slopes = in_high_precision(
        lambda a, b: exponential([[-a, 0, 0], [a, -b, 0], [0, b, 0]], [1, 0, 0], TIMES), [1, k2]
    )
    np.testing.assert_allclose(run.concentrations, values, rtol=1e-13, atol=1e-80)
    np.testing.assert_allclose(run.sensitivities, slopes, rtol=1e-12, atol=2e-15)


@pytest.mark.parametrize("b0", [1, 1 + 1e-12, 1 - 1e-6, 3, 1e-9, 1e3])
@pytest.mark.parametrize("uses_b", [1, -1], ids=["A + B -> P", "autocatalysis"])
def test_bimolecular_steps_keep_full_precision_at_any_excess(b0, uses_b):
    def textbook(k, a, b):
        excess = b - uses_b * a + mpmath.mpf(10) ** -70
        left = [a * excess / ((uses_b * a + excess) * mpmath.exp(excess * k * t) - uses_b * a) for t in TIMES]
        return [[each, b - uses_b * (a - each)] for each in left]

    model = kinsym.parse(f"A + B -> {'P' if uses_b > 0 else '2 B'} : k\n[A]0 ~ 1\n[B]0 ~ 1")
    run, (values, slopes) = exact_run(model, TIMES, [0.7, 1, b0]), in_high_precision(textbook, [0.7, 1, b0])
    np.testing.assert_allclose(run.concentrations[:, :2], values, rtol=1e-11, atol=1e-40)
    np.testing.assert_allclose(run.sensitivities[:, :2], slopes, rtol=1e-10, atol=2e-15 * max(1, b0))


@pytest.mark.parametrize("order", [0, 0.5, 1 - 1e-10, 1, 1 + 1e-7, 2, 3.5])
def test_any_order_and_the_derivative_by_it(order):
    def textbook(k, n, a):
        m = n - 1 + mpmath.mpf(10) ** -70
        return [max(a**-m + m * k * t, 0) ** (-1 / m) for t in TIMES]

    run = exact_run(kinsym.parse("A -> B : k, order A = n\n[A]0 ~ 1"), TIMES, [0.6, order, 2])
    values, slopes = in_high_precision(textbook, [0.6, order, 2])
    np.testing.assert_allclose(run.concentrations[:, 0], values, rtol=1e-13)
    np.testing.assert_allclose(run.sensitivities[:, 0], slopes, rtol=1e-11, atol=1e-15)


@pytest.mark.parametrize("left", ["2 A", "A + A", "2A", "2*A"])
def test_dimerisation_follows_iupac(left):
    run = kinsym.parse(f"{left} -> B : k\n[A]0 = 1").simulate([1], {"k": 1})
    np.testing.assert_allclose(run.concentrations, [[1 / 3, 1 / 3]], rtol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "B -> A\nB -> C\n[B]0 = 1",
        "B -> C\nB -> A\n[B]0 = 1\n[A]0 = 0.3",
        "C -> D\nA -> B\nB -> C\n[A]0 = 1\n[C]0 = 2",
        "A -> B -> C : k, k\n[A]0 = 1",
        "0 -> A -> B <=> C\n[B]0 = 1",
        "A <=> B -> C\n[A]0 = 1",
        "A + H+ -> 2 B\nhold H+\n[A]0 = 1\n[H+]0 = 0.4",
        "3 A -> P\nX -> Y\n[A]0 = 2\n[X]0 = 1",
        "A + 2 B -> P : k, order B = 1\n[A]0 = 1\n[B]0 = 3",
        "B + A -> 2 B\n[A]0 = 1\n[B]0 = 0.1",
        "A + B -> C\n[A]0 = c\n[B]0 = c",
    ],
)
def test_a_closed_form_satisfies_its_own_equations(text):
    model, t = kinsym.parse(text), sp.Symbol("t")
    formulas = model.closed_form
    symbols = sorted(formulas.free_symbols - {t}, key=str)
    values = dict(zip(symbols, np.random.default_rng(1).uniform(0.5, 2, len(symbols)), strict=True))
    misfit = formulas.diff(t) - model.odes.xreplace(dict(zip(map(sp.Symbol, model.species), formulas, strict=True)))
    assert max(map(abs, misfit.subs(values).subs(t, 0.7))) < 1e-12
    run = model.simulate([0, 0.7], {symbol.name: value for symbol, value in values.items()})
    shown = np.array([list(formulas.subs(values).subs(t, time)) for time in (0, 0.7)], dtype=float)
    np.testing.assert_allclose(run.concentrations, shown, atol=1e-12)
    assert run.work["steps"] == 0


def test_mechanisms_without_a_formula_say_so():
    for text in ("A <=> B <=> C -> 0", "A -> B -> C -> A", "E + S <=> ES -> E + P", "S -> P : rate = V*S/(K + S)"):
        assert kinsym.parse(text).closed_form is None


@pytest.mark.parametrize("k", [[1, 1, 1], [2, 0, 1e-3], [1e9, 1e-2, 3]])
def test_a_cycle_is_solved_exactly_without_a_formula(k):
    run = exact_run(kinsym.parse("A -> B -> C -> A\n[A]0 = 1"), TIMES, k)
    values, slopes = in_high_precision(
        lambda a, b, c: exponential([[-a, 0, c], [a, -b, 0], [0, b, -c]], [1, 0, 0], TIMES), k
    )
    np.testing.assert_allclose(run.concentrations, values, rtol=1e-12, atol=1e-16)
    np.testing.assert_allclose(run.sensitivities * k, slopes * k, rtol=1e-11, atol=1e-14)
    if k == [1, 1, 1]:
        assert run.concentrations[4, 0] == pytest.approx(0.42970464, abs=1e-8)


def test_a_slow_leak_survives_beside_a_fast_equilibrium():
    k, times = [1e10, 3e10, 1e-3, 2e-4, 1e-5], [1e-10, 1, 1e3, 1e4]
    run = exact_run(kinsym.parse("A <=> B -> C -> 0\n0 -> A\n[A]0 = 1"), times, k)

    def reference(f, b, leak, loss, feed):
        return exponential([[-f, b, 0, feed], [f, -b - leak, 0, 0], [0, leak, -loss, 0], [0] * 4], [1, 0, 0, 1], times)

    values, slopes = in_high_precision(reference, k)
    np.testing.assert_allclose(run.concentrations, values[:, :3], rtol=1e-12)
    np.testing.assert_allclose(run.sensitivities * k, slopes[:, :3] * k, atol=1e-12)


def test_a_network_that_grows_and_splits():
    def rhs(k):
        return lambda t, y: [
            (k[0] - k[1]) * y[0] + k[3] * y[2],
            k[1] * y[0] - k[2] * y[1],
            2 * k[2] * y[1] - k[3] * y[2],
        ]

    def reference(k):
        return integrate(rhs(k), np.array([1, 0, 0], dtype=complex), TIMES)

    k = [0.3, 1, 0.5, 2]
    run = exact_run(kinsym.parse("A -> 2 A\nA -> B\nB -> 2 C\nC -> A\n[A]0 = 1"), TIMES, k)
    np.testing.assert_allclose(run.concentrations, reference(k).real, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(run.sensitivities, complex_step(reference, k), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(("held", "solver"), list(itertools.product(["", "hold Cat"], ["auto", "integrate"])))
def test_a_catalyst_has_a_sensitivity(held, solver):
    t = np.array([0.5, 2.0])
    model = kinsym.parse(f"A + Cat -> B + Cat : 3\n[A]0 = 1\n[Cat]0 ~ 0.2\n{held}")
    run = model.simulate(t, sensitivities=True, solver=solver)
    np.testing.assert_allclose(run.sensitivities[:, 0, 0], -3 * t * np.exp(-0.6 * t), rtol=1e-7)
    assert (run.work["steps"] > 0) == (solver == "integrate")
