"""The mathematics that is shown of vessels, equilibria, events and inputs."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import kinsym
from kinsym.base.errors import MechanismError

FED = """A + B -> C : k
d[Q]/dt = -2*d[A]/dt
vessel V = 2*half
from 1 to 3: feed F with B = 2
from 0: drain 0.1
[A]0 = 4/V
k = 0.5
F = 0.3
half = 1
"""
EVERYTHING = """H + G <=> HG : equilibrium K
HG -> P : k*T
input T
vessel V = 1
from 0 to 1: feed 0.1 with G = 2
when [P] > 0.5: set k = 0
begin at steady state with k = 0
observe v = d[P]/dt
"""


def test_the_rate_equations_of_a_vessel_are_those_that_are_solved():
    model = kinsym.parse(FED)
    sides = sp.lambdify(sp.symbols("t A B C Q V"), list(model.odes.subs({"k": 0.5, "F": 0.3})))

    def rates(t, y):
        return sides(t, *y, 2 + 0.3 * (np.clip(t, 1, 3) - 1) - 0.1 * t)

    expected = solve_ivp(rates, (0, 5), [2, 0, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert model.simulate([5]).concentrations[0] == pytest.approx(expected, rel=1e-5)
    assert (model.conservation_laws, model.closed_form) == ([], None)
    assert "dV/dt = " in model.describe("equations")


def test_equilibria_have_totals_and_no_rate_equations_of_their_own():
    model = kinsym.parse("H + G <=> HG : equilibrium K\nHG -> H + P : k")
    H, G, HG, P = sp.symbols("H G HG P")
    assert set(model.conservation_laws) == {H + HG, G + HG + P}
    assert "d([G] + [HG])/dt = -k*[HG]" in model.describe("equations")
    assert "Activities are ignored" in " ".join(model.describe("reactions").split())
    assert model.closed_form is None
    with pytest.raises(MechanismError, match="totals"):
        _ = model.jacobian


@pytest.mark.parametrize(
    "line",
    ["at 1: set k = 0", "input k", "begin at steady state", "response gaussian(0, 1)", "B -> 0 : rate = d[A]/dt"],
)
def test_there_is_no_closed_form_where_more_than_reactions_act(line):
    assert kinsym.parse(f"A -> B : k\n[A]0 = 1\n{line}").closed_form is None


def test_a_species_that_follows_an_input_changes_with_it():
    x, t = sp.symbols("x t")
    assert list(kinsym.parse("input x\n[A] = 2*x").odes) == [2 * sp.Derivative(x, t)]


def test_every_statement_is_shown_under_the_users_names():
    model = kinsym.parse(EVERYTHING)
    parts = ["reactions", "values", "matrices", "equations", "conservation", "jacobian", "sensitivities"]
    for text in (model.describe(*parts), model.describe(*parts, latex=True), model._repr_html_()):
        assert all(words in text for words in ("an input", "the volume", "feed 0.1", "set k = 0", "steady state"))
        assert "valve" not in text
    assert "v = d[P]/dt" in model.describe("equations")
