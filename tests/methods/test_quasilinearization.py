from pathlib import Path

import numpy as np
import pytest
from oracle import integrate
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import kinsym

MECHANISMS = Path(__file__).parents[2] / "mechanisms"
READINGS = MECHANISMS / "no_oxidation.csv"
OXIDATION = "d[x]/dt = k*(126.2 - x)*(91.9 - x)^2 - K*x^2\n"
OPTIMUM = {"k": 4.57709e-6, "K": 2.79624e-4}


def fit(mechanism, data, **options):
    return kinsym.fit(mechanism, data, method="quasilinearization", **options)


def iterates(result):
    return np.array([list(entry["parameters"].values()) for entry in result.history])


@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_bellmans_table_two(solver):
    result = fit(OXIDATION + "k ~ 1e-6\nK ~ 1e-4", READINGS, solver=solver)
    table = [(1e-6, 1e-4), (3.413e-6, 2.554e-3), (4.589e-6, 3.683e-4), (4.578e-6, 2.808e-4), (4.577e-6, 2.797e-4)]
    np.testing.assert_allclose(iterates(result)[:5], table, rtol=5e-4)
    assert result.converged and not any("label" in entry for entry in result.history)
    assert result.ssq == pytest.approx(21.8667, rel=1e-5)
    assert result.errors == pytest.approx({"k": 1.571e-7, "K": 5.463e-5}, rel=1e-3)


def test_iterates_are_bellmans_with_two_states_and_an_unknown_initial_value():
    """The oracle follows the paper: constants as states, p from zeros, and each h from a unit vector."""

    def rates(z):
        a, b, k1, k2 = z
        return np.array([-2 * k1 * a * a, k1 * a * a - k2 * b, 0, 0])

    def jacobian(z):
        a, b, k1, k2 = z
        return np.array([[-4 * k1 * a, 0, -2 * a * a, 0], [2 * k1 * a, -k2, a * a, -b], [0] * 4, [0] * 4])

    def solution(rhs, start):
        return solve_ivp(rhs, (0, 8), start, method="DOP853", rtol=1e-10, atol=1e-13, dense_output=True).sol

    times, seen = np.linspace(0.5, 8, 12), np.array([0.3, 2.0, 0, 0])
    signal = seen @ solution(lambda t, z: rates(z), [1.0, 0, 0.8, 0.3])(times) + 0.003 * np.sin(40 * times)
    curve, expected = solution(lambda t, z: rates(z), [0.8, 0, 0.6, 0.2]), []
    for _ in range(3):

        def linearised(t, flat, about=curve):
            change = jacobian(z := about(t)) @ flat.reshape(4, 4)
            change[:, 0] += rates(z) - jacobian(z) @ z
            return change.ravel()

        basis = solution(linearised, np.column_stack([np.zeros(4), np.eye(4)[:, [2, 3, 0]]]).ravel())
        columns = np.tensordot(seen, basis(times).reshape(4, 4, -1), 1)
        expected.append(np.linalg.lstsq(columns[1:].T, signal - columns[0], rcond=None)[0])
        curve = lambda t, basis=basis, c=expected[-1]: basis(t).reshape(4, 4) @ [1, *c]  # noqa: E731

    text = "2 A -> B : k1\nB -> 0 : k2\nk1 ~ 0.6\nk2 ~ 0.2\n[A]0 ~ 0.8\nobserve y = 0.3*[A] + 2*[B]"
    result = fit(text, kinsym.Data(times, signal[:, None], ["y"]))
    found = [[entry["parameters"][name] for name in ("k1", "k2", "[A]0")] for entry in result.history[1:4]]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_stiff_system_needs_no_safeguard_from_a_fair_start():
    def robertson(t, c):
        flows = 0.04 * c[0], 3e7 * c[1] ** 2, 1e4 * c[1] * c[2]
        return flows[2] - flows[0], flows[0] - flows[1] - flows[2], flows[1]

    times = np.geomspace(1e-3, 1e3, 13)
    data = kinsym.Data(times, integrate(robertson, [1, 0, 0], times, "LSODA"), ["A", "B", "C"])
    text = "A -> B : k1\n2 B -> B + C : k2\nB + C -> A + C : k3\n[A]0 = 1\nk1 ~ 0.05\nk2 ~ 2e7\nk3 ~ 1.3e4"
    result = fit(text, data, sigma={"A": 1, "B": 3e-5, "C": 1})
    assert result.converged and len(result.history) < 10 and not any("label" in entry for entry in result.history)
    assert result.values == pytest.approx({"k1": 0.04, "k2": 3e7, "k3": 1e4}, rel=1e-5)


def test_with_no_start_it_begins_from_a_curve_through_the_readings():
    result = fit(OXIDATION + "k ~ ?\nK ~ ?", READINGS)
    assert result.history[1]["label"] == "through the data"
    assert result.history[1]["parameters"]["k"] == pytest.approx(OPTIMUM["k"], rel=0.1)
    assert result.converged and result.values == pytest.approx(OPTIMUM, rel=1e-5)


@pytest.mark.parametrize("start", ["k ~ 1e-3\nK ~ 1e-6", "k ~ 1e-4\nK ~ 1", "k ~ 1e-9\nK ~ 1e-2"])
def test_a_failing_iterate_is_survived(start):
    result = fit(OXIDATION + start, READINGS)
    assert result.converged and result.values == pytest.approx(OPTIMUM, rel=1e-4)


def test_a_dose_at_a_fitted_time():
    def curve(p, times=np.linspace(0.25, 9.75, 20)):  # noqa: B008
        k, moment = p
        dosed = 1 / (1 + 2 * k * moment) + 0.5
        return np.where(times < moment, 1 / (1 + 2 * k * times), dosed / (1 + 2 * k * dosed * np.abs(times - moment)))

    readings = curve([0.4, 4.0]) + 0.002 * np.cos(np.arange(20) ** 2)
    data = kinsym.Data(np.linspace(0.25, 9.75, 20), readings[:, None], ["A"])
    result = fit("2 A -> B : k\n[A]0 = 1\nat t1: add 0.5 to A\nk ~ 0.3\nt1 ~ 3.9", data)
    expected = least_squares(lambda p: curve(p) - readings, [0.4, 4.0], xtol=1e-14).x
    assert result.converged and not any("label" in entry for entry in result.history)
    np.testing.assert_allclose([result.values["k"], result.values["t1"]], expected, rtol=1e-5)


def test_too_few_iterations_are_not_convergence():
    result = fit(OXIDATION + "k ~ 1e-6\nK ~ 1e-4", READINGS, max_iterations=2)
    assert len(result.history) == 3 and not result.converged
    assert result.findings[0].code == "not-converged"
