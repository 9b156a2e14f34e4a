import numpy as np
import pytest
from oracle import complex_step, integrate

import kinsym

SOLVERS = pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
R = 8.31446261815324


@SOLVERS
def test_a_short_feed_is_not_stepped_over(solver):
    model = kinsym.parse("0 -> A : f*step(t - on)*step(off - t)\nf ~ 10\non ~ 50\noff ~ 50.1")
    run = model.simulate([0, 100], sensitivities=True, solver=solver)
    assert run.concentrations[-1, 0] == pytest.approx(1, rel=1e-11)
    np.testing.assert_allclose(run.sensitivities[-1, 0], [0.1, -10, 10], rtol=1e-11)


@SOLVERS
def test_a_reading_sees_a_dose_at_its_own_time(solver):
    model = kinsym.parse("A -> B : 0.1\nat 0: add 1 to A\nat 10: add 0.5 to A")
    run = model.simulate([-1, 0, 10, 20], solver=solver)
    np.testing.assert_allclose(run.concentrations[:, 0], [0, 1, np.exp(-1) + 0.5, np.exp(-2) + 0.5 / np.e], rtol=1e-8)


@SOLVERS
@pytest.mark.parametrize("order", [1, 2])
def test_sensitivities_to_the_dead_time_and_to_a_dose(solver, order):
    def decay(a, kt):
        return a * np.exp(-kt) if order == 1 else a / (1 + 2 * a * kt)

    def reference(p):
        k, t0, when, amount = p
        dosed = decay(1, k * (when - t0)) + amount
        return np.array([1, decay(1, k * (2 - t0)), decay(dosed, k * (5 - when))])

    model = kinsym.parse(f"{order} A -> B : k\nbegin at t0\nat when: add amount to A\n[A]0 = 1")
    values = [0.4, 0.7, 3.0, 0.5]
    run = model.simulate(
        [0.5, 2, 5], dict(zip(model.parameters, values, strict=True)), sensitivities=True, solver=solver
    )
    np.testing.assert_allclose(run.concentrations[:, 0], reference(values), rtol=1e-8)
    np.testing.assert_allclose(run.sensitivities[:, 0], complex_step(reference, values), atol=1e-8)


def test_a_dose_into_a_network_without_a_formula():
    model = kinsym.parse("A -> B -> C -> A : 1, 2, 3\nat when: add 1 to B\n[A]0 = 1\nwhen ~ 0.4")
    exact, stepped = (model.simulate([0.2, 1], sensitivities=True, solver=each) for each in ("auto", "integrate"))
    matrix = np.array([[-1, 0, 3], [1, -2, 0], [0, 2, -3]])
    dose = integrate(lambda t, y: matrix @ y, [0, 1, 0], [0.6])[0]
    for run in (exact, stepped):
        np.testing.assert_allclose(run.sensitivities[:, :, 0], [[0, 0, 0], -matrix @ dose], atol=1e-8)


@SOLVERS
def test_a_switch_on_a_concentration(solver):
    def reference(p):
        k, level = p
        return level * np.exp(-0.1 * (5 + np.log(level) / k))

    model = kinsym.parse("A -> B : rate = (k*step(A - level) + 0.1*(1 - step(A - level)))*A\n[A]0 = 1")
    run = model.simulate([5], {"k": 0.8, "level": 0.3}, sensitivities=True, solver=solver)
    np.testing.assert_allclose(run.sensitivities[0, 0], complex_step(reference, [0.8, 0.3]), rtol=1e-7)


@SOLVERS
def test_a_pulsed_feed_and_its_sensitivities_to_the_period_and_the_width(solver):
    def reference(p):
        width, period = p
        return sum(np.exp(-0.1 * (95 - n * period)) * 10 * (np.exp(0.1 * width) - 1) for n in range(10))

    model = kinsym.parse("0 -> B : step(width - (t - period*floor(t/period)))\nB -> 0 : 0.1\nwidth ~ 1\nperiod ~ 10")
    run = model.simulate([95], sensitivities=True, solver=solver)
    assert run.concentrations[0, 0] == pytest.approx(reference([1, 10]), rel=1e-7)
    np.testing.assert_allclose(run.sensitivities[0, 0], complex_step(reference, [1, 10]), rtol=1e-7)


@pytest.mark.parametrize("periods", [3, 600, 20000])
def test_no_pulse_of_a_fast_oscillation_is_missed(periods):
    run = kinsym.parse("0 -> A : step(sin(t) - 0.9)").simulate([2 * np.pi * periods])
    assert run.concentrations[0, 0] == pytest.approx(2 * np.arccos(0.9) * periods, rel=1e-8)


def test_a_switch_that_chatters_is_refused():
    with pytest.raises(kinsym.SolveError, match="back and forth"):
        kinsym.parse("d[x]/dt = 1 - 2*step(x - 1)").simulate([3])


def test_a_smooth_pulse_is_not_stepped_over():
    run = kinsym.parse("0 -> A : exp(-((t - 50)/0.1)^2)").simulate([100])
    assert run.concentrations[0, 0] == pytest.approx(0.1 * np.sqrt(np.pi), rel=1e-7)


@SOLVERS
def test_a_temperature_ramp(solver):
    def reference(p):
        def rhs(t, a):
            return -p[0] * np.exp(-p[1] / R * (1 / (300 + p[2] * t) - 1 / 320)) * a

        return integrate(rhs, np.array([1 + 0j]), [5, 20])[:, 0]

    model = kinsym.parse("A -> B : arrhenius(k, Ea, T, 320)\nT = 300 + beta*t\n[A]0 = 1")
    run = model.simulate([5, 20], {"k": 0.05, "Ea": 6e4, "beta": 2}, sensitivities=True, solver=solver)
    np.testing.assert_allclose(run.sensitivities[:, 0], complex_step(reference, [0.05, 6e4, 2]), rtol=1e-6)


def test_eyring():
    run = kinsym.parse("A -> B : eyring(8e4, -20, T)\nT = 298.15\n[A]0 = 1").simulate([100])
    k = 1.380649e-23 * 298.15 / 6.62607015e-34 * np.exp(-20 / R - 8e4 / R / 298.15)
    assert run.concentrations[0, 0] == pytest.approx(np.exp(-100 * k), rel=1e-12)
