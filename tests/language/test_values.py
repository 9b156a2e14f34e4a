import math
import pickle

import pytest
from scipy import constants

from kinsym.language import parse_mechanism
from kinsym.language.formula import Call, Concentration, Name, Number, Time
from kinsym.language.mechanism import Dose, Quantity


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/2/2*3", 6),
        ("1 - 2 - 3", -4),
        ("2*-3 + +1", -5),
        ("1.5×10⁻³", 0.0015),
        ("2·3 − 1", 5),
        (".5e1 + 1.", 6),
        ("log(exp(2)) + log10(1000) + sqrt(abs(-16))", 9),
        ("min(3, 1, 2) + max(1, 2) + step(0) + step(-1e-300)", 4),
        ("erf(1)", 0.8427007929497149),
        ("arrhenius(2, 5e4, 310, 300)", 2 * math.exp(5e4 / constants.R * (1 / 300 - 1 / 310))),
        ("eyring(6e4, -50, 300)", constants.k * 300 / constants.h * math.exp(-(6e4 + 50 * 300) / (constants.R * 300))),
    ],
)
def test_a_formula_of_numbers_is_a_fixed_value(formula, value):
    quantity = parse_mechanism(f"observe y = x*t\nx = {formula}").quantities["x"]
    assert (quantity.formula, quantity.fitted) == (None, False)
    assert quantity.value == pytest.approx(value, rel=1e-12)


def test_fixed_fitted_and_undeclared():
    mechanism = parse_mechanism("A -> B -> C -> D -> E\n[A]0 ~ 2\nk1 = 1\nk2 ~ ?\nk3 ~ 1/4 in [-inf, 2*5]\nK = k1/k4")
    assert mechanism.parameters == ["k2", "k3", "k4", "[A]0"]
    assert [mechanism.quantities[name] for name in ("k1", "k2", "k3", "k4", "[B]0", "K")] == [
        Quantity("k1", 1),
        Quantity("k2", fitted=True, lower=0),
        Quantity("k3", 0.25, fitted=True, lower=0, upper=10),
        Quantity("k4", fitted=True, lower=0, declared=False),
        Quantity("[B]0", 0, declared=False),
        Quantity("K", formula=Call("/", (Name("k1"), Name("k4")))),
    ]


def test_only_constants_and_initial_concentrations_are_kept_from_going_negative():
    text = "A -> B : alias\nalias = k\nB -> C : arrhenius(kr, Ea, T, 300)\nC -> D : f*g\n[A]0 = b1\nobserve y = c + [D]"
    mechanism = parse_mechanism(text)
    floored = [name for name in mechanism.parameters if mechanism.quantities[name].lower == 0]
    assert floored == ["k", "kr", "b1"]


def test_the_variable_of_an_equation_may_be_given_a_negative_start():
    quantities = parse_mechanism("d[x]/dt = y\nd[y]/dt = -x\n[x]0 ~ -1\n[y]0 ~ 1").quantities
    assert (quantities["[x]0"].lower, quantities["[y]0"].lower) == (-math.inf, 0)


def test_local_makes_an_undeclared_initial_value_fitted():
    quantities = parse_mechanism("S -> P : k\nlocal k, [S]0\nk ~ 1").quantities
    assert quantities["[S]0"] == Quantity("[S]0", fitted=True, lower=0, local=True, declared=False)
    assert quantities["k"].local


def test_brackets_around_any_name():
    text = (
        '[Fe(CN)6]3- + H+ -> "my [name" : rate = [[Fe(CN)6]3-]*[H+]\n[[Fe(CN)6]3-]0 = 1\n["my [name"]0 = 2\n[H+]₀ = 3'
    )
    mechanism = parse_mechanism(text)
    assert mechanism.reactions[0].rate == Call("*", (Concentration("[Fe(CN)6]3-"), Concentration("H+")))
    assert {name: quantity.value for name, quantity in mechanism.quantities.items()} == {
        "[[Fe(CN)6]3-]0": 1,
        "[my [name]0": 2,
        "[H+]0": 3,
    }


def test_schedule():
    mechanism = parse_mechanism("A -> B : k*step(t - 1)\nbegin at t0\nat 2*5: add to to A\nat t1: add -0.5 to [B]")
    assert mechanism.begin == Name("t0")
    assert mechanism.doses == (Dose(Number(10), Name("to"), "A"), Dose(Name("t1"), Number(-0.5), "B"))


def test_equations_assigned_species_and_observables():
    mechanism = parse_mechanism('d[x]/dt = -x\n[X] = x*t\nobserve "the level" = 2\nhold H+, M')
    assert mechanism.species == ("x", "X", "H+", "M")
    assert mechanism.assigned == {"X": Call("*", (Concentration("x"), Time()))}
    assert "[X]0" not in mechanism.quantities
    assert mechanism.quantities[mechanism.observables[0]] == Quantity("the level", formula=Number(2))
    assert pickle.loads(pickle.dumps(mechanism)) == mechanism


def test_a_long_sum_is_not_a_deep_tree():
    formula = parse_mechanism("observe y = " + " + ".join(["t"] * 5000)).quantities["y"].formula
    assert len(formula.arguments) == 5000
