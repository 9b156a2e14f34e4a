"""A response that is a column of the data."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from response.convolved import CHAIN, CYCLE, SOURCE, check, constants, integral, model_of, total

import kinsym
from kinsym.base.logged import Logged
from kinsym.solve.response.rules import normalised, on_lattice

KNOTS = np.array([0.0, 0.2, 0.5, 0.6, 1.1, 1.3])
READINGS = np.array([3.0, 40.0, 90.0, 55.0, 0.0, 6.0])
LOGGED = {"irf": (KNOTS, READINGS)}
TIMES = [-0.5, 0.1, 0.67, 1.25, 5.0]


def through_lines(function, x):
    """Against the straight lines that stand for the readings."""
    knots, heights = ([mp.mpf(each) for each in column] for column in normalised("irf", Logged(KNOTS, READINGS)))
    found = area = 0
    for a, b, left, right in zip(knots, knots[1:], heights, heights[1:], strict=False):
        area += (b - a) * (left + right) / 2
        if x > a:

            def integrand(u, a=a, b=b, left=left, right=right):
                return function(x - u) * (left + (right - left) * (u - a) / (b - a))

            found += integral(integrand, [a, min(b, x)])
    return found / area


@pytest.mark.parametrize(
    ("scheme", "rates"),
    [(CHAIN, (20.0, 0.7, 0.0)), (CHAIN, (0.7, 0.7, 0.7)), (CYCLE, (3.0, 2.0, 2.5)), (SOURCE, (0.5, 1.3))],
)
def test_first_order(scheme, rates):
    def exact(v):
        modes = scheme[1](v)
        return lambda t: total(modes, lambda z: through_lines(lambda u: mp.exp(z * u), t - v["shift"]))

    text = scheme[0] + "\nresponse measured(irf, shift)"
    check(text, constants(*rates) | {"shift": -0.07}, TIMES, exact, 1e-11, LOGGED)


@pytest.mark.parametrize("rates", [(2.0, 0.7, 0.1), (0.4, 0.4, 0.4)])
def test_period(rates):
    def exact(v):
        modes = CHAIN[1](v)

        def train(z, x):
            earlier = through_lines(lambda u: mp.exp(z * u), x + v["T"]) / (1 - mp.exp(z * v["T"]))
            return earlier + sum(through_lines(lambda u: mp.exp(z * u), x - n * v["T"]) for n in (0, 1))

        return lambda t: total(modes, lambda z: train(z, t - v["shift"]))

    values = constants(*rates) | {"shift": 0.03, "T": 4.6}
    check(CHAIN[0] + "\nresponse measured(irf, shift), period T", values, [0.1, 5.0], exact, 1e-11, LOGGED)


def test_second_order_with_a_fitted_start():
    def exact(v):
        return lambda t: [through_lines(lambda u: v["a"] / (1 + 2 * v["k1"] * v["a"] * u), t - v["shift"] - v["b"])]

    text = "2 A -> 0 : k1\n[A]0 = a\nbegin at b\nresponse measured(irf, shift)"
    check(text, constants(1.5) | {"shift": -0.07, "b": 0.11}, TIMES, exact, 1e-8, LOGGED, rtol=1e-10)


@pytest.mark.parametrize("solver", ["auto", "integrate"])
@pytest.mark.parametrize(("clause", "digits", "tolerance"), [("", 15, 1e-8), (", period T", 15, 1e-8), ("", 4, 2e-4)])
def test_readings_in_the_response_s_channels_agree_with_readings_taken_singly(solver, clause, digits, tolerance):
    """Channels share their integrals, even with gaps and rounded times. A reading between two of them prevents that."""
    channels = np.round(np.arange(150) * 0.0274348, digits)
    pulse = np.random.default_rng(0).poisson(0.3 + 100 * np.exp(-(((channels - 1) / 0.1) ** 2)))
    times = np.delete(channels, [0, 40, 41, 90])
    values = constants(0.7, 0.7, 0.7) | {"shift": 0.03} | ({"T": 2.6} if clause else {})
    model = model_of(CHAIN[0] + "\nresponse measured(irf, shift)" + clause, values)
    shared, single = (
        model.simulate(each, values | {"irf": (channels, pulse)}, sensitivities=True, solver=solver, rtol=1e-10)
        for each in (times, np.append(times, 4.1))
    )
    assert on_lattice(normalised("irf", Logged(channels, pulse)).times, times)
    assert not on_lattice(normalised("irf", Logged(channels, pulse)).times, single.times)
    np.testing.assert_allclose(shared.concentrations, single.concentrations[:-1], atol=tolerance)
    np.testing.assert_allclose(shared.sensitivities, single.sensitivities[:-1], atol=60 * tolerance)


def test_joining_the_readings_does_not_widen_the_pulse():
    """Plain straight lines would be out by 4e-3."""
    times = np.arange(-3, 6, 0.1)
    rest = "A -> 0 : 1.5\n[A]0 = 1\nresponse "
    pulse = {"irf": (times, 7 * np.exp(-((times / 0.3) ** 2) / 2))}
    measured = kinsym.parse(rest + "measured(irf, 0.13)").simulate(times, pulse)
    gaussian = kinsym.parse(rest + "gaussian(0.13, 0.3)").simulate(times)
    np.testing.assert_allclose(measured.concentrations, gaussian.concentrations, atol=3e-4)


@given(st.lists(st.tuples(st.floats(0.01, 1), st.sampled_from([0, 0, 1, 2, 1000])), min_size=2, max_size=12))
def test_counts_stay_at_or_above_zero_with_unit_area(bins):
    steps, counts = np.array([*bins, (0.5, 1)]).T
    knots, heights = normalised("irf", Logged(steps.cumsum(), counts))
    assert heights.min() == heights[0] == heights[-1] == 0
    assert np.diff(knots) @ (heights[1:] + heights[:-1]) / 2 == pytest.approx(1)


def test_a_fit_recovers_the_lifetime_and_the_shift_of_simulated_counts(tmp_path):
    times = np.arange(400) * 0.05
    fine = np.arange(0, 20, 0.0005) + 0.00025

    def pulse(t):
        return np.maximum(t - 2, 0) ** 3 * np.exp(-np.maximum(t - 2, 0) / 0.15)

    weights = pulse(fine - 0.08) / pulse(fine).sum()
    counts = [1e5 * weights[fine < t] @ np.exp((fine[fine < t] - t) / 2.5) + 10 for t in times]
    table = np.column_stack([times, np.random.default_rng(2).poisson(counts), 1e6 * pulse(times)])
    np.savetxt(tmp_path / "decay.csv", table, delimiter=",", header="time,counts,irf", comments="")
    text = (
        "A -> 0 : 1/tau\nobserve counts = b + [A]\nresponse measured(irf, shift)\n[A]0 ~ 5e4\ntau ~ 1\nshift ~ 0\nb ~ 1"
    )
    result = kinsym.fit(kinsym.parse(text), tmp_path / "decay.csv", noise="poisson")
    assert result.values["tau"] == pytest.approx(2.5, rel=3e-3)
    assert result.values["shift"] == pytest.approx(0.08, abs=2e-3)


@pytest.mark.parametrize(("values", "message"), [({}, "no readings of irf"), ({"irf": (KNOTS, -READINGS)}, "no area")])
def test_refusals(values, message):
    with pytest.raises(kinsym.KinsymError, match=message):
        kinsym.parse("A -> 0 : 1\n[A]0 = 1\nresponse measured(irf)").simulate([0, 1], values)
