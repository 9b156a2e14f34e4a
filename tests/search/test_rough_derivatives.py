"""Loose fits integrate fewer derivatives, and less finely. What they get is checked against scipy and formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint

import kinsym
from kinsym.fitting import pose
from kinsym.solve.operators import innermost

T = np.geomspace(0.05, 40, 25)
ENZYME = """
E + S <=> ES : kon, 200
ES -> E + P : kcat
[E]0 = 0.05
observe y = offset + gain*[P] + drift*t + kcat*[ES]
"""
STARTS = {"offset": 0.1, "kon": 500.0, "gain": 2.0, "[S]0": 1.0, "drift": 0.01, "kcat": 5.0}


def posed(text, starts, **kinetics):
    lines = "".join(f"\n{name} ~ {value}" for name, value in starts.items())
    objective = pose(kinsym.parse(text + lines), kinsym.Data(T, np.sqrt(T)[:, None], ["y"]), {})[0]
    return objective.replaced(rtol=1e-5, **kinetics)


def run_of(objective):
    return objective.workspace().runs.courses[0].run


def signal(values):
    def slopes(y, _):
        binding = values["kon"] * (0.05 - y[1]) * y[0] - 200 * y[1]
        return [-binding, binding - values["kcat"] * y[1], values["kcat"] * y[1]]

    _, bound, product = odeint(slopes, [values["[S]0"], 0, 0], [0, *T], rtol=1e-11, atol=1e-14)[1:].T
    return values["offset"] + values["gain"] * product + values["drift"] * T + values["kcat"] * bound


def signal_and_derivatives(objective, values):
    found = objective.trajectories(np.array([values[name] for name in objective.parameters.names]))[0]
    row = objective.system.rows["y"]
    names = [objective.parameters.names[j] for j in found.parameters]
    return found.values[:, row], dict(zip(names, found.derivatives[:, row].T, strict=True))


@pytest.fixture(scope="module")
def rough():
    return posed(ENZYME, STARTS, rough=True)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.2, 5), min_size=6, max_size=6))
def test_values_keep_their_accuracy_and_each_derivative_its_lane(rough, factors):
    values = {name: value * factor for (name, value), factor in zip(STARTS.items(), factors, strict=True)}
    found, derivatives = signal_and_derivatives(rough, values)
    assert found == pytest.approx(signal(values), rel=1e-5)
    for name, value in values.items():
        up, down = (signal(values | {name: value * factor}) for factor in (1.0001, 0.9999))
        expected = (up - down) / (2e-4 * value)
        assert derivatives[name] == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())


def test_they_take_fewer_packs_and_evaluations(rough):
    exact = posed(ENZYME, STARTS)
    for objective in (rough, exact):
        signal_and_derivatives(objective, STARTS)
    narrow, wide = (innermost(run_of(objective)).solver for objective in (rough, exact))
    assert (narrow.width, wide.width) == (1, 2)
    assert narrow.evaluations < 0.95 * wide.evaluations


def test_a_dose_moves_the_states_and_a_signal_has_its_limit():
    text = "2 A -> B : k\n[A]0 = 0\nat 1: add c to A\nobserve y = a + b*t + g*(1 - exp(-[A]))/[A]"
    starts = {"a": 0.3, "c": 2.0, "b": 0.1, "k": 0.5, "g": 1.5}
    objective = posed(text, starts, rough=True, solver="integrate")
    found, derivatives = signal_and_derivatives(objective, starts)
    left = np.where(T > 1, 2 / (1 + 2 * np.abs(T - 1)), 1e-30)
    shape = -np.expm1(-left) / left
    assert run_of(objective).operator
    assert found == pytest.approx(0.3 + 0.1 * T + 1.5 * shape, rel=1e-5)
    assert derivatives["g"] == pytest.approx(shape, rel=1e-5)
    assert derivatives["c"] == pytest.approx(1.5 * (np.exp(-left) - shape) * left / 4, abs=1e-4)
