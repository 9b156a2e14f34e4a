import math

import libsbml
import numpy as np
import pytest
from sbml.documents import TIMES, by_kinsym, by_roadrunner, document, event, reaction

import kinsym
from kinsym.exchange import load_mechanism
from kinsym.exchange.sbml import parse_sbml
from kinsym.language import parse_mechanism, write_reaction
from kinsym.language.formula import Name
from kinsym.language.formula.evaluation import value_of

AMOUNT = {"initialAmount": 3, "hasOnlySubstanceUnits": "true"}
BOUNDARY = {"initialConcentration": 0.5, "boundaryCondition": "true"}
MODELS = {
    "compartments and amounts": document(
        {"A": {"initialAmount": 3}, "B": {**AMOUNT, "compartment": "d"}, "X": BOUNDARY, "Y": AMOUNT, "Z": AMOUNT},
        [reaction("r", {"A": 2, "X": 1}, {"B": 1}, "c*k*A^2*X - 0.1*B")],
        {"k": 0.7},
        {"c": 2, "d": 0.3},
        rates={"Y": "B"},
        assigned={"Z": "Y + A"},
    ),
    "stoichiometry and conversion factors": document(
        {"A": {"initialConcentration": 1, "conversionFactor": "own"}, "B": 0, "C": 0},
        [reaction("r", {"A": {"id": "a", "stoichiometry": 2}}, {"B": {"id": "b"}, "C": -0.5}, "k*A/a")],
        {"k": 0.7, "own": 3, "all": 0.2},
        model={"conversionFactor": "all"},
        initial={"b": "2*k"},
    ),
    "rules, shadows and reaction ids": document(
        {"S": 1, "B": 0, "X": BOUNDARY, "W": {}},
        [reaction("r", {"S": 1, "X": 1}, {"B": 1}, "k*S*X*f(p, time)", {"k": 2}), reaction("s", {"B": 1}, {}, "k*r")],
        {"k": 0.3, "p": -1, "q": None, "u": None},
        functions={"f": "lambda(k, t, k^2 + t)"},
        rates={"X": "q", "p": "-p"},
        assigned={"q": "2*S + time", "W": "3*u"},
        initial={"B": "q + r", "u": "X + time"},
    ),
    "below zero": document(
        {"A": -1, "B": 0.2, "C": 1, "D": 1},
        [
            reaction("r", {"A": 1}, {"B": 1}, "c*A"),
            reaction("s", {"B": 1}, {}, "c*0.5"),
            reaction("u", {"C": 1}, {"D": 1}, "c*k*C"),
        ],
        {"k": -0.6},
    ),
    "a branch that is not finite where it is not chosen": document(
        {"A": 0}, [reaction("r", {}, {"A": 1}, "piecewise(ln(time)/time, time > 1, 2, time >= 0.5 && A < 9, 1)")]
    ),
    "a dose": document(
        {"A": AMOUNT}, [reaction("r", {"A": 1}, {}, "A")], events=[event("time >= 0.5", {"A": "A + 4"})]
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_roadrunner(name):
    found = by_kinsym(MODELS[name])
    for species, expected in by_roadrunner(MODELS[name]).items():
        np.testing.assert_allclose(found[species], expected, rtol=1e-6, atol=1e-9, err_msg=species)


@pytest.mark.parametrize(
    ("law", "written"),
    [
        ("c*k*A*A", ["2 A -> B : k"]),
        ("k*A^2", ["2 A -> B : k/c"]),
        ("c*mass(k, A)", ["2 A -> B : k"]),
        ("c*(k*A^2 + -1*K*B)", ["2 A -> B : k", "B -> 2 A : K"]),
        ("c*k*(A^2 - B/K)", ["2 A -> B : k", "B -> 2 A : k/K"]),
        ("c*k*sqrt(A)*B", ["2 A -> B : k, order A = 0.5, order B = 1"]),
        ("c*k", ["2 A -> B : rate = k"]),
        ("c*(1 - K)*A^2", ["2 A -> B : rate = (1 - K)*[A]^2"]),
        ("c*k*A/(K + A)", ["2 A -> B : rate = k*[A]/(K + [A])"]),
    ],
)
def test_mass_action_is_recognised(law, written):
    steps = [reaction("r", {"A": 2}, {"B": 1}, law)]
    text = document({"A": 1, "B": 0}, steps, {"k": 1, "K": 2}, functions={"mass": "lambda(a, x, a*x^2)"})
    assert [write_reaction(step) for step in parse_sbml(text).reactions] == written


@pytest.mark.parametrize(
    ("infix", "value"),
    [
        ("sec(h) + 2*csc(h) + 4*cot(h)", 1 / math.cos(0.5) + 2 / math.sin(0.5) + 4 / math.tan(0.5)),
        ("sech(h) + 2*csch(h) + 4*coth(h)", 1 / math.cosh(0.5) + 2 / math.sinh(0.5) + 4 / math.tanh(0.5)),
        ("arcsec(n) + 2*arccsc(n) + 4*arccot(-n)", math.acos(1 / 7) + 2 * math.asin(1 / 7) - 4 * math.atan(1 / 7)),
        ("arcsech(h) + 2*arccsch(h) + 4*arccoth(n)", math.acosh(2) + 2 * math.asinh(2) + 4 * math.atanh(1 / 7)),
        ("log(n) + log(2, 8*h) + ln(exponentiale*h)", math.log10(7) + 3 + math.log(0.5)),
        ("root(3, n + 1) + sqrt(n + 2) + factorial(n) + ceil(h) + floor(-h)", 5045),
        ("quotient(-n, 2) + 10*rem(-n, 2) + 100*rem(n, -4)", 287),
        ("max(h) + min(h, n, 3) + max(h, n)", 8),
        ("(n > 7) + 2*(n >= 7) + 4*(h < n < 8) + 8*(n == 7) + 16*(n != 7) + 32*(n <= h)", 14),
        ("xor(true, n > 1, h > 0) + 2*implies(n < 1, false) + 4*(n < 1 || h) + 8*!(n > 1) + 16*and() + 32*or()", 23),
        ("piecewise(1, n < 1, 2, n > 1, 3, n > 2, 4) + piecewise(10, false, 20)", 22),
        ("avogadro/1e23 + pi + plus() + times()", 7.02214179 + math.pi),
        (" + ".join(["h - n*h"] * 200), -600),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mathml(infix, value):
    mechanism = parse_sbml(document({"A": {}}, parameters={"h": 0.5, "n": 7}, initial={"A": infix}))
    assert value_of(Name("[A]0"), mechanism.quantities) == pytest.approx(value, rel=1e-13)


def test_the_id_t_is_not_time():
    as_species = document({"t": 1}, [reaction("r", {"t": 1}, {}, "c*t*time")])
    np.testing.assert_allclose(by_kinsym(as_species)["t"], np.exp(-(TIMES**2) / 2), rtol=1e-8)
    as_parameter = document({"A": 1}, [reaction("r", {"A": 1}, {}, "c*t*A*time")], {"t": 2})
    np.testing.assert_allclose(by_kinsym(as_parameter)["A"], np.exp(-(TIMES**2)), rtol=1e-8)


def test_rate_of():
    text = document({"A": 1, "B": {}}, [reaction("r", {"A": 2}, {}, "c*A")], assigned={"B": "rateOf(A) + rateOf(c)"})
    np.testing.assert_allclose(by_kinsym(text)["B"], -2 * np.exp(-2 * TIMES), rtol=1e-8)


@pytest.mark.parametrize("dimensions", [0, 3])
def test_a_compartment_without_a_size_counts_as_1(dimensions):
    text = document({"A": AMOUNT}, [reaction("r", {"A": 1}, {}, "A")], None, {"c": {"spatialDimensions": dimensions}})
    np.testing.assert_allclose(by_kinsym(text)["A"], 3 * np.exp(-TIMES), rtol=1e-8)


def test_level_2_with_a_formula_for_a_stoichiometry():
    steps = [reaction("r", {"A": 1}, {"B": 1}, "c*k*A", {"k": 2})]
    sbml = libsbml.readSBMLFromString(document({"A": 1, "B": 0}, steps, {"n": 3}, version=1))
    assert sbml.setLevelAndVersion(2, 4, False)
    sbml.getModel().getReaction(0).getProduct(0).createStoichiometryMath().setMath(libsbml.parseL3Formula("n/2"))
    found = by_kinsym(libsbml.writeSBMLToString(sbml))
    np.testing.assert_allclose(found["B"], 1.5 * (1 - np.exp(-2 * TIMES)), rtol=1e-8, atol=1e-14)


def test_a_model_without_species_is_a_curve():
    assert parse_sbml(document(parameters={"y": None, "a": 2}, assigned={"y": "a*time"})).observables == ("y",)


def test_the_text_is_a_readable_mechanism_that_drops_nothing():
    mechanism = parse_sbml(document({"A": 1}, [reaction("decay", {"A": 1}, {}, "c*k*A")], {"k": 0.1, "spare": 5}))
    assert parse_mechanism(mechanism.text).reactions == mechanism.reactions
    assert "A -> 0 : k # decay" in " ".join(mechanism.text.split())
    assert "# not used: spare = 5" in mechanism.text


@pytest.mark.parametrize(("name", "encoding"), [("m.xml", "utf-8"), ("m.SBML", "utf-16"), ("m.txt", "latin-1")])
def test_values_are_fixed_unless_named_and_can_then_be_fitted(tmp_path, name, encoding):
    species = {"A": {"initialAmount": 3, "name": "µ"}}
    text = document(species, [reaction("r", {"A": 1}, {}, "c*k*A", {"k": 0.1})])
    path = tmp_path / name
    path.write_text(f'<?xml version="1.0" encoding="{encoding}"?>\n{text}', encoding)
    assert load_mechanism(path).parameters == []
    data = kinsym.Data(TIMES, 2 * np.exp(-0.8 * TIMES)[:, None], ["A"])
    result = kinsym.fit(kinsym.load(path, fit=["k", "[A]0"]), data)
    assert [result.values["k"], result.values["[A]0"]] == pytest.approx([0.8, 2], rel=1e-6)
