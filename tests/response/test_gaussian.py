"""First-order schemes through a Gaussian."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from response.convolved import BRANCHED, CHAIN, CYCLE, REVERSIBLE, SINGLE, SOURCE, check, constants, through_gaussian
from scipy.special import erfc

import kinsym
from kinsym.solve.response import convolution_of

RESPONSE = "\nresponse gaussian(c, s)"
SHAPE = {"c": 0.3, "s": 0.4}
TIMES = [-0.7, 0.4, 1.5, 7.0]


def check_scheme(scheme, values, times=TIMES, tolerance=1e-11, **options):
    text, expansion = scheme

    def exact(v):
        modes = expansion(v)
        return lambda t: through_gaussian(modes, t - v["c"], v["s"])

    return check(text + RESPONSE, SHAPE | values, times, exact, tolerance, **options)


def decay(k, x, s):
    return np.exp(k * k * s * s / 2 - k * x) * erfc((k * s * s - x) / (s * np.sqrt(2))) / 2


@pytest.mark.parametrize(
    ("scheme", "rates"),
    [
        pytest.param(CHAIN, (3.0, 0.7, 0.1), id="sequential"),
        pytest.param(CHAIN, (0.7, 0.7, 0.7), id="equal"),
        pytest.param(CHAIN, (0.7, 0.7000001, 0.70003), id="nearly equal"),
        pytest.param(CHAIN, (3.0, 0.7, 0.0), id="zero"),
        pytest.param(CHAIN, (2e4, 1.0, 1.0), id="stiff and equal"),
        pytest.param(BRANCHED, (1.0, 0.4), id="branched"),
        pytest.param(BRANCHED, (1e-9, 3e-9), id="hardly begun"),
        pytest.param(REVERSIBLE, (2.0, 0.5, 0.3), id="reversible"),
        pytest.param(REVERSIBLE, (2e7, 1e7, 0.3), id="fast equilibrium"),
        pytest.param(CYCLE, (1.0, 1.0, 1.0), id="complex"),
        pytest.param(CYCLE, (30.0, 20.0, 25.0), id="fast and complex"),
        pytest.param(CYCLE, (1.0, 1.0, 4.0), id="critically damped"),
        pytest.param(SOURCE, (0.5, 1.3), id="source"),
    ],
)
def test_schemes(scheme, rates):
    check_scheme(scheme, constants(*rates))


@pytest.mark.parametrize("k", [0.0, 0.7, 30.0, 1e7])
def test_relative_precision_long_before_the_pulse_and_for_fast_rates(k):
    check_scheme(SINGLE, constants(k), [-3.5, -1.0, 0.3, 1.0, 2.5], tolerance=2e-13, floor=0)


@settings(max_examples=5, phases=[Phase.generate])
@given(st.lists(st.sampled_from([0.01, 0.5, 0.501, 0.55, 2.0, 300.0]), min_size=3, max_size=3), st.floats(0.01, 3))
def test_any_chain(rates, width):
    check_scheme(CHAIN, constants(*rates) | {"s": width}, [0.0, 1.0, 5.0], tolerance=1e-10)


def test_a_long_chain_of_equal_rates():
    text = "".join(f"S{i} -> S{i + 1} : k\n" for i in range(12)) + "[S0]0 = 1\nk = 2\nresponse gaussian(0, 0.5)"
    times = [0.0, 2.0, 6.0]
    found = kinsym.parse(text).simulate(times).concentrations[:, 11]
    exact = [mp.quad(lambda u, t=t: (2 * u) ** 11 * mp.exp(-2 * u) * mp.npdf(t, u, 0.5), [0, 3, 6, 12]) for t in times]
    np.testing.assert_allclose(found, np.array(exact, dtype=float) / 39916800, rtol=1e-10)


@pytest.mark.parametrize("rates", [(3.0, 0.7, 0.1), (0.7, 0.7, 0.7)])
def test_no_width_a_negative_one_and_the_end_of_time(rates):
    model = kinsym.parse(CHAIN[0] + RESPONSE + "".join(f"\n{name} ~ 1" for name in ("k1", "k2", "k3", "a", "c", "s")))
    values = constants(*rates) | {"c": 0.5}
    times = np.array([0.0, 0.5, 2.0, np.inf])
    sharp = model.simulate(times, values | {"s": 0.0}, sensitivities=True)
    np.testing.assert_allclose(sharp.concentrations[:, 0], [0, 2, 2 * np.exp(-1.5 * rates[0]), 0], atol=1e-12)
    assert np.isfinite(sharp.sensitivities).all()
    with pytest.raises(kinsym.SolveError, match="width is -0.3"):
        model.simulate(times, values | {"s": -0.3})


def test_signals_are_formed_from_the_convolved_concentrations_after_the_start():
    model = kinsym.parse(
        "A -> B : 0.7\n[A]0 = 2\n[bleach] = -([A] + [B])\n"
        "observe y = 5 + [A]^2\nbegin at 1\nresponse gaussian(0.3, 0.4)"
    )
    times = np.linspace(-1, 4, 11)
    found = model.simulate(times)
    np.testing.assert_allclose(found.observables["y"], 5 + (2 * decay(0.7, times - 1.3, 0.4)) ** 2, rtol=1e-13)
    bleach = found.concentrations[:, found.species.index("bleach")]
    np.testing.assert_allclose(bleach, -2 * decay(0.0, times - 1.3, 0.4), rtol=1e-12)


def test_forms_in_equilibrium_share_their_convolved_total():
    model = kinsym.parse("A <=> B : equilibrium 3\nB -> 0 : k\n[A]0 = 1\nk ~ 2\nc ~ 0.3\nresponse gaussian(c, 0.1)")
    times = np.array([-9, 0, 0.3, 2])
    found = model.simulate(times, sensitivities=True)
    total = np.append(0, decay(1.5, times[1:] - 0.3, 0.1))
    np.testing.assert_allclose(found.concentrations, np.outer(total, [0.25, 0.75]), rtol=1e-7)
    np.testing.assert_allclose(found.sensitivities[:, 1], 3 * found.sensitivities[:, 0], rtol=1e-7)


CHIRPED = (
    "A -> B -> 0\n[A]0 = 1\nk1 = 3\nk2 = 0.2\nd = 0.8\nresponse gaussian(d*(wavelength - 550)/100, wavelength/5000)"
)


@pytest.mark.parametrize("solver", ["auto", "integrate"])
def test_chirp_refills_a_run_for_each_wavelength(solver):
    model = kinsym.parse(CHIRPED)
    system = model._system
    times = np.linspace(-2, 9, 45)
    lanes = np.zeros(len(system.inputs), dtype=np.int64)
    lanes[system.inputs["d"]] = 1
    wavelengths = np.array([400.0, 550.0, 700.0])
    run = system.new_run(system.solver(1), solver, system.defaults.copy(), lanes, times, wavelengths=wavelengths)
    run.seeds[1] = 1.0
    run.tolerance = 1e-11
    system.solve(run)
    other = model.simulate(times, {"wavelength": 400, "k1": 1.0})  # it shares the solver
    np.testing.assert_allclose(other.concentrations[:, 0], decay(1.0, times + 1.2, 0.08), atol=1e-14)
    for wavelength in wavelengths:
        convolution_of(run).fill(wavelength)
        along = (wavelength - 550) / 100
        x, s = times - 0.8 * along, wavelength / 5000
        pulse = np.exp(-((x / s) ** 2) / 2) / (s * np.sqrt(2 * np.pi))
        np.testing.assert_allclose(run.out[:, 0, 0], decay(3.0, x, s), atol=1e-9)
        np.testing.assert_allclose(run.out[:, 0, 1], along * (3 * decay(3.0, x, s) - pulse), atol=1e-8)
        np.testing.assert_allclose(convolution_of(run).shape[:2, :2], [[0.8 * along, along], [s, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A -> 0 : 1/tau\ntau = 0\n[A]0 = 1\nresponse gaussian(0, 1)", "lifetime of 0"),
        (CHIRPED, "depends on the wavelength"),
        ("A -> 0 : 1\n[A]0 = 1\n[G] = 1 - [A]\nresponse gaussian(0, 1)", "observe G"),
        ("2 A <=> B : equilibrium 2\nB -> 0 : 1\n[A]0 = 1\nresponse gaussian(0, 1)", "equilibrium"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(kinsym.KinsymError, match=message):
        kinsym.parse(text).simulate([0, 1])


def test_a_width_may_be_written_as_zero():
    found = kinsym.parse("A -> 0 : 1\n[A]0 = 1\nresponse gaussian(0.5, 0)").simulate([0, 1])
    np.testing.assert_allclose(found.concentrations[:, 0], [0, np.exp(-0.5)])
