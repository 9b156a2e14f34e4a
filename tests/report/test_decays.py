"""Lifetimes and decay-associated spectra, against scipy's own fit of a sum of exponentials."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.special import erfc

import kinsym
from kinsym.assess.decays.modes import Linearised, eigenvalues_of, exponentials_of
from kinsym.assess.decays.scheme import scheme_of

T = np.r_[np.linspace(0, 2, 15), np.geomspace(2.3, 40, 20)]
W = np.array([400.0, 450, 500, 550])
AMPLITUDES = np.array([[1.0, -0.6, 0.2, 0.5], [0.3, 0.9, -0.4, 0.2], [0.1, 0.2, 0.5, 0.3]])
CHAIN = "A -> B -> C\n[A]0 = 2\nk1 ~ 1.5\nk2 ~ 0.2"


def columns(lifetimes, times=T):
    return np.exp(-times[:, None] / np.append(lifetimes, np.inf))


DATA = np.random.default_rng(0).normal(columns([0.6, 6]) @ AMPLITUDES, 0.01)


def by_scipy(model, start, data, sigma=1.0):
    found = least_squares(lambda p: ((model(p) - data) / sigma).ravel(), start, "3-point", xtol=1e-14, ftol=1e-14)
    variance = 2 * found.cost / (data.size - len(start))
    return found.x, np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))


def assert_agrees(result, values, errors):
    """The lifetimes, then the spectra."""
    spectra = result.decay_spectra.values()
    lifetimes = np.array(list(result.lifetimes.values()))
    np.testing.assert_allclose(np.r_[lifetimes[:, 0], *(each.values for each in spectra)], values, 1e-4, 1e-5)
    np.testing.assert_allclose(np.r_[lifetimes[:, 1], *(each.errors for each in spectra)], errors, 1e-3)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CHAIN, {}),
        (CHAIN, {"path_length": 0.2, "baseline": True}),  # the species' own spectra are then not determined
        (CHAIN, {"sigma": np.array([[0.01, 0.02, 0.005, 0.04]])}),
        ("A <=> B : k1, kr\nB -> C : k2\n[A]0 = 1\nk1 ~ 1.2\nkr = 0.3\nk2 ~ 0.2", {}),
        ("A <=> B : k1, kr\nB -> C : k2\n[A]0 = 1\nk1 ~ 1.2\nkr ~ 0.3\nk2 ~ 0.2", {}),  # nor are the constants
        ("A + X -> B : k\nB -> C : 1/tau\nhold X\n[X]0 = 3\n[A]0 = 1\nk ~ 0.5\ntau ~ 5", {"dark": "X"}),
        ("A -> B : k1\nB <=> D : equilibrium 3\nD -> C : k2\n[A]0 = 1\nk1 ~ 1.5\nk2 ~ 0.2", {"same_spectrum": "B=D"}),
    ],
)
def test_every_scheme_gives_the_same_sum_of_exponentials(text, options):
    options = dict(options)
    sigma = options.pop("sigma", None)
    data = kinsym.Data(T, DATA, W, sigma=None if sigma is None else np.broadcast_to(sigma, DATA.shape))
    result = kinsym.fit(text, data, **options)
    assert list(result.decay_spectra) == ["lifetime 1", "lifetime 2", "constant"]
    start = np.r_[0.6, 6, AMPLITUDES.ravel()]
    values, errors = by_scipy(
        lambda p: columns(p[:2]) @ p[2:].reshape(3, 4), start, DATA, 1 if sigma is None else sigma
    )
    errors *= np.sqrt((DATA.size - len(start)) / result.dof)
    if options.get("baseline"):  # which the constant part cannot be told from
        assert np.isnan(result.decay_spectra["constant"].errors).all()
        np.testing.assert_allclose(result.decay_spectra["lifetime 2"].values, values[6:10], atol=1e-5)
        np.testing.assert_allclose(result.decay_spectra["lifetime 2"].errors, errors[6:10], 1e-3)
    else:
        assert_agrees(result, values, errors)
    assert "ifetime" not in str(result)


def test_a_dark_range_ties_the_amplitudes():
    def model(p):
        spectra = p[2:-3].tolist()
        last = [*p[-3:], -spectra[3] - spectra[7]]  # A is dark at the last wavelength, so they sum to zero
        return columns(p[:2]) @ np.reshape(spectra + last, (3, 4))

    start = np.r_[0.6, 6, AMPLITUDES.ravel()[:-1]]
    data = np.random.default_rng(1).normal(model(start), 0.01)
    values, errors = by_scipy(model, start, data)
    spectra = kinsym.fit(CHAIN, kinsym.Data(T, data, W), dark="A=540:").decay_spectra
    np.testing.assert_allclose(spectra["lifetime 2"].values, values[6:10], atol=1e-5)
    np.testing.assert_allclose(spectra["lifetime 2"].errors, errors[6:10], 1e-3)


def test_under_chirp_they_are_printed_and_saved(tmp_path):
    times = np.r_[-1:0:0.1, T]

    def model(p):
        x = (times[:, None] - p[-2] * (W - 475) / 100)[..., None]
        k = 1 / p[:2]
        decays = np.exp((k * p[-1]) ** 2 / 2 - k * x) * erfc((k * p[-1] - x / p[-1]) / 2**0.5) / 2
        return np.einsum("twk,kw->tw", decays, p[2:-2].reshape(2, 4))

    start = np.r_[0.6, 6, AMPLITUDES[:2].ravel(), 0.3, 0.12]
    data = np.random.default_rng(2).normal(model(start), 0.01)
    text = CHAIN.replace("C", "0") + "\nresponse gaussian(d*(wavelength - 475)/100, w)\nd ~ 0.25\nw ~ 0.1"
    result = kinsym.fit(text, kinsym.Data(times, data, W, time_unit="ps"))
    assert_agrees(result, *(each[:-2] for each in by_scipy(model, start, data)))
    result.to_json(tmp_path / "fit.json")
    saved = kinsym.load_result(tmp_path / "fit.json")
    assert "lifetime 2" in str(saved)
    assert (str(saved), saved.lifetimes) == (str(result), result.lifetimes)
    np.testing.assert_array_equal(saved.decay_spectra["lifetime 1"], result.decay_spectra["lifetime 1"])
    assert saved.to_frame("lifetimes").loc["lifetime 1", "unit"] == "ps"


def test_experiments_that_differ_have_their_own():
    runs = [
        kinsym.Data(T, np.exp(-k * T) + 0.001 * np.cos(9 * T), ["A"], name=name) for name, k in (("a", 1), ("b", 2))
    ]
    result = kinsym.fit("A -> 0 : k\n[A]0 = 1\nk ~ 1\nlocal k", runs)
    value, error = result.lifetimes["lifetime 1@b"]
    assert (value, error) == pytest.approx((1 / result.values["k@b"], result.errors["k@b"] * value**2))


@pytest.mark.parametrize(
    ("text", "lifetimes", "why"),
    [
        ("A -> B : k\nB -> C : k", [1, 1], "coincide"),
        ("A -> B : k\nB -> C : k\nC -> A : k", [2 / 3], "complex"),
        ("A -> B : k\nat 1: add 1 to A", [1], "doses"),
        ("2 A -> B : k", None, "first order"),
        ("A -> B : k, order A = 0", None, "first order"),
        ("A -> B : k*exp(-t)", None, "first order"),
    ],
)
def test_what_is_no_sum_of_decays_is_said(text, lifetimes, why):
    result = kinsym.fit(f"{text}\n[A]0 = 1\nk ~ 1", kinsym.Data(T, DATA, W), max_iterations=0)
    with pytest.raises(kinsym.KinsymError, match=why):
        _ = result.decay_spectra
    if lifetimes:
        assert [each.value for each in result.lifetimes.values()] == pytest.approx(lifetimes)
    else:
        with pytest.raises(kinsym.KinsymError, match=why):
            _ = result.lifetimes


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_exponentials_add_up_to_the_matrix_exponential(seed):
    """Two end products make zero a double eigenvalue."""
    a, b, c, d, e = (10 ** np.random.default_rng(seed).uniform(-3, 3, 5)).tolist()
    text = f"A <=> B : {a}, {b}\nB -> C : {c}\nA -> D : {d}\nC -> E : {e}\n[A]0 = 1\n[C]0 = 0.5"
    at = scheme_of(kinsym.parse(text)._mechanism, {}, ())
    scheme = Linearised(at, at.changes @ at.rates, np.zeros((0, 6, 6)), np.zeros((0, 6)), np.zeros((0, 5, 6)))
    rates, _ = eigenvalues_of(scheme)
    parts = exponentials_of(scheme, rates, list(range(5)))
    matrix = np.zeros((5, 5))
    for source, to, constant in [(0, 1, a), (1, 0, b), (1, 2, c), (0, 3, d), (2, 4, e)]:
        matrix[[source, to], source] += [-constant, constant]
    for time in (0, 0.01, 1, 100):
        total = sum(each.amplitudes * np.exp(time * rates[each.members].sum().real) for each in parts)
        np.testing.assert_allclose(total, expm(matrix * time) @ [1, 0, 0.5, 0, 0], atol=1e-8)
