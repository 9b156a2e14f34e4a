"""Every part that a parameter can play is found with no start, in any units. The data come from formulas and scipy."""

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.special import lambertw

import kinsym

R = 8.314462618
T = np.linspace(0.05, 10, 40)
UNITS = [(1.0, 1.0), (1e-13, 1e-9), (1e7, 1e12)]  # of time and of concentration


def integrated(slopes, initial, times=T):
    return odeint(slopes, initial, [0, *times], rtol=1e-11, atol=1e-13)[1:]


def run(values, names, s, c, times=T, **conditions):
    values = np.column_stack(values) if isinstance(values, list) else values.reshape(len(times), -1)
    noise = np.random.default_rng(len(names)).normal(0, 2e-4 * np.abs(values).max(), values.shape)
    return kinsym.Data(times * s, (values + noise) * c, names, set=conditions)


def fractional_order(s, c):
    data = run((2**-0.7 + 0.7 * 0.3 * T) ** (-1 / 0.7), ["A"], s, c)
    return "A -> B : k, order A = n\n[A]0 ~ ?", data, {"n": 1.7, "[A]0": 2 * c}


def michaelis_menten(s, c):
    left = 3 * lambertw(5 / 3 * np.exp((5 - 1.5 * T) / 3)).real
    text = "S -> P : rate = Vmax*[S]/(Km + [S])\n[S]0 ~ ?"
    return text, run(5 - left, ["P"], s, c), {"Vmax": 1.5 * c / s, "Km": 3 * c, "[S]0": 5 * c}


def hill(s, c):
    left = integrated(lambda y, _: -1.2 * y**2.5 / (2**2.5 + y**2.5), [5.0])
    text = f"S -> P : rate = V*[S]^h/(K^h + [S]^h)\n[S]0 = {5 * c}"
    return text, run(left, ["S"], s, c), {"V": 1.2 * c / s, "K": 2 * c, "h": 2.5}


def enzyme(s, c):
    def slopes(y, _):
        bound, turned = 300 * (1e-3 - y[1]) * y[0] - 200 * y[1], 700 * y[1]
        return [-bound, bound - turned, turned]

    text = f"E + S <=> ES : {300 / c / s}, koff\nES -> E + P : kcat\n[E]0 = {1e-3 * c}\n[S]0 = {2 * c}"
    return text, run(integrated(slopes, [2, 0, 0])[:, 2], ["P"], s, c), {"kcat": 700 / s, "koff": 200 / s}


def autocatalysis(s, c):
    grown = 1.001 / (1 + 1e3 * np.exp(-1.4 * 1.001 * T))
    return f"A + B -> 2 B : k\n[A]0 = {c}\n[B]0 ~ ?", run(grown, ["B"], s, c), {"k": 1.4 / c / s, "[B]0": 1e-3 * c}


def branching(s, c):
    a = 3 * np.exp(-0.6 * T)
    text = "A -> B : f*k\nA -> C : (1 - f)*k\n[A]0 ~ ?"
    return text, run([a, 0.2 * (3 - a)], ["A", "B"], s, c), {"f": 0.2, "k": 0.6 / s}


def dead_time(s, c):
    text = f"A -> B : k\n[A]0 = {c}\nbegin at t0"
    return text, run(np.exp(-1.5 * np.maximum(T - 3.3, 0)), ["A"], s, c), {"k": 1.5 / s, "t0": 3.3 * s}


def late_clock(s, c):
    text = f"A -> B : k\n[A]0 = {c}\nbegin at t0"
    return text, run(np.exp(-0.7 * (T + 0.4)), ["A"], s, c, T + 5000), {"k": 0.7 / s}


def dose(s, c):
    a = np.exp(-0.5 * T) + 2 * (T > 4) * np.exp(-0.5 * (T - 4))
    return f"A -> B : k\n[A]0 = {c}\nat {4 * s}: add m to A", run(a, ["A"], s, c), {"k": 0.5 / s, "m": 2 * c}


def falling_signal_on_an_offset(s, c):
    text = f"2 A -> B : k\n[A]0 = {c}\nobserve y = offset + gain*[B]"
    return text, run(900 - 40 * (1 - 1 / (1 + T)) / 2, ["y"], s, 1.0), {"k": 0.5 / c / s, "gain": -40 / c}


