"""Events: their sensitivities against formulas, their order against libroadrunner, and how they fail."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import complex_step
from sbml.documents import by_kinsym, by_roadrunner, document, event, reaction

import kinsym

DECAY = "A -> B : k\n[A]0 = 1\n"
COUNTER = "n = 0\nobserve y = n\n"


def between(low, high):
    return st.floats(low, high)


def check(model, times, values, reference, solver):
    run = model.simulate(times, dict(zip(model.parameters, values, strict=True)), sensitivities=True, solver=solver)
    np.testing.assert_allclose(run.concentrations[:, 0], reference(values), rtol=1e-7)
    np.testing.assert_allclose(run.sensitivities[:, 0], complex_step(reference, values), rtol=1e-6, atol=1e-7)
    return run


@pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
@settings(max_examples=20)
@given(st.tuples(between(0.1, 1), between(0.1, 0.9), between(1.1, 3), between(0.1, 2), between(0.1, 2)))
def test_sensitivities_across_a_timed_event(solver, values):
    def reference(p):
        k, t0, t1, x, k2 = p
        new = x * np.exp(-k * (t1 - t0)) ** 2 + t1
        return np.array([np.exp(-k * (1 - t0)), new * np.exp(-(k + k2) * (4 - t1))])

    model = kinsym.parse(DECAY + "k ~ 1\nbegin at t0\nat t1: set A = x*[A]^2 + t, k = k + k2")
    run = check(model, [1, 4], values, reference, solver)
    assert (run.work["steps"] == 0) == (solver == "auto")


@pytest.mark.parametrize("solver", ["explicit", "stiff"])
@pytest.mark.parametrize("early", [False, True])
@settings(max_examples=20)
@given(st.tuples(between(0.5, 1), between(0.3, 0.8), between(0.05, 0.5), between(0.9, 2)))
def test_sensitivities_across_a_recurring_delayed_condition(solver, early, values):
    """Second order, so that 1/[A] rises by 2 k t."""
    end = 5.123456

    def reference(p):
        k, c, d, x = p
        now, level = 0.0, 1.0
        while True:
            crossing = now + (1 / c - 1 / level) / (2 * k)
            delay = d * (1 + c + crossing / 10)
            if (crossing + delay).real > end:
                return np.array([1 / (1 / level + 2 * k * (end - now))])
            now = crossing + delay
            level = x + (c + crossing / 10 if early else 1 / (1 / c + 2 * k * delay) + now / 10)

    manner = ", with values from then" * early
    model = kinsym.parse(f"2 {DECAY}when [A] < c, after d*(1 + [A] + t/10){manner}: set A = x + [A] + t/10")
    check(model, [end], values, reference, solver)


def test_a_timed_event_between_matrix_exponentials():
    model = kinsym.parse("A -> B -> C -> A : k, 2, 3\n[A]0 = 1\nk ~ 1\nt1 ~ 0.4\nat t1: set B = [A], k = 5*k")
    exact, stepped = (model.simulate([0.2, 1], sensitivities=True, solver=each) for each in ("auto", "integrate"))
    assert exact.work["steps"] == 0 < stepped.work["steps"]
    np.testing.assert_allclose(exact.sensitivities, stepped.sensitivities, atol=1e-8)


def test_each_of_two_conditions_at_one_moment_moves_with_its_own_time():
    text = "d[x]/dt = u + v\nu = 0\nv = 0\na ~ 1\nb ~ 1\nwhen t >= a: set u = 1\nwhen t >= b: set v = 10"
    np.testing.assert_allclose(kinsym.parse(text).simulate([3], sensitivities=True).sensitivities[0, 0], [-1, -10])


@pytest.mark.parametrize(
    "events",
    [
        [
            event("time >= 0.5", {"B": "2*B", "A": "1"}, priority="A"),
            event("time >= 0.5", {"B": "B + 1"}, priority="0.7"),
            event("time >= 0.5", {"B": "B*B"}, priority="2*A - 1", early="false"),
            event("A > 0.99", {"B": "B + 3"}, priority="0.9", early="false"),
        ],
        [
            event("sin(20*time) > 0.5", {"B": "B + A"}, delay="1.03", early="false"),
            event("A < 0.7", {"B": "0"}, delay="0.55", persistent="false"),
            event("A < 0.5", {"A": "0.9"}, initialValue="true"),
        ],
    ],
    ids=["priorities and a cascade", "delays"],
)
def test_the_order_of_things_is_libroadrunners(events):
    text = document({"A": 1, "B": 0}, [reaction("r", {"A": 1}, {"B": 1}, "c*A")], events=events)
    times = np.linspace(0, 4, 161) * 0.997
    ours, theirs = by_kinsym(text, times), by_roadrunner(text, times)
    for name in theirs:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("lines", "times", "counts"),
    [
        ("when t >= 3*0.1: set n = n + 1", [0.2, 0.3], [0, 1]),
        ("when t >= 3*0.1: set n = n + 1", [0.3, 1], [1, 1]),
        ("when t > 2: set n = n + 1", [2, 2.001], [0, 1]),
        ("when t > 2, after 1: set n = n + 1", [3, 3.001], [0, 1]),
        ("when t > 2 and t < 2.000001: set n = n + 1", [1e4], [1]),
        ("when sin(50*t) > 0.9999: set n = n + 1", [100], [796]),
        ("when t - floor(t) < 0.5, after 100: set n = n + 1", [99.9, 100, 1000], [0, 1, 901]),
        ("when n >= 0, not at the start: set n = 7\nwhen n > 0: set n = 8\nwhen n <= 0: set n = -1", [0], [-1]),
        ("at 1: set n = 2\nwhen n > 2: set n = 9\nwhen n >= 2: set n = -n", [1], [-2]),
        ("at 1: set n = 2\nat 1, with values from then: set n = n + 1", [1], [1]),
    ],
)
def test_when_an_event_happens(lines, times, counts):
    assert kinsym.parse(COUNTER + lines).simulate(times).observables["y"].tolist() == counts


def test_equal_priorities_take_turns_by_lot_and_repeatably():
    rival = "when t >= next, priority 1, if still so: set next = next + 1"
    model = kinsym.parse(f"{COUNTER}next = 1\n{rival}, n = n + 1\n{rival}")
    first, second = (model.simulate([1000.5]).observables["y"][0] for _ in range(2))
    assert 440 < first == second < 560


def test_doses_and_events_keep_their_written_order():
    model = kinsym.parse(DECAY + "k = 1\nat 1: set A = 0\nat 1: add 1 to A\nat 2: add 1 to A\nat 2: set A = 0")
    assert model.simulate([1, 2]).concentrations[:, 0].tolist() == [1, 0]


BALL = "d[h]/dt = [v]\nd[v]/dt = -2\n[h]0 = 1\n[v]0 = 0\ne = 1\ntop = 9\n" + COUNTER
BALL += "when [h] < 0: set v = -e*[v]\nwhen [h] > top: set n = n + 1"


def test_a_peak_that_just_passes_a_threshold_is_seen():
    assert kinsym.parse(BALL).simulate([21], {"top": 0.99999}).observables["y"][0] == 11


@pytest.mark.parametrize("e", [1e-3, 0.5, 0.99])
def test_bounces_that_pile_up_are_refused_at_their_limit(e):
    with pytest.raises(
        kinsym.SolveError, match=rf"t = {(1 + e) / (1 - e):.6g} the event that sets \[v\] happens again"
    ):
        kinsym.parse(BALL).simulate([1000], {"e": e})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"x": 0.1}, r"t = 2.30259 the event that sets \[A\], k happens again"),
        ({"d": -1}, "delay of the event that sets .* is -1"),
        ({"x": -1}, "not a finite number"),
    ],
)
def test_a_faulty_event_is_named(values, message):
    model = kinsym.parse(DECAY + "k = 1\nx = 1\nd = 0\nwhen [A] < 0.1, after d: set A = x, k = sqrt(x/abs(x))")
    with pytest.raises(kinsym.SolveError, match=message):
        model.simulate([5], values)


def test_an_endless_cascade_is_refused():
    with pytest.raises(kinsym.SolveError, match="t = 0 the event that sets n happens again"):
        kinsym.parse(COUNTER + "when n < 0.5: set n = 1\nwhen n > 0.5: set n = 0").simulate([1])


@pytest.mark.parametrize("solver", ["explicit", "stiff"])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("value", [-300, 1e-30, 1e20])
def test_a_small_amount_that_is_set_keeps_its_digits_beside_any_value(solver, start, value):
    model = kinsym.parse("2 A -> B : 1e12\n[A]0 = 0\nT = 1\nobserve y = T\nat 1: set A = 1e-12, T = 2*T")
    run = model.simulate([100], {"[A]0": start, "T": value}, solver=solver)
    assert run.concentrations[0, 0] == pytest.approx(1e-12 / 199, rel=1e-6, abs=0)
    assert run.observables["y"][0] == 2 * value


@pytest.mark.parametrize(
    ("line", "truth"),
    [
        ("at t1: set A = x\nt1 ~ 7\nx ~ 1", {"k": 0.5, "t1": 4.1, "x": 0.8}),
        ("when [A] < c: set k = k2\nc ~ 0.5\nk2 ~ 0.5", {"k": 0.1, "c": 0.65, "k2": 0.8}),
        ("when t >= t1: set A = x\nt1 ~ 3\nx ~ 0.5", {"k": 0.5, "t1": 4.1, "x": 0.8}),
        ("when [A] < c: set A = x\nc ~ 0.17\nx ~ 0.6", {"k": 0.5, "c": 0.2, "x": 0.8}),
    ],
)
def test_fitting_an_event(line, truth):
    model = kinsym.parse(f"{DECAY}k ~ 0.3\n{line}")
    result = kinsym.fit(model, model.simulate_data("0:10:41", truth, noise=0.002))
    assert result.values == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("action", ["add volume 1", "add 1 to A", "set V = 2, add 1 to A"])
def test_an_addition_cannot_take_values_from_before_its_delay(action):
    with pytest.raises(kinsym.MechanismError, match="goes only with 'set'"):
        kinsym.parse(f"A -> 0 : 1\n[A]0 = 1\nvessel V = 1\nat 1, after 1, with values from then: {action}")
