"""Rates that are finite everywhere, though their formulas come to the edge of a domain or overflow inside."""

import math

import numpy as np
import pytest
from scipy import special

import kinsym

U = "((t - t0)/w)"
AREAS = {  # for w = 1
    f"sqrt(max(0, 1 - {U}^2))": math.pi / 2,
    f"step(w - abs(t - t0))*sqrt(1 - {U}^2)": math.pi / 2,
    f"acos(min(1, abs{U}))": 2.0,
    f"exp(-cosh{U})": 2 * special.k0(1),
}


@pytest.mark.parametrize("shape", AREAS)
def test_a_pulse_uses_up_as_much_as_its_area(shape):
    model = kinsym.parse(f"A -> B : a*{shape}\nB + C -> D : k\n[A]0 = 1\n[C]0 = 2\nk = 1\na ~ 1\nt0 = 737.3\nw = 1")
    for width, k in (0.5, 1e5), (0.01, 1e-3), (0.01, 1e5):
        area = AREAS[shape] * width
        run = model.simulate([1000], {"a": 1 / area, "w": width, "k": k}, sensitivities=True)
        assert run.concentrations[0, 0] == pytest.approx(1 / math.e, rel=1e-6)
        assert run.sensitivities[0, 0, 0] == pytest.approx(-area / math.e, rel=1e-6)


@pytest.mark.parametrize("level", ["1/(1 + exp(k*(900 - t)))", "exp(-exp(k*(900 - t)))", "(1 + exp(k*(900 - t)))^-0.5"])
def test_a_term_beyond_an_overflow_leaves_the_derivatives_of_the_others(level):
    run = kinsym.parse(f"A -> B : {level} + k*exp(-k*t)\n[A]0 = 1\nk ~ 1").simulate([1], sensitivities=True)
    assert run.sensitivities[0, 0, 0] == pytest.approx(-math.exp(1 / math.e - 2), rel=1e-6)


def test_a_signal_that_levels_off_beyond_an_overflow_is_fitted():
    times = np.r_[0.0, np.linspace(797, 805, 12)]
    readings = np.r_[0.0, np.exp(-np.exp(800 - times[1:]))]
    text = "A + A -> B : 1\n[A]0 = 1\nobserve y = exp(-exp(lag - t))\nlag ~ 801"
    assert kinsym.fit(text, kinsym.Data(times, readings, ["y"])).values["lag"] == pytest.approx(800)


def test_a_root_of_a_negative_number_is_refused_in_the_species_that_has_it():
    text = "E + C -> D : 1e-3\nA -> B : 1e-4*step(t - 1)*sqrt(5 - t)\n[A]0 = 1\n[C]0 = 2\n[E]0 = 100"
    with pytest.raises(kinsym.KinsymError, match=r"\[[AB]\] has no finite value near t = 5"):
        kinsym.parse(text).simulate([10])
