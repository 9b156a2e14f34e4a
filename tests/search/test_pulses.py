"""Starts for the instrument's response come from the rise. The data are simulated from closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kinsym
from benchmarks.unstarted.pulses import KINDS, blurred, chain, chain_text, transient_absorption
from kinsym.data.experiment import Experiment, Table
from kinsym.fitting import pose
from kinsym.search.pulse import pulse_of
from kinsym.search.pulse.rise import rise_of, traces_of
from kinsym.search.scales.design import design
from kinsym.search.thinning import thinned

TIMES = np.r_[np.linspace(-2, 2, 100, endpoint=False), np.geomspace(2, 500, 40)]
WAVELENGTHS = np.linspace(400, 700, 120)
WIDTH = 0.08
TWO = chain_text(2)


def matrix(centres, times=TIMES, rates=(1.0, 0.02), seed=0):
    spectra = np.sin(WAVELENGTHS / 40 + np.arange(len(rates))[:, None])
    amounts = chain(times[:, None] - centres, np.array(rates), WIDTH)
    signal = sum(each * spectrum for each, spectrum in zip(amounts, spectra, strict=True))
    return np.random.default_rng(seed).normal(signal, 0.01)


def objective_of(text, data, **options):
    return pose(kinsym.parse(text), data, options).objective


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(-1e3, 1e3), st.integers(-12, 3), st.floats(0.1, 0.6), st.floats(2, 15), st.sampled_from([-1e-6, 1e4]))
def test_the_rise_is_found_on_any_clock(origin, decade, share, channels, size):
    steps = np.arange(3000.0)
    signal = 2 + blurred(steps - 3000 * share, 1 / 400, channels)
    readings = size * np.random.default_rng(0).normal(signal, 0.01)
    run = Experiment("run", (origin + steps) * 10.0**decade, Table(["y"], readings[:, None]))
    rise = rise_of(traces_of(run, False), 0)
    assert abs(rise.centres[0] / 10.0**decade - origin - 3000 * share) < channels
    assert 0.5 < rise.width / 10.0**decade / channels < 2


@pytest.mark.parametrize(
    "formula", ["a + b/wavelength + c/wavelength^2", "a + b/(wavelength - c)", "a - b*exp(-(wavelength - 400)/c)"]
)
def test_any_formula_is_put_on_the_chirp(formula):
    centres = 1 - 4e5 / WAVELENGTHS**2
    values = matrix(centres)
    values[:, 50:54] = np.random.default_rng(1).normal(-5, 1, (len(TIMES), 4))  # the pump's scatter
    values[::7, 90] = np.nan
    pulse = pulse_of(
        objective := objective_of(f"{TWO}response gaussian({formula}, s)", kinsym.Data(TIMES, values, WAVELENGTHS))
    )
    found = dict(zip(objective.parameters.names, pulse.values, strict=True))
    placed = eval(formula.replace("^", "**"), {"exp": np.exp, "wavelength": WAVELENGTHS}, found)
    assert np.abs(placed - centres).max() < WIDTH
    assert found["s"] == pytest.approx(WIDTH, rel=0.5)


def test_lifetimes_count_from_the_centre_and_exceed_the_width():
    data = kinsym.Data(TIMES - 5000, matrix(np.zeros(1)), WAVELENGTHS)
    objective = objective_of(f"{TWO}response gaussian(centre, s)", data)
    lifetimes = 1 / design(objective, 100, np.random.default_rng(0), pulse_of(objective))[:, 0]
    assert WIDTH / 2 < lifetimes.min() < 3 * WIDTH
    assert 500 < lifetimes.max() < 3000


def test_thinning_keeps_a_late_rise():
    times = np.linspace(-60, 40, 8000)
    objective = objective_of(f"{TWO}response gaussian(centre, s)", kinsym.Data(times, matrix(0.0, times), WAVELENGTHS))
    kept = thinned(objective, pulse_of(objective).onsets).experiments[0].times
    assert len(kept) <= 300
    assert np.count_nonzero(np.abs(kept) < 2 * WIDTH) >= 20


def test_each_experiment_has_its_own_time_zero():
    runs = [
        kinsym.Data(TIMES, matrix(at + (WAVELENGTHS - 550) / 300, seed=k), WAVELENGTHS) for k, at in enumerate((-1, 1))
    ]
    text = f"{TWO}response gaussian(t0 + d*(wavelength - 550), s)\nlocal t0"
    values = list(kinsym.fit(text, runs, dark="s2=462:464").values.values())
    assert values == pytest.approx([1, 0.02, 1 / 300, WIDTH, -1, 1], rel=0.03)


def test_a_long_chain_is_given_fastest_first():
    rates = 3.0, 0.7, 0.15, 0.03, 0.005
    data = kinsym.Data(TIMES, matrix(0.3, rates=rates)[:, ::4], WAVELENGTHS[::4])
    result = kinsym.fit(chain_text(5) + "response gaussian(centre, s)", data)
    assert [result.values[f"k{k + 1}"] for k in range(5)] == pytest.approx(rates, rel=0.25)


def test_lifetimes_are_given_shortest_first():
    problem = KINDS["photon counts"](np.random.default_rng(0))
    result = problem.fit()
    assert problem.is_solved_by(result)
    assert result.values["tau1"] == pytest.approx(problem.truth["tau1"], rel=0.05)


def test_transient_absorption_needs_no_starts_or_only_rough_ones():
    problem = transient_absorption(np.random.default_rng(2), (120, 110))
    assert problem.is_solved_by(problem.fit())
    assert problem.is_solved_by(problem.fit(problem.rough))


def test_starts_that_miss_the_rise_are_replaced_unless_one_fit_is_asked_for():
    data = kinsym.Data(TIMES, matrix(0.3), WAVELENGTHS)
    text = TWO + "response gaussian(centre, s)\nk1 ~ 2\nk2 ~ 0.01\ns ~ 0.1\ncentre ~ {}"
    rescued = kinsym.fit(text.format(-50), data)
    assert rescued.values["centre"] == pytest.approx(0.3, abs=0.01)
    assert any("missed the rise" in each for each in rescued.remarks)
    assert not any("missed the rise" in each for each in kinsym.fit(text.format(-50), data, starts=1).remarks)
    assert not any("missed the rise" in each for each in kinsym.fit(text.format(0.25), data).remarks)
