"""Mechanisms that are integrated, and then convolved."""

import mpmath as mp
import numpy as np
import pytest
from response.convolved import CHAIN, blurred, check, constants, through_gaussian

import kinsym

RESPONSE = "\nresponse gaussian(c, s)"
SHAPE = {"c": 0.3, "s": 0.4}
TIMES = [-1.5, 0.4, 1.5, 2.5, 12.0]


@pytest.mark.parametrize(("k", "solver"), [(0.8, "auto"), (0.8, "stiff"), (3e4, "auto")])
@pytest.mark.parametrize("rtol", [1e-6, 1e-10])
def test_second_order_meets_the_tolerance(k, solver, rtol):
    def exact(v):
        def course(u):
            return v["a"] / (1 + 2 * v["k1"] * v["a"] * u)

        return lambda t: [blurred(course, t - v["c"], v["s"], quickest=50 * k)]

    check("2 A -> 0 : k1\n[A]0 = a" + RESPONSE, constants(k) | SHAPE, TIMES, exact, 10 * rtol, rtol=rtol, solver=solver)


def test_a_stiff_first_order_scheme_by_the_integrator():
    def exact(v):
        modes = CHAIN[1](v)
        return lambda t: through_gaussian(modes, t - v["c"], v["s"])

    found = check(
        CHAIN[0] + RESPONSE, constants(1e4, 1.0, 0.2) | SHAPE, TIMES, exact, 1e-6, rtol=1e-9, solver="integrate"
    )
    assert found.work["steps"] > 0


def test_a_start_and_a_dose_at_fitted_times():
    def exact(v):
        def since(moment, t):
            return blurred(lambda u: mp.exp(-v["k1"] * u), t - v["c"] - moment, v["s"])

        return lambda t: [v["a"] * since(v["b"], t) + v["d"] * since(v["td"], t)]

    values = constants(0.8) | SHAPE | {"b": 0.2, "td": 1.7, "d": 3.0}
    check("A -> 0 : k1\n[A]0 = a\nbegin at b\nat td: add d to A" + RESPONSE, values, TIMES, exact, 1e-8, rtol=1e-10)


def test_a_jump_at_a_threshold():
    def exact(v):
        moment = mp.log(v["a"] / v["level"]) / v["k1"]

        def course(t):
            x = t - v["c"]
            return [blurred(lambda u: v["a"] * mp.exp(-v["k1"] * u), x, v["s"], end=moment)]

        return course

    text = "A -> 0 : k1\n[A]0 = a\nwhen [A] < level: set A = 0" + RESPONSE
    check(text, constants(0.8) | SHAPE | {"level": 0.5}, TIMES, exact, 1e-8, rtol=1e-10)


def test_a_value_that_changes_is_not_convolved():
    model = kinsym.parse("A -> 0 : 1\n[A]0 = 1\nT = 300\nat 1: set T = 350\nobserve y = T\nresponse gaussian(0.3, 0.4)")
    np.testing.assert_allclose(model.simulate([-2, 0.3, 1.2, 1.4]).observables["y"], [300, 300, 300, 350])


def test_an_observed_rate_is_convolved_across_a_start_and_a_dose_at_fitted_times():
    """The rate law of the convolved concentrations is less than half of it at the pulse."""
    text = "2 A -> B : rate = v\nv = k*[A]^2\nC -> 0 : rate = made*[C]\nobserve made = d[B]/dt\n[A]0 = 1\n[C]0 = 1"
    values = {"k": 5.0, "c": 0.3, "s": 0.4, "b": 0.2, "td": 1.7}
    starts = "".join(f"\n{name} ~ {value}" for name, value in values.items())
    model = kinsym.parse(text + "\nbegin at b\nat td: add 1 to A" + RESPONSE + starts)

    def exact(k, c, s, b, td):
        def rate(start, amount):
            return lambda u: k * (amount / (1 + 2 * k * amount * (u - start))) ** 2

        dosed = 1 + 1 / (1 + 2 * k * (td - b))
        pieces = [(rate(b, 1), b, td), (rate(td, dosed), td, mp.inf)]
        return np.array([sum(blurred(f, t - c, s, *ends, quickest=300) for f, *ends in pieces) for t in TIMES])

    found = model.simulate(TIMES, sensitivities=True, rtol=1e-10)
    with mp.workdps(30):
        precise = {name: mp.mpf(value) for name, value in values.items()}
        here = exact(**precise)
        slopes = [(exact(**precise | {name: precise[name] + 1e-12}) - here) * 1e12 for name in found.parameters]
    np.testing.assert_allclose(found.observables["made"], here.astype(float), rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(found.observable_sensitivities["made"], np.array(slopes, float).T, rtol=1e-6, atol=1e-7)
    # A rate law that holds the observable keeps the true rate, under which C falls as exp(-[B]).
    _, b, c = model.simulate([5.0], {"s": 0}).concentrations[0]
    assert c == pytest.approx(np.exp(-b), rel=1e-6)
    assert found.species == ["A", "B", "C"]


def test_the_rate_of_a_constant_source_rises_with_the_pulse():
    text = "0 -> A : 5\nA -> 0 : 2\nobserve y = d[A]/dt\nresponse gaussian(0, 0.4)"
    found = kinsym.parse(text).simulate([-10, 0, 1, np.inf]).observables["y"]
    exact = [float(blurred(lambda u: 5 * mp.exp(-2 * u), mp.mpf(t), mp.mpf(0.4))) for t in (0, 1)]
    np.testing.assert_allclose(found, [0, *exact, 0], rtol=1e-6, atol=1e-12)