def written_out(s, c):
    x = integrated(lambda x, _: 0.05 * (3 - x) * (2 - x) ** 2 - 0.1 * x**2, [0.0])
    text = f"d[x]/dt = k*({3 * c} - x)*({2 * c} - x)^2 - K*x^2"
    return text, run(x, ["x"], s, c), {"k": 0.05 / c**2 / s, "K": 0.1 / c / s}


def negative_coefficient(s, c):
    text = f"d[x]/dt = a + b*x\n[x]0 = {c}"
    return text, run(4 - 3 * np.exp(-0.5 * T), ["x"], s, c), {"a": 2 * c / s, "b": -0.5 / s}


def stretched_exponential(s, c):
    text = "observe y = a*exp(-(t/tau)^beta) + b"
    return text, run(3 * np.exp(-((T / 1.5) ** 0.6)) - 1, ["y"], s, c), {"tau": 1.5 * s, "beta": 0.6, "b": -c}


def sigmoid(s, c):
    text = "observe y = top/(1 + exp(-k*(t - half)))"
    return text, run(2 / (1 + np.exp(-3 * (T - 6.5))), ["y"], s, c), {"k": 3 / s, "half": 6.5 * s}


def damped_oscillation(s, c):
    text = "observe y = a*exp(-g*t)*cos(w*t)"
    return text, run(2 * np.exp(-0.2 * T) * np.cos(4 * T), ["y"], s, c), {"w": 4 / s, "g": 0.2 / s}


def over_temperatures(law, constant, truth):
    def case(s, c):
        runs = [run(np.exp(-constant(at) * T), ["A"], s, c, T=at) for at in (290.0, 300.0, 315.0)]
        return f"A -> B : {law}\n[A]0 = {c}\nT = 300", runs, truth

    case.__name__ = law
    return case


def by_arrhenius(at):
    return 0.4 * np.exp(-7e4 / R * (1 / at - 1 / 300))


def temperature_ramp(s, c):
    a = integrated(lambda y, t: -0.02 * by_arrhenius(300 + 8 * t) * y, [1.0])
    text = f"A -> B : k0*exp(-Ea/({R}*T))\nT = 300 + {8 / s}*t\n[A]0 = {c}"
    return text, run(a, ["A"], s, c), {"Ea": 7e4}


def local_constants(s, c):
    constants = np.geomspace(0.1, 8, 12)
    runs = [run(n * np.exp(-k * T) - 0.3 * n, ["y"], s, c) for n, k in enumerate(constants, 1)]
    text = "A -> B : k\nobserve y = [A] + offset\nlocal k, offset, [A]0"
    return text, runs, {"k@run1": 0.1 / s, "k@run12": 8 / s, "offset@run10": -3 * c}


def second_order_spectra(s, c):
    a, b = integrated(lambda y, _: [-2 * 1.5 * y[0] ** 2, 1.5 * y[0] ** 2 - 0.3 * y[1]], [1.0, 0.0]).T
    mixed = np.column_stack([a, b, (1 - a) / 2 - b]) @ np.random.default_rng(0).random((3, 8))
    data = run(mixed, [str(400 + n) for n in range(8)], s, 1.0)
    return f"2 A -> B -> C\n[A]0 = {c}", data, {"k1": 1.5 / c / s, "k2": 0.3 / s}


CASES = [
    *(fractional_order, michaelis_menten, hill, enzyme, autocatalysis, branching, dead_time, late_clock, dose),
    *(falling_signal_on_an_offset, written_out, negative_coefficient, stretched_exponential, sigmoid),
    *(damped_oscillation, temperature_ramp, local_constants, second_order_spectra),
    over_temperatures("arrhenius(k, 1000*E, T, 298)", by_arrhenius, {"E": 70}),
    over_temperatures(f"Z*exp(-E/({R}*T))", by_arrhenius, {"E": 7e4}),
    over_temperatures(f"exp(lnZ - E/({R}*T))", by_arrhenius, {"E": 7e4}),
    over_temperatures("eyring(dH, dS, T)", lambda at: at / 300 * by_arrhenius(at), {"dH": 7e4}),
    over_temperatures("10^logk*2^((T - 300)/step10)", lambda at: 0.4 * 2 ** ((at - 300) / 12), {"step10": 12}),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_the_truth_is_found_in_any_units(case):
    for time, concentration in UNITS:
        text, data, truth = case(time, concentration)
        result = kinsym.fit(text, data)
        assert result.converged
        assert {name: result.values[name] for name in truth} == pytest.approx(truth, rel=0.05, abs=0)
