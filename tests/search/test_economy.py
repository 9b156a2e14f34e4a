"""The search does little work, and what it reports stays true. The data come from formulas and scipy."""

import math
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import odeint
from scipy.optimize import least_squares

import kinsym
from kinsym.fitting import pose
from kinsym.search import loose_fit, moves, rounds
from kinsym.search.multistart import Search

T = np.linspace(0.1, 20, 60)
LONG = np.linspace(0, 40, 160)
LOTKA = "X -> 2 X\nX + Y -> 2 Y\nY -> 0\n[X]0 = 1\n[Y]0 = 0.5"
ENZYME = "E + S <=> ES <=> EP <=> E + P\n[E]0 = 0.05\n[S]0 = 1"


def noisy(values, names, times=T, sigma=0.01, seed=1, **conditions):
    values = np.reshape(values, (len(times), -1))
    return kinsym.Data(times, np.random.default_rng(seed).normal(values, sigma), names, set=conditions)


def cycles():
    solved = odeint(lambda y, _: [(1.5 - y[1]) * y[0], (y[0] - 3) * y[1]], [1, 0.5], LONG, rtol=1e-10, atol=1e-12)
    return noisy(solved, ["X", "Y"], LONG, 0.05)


def progress_curves():
    def slopes(y, _):
        substrate, first, second, product = y
        free = 0.05 - first - second
        binding = 20 * free * substrate - 10 * first
        turning = 10 * first - 3 * second
        release = 10 * second - 5 * free * product
        return [-binding, binding - turning, turning - release, release]

    times = np.geomspace(0.02, 60, 30)
    runs = {amount: odeint(slopes, [amount, 0, 0, 0], [0, *times], rtol=1e-10, atol=1e-12) for amount in (0.3, 1, 5)}
    return [noisy(run[1:, 3], ["P"], times, 0.002, **{"[S]0": amount}) for amount, run in runs.items()]


def search_for(text, data, **options):
    objective, options, _ = pose(kinsym.parse(text), data, {"workers": 1, **options})
    return Search(objective, options)


@pytest.fixture
def evaluations(monkeypatch):
    """Of each loose descent."""
    counts = []
    minimise = loose_fit.minimise

    def counted(*arguments, **keywords):
        minimum = minimise(*arguments, **keywords)
        counts.append(minimum.evaluations)
        return minimum

    monkeypatch.setattr(loose_fit, "minimise", counted)
    return counts


def test_an_enzyme_mechanism_takes_little_work(evaluations):
    data = progress_curves()
    goal = kinsym.fit(ENZYME + "\nk1 ~ 20\nk_1 ~ 10\nk2 ~ 10\nk_2 ~ 3\nk3 ~ 10\nk_3 ~ 5", data)
    search = search_for(ENZYME, data)
    search.run()
    assert search.optima[0].loss < goal.ssq * (1 + 0.05 / goal.dof)
    assert len(search.optima) <= 8 and sum(evaluations) < 1500


def test_an_oscillator_is_fitted_early_times_first_at_once(evaluations):
    search = search_for(LOTKA, cycles())
    search.run()
    assert search.optima[0].values == pytest.approx([1.5, 1, 3], rel=0.01)
    assert len(search.ends) == 8 and sum(evaluations) < 500


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_a_single_peak_are_no_oscillation(seed):
    def oscillates(values, sigma):
        return loose_fit.oscillates(search_for("observe y = a*t", noisy(values, ["y"], T, sigma, seed)).objective)

    assert oscillates(np.sin(T), 0.1)
    assert not oscillates(0 * T, 1.0) and not oscillates(T * np.exp(-T / 3), 0.05)


def test_a_fit_with_no_hope_of_the_ceiling_is_given_up():
    loose = search_for(LOTKA, cycles()).loose
    starts = 10 ** np.random.default_rng(0).uniform(-1, 1, (8, 3))
    free, capped = ([fit(start) for start in starts] for fit in (loose, replace(loose, ceiling=1.0)))
    assert sum(each.evaluations for each in capped) < 0.95 * sum(each.evaluations for each in free)
    assert replace(loose, ceiling=1.0)(np.array([1.52, 1.01, 2.97])).values == pytest.approx([1.5, 1, 3], rel=0.01)


