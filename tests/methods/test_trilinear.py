import numpy as np
import pytest
from oracle import bands, consecutive
from scipy.linalg import expm
from scipy.optimize import least_squares

import kinsym

ABC = kinsym.parse("A -> B -> C\n[A]0 = 1")
TIMES, AXIS = np.linspace(0, 10, 41), np.linspace(400, 500, 15)
BOTH = pytest.mark.parametrize("method", ["gram", "lm-par"])


def spectra(times=TIMES, k=(1, 0.3), noise=0.0, seed=0, **labels):
    values = consecutive(times, *k) @ bands(AXIS) + np.random.default_rng(seed).normal(0, noise, (len(times), 15))
    return kinsym.Data(times, values, AXIS, **labels)


@BOTH
def test_exact_data_give_exact_constants_with_no_start(method):
    result = kinsym.fit(ABC, spectra(), method=method)
    assert result.converged and result.values == pytest.approx({"k1": 1, "k2": 0.3}, rel=1e-9)
    assert method != "gram" or len(result.history) == 1


def test_the_data_or_else_the_starts_say_which_step_is_the_fast_one():
    data = spectra(k=(0.3, 1), noise=1e-4)
    assert kinsym.fit(ABC, data, method="gram").values["k1"] == pytest.approx(1, rel=0.01)
    assert kinsym.fit(ABC, data, method="gram", known={"B": bands(AXIS)[1]}).values["k1"] == pytest.approx(
        0.3, rel=0.01
    )
    started = "A -> B -> C\n[A]0 = 1\nk1 ~ 0.1\nk2 ~ 5"
    assert kinsym.fit(started, data, method="gram").values["k1"] == pytest.approx(0.3, rel=0.01)


@BOTH
def test_a_cycle_with_complex_rates(method):
    matrix = np.array([[-1.0, 0, 0.8], [1, -1.2, 0], [0, 1.2, -0.8]])
    data = kinsym.Data(TIMES / 2, np.array([expm(matrix * t)[:, 0] for t in TIMES / 2]) @ bands(AXIS), AXIS)
    result = kinsym.fit("A -> B -> C -> A\n[A]0 = 1\nk1 ~ 0.5\nk2 ~ 2\nk3 = 0.8", data, method=method)
    assert result.converged and result.values == pytest.approx({"k1": 1, "k2": 1.2}, rel=1e-6)


@BOTH
def test_a_held_reactant_over_several_experiments(method):
    data = [spectra(k=(2 * excess, 0.3), set={"[X]0": excess}) for excess in (0.4, 1.0)]
    result = kinsym.fit("A + X -> B -> C\nhold X\n[A]0 = 1", data, method=method, dark=["X"])
    assert result.values == pytest.approx({"k1": 2, "k2": 0.3}, rel=1e-8)


def test_lm_par_minimises_the_misfit_of_both_slabs():
    data = spectra(noise=0.02)
    result = kinsym.fit(ABC, data, method="lm-par")
    (shift,) = result.to_dict()["time_shifts"].values()
    slabs = np.vstack([data.values[:-shift], data.values[shift:]])

    def residuals(k):
        in_time = np.exp(-np.outer(TIMES[:-shift], [*k, 0]))
        factors = np.vstack([in_time, in_time * np.exp(-TIMES[shift] * np.array([*k, 0]))])
        return (slabs - factors @ np.linalg.lstsq(factors, slabs, rcond=None)[0]).ravel()

    expected = least_squares(residuals, [1, 0.3], xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(list(result.values.values()), expected, rtol=1e-5)
    assert result.values["k1"] != pytest.approx(kinsym.fit(ABC, data).values["k1"], rel=1e-4)


@BOTH
@pytest.mark.parametrize("count", [11, 41])
def test_the_errors_are_the_methods_own_scatter(method, count):
    times = np.linspace(0, 10, count)
    results = [kinsym.fit(ABC, spectra(times, noise=0.01, seed=seed), method=method, samples=60) for seed in range(40)]
    scatter = np.sqrt(np.mean([(np.array(list(each.values.values())) - [1, 0.3]) ** 2 for each in results], axis=0))
    np.testing.assert_allclose(np.mean([list(each.errors.values()) for each in results], axis=0), scatter, rtol=0.35)


@BOTH
def test_nearly_even_times_are_used_and_the_rest_is_named(method):
    result = kinsym.fit(ABC, spectra(np.array([0.1, *TIMES[1:]])[::-1]), method=method)
    assert result.values == pytest.approx({"k1": 1, "k2": 0.3}, rel=1e-9)
    assert any("40 spectra" in remark for remark in result.to_dict()["remarks"])


def test_noise_alone_is_not_convergence():
    data = kinsym.Data(TIMES, np.random.default_rng(0).normal(size=(41, 15)), AXIS)
    result = kinsym.fit(ABC, data, method="gram")
    assert not result.converged and result.errors == {"k1": None, "k2": None}


@BOTH
@pytest.mark.parametrize(
    ("mechanism", "data", "reason"),
    [
        (ABC, spectra(np.geomspace(0.1, 10, 30)), "evenly spaced"),
        (ABC, spectra(TIMES[:4]), "at least 5 spectra"),
        (ABC, kinsym.Data(TIMES, spectra().values[:, :1], AXIS[:1]), "a wavelength and an absorbing species"),
        ("2 A -> B : k\n[A]0 = 1", spectra(), "first-order"),
        ("A -> B : k\n[A]0 = 1\nat 3: add 1 to A", spectra(), "doses"),
        ("A <=> B\n[A]0 = 1", spectra(), "do not determine k1, k_1"),
        ("A -> B -> C\n[A]0 ~ 1", spectra(), r"do not determine \[A\]0"),
    ],
)
def test_refusals_give_the_reason(method, mechanism, data, reason):
    with pytest.raises(kinsym.KinsymError, match=reason):
        kinsym.fit(mechanism, data, method=method)
