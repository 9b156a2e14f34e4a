"""Equilibria beside slow steps, doses, vessels and events; and d[X]/dt."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp, trapezoid

import kinsym

ENZYME = """
E + S <=> ES : equilibrium K
E + P <=> EP : equilibrium Kp
ES -> E + P : k
K ~ 4
Kp ~ 2
k ~ 1.5
[E]0 ~ 0.5
[S]0 ~ 2
at 1: add 0.7 to S
observe made = d[P]/dt
observe bound = d[ES]/dt
"""
TIMES = np.array([0.3, 0.9, 1.4, 4.0])


def complex_of(a, b, K):
    total = a + b + 1 / K
    return 2 * a * b / (total + np.sqrt(total**2 - 4 * a * b))


def by_differences(model, times, values, read):
    columns = []
    for name in model.parameters:
        up, down = (read(model.simulate(times, values | {name: values[name] + h}, rtol=1e-12)) for h in (1e-5, -1e-5))
        columns.append((up - down) / 2e-5)
    return np.stack(columns, axis=-1)


@settings(max_examples=10)
@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5))
def test_an_equilibrium_is_the_limit_of_ever_faster_steps(logs):
    exact = kinsym.parse(ENZYME)
    fast = kinsym.parse(ENZYME.replace("equilibrium Kp", "f*Kp, f").replace("equilibrium K", "f*K, f") + "f = 1")
    values = dict(zip(exact.parameters, 10 ** np.array(logs), strict=True))
    limit = exact.simulate(TIMES, values, sensitivities=True, rtol=1e-11)
    errors = []
    for f in (1e3, 1e5, 1e7):
        run = fast.simulate(TIMES, values | {"f": f}, sensitivities=True, rtol=1e-11)
        gaps = (run.concentrations - limit.concentrations, run.sensitivities - limit.sensitivities)
        errors.append(max(np.abs(gap).max() for gap in gaps))
    assert errors[1] < 0.02 * errors[0] + 1e-8
    assert errors[2] < 0.02 * errors[1] + 1e-8


def test_the_rate_of_change_of_an_equilibrated_species_and_its_sensitivities():
    model = kinsym.parse(ENZYME)
    values = {"K": 4, "Kp": 2, "k": 1.5, "[E]0": 0.5, "[S]0": 2}
    run = model.simulate(TIMES, sensitivities=True, rtol=1e-12)
    later, earlier = (model.simulate(TIMES + h, rtol=1e-12).concentrations for h in (1e-4, -1e-4))
    for name, species in (("made", "P"), ("bound", "ES")):
        assert run.observables[name] == pytest.approx((later - earlier)[:, model.species.index(species)] / 2e-4, 1e-6)
        expected = by_differences(model, TIMES, values, lambda each, name=name: each.observables[name])
        assert run.observable_sensitivities[name] == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_an_initial_rate_has_its_derivative_where_the_totals_are_zero():
    run = kinsym.parse(ENZYME).simulate([-1, 0], {"[S]0": 0}, sensitivities=True)
    assert not run.observables["made"].any()
    # A trace of S is bound in the ratio K E = 2, and of the P that it makes 1/(1 + Kp E) is free.
    assert run.observable_sensitivities["made"][:, -1] == pytest.approx([0, 1.5 * 2 / 3 / 2])
    assert run.observable_sensitivities["bound"][:, -1] == pytest.approx([0, -1.5 * (2 / 3) ** 2])


def test_no_run_depends_on_the_one_before():
    model = kinsym.parse(ENZYME)
    first = model.simulate(TIMES, sensitivities=True)
    model.simulate([0.1], {"K": 1e12, "[S]0": 1e-9}, sensitivities=True)
    again = model.simulate(TIMES, sensitivities=True)
    assert (first.concentrations == again.concentrations).all()
    assert (first.sensitivities == again.sensitivities).all()


def test_the_mixture_is_at_equilibrium_before_the_start_and_after_a_dose():
    model = kinsym.parse(ENZYME)
    bound = model.simulate([-1, 0, 1], {"k": 0}).concentrations[:, model.species.index("ES")]
    assert bound == pytest.approx(complex_of(0.5, np.array([2, 2, 2.7]), 4), rel=1e-13)


def test_at_a_held_ph_a_step_is_still_first_order():
    model = kinsym.parse("HA <=> H+ + A- : equilibrium Ka\nA- -> P : 2\nhold H+\n[H+]0 = 3e-5\n[HA]0 = 1\nKa ~ 1e-5")
    run = model.simulate(TIMES, sensitivities=True)
    assert run.work["steps"] == 0
    assert run.concentrations[:, -1] == pytest.approx(1 - np.exp(-TIMES / 2), rel=1e-13)
    assert run.sensitivities[:, -1, 0] == pytest.approx(2 * TIMES * np.exp(-TIMES / 2) * 3e-5 / 4e-5**2, rel=1e-12)
    assert model.simulate([1], {"[H+]0": 0}).concentrations[0].tolist()[:3] == [0, 0, pytest.approx(np.exp(-2))]


def test_a_constant_may_change_in_time():
    model = kinsym.parse(
        "H + G <=> HG : equilibrium K*exp(t)\nK ~ 2\n[H]0 = 1\n[G]0 = 3\n[X] = [HG]^n\nn ~ 1.5\nobserve v = d[X]/dt"
    )
    run = model.simulate(TIMES, sensitivities=True)
    assert run.concentrations[:, 2] == pytest.approx(complex_of(1, 3, 2 * np.exp(TIMES)), rel=1e-13)
    slope = (complex_of(1, 3, 2 * np.exp(TIMES + 1e-20j)) ** 1.5).imag * 1e20
    assert run.observables["v"] == pytest.approx(slope, rel=1e-11)
    expected = by_differences(model, TIMES, {"K": 2, "n": 1.5}, lambda each: each.observables["v"])
    assert run.observable_sensitivities["v"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("order", "K"), [(0.0, 1.0), (0.0, 1e20), (0.5, 1.0), (0.5, 1e20), (1.0, 1.0)])
def test_a_step_of_any_order_stops_with_the_total_and_not_with_the_free_form(order, K):
    model = kinsym.parse(
        "M + L <=> ML : equilibrium K\nM -> P : k, order M = n\nK = 1\nk = 1\nn = 1\n[M]0 = 1\n[L]0 = 2"
    )
    k = K**order

    def loss(t, total):
        left = max(total[0], 0.0)
        bound = complex_of(left, 2, K)
        return [-k * (bound / (K * (2 - bound))) ** order]

    times = [0.2, 0.8]
    expected = 1 - solve_ivp(loss, (0, 1), [1.0], t_eval=times, rtol=1e-11, atol=1e-13).y[0]
    run = model.simulate([*times, 100], {"K": K, "k": k, "n": order})
    assert run.concentrations[:, -1] == pytest.approx([*expected, 1], rel=1e-6)


@pytest.mark.parametrize("guest", [1.0, 1.01])
def test_a_complex_that_is_used_at_order_zero_stops_with_the_scarcer_partner(guest):
    model = kinsym.parse("H + G <=> HG : equilibrium 5\nHG -> P : 1, order HG = 0\n[H]0 = 1\n[G]0 = 1")
    assert model.simulate([0.5, 50], {"[G]0": guest}).concentrations[:, -1] == pytest.approx([0.5, 1])


@pytest.mark.parametrize("other", [1.0, 1.01])
def test_two_free_reactants_of_order_zero_stop_likewise(other):
    model = kinsym.parse("A + B -> C : 1, order A = 0, order B = 0\n[A]0 = 1\n[B]0 = 1")
    assert model.simulate([0.5, 50], {"[B]0": other}).concentrations[:, -1] == pytest.approx([0.5, 1])


def test_a_trace_that_multiplies_through_an_equilibrium_is_followed():
    model = kinsym.parse("A + X <=> AX : equilibrium 1\nAX -> 2 X : 2\n[A]0 = 1\n[X]0 = 1e-25")
    found = model.simulate([30]).concentrations[0]
    assert found[1] + found[2] == pytest.approx(1e-25 * np.exp(30), rel=1e-6, abs=0)


def test_a_form_that_is_there_only_at_an_end_point_is_not_stepped_over():
    model = kinsym.parse(
        """
        0 <=> H+ + OH- : equilibrium 1e-14
        A <=> 3 H+ + B : equilibrium 1e-18
        B <=> 3 H+ + C : equilibrium 1e-24
        0 -> OH- : 0.1
        B -> B + P : 1e6
        [H+]0 = 0.137
        [A]0 = 1e-6
        [P]0 = 1e-3
        """
    )
    acid = np.logspace(-1, -13, 200_001)
    forms = np.array([np.ones_like(acid), 1e-18 / acid**3, 1e-42 / acid**6])
    forms *= 1e-6 / forms.sum(axis=0)
    base = 1e-14 / acid - acid + 3 * forms[1] + 6 * forms[2]
    made = 1e6 * trapezoid(forms[1], base / 0.1)
    assert model.simulate([3]).concentrations[0, -1] - 1e-3 == pytest.approx(made, rel=1e-4)


def test_a_total_that_the_integrator_takes_just_below_zero_is_no_fault():
    model = kinsym.parse("2 A <=> A2 : equilibrium K\nA -> P : 1\nS -> A : 2\n[S]0 = 1\nK = 1")
    for end in np.logspace(2, 8, 13):
        assert model.simulate([end], solver="stiff").concentrations[0] == pytest.approx([0, 0, 1, 0], abs=1e-9)


def test_a_rate_law_that_overdraws_a_total_is_refused():
    model = kinsym.parse("H + G <=> HG : equilibrium 3\nG -> P : rate = 1\n[H]0 = 1\n[G]0 = 1")
    with pytest.raises(kinsym.SolveError, match=r"at t = 2 there is no equilibrium, since \[G\] would"):
        model.simulate([0.5, 2])


def test_a_vessel_dilutes_the_totals_exactly():
    model = kinsym.parse(
        """
        0 <=> H+ + OH- : equilibrium 1e-14
        HA <=> H+ + A- : equilibrium 1e-5
        vessel V = 1
        from 0 to 1: feed 1
        at 2: add volume 2 with OH- = 0.05
        [HA]0 = 0.2
        """
    )
    run = model.simulate([1.5, 3], rtol=1e-11)
    acid, base, weak, salt = run.concentrations.T
    assert weak + salt == pytest.approx([0.1, 0.05], rel=1e-9)
    assert salt + base - acid == pytest.approx([0, 0.025], abs=1e-16)
    assert acid * salt / weak == pytest.approx(1e-5, rel=1e-12)


def test_setting_a_species_changes_its_totals_by_the_difference():
    model = kinsym.parse("H + G <=> HG : equilibrium K\nK ~ 3\n[H]0 = 1\n[G]0 = 2\nat 1: set G = 0")
    run = model.simulate([2], sensitivities=True)
    expected = complex_of(1, complex_of(1, 2, 3 + 1e-20j), 3 + 1e-20j)
    assert run.concentrations[0, 2] == pytest.approx(expected.real, rel=1e-13)
    assert run.sensitivities[0, 2, 0] == pytest.approx(expected.imag * 1e20, rel=1e-11)


def test_a_rate_of_change_may_drive_another_species():
    model = kinsym.parse("A -> B : k\nd[Q]/dt = -3*d[A]/dt\nk ~ 2\n[A]0 = 1\nbegin at 0.5\nobserve heat = d[Q]/dt")
    run = model.simulate(TIMES, sensitivities=True)
    elapsed = TIMES - 0.5
    left = np.exp(-2 * elapsed) * (elapsed > 0)
    assert run.observables["heat"] == pytest.approx(6 * left)
    assert run.observable_sensitivities["heat"][:, 0] == pytest.approx(3 * (1 - 2 * elapsed) * left)


def test_a_rate_of_change_may_not_depend_on_itself():
    with pytest.raises(kinsym.MechanismError, match="itself|circ"):
        kinsym.parse("A -> B : rate = 1 + d[B]/dt\n[A]0 = 1").simulate([1])


def test_spectra_give_an_equilibrium_constant_and_a_rate_constant():
    text = "H + G <=> HG : equilibrium K\nHG -> H + P : k\nK ~ 1\nk ~ 1\n[H]0 = 1\n[G]0 = 1"
    times = np.linspace(0, 12, 40)
    wavelengths = np.linspace(400, 600, 25)
    pure = np.exp(-(((wavelengths - np.array([[440], [500], [560]])) / 30) ** 2))
    random = np.random.default_rng(1)
    data = []
    for guest in (0.5, 3.0):
        left = solve_ivp(lambda t, g: -0.4 * complex_of(1, g, 5), (0, 12), [guest], t_eval=times, rtol=1e-10).y[0]
        bound = complex_of(1, left, 5)
        spectra = np.stack([1 - bound, bound, guest - left], axis=1) @ pure + random.normal(0, 1e-3, (40, 25))
        data.append(kinsym.Data(times, spectra, wavelengths, name=f"{guest}", set={"[G]0": guest}))
    result = kinsym.fit(kinsym.parse(text), data, dark=["G"])
    for name, truth in {"K": 5, "k": 0.4}.items():
        assert abs(result.values[name] - truth) < 4 * result.errors[name] < 0.05 * truth
    assert "\n" not in "".join(result.spectra)
    assert "H + HG" not in str(result)