def test_a_costly_fit_is_given_up_unless_all_are_costly():
    search = search_for(LOTKA, cycles())
    search.loose = replace(search.loose, steps_to_halve=1)
    attempt = search.loose(np.array([5.0, 1.0, 5.0]))
    assert attempt.costly and not attempt.settled and attempt.evaluations < 5
    search.run()
    assert search.loose.steps_to_halve == math.inf and search.reached_best() >= 4


def sine_misfit(values, readings):
    return values[0] * np.cos(values[1] * T) - readings


def chain_misfit(values, readings):
    k1, k2 = values
    return 1 + (k1 * np.exp(-k2 * T) - k2 * np.exp(-k1 * T)) / (k2 - k1) - readings


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("text", "exact", "misfit"),
    [
        ("observe y = a*cos(w*t)", np.cos(1.9 * T), sine_misfit),
        ("A -> B -> y\n[A]0 = 1", 1 - np.exp(-0.4 * (T + 0.02)), chain_misfit),  # best with one step instant
    ],
    ids=["many optima", "an endless valley"],
)
def test_a_start_is_credited_only_if_scipy_goes_on_from_its_end_to_the_best(text, exact, misfit, seed):
    readings = np.random.default_rng(seed).normal(exact, 0.01)
    search = search_for(text, kinsym.Data(T, readings[:, None], ["y"]), starts=20, seed=seed)
    search.run()
    ends = [end.values for end in search.ends if end.loss < math.inf]
    losses = np.array([2 * least_squares(misfit, end, args=[readings], x_scale="jac").cost for end in ends])
    arrived = np.count_nonzero(losses < search.optima[0].loss * (1 + 0.05 / len(T)))
    assert 0.8 * arrived <= search.reached_best() <= arrived and arrived > 0


@pytest.mark.parametrize("seed", range(5))
def test_a_twin_that_no_exchange_gives_is_still_found(seed):
    result = kinsym.fit(
        "A -> B : k + 1/k\n[A]0 = 1\nk ~ ? in [0.1, 10]", noisy(np.exp(-2.5 * T / 10), ["A"], T / 10), seed=seed
    )
    (other,) = result.to_dict()["search"]["other_optima"]
    assert sorted([result.values["k"], other["parameters"]["k"]]) == pytest.approx([0.5, 2], rel=0.05)


class Elsewhere(Executor):
    """Not a pool of threads, so its tasks are pickled."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize(("text", "data"), [(LOTKA, cycles), (ENZYME, progress_curves)], ids=["growing", "plain"])
def test_every_start_ends_alike_wherever_it_is_run(text, data):
    searches = [search_for(text, data(), **where) for where in ({}, {"workers": 3}, {"executor": Elsewhere()})]
    for search in searches:
        search.run()
    one, *others = ([(each.loss, *each.values) for each in (*search.ends, *search.optima)] for search in searches)
    assert others == [one, one]


def test_an_idle_step_is_revived_across_its_range_with_the_rest_as_they_were():
    points = np.random.default_rng(0).permutation(np.arange(180.0).reshape(60, 3))
    found = moves.revived(-np.ones(3), points, np.array([False, True, False]), 10, np.random.default_rng(0))
    assert sorted(each.values[1] // 60 for each in found) == [0, 1, 2]
    assert all((each.held == (each.values > 0)).all() and each.held.sum() == 1 for each in found)


@given(st.integers(1, 11), st.floats(0, 1e10), st.integers(0, 9), st.tuples(*[st.booleans()] * 3), st.booleans())
def test_no_doubt_ever_ends_a_search_sooner(done, work, reached, signs, gained):
    if rounds.enough(done, work, reached, rounds.Signs(*signs), gained):
        assert rounds.enough(done, work, reached + 1, rounds.Signs(False, False, False), False)
        assert rounds.enough(done + 1, 2 * work, reached, rounds.Signs(*signs), gained)
