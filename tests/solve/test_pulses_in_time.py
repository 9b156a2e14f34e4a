"""However a pulse in time is written, it is found; and a smooth dependence on time costs only the steps it needs."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson

import kinsym

END = 1000.0
# Each is centred near c, and about w wide.
SHAPES = [
    "exp(-((t - c)/w)^8)",
    "1/(1 + ((t - c)/w)^2)",
    "1/(1 + exp((c - t)/w))/(1 + exp((t - c)/w - 3))",
    "tanh((t - c)/w) - tanh((t - c)/w - 3)",
    "1/cosh((t - c)/w)^2",
    "exp(-(log(t/c)*c/w)^2)",
    "(t/c*exp(1 - t/c))^((c/w)^2)",
    "1/(1 + (t/(c + 3*w))^(c/w)) - 1/(1 + (t/c)^(c/w))",
    "((1 + cos((t - c)/400))/2)^((800/w)^2)",
    "(1 - ((t - c)/1000)^2)^((1000/w)^2)",
    "exp(-((t^6 - c^6)/(6*c^5*w))^2)",
    "exp(-((exp((c - t)/50) - 1)*50/w)^2)",
]


@cache
def model_of(rate):
    return kinsym.parse(f"A -> B : 0.3*pulse/w\npulse = {rate}\n[A]0 = 1")


def area(shape, c, w):
    """In units of w, on a grid that is fine near the centre."""
    u = np.linspace(np.arcsinh(-c / w * (1 - 1e-12)), np.arcsinh((END - c) / w), 4001)
    with np.errstate(all="ignore"):
        heights = eval(shape.replace("^", "**"), {**vars(np), "t": c + w * np.sinh(u), "c": c, "w": w})
    return simpson(heights * np.cosh(u), x=u)


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(2, 990), st.floats(-2, 0), st.sampled_from(["auto", "stiff"]), st.sampled_from([1e-4, 1e-7]))
def test_a_pulse_is_found_anywhere_at_any_width(shape, c, decades, solver, rtol):
    w = 10**decades
    run = model_of(shape).simulate([END], {"c": c, "w": w}, solver=solver, rtol=rtol)
    assert run.concentrations[0, 0] == pytest.approx(np.exp(-0.3 * area(shape, c, w)), rel=100 * rtol)
    assert run.work["steps"] < 700


@pytest.mark.parametrize("shape", SHAPES[:3] + SHAPES[4:6])
def test_a_very_narrow_and_late_pulse(shape):
    run = model_of(shape).simulate([END], {"c": 987.0, "w": 1e-6}, rtol=1e-6)
    assert run.concentrations[0, 0] == pytest.approx(np.exp(-0.3 * area(shape, 987.0, 1e-6)), rel=1e-4)


def test_a_pulse_that_two_steps_make_between_them():
    text = "0 -> A : (1 + tanh((t - 370)/w))/w\nA -> 0 : rate = (1 + tanh((t - 370)/w - 3))/w\n[A]0 = 1\nw = 0.01"
    assert kinsym.parse(text).simulate([END]).concentrations[0, 0] == pytest.approx(7, rel=1e-6)


def test_a_high_power_of_a_species_that_keeps_time():
    run = kinsym.parse("0 -> T : 1\n0 -> A : rate = (1 - (([T] - 370)/1000)^2)^1e8").simulate([END])
    assert run.concentrations[0, 1] == pytest.approx(0.1 * np.pi**0.5, rel=1e-6)


@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_a_source_whose_foot_is_only_rounding(solver):
    run = kinsym.parse("0 -> A : tanh(10*(t - 370)) - tanh(10*(t - 372))").simulate([300, END], solver=solver)
    np.testing.assert_allclose(run.concentrations[:, 0], [0, 4], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    ("rate", "made"),
    [
        ("step(exp(-((t - 777)/w)^2) - 0.5)", 2e-6 * np.log(2) ** 0.5),
        ("step((t - 777)*(777 + w - t))", 1e-6),
        ("floor(1.5/cosh((t - 777)/w))", 2e-6 * np.arccosh(1.5)),
        ("max(0, 1 - ((t - 777)/w)^2)", 4e-6 / 3),
    ],
)
def test_a_narrow_window_is_found_in_few_steps(rate, made):
    run = kinsym.parse(f"0 -> A : {rate}\nw = 1e-6").simulate([END])
    assert run.concentrations[0, 0] == pytest.approx(made, rel=1e-5)
    assert run.work["steps"] < 100


@pytest.mark.parametrize(
    ("rate", "integral", "most"),
    [
        ("exp(-0.1*t)", 10 * -np.expm1(-1), 15),
        ("1/(1 + exp(100*(5 - t)))", 5, 45),
        ("max(exp(-0.1*t), 0.5)", 5 + 5 * (1 - np.log(2)), 20),
        ("abs(sin(t))", 7 + np.cos(10), 45),
        ("max(exp(-0.1*t), exp(-0.1*t))", 10 * -np.expm1(-1), 20),
    ],
)
def test_time_forces_no_steps_of_its_own(rate, integral, most):
    run = kinsym.parse(f"2 A -> B : {rate}\n[A]0 = 1").simulate([10], rtol=1e-4, solver="integrate")
    assert run.concentrations[0, 0] == pytest.approx(1 / (1 + 2 * integral), rel=1e-4)
    assert run.work["steps"] <= most


def test_an_early_pulse_in_a_very_long_run():
    run = model_of(SHAPES[0]).simulate([1e18], {"c": 3.0, "w": 0.01})
    assert run.concentrations[0, 0] == pytest.approx(np.exp(-0.3 * area(SHAPES[0], 3.0, 0.01)), rel=1e-6)
