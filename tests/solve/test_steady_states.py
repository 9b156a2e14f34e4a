"""Steady states, as a reading and as a start, against formulas and scipy."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import complex_step
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import kinsym

INF = [np.inf]


def steady(text, **values):
    return kinsym.parse(text).simulate(INF, values, sensitivities=True)


def check(text, formula, rtol=1e-7, **values):
    """The formula takes the fitted values in their order."""
    found = steady(text, **values)
    point = np.array([values[name] for name in found.parameters], dtype=float)
    right = np.real(formula(*point))
    size = np.abs(right).max()
    np.testing.assert_allclose(found.concentrations[0], right, rtol=rtol, atol=1e-3 * rtol * size)
    slopes = complex_step(lambda p: np.array(formula(*p)), point)
    np.testing.assert_allclose(found.sensitivities[0] * point, slopes * point, rtol=10 * rtol, atol=rtol * size)
    return found


TRIANGLE = "A <=> B : f, r\nB <=> C : g, s\nA -> D : k\n[A]0 = 1"


@pytest.mark.parametrize("fast", [1, 1e6, 1e12, 1e20])
def test_a_plateau_is_not_the_steady_state(fast):
    def formula(f, r, g, s):
        shares = np.array([1, f / r, f / r * g / s, 0])
        return shares / shares.sum()

    found = check(TRIANGLE + "\nk = 0", formula, f=3 * fast, r=fast, g=0.7, s=0.2)
    assert found.work["steps"] == 0


@pytest.mark.parametrize("leak", [1, 1e-15])
def test_any_leak_drains_everything(leak):
    check(TRIANGLE, lambda f, *_: [0 * f, 0, 0, 1], f=3, r=1, g=0.7, s=0.2, k=leak)


def test_derivatives_settle_where_the_values_begin_steady():
    text = TRIANGLE + "\nk = 0\n[B]0 = 1\n[C]0 = 1"

    def formula(f, r, g, s):
        shares = np.array([1, f / r, f / r * g / s, 0])
        return 3 * shares / shares.sum()

    check(text, formula, f=1e6, r=1e6, g=1e-6, s=1e-6)


@pytest.mark.parametrize("slow", [1, 1e-12, 1e-30])
def test_competing_steps_share_their_reactant(slow):
    text = "A -> B : k1\nA -> C : k2\nC -> D : k3\n[A]0 = 2"
    check(text, lambda k1, k2, k3: [0, 2 * k1 / (k1 + k2), 0, 2 * k2 / (k1 + k2)], k1=1, k2=3, k3=0.1 * slow)


def test_the_end_depends_on_the_way_where_orders_differ():
    def formula(k1, k2):
        first = k1 / (2 * k2) * np.log(1 + 2 * k2 / k1)
        return [0, first, (1 - first) / 2]

    check("A -> B : k1\n2 A -> C : k2\n[A]0 = 1", formula, k1=0.3, k2=2)
    check("A -> B : k1\n2 A -> C : k2\n[A]0 = 1", formula, k1=1e-5, k2=2)


BINDING = "A + B <=> C : f, r\nC <=> D : g, s\n[A]0 = a\n[B]0 = 2*a"


@pytest.mark.parametrize(("amount", "pace", "slow"), [(1, 1, 1), (1e-12, 1e9, 1), (1e9, 1e-15, 1), (1, 1e6, 1e-12)])
def test_binding_at_any_scale(amount, pace, slow):
    def formula(f, r, g, s, a):
        apart = r / f / (1 + g / s)
        bound = (3 * a + apart - np.sqrt((3 * a + apart) ** 2 - 8 * a * a)) / 2
        return [a - bound, 2 * a - bound, bound / (1 + g / s), bound / (1 + s / g)]

    values = {"f": 2 * pace / amount, "r": pace, "g": 0.3 * pace * slow, "s": 0.1 * pace * slow, "a": amount}
    found = check(BINDING, formula, **values)
    assert found.work["steps"] < 200


@pytest.mark.parametrize("solver", ["auto", "integrate"])
@pytest.mark.parametrize("order", [0, 0.5, 2, 3])
def test_a_reactant_of_any_order_runs_out(order, solver):
    model = kinsym.parse("A -> B : k, order A = n\n[A]0 = 1")
    found = model.simulate(INF, {"k": 2, "n": order}, sensitivities=True, solver=solver)
    np.testing.assert_allclose(found.concentrations[0], [0, 1], atol=1e-8)
    np.testing.assert_allclose(found.sensitivities[0], 0, atol=1e-6)


CUBIC = "d[x]/dt = -k*[x]*([x] - 1)*([x] - b)\nk = 1\nb ~ 2\n[x]0 = 0.5"


@pytest.mark.parametrize(
    ("start", "end"), [(0.5, 0), (0.99, 0), (1 - 1e-9, 0), (1, 1), (1 + 1e-9, 2), (1.5, 2), (50, 2), (0, 0)]
)
def test_a_switch_stays_in_its_basin(start, end):
    found = steady(CUBIC, **{"[x]0": start})
    assert found.concentrations[0, 0] == pytest.approx(end, abs=1e-12)
    assert found.sensitivities[0, 0, 0] == pytest.approx(float(end == 2), abs=1e-9)


CHEMOSTAT = "0 -> S : 1\nS -> 0 : 1\nS + X -> 2 X : k\nX -> 0 : 1\n[X]0 = 0\n[S]0 = 0"


@pytest.mark.parametrize(
    ("seed", "k", "end"), [(0, 4, [1, 0]), (1e-30, 4, [0.25, 0.75]), (1, 4, [0.25, 0.75]), (1, 0.5, [1, 0])]
)
def test_a_trace_of_an_autocatalyst_takes_over_and_none_does_not(seed, k, end):
    found = steady(CHEMOSTAT, k=k, **{"[X]0": seed}).concentrations[0]
    np.testing.assert_allclose(found, end, rtol=1e-10, atol=0)


def test_equations_keep_a_conservation_law_that_no_stoichiometry_shows():
    text = "d[A]/dt = r*[B] - f*[A]^2\nd[B]/dt = f*[A]^2 - r*[B]\n[A]0 = 1"

    def formula(r, f):
        a = (np.sqrt(r * r + 4 * f * r) - r) / (2 * f)
        return [a, 1 - a]

    check(text, formula, r=0.3, f=2)


def test_equilibria_settle_with_the_slow_steps():
    text = "E + S <=> ES : equilibrium K\n0 -> S : v\nES -> E : k\n[E]0 = 1"
    found = check(text, lambda K, v, k: [1 - v / k, v / (k - v) / K, v / k], K=5, v=0.3, k=2)
    assert found.species == ["E", "S", "ES"]


def test_a_reading_at_infinity_comes_after_everything():
    text = """
    A <=> B : f, 1
    0 -> A : step(t - 1e5)*step(1e5 + 2 - t)
    [A]0 = 1
    at 1e3: add 4 to B
    when [B] > 4.5: set C = 1
    C -> D : 1
    """
    found = kinsym.parse(text).simulate([np.inf, 500, np.inf], {"f": 2})
    np.testing.assert_allclose(found.concentrations[1], [1 / 3, 2 / 3, 0, 0])
    np.testing.assert_allclose(found.concentrations[[0, 2]], [[7 / 3, 14 / 3, 0, 2]] * 2, rtol=1e-7)


def test_a_forcing_is_followed_until_it_has_faded():
    text = "A -> B : k*exp(-t) + exp(-(t - 300)^2)\n[A]0 = 1"
    check(text, lambda k: [np.exp(-k - np.sqrt(np.pi)), 1 - np.exp(-k - np.sqrt(np.pi))], rtol=1e-6, k=0.5)


def test_an_observable_in_time_has_its_limit_or_is_refused():
    text = "A -> B : 1\n[A]0 = 1\nobserve y = [B] + t*exp(-t) + 2*t/(1 + t) + drift*t"
    assert steady(text, drift=0).observables["y"][0] == pytest.approx(3)
    with pytest.raises(kinsym.SolveError, match="y has no value at the steady state"):
        steady(text, drift=1e-3)


BRUSSELATOR = "0 -> X : 1\n2 X + Y -> 3 X : 1\nX -> Y : b\nX -> 0 : 1\n[X]0 = 1\n[Y]0 = 1"


def test_a_damped_oscillation_settles():
    check(BRUSSELATOR, lambda b: [1, b], b=1.99)


@pytest.mark.parametrize(
    ("text", "values", "says"),
    [
        (BRUSSELATOR, {"b": 3}, r"\[[XY]\] keeps oscillating"),
        (BRUSSELATOR, {"b": 2.1, "[Y]0": 2.1 + 1e-6}, "keeps oscillating"),
        ("d[x]/dt = [v]\nd[v]/dt = -[x]\n[x]0 = 1", {}, "keeps oscillating"),
        ("0 -> A : 1 + sin(t)/2\nA -> 0 : 1", {}, r"\[A\] keeps oscillating"),
        ("0 -> A : 1e-9\nA -> B : 1e3", {}, r"\[B\] grows without limit"),
        ("A -> 2 A : 1\n[A]0 = 1", {}, r"\[A\] grows without limit"),
        (CHEMOSTAT.replace("X -> 0", "X -> P"), {"k": 4, "[X]0": 1}, r"\[P\] grows without limit"),
        ("A -> B : 1\nvessel V = 1\nfrom 0: feed 1 with A = 1", {}, "the vessel fills without end"),
        ("A -> B : 1\n[A]0 = 1\nwhen [A] < 0.1: set A = 1, B = 0", {}, "keeps oscillating"),
    ],
)
def test_what_never_settles_is_refused(text, values, says):
    model = kinsym.parse(text)
    with pytest.raises(kinsym.SolveError, match=f"no steady state: .*{says}"):
        model.simulate(INF, values)


NETWORK = """
A + B <=> C : k0, k1
C <=> D : k2, k3
2 A <=> E : k4, k5
D -> B + F : k6
F -> A : k7
E + F <=> G : k8, k9
"""
STEPS = [
    ("AB", "C"),
    ("C", "AB"),
    ("C", "D"),
    ("D", "C"),
    ("AA", "E"),
    ("E", "AA"),
    ("D", "BF"),
    ("F", "A"),
    ("EF", "G"),
    ("G", "EF"),
]


USED, MADE = (np.array([[step[side].count(s) for s in "ABCDEFG"] for step in STEPS]) for side in (0, 1))


def network(constants, start):
    values = {f"k{i}": k for i, k in enumerate(constants)}
    return steady(NETWORK, **values, **{f"[{s}]0": c for s, c in zip("ABCDEFG", start, strict=True)})


def change(k, y):
    return (MADE - USED).T @ (k * np.prod(np.maximum(y, 0) ** USED, axis=1))


def random_network(seed):
    """A constant of 0 takes its step out, and so changes the conservation laws."""
    random = np.random.default_rng(seed)
    constants = 10 ** random.uniform(-1, 1, 10) * (random.random(10) < 0.7)
    return constants, random.uniform(0.2, 2, 7) * (random.random(7) < 0.7), random.normal(size=10)


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_random_networks_end_where_scipy_does(seed):
    constants, start, way = random_network(seed)

    def late(k):
        return solve_ivp(lambda _, y: change(k, y), (0, 1e6), start, "LSODA", [1e5, 1e6], rtol=1e-10, atol=1e-14).y.T

    sooner, end = late(constants)
    assume(np.abs(end - sooner).max() < 1e-9)  # else the approach is algebraic, and scipy has not finished it
    found = network(constants, start)
    np.testing.assert_allclose(found.concentrations[0], end, atol=1e-7)
    slope = (late(constants * (1 + 1e-4 * way))[1] - late(constants * (1 - 1e-4 * way))[1]) / 2e-4
    np.testing.assert_allclose(found.sensitivities[0] @ (constants * way), slope, atol=2e-5)


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1))
def test_random_networks_come_to_rest_with_their_atoms(seed):
    constants, start, _ = random_network(seed)
    end = network(constants, start).concentrations[0]
    atoms = np.array([[1, 0, 1, 1, 2, 1, 3], [0, 1, 1, 1, 0, 0, 0]])
    assert end.min() >= 0
    np.testing.assert_allclose(atoms @ end, atoms @ start, atol=1e-9)
    np.testing.assert_allclose(change(constants, end), 0, atol=1e-11)


RECEPTOR = """
0 -> R : v
R -> 0 : 1
R -> P : rate = k*(basal + L)*[R]
P -> 0 : 1
L = 2
basal = 0.5
begin at steady state with L = 0
at 0: add 0.25 to P
observe signal = L + min(t, 5)
"""


def test_a_run_begins_at_the_steady_state_under_other_values():
    times = np.array([-1, 0, 0.3, 2, np.inf])

    def formula(v, k):
        before, after = v / (1 + k / 2), v / (1 + 2.5 * k)
        free = after + (before - after) * np.exp(-(1 + 2.5 * k) * np.clip(times, 0, 1e3))
        return np.array([free, v - free + 0.25 * np.exp(-np.abs(times)) * (times >= 0)])

    model = kinsym.parse(RECEPTOR)
    found = model.simulate(times, {"v": 3, "k": 0.7}, sensitivities=True)
    np.testing.assert_allclose(found.concentrations, formula(3, 0.7).T, rtol=1e-7)
    np.testing.assert_allclose(found.sensitivities, complex_step(lambda p: formula(*p).T, [3, 0.7]), atol=1e-7)
    np.testing.assert_allclose(found.observables["signal"], [-1, 2, 2.3, 4, 7])


def test_initial_values_follow_and_time_stands_still():
    text = """
    A -> B : 1 + t
    B + H -> A + H : 1
    hold H
    [H]0 = 2*c
    [A]0 = c
    [Z]0 = 5
    Z -> 0 : 0
    c = 3
    pre = 1
    begin at steady state with c = 1, Z = 0 if pre > 0
    """
    model = kinsym.parse(text)
    np.testing.assert_allclose(model.simulate([-1, 0]).concentrations, [[2 / 3, 1 / 3, 2, 0], [2 / 3, 1 / 3, 6, 5]])
    np.testing.assert_allclose(model.simulate([-1, 0], {"pre": 0}).concentrations, [[3, 0, 6, 5]] * 2)


def test_a_ligand_that_is_left_out_binds_nothing_until_the_start():
    text = "R + L <=> C : equilibrium 4\nR <=> Q : 1, 3\n[R]0 = 1\n[L]0 = 2\nbegin at steady state with L = 0"
    bound = brentq(lambda c: 4 * (0.75 - c) * (2 - c) - c, 0, 0.75)
    found = kinsym.parse(text).simulate([-1, 0]).concentrations
    np.testing.assert_allclose(found, [[0.75, 0, 0, 0.25], [0.75 - bound, 2 - bound, bound, 0.25]], atol=1e-9)


def test_a_start_that_never_settles_is_refused():
    with pytest.raises(kinsym.SolveError, match="no steady state to begin at"):
        kinsym.parse(BRUSSELATOR + "\nbegin at steady state").simulate([1], {"b": 3})


def test_a_fit_takes_a_reading_at_infinity():
    times = np.array([0.1, 0.2, np.inf])
    readings = 0.75 * -np.expm1(-4 * times)
    result = kinsym.fit("A <=> B : f, r\n[A]0 = 1\nf ~ 1\nr ~ 2", kinsym.Data(times, readings, ["B"]))
    assert (result.values["f"], result.values["r"]) == pytest.approx((3, 1), rel=1e-6)
