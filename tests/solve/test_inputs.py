"""`input`: a value that follows a log."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kinsym
from kinsym.cli import run as run_command

TEXT = "A -> B : k*T\n[A]0 = 1\nk ~ 0.5\ninput T\nobserve y = T"


def area(log, end):
    """Trapezoids between the corners are exact."""
    knots = np.union1d([0, end], [time for time in log[0] if 0 < time < end])
    heights = np.interp(knots, *log)
    return np.diff(knots) @ (heights[1:] + heights[:-1]) / 2


@pytest.mark.parametrize("solver", ["explicit", "stiff"])
@settings(max_examples=25)
@given(st.dictionaries(st.integers(-20, 60), st.floats(0, 2), min_size=1, max_size=12))
def test_a_decay_follows_the_area_under_its_log(solver, points):
    log = np.array(sorted(points.items())).T * [[0.1], [1]]
    times = np.array([-1, 0, 1.3, 2.25, 5])
    run = kinsym.parse(TEXT).simulate(times, {"T": log}, sensitivities=True, solver=solver)
    areas = np.array([area(log, max(time, 0)) for time in times])
    np.testing.assert_allclose(run.observables["y"], np.interp(times, *log), atol=1e-13)
    np.testing.assert_allclose(run.concentrations[:, 0], np.exp(-0.5 * areas), rtol=1e-7)
    np.testing.assert_allclose(run.sensitivities[:, 0, 0], -areas * np.exp(-0.5 * areas), atol=1e-7)


def test_a_long_log_takes_a_step_for_each_corner_and_misses_no_spike():
    times = np.linspace(0, 10, 5001)
    log = times, 1 + np.sin(times) + 100 * (times == 7)
    run = kinsym.parse(TEXT).simulate([10], {"T": log})
    assert run.concentrations[0, 0] == pytest.approx(np.exp(-0.5 * area(log, 10)), rel=1e-9)
    assert run.work["steps"] < 5020


def test_a_condition_on_a_logged_value_turns_once_at_a_corner():
    model = kinsym.parse("input T\nn = 0\nobserve y = n\nwhen T >= 300.1: set n = n + t")
    log = [0, 0.7, 1.3, 2, 3], [290, 300.1, 310, 299.1, 301.1]
    np.testing.assert_allclose(model.simulate([0.7, 2, 9], {"T": log}).observables["y"], [0.7, 0.7, 3.2])


def test_a_rate_of_change_takes_the_slope_of_the_log():
    model = kinsym.parse("input T\n[Z] = T^2\nobserve y = d[Z]/dt")
    np.testing.assert_allclose(model.simulate([0, 1, 3], {"T": ([-2, 2], [0, 8])}).observables["y"], [16, 24, 0])


def test_without_a_log_it_is_a_plain_value():
    assert kinsym.parse(TEXT).simulate([1], {"T": 2}).concentrations[0, 0] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "the input T has neither a log nor a value"),
        ({"T": ([0, 1], [1])}, "its times and as many readings"),
        ({"T": ([0, 1], [1, np.nan])}, "finite numbers only"),
        ({"T": ([0, 2, 1], [1, 2, 3])}, "must rise, but 1 follows 2"),
    ],
)
def test_a_bad_log_is_refused(values, message):
    with pytest.raises(kinsym.OptionError, match=message):
        kinsym.parse(TEXT).simulate([1], values)


def test_trial_data_carry_their_log_to_a_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.kin").write_text(TEXT)
    (tmp_path / "log.csv").write_text("time,T (°C)\n0,10\n3.1,60\n20,20\n", encoding="utf-8")
    command = "simulate m.kin --times 0:10:11 --set k=0.001 --input log.csv --only A -o trial.csv"
    assert not run_command(command.split())
    table = kinsym.read("trial.csv")
    kelvins = [0, 3.1, 20], [283.15, 333.15, 293.15]
    assert table.values[table.times == 10, 0] == pytest.approx(np.exp(-0.001 * area(kelvins, 10)))
    assert kinsym.fit(TEXT.replace("0.5", "0.002"), table).values["k"] == pytest.approx(0.001, rel=1e-6)
