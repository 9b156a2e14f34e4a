"""A pH and a pK refer to 1 M, whatever the data are in. Flows and heat flows have the data's own units."""

import numpy as np
import pytest
from scipy.optimize import brentq

import kinsym

TIMES = np.tile(np.linspace(0, 10, 6), 3)
PH = np.repeat([4.0, 5.0, 6.0], 6)
BUFFERED = {"time (min)": TIMES, "pH": PH, "P (mM)": 1 - np.exp(-0.3 * TIMES / (1 + 10 ** (4.8 - PH)))}
BASE = np.linspace(1, 9, 9)
WATER = "0 <=> H+ + OH- : equilibrium 1e-14\n"


def buffered(constant, level, more="[HA]0 = 1\npKa ~ 4"):
    return f"HA <=> H+ + A- : equilibrium {constant}\nA- -> P : k\nhold H+\n[H+]0 = {level}\nk ~ 0.2\n{more}"


def titration():
    def excess(pH, base):
        return 10**-pH + base / 1e3 - 10 ** (pH - 14) - 0.01 / (1 + 10 ** (4.76 - pH))

    return {"[OH-]0 (mM)": BASE, "pH": [brentq(excess, 0, 14, args=(each,), xtol=1e-13) for each in BASE]}


def doubts(result):
    return [each.message for each in result.findings if each.code == "doubtful-unit"]


@pytest.mark.parametrize(
    ("constant", "level"),
    [
        ("10^-pKa", "10^-pH"),
        ("10^-pKa*(1 M)", "10^-pH"),
        ("10^-pKa", "10^-pH*(1 M)"),
        ("10^-pKa", "1000*10^-pH"),
        ("1000*10^-pKa", "10^-pH"),
        ("Ka\nKa = 10^-pKa/0.8", "10^-pH/0.8"),
    ],
)
def test_a_pk_from_buffers_in_millimolar(constant, level):
    result = kinsym.fit(buffered(constant, level), BUFFERED)
    assert result.values["pKa"] == pytest.approx(4.8, abs=1e-5)
    assert not doubts(result)


@pytest.mark.parametrize(
    "formula", ["-log10([H+])", "14 + log([OH-])/log(10)", "3 - log10([H+])", "-log10([H+]/(1 M))", "-log10([H+]/1000)"]
)
def test_a_titration_in_millimolar(formula):
    text = f"{WATER}HA <=> H+ + A- : equilibrium Ka\nKa ~ 1e-2\n[HA]0 = 10\nobserve pH = {formula}\npKa = -log10(Ka)"
    result = kinsym.fit(text, titration())
    assert result.values["Ka"] == pytest.approx(1e3 * 10**-4.76, rel=1e-6)
    assert result.values["pKa"] == pytest.approx(4.76, rel=1e-6)
    assert not doubts(result)


def test_the_fitted_model_is_not_converted_twice():
    data = titration()
    text = f"{WATER}HA <=> H+ + A- : equilibrium 10^-pKa\npKa ~ 4\n[HA]0 = 10\nobserve pH = -log10([H+])"
    model = kinsym.fit(text, data).model
    for each in (model, kinsym.parse(model.text)):
        assert each.simulate(BASE, vary="[OH-]0").observables["pH"] == pytest.approx(data["pH"], abs=1e-6)
        assert not each.warnings


def test_beside_a_constant_in_doubt_nothing_is_converted_and_the_advice_is_right():
    result = kinsym.fit(buffered(f"{10**-4.8}", "10^-pH", "[HA]0 = 1"), BUFFERED)
    assert result.values["k"] == pytest.approx(0.3, rel=1e-6)
    assert len(doubts(result)) == 2
    assert "(10^(-pH))*(1 M)" in doubts(result)[0]
    result = kinsym.fit(buffered(f"({10**-4.8})*(1 M)", "(10^(-pH))*(1 M)", "[HA]0 = 1"), BUFFERED)
    assert result.values["k"] == pytest.approx(0.3, rel=1e-6)
    assert not doubts(result)


def test_without_equilibria_a_ph_is_only_doubted():
    data = {"time (min)": TIMES, "pH": PH, "A (mM)": np.exp(-1e3 * 10**-PH * TIMES)}
    result = kinsym.fit("A + H+ -> P : k\nhold H+\n[H+]0 = 10^-pH\n[A]0 = 1\nk ~ 500", data)
    assert result.values["k"] == pytest.approx(1e3)
    assert "refers to 1 M" in doubts(result)[0]


@pytest.mark.parametrize(("volume", "heading", "flow"), [("50 mL", "mL/min", 2), ("50", "mL/s", 2 / 60)])
def test_a_column_of_flow(volume, heading, flow):
    t = TIMES[:6]
    data = {"time (min)": t, "A (mM)": np.exp(-0.2 * t) * 50 / (50 + 2 * t), f"F ({heading})": [flow] * 6}
    result = kinsym.fit(f"A -> B : k\nk ~ 0.1\n[A]0 = 1\nvessel V = {volume}\nfrom 0: feed F", data)
    assert result.values["k"] == pytest.approx(0.2, rel=1e-6)
    assert not doubts(result)


@pytest.mark.parametrize(("heading", "per_watt"), [("W", 1), ("mW", 1e3), ("µcal/s", 1e6 / 4.184)])
def test_a_calorimeters_units(heading, per_watt):
    t = np.linspace(0.5, 10, 8)
    data = {"time (min)": t, f"heat ({heading})": per_watt * 50e3 * 0.025 * 0.2 / 60 * np.exp(-0.2 * t)}
    text = "A -> P : k\nk ~ 0.1 /min\nvessel V = 50 mL\n[A]0 = 500 mM\ndH ~ -40 kJ/mol\nobserve heat = -dH*V*d[P]/dt"
    assert kinsym.fit(text, data).values["dH"] == pytest.approx(-50e3)
