"""Events, changing compartments and fast reactions, in and out. libroadrunner has no fast reactions: formulas do."""

import numpy as np
import pytest
from sbml.documents import by_kinsym, by_roadrunner, document, event, reaction

import kinsym
from kinsym import Model
from kinsym.exchange.sbml import parse_sbml, write_sbml
from kinsym.language import parse_mechanism

TIMES = np.linspace(0, 3, 14)  # none is an event's own
AMOUNT = {"initialAmount": 3, "hasOnlySubstanceUnits": "true"}


def decay(events=(), species=None, law="c*k*A", parameters=None, **parts):
    reactions = [reaction("r", {"A": 1}, {"B": 1}, law)]
    return document(
        {"A": 1, "B": 0.2, **(species or {})}, reactions, {"k": 1, **(parameters or {})}, events=events, **parts
    )


MODELS = {
    "conditions, delays and their options": decay(
        [
            event("A < 0.6 && k < 3", {"A": "A + B", "k": "k*1.5"}, delay="0.1*k"),
            event("xor(B > 0.5, time > 2.2)", {"B": "B/2"}, delay="0.3", early="false"),
            event("A > 0.9", {"B": "5"}, delay="0.5", persistent="false"),
            event("A < 2", {"A": "0"}, initialValue="true"),
        ]
    ),
    "priorities at one moment": decay(
        [
            event("time >= 1", {"A": "2*A"}, priority="1", early="false"),
            event("time >= 1", {"A": "A + 1"}, priority="2", early="false"),
            event("time >= 1", {"B": "A"}, priority="0"),
        ]
    ),
    "a start that does not follow a set value": decay(
        [event("late(time)", {"k": "3"})],
        law="c*(k + p)*A",
        parameters={"p": None},
        initial={"p": "k/2"},
        functions={"late": "lambda(x, x > 1)"},
    ),
    "a growing compartment": decay(
        species={"B": AMOUNT, "H": {"initialConcentration": 2, "boundaryCondition": "true"}, "R": 1},
        law="c*k*A*H + R/10",
        rates={"c": "0.3*c - B/20", "R": "-R"},
    ),
    "a compartment by a formula": decay(assigned={"c": "2 + sin(time) + piecewise(1, time > 1, 0)"}),
    "a compartment that an event sets": decay([event("A < 0.5", {"c": "c*2"}), event("time >= 2", {"A": "1"})]),
}


@pytest.mark.parametrize("text", MODELS.values(), ids=MODELS)
def test_roadrunner_agrees_on_what_is_read(text):
    found = by_kinsym(text, TIMES)
    for key, expected in by_roadrunner(text, TIMES).items():
        assert found[key] == pytest.approx(expected, rel=1e-6, abs=1e-8), key


def test_the_rate_of_a_concentration_counts_its_dilution():
    text = decay(law="0", rates={"c": "1"}, parameters={"v": None}, assigned={"v": "rateOf(A)", "B": "v"})
    text = text.replace(
        'id="B" compartment="c" hasOnlySubstanceUnits="false" boundaryCondition="false"',
        'id="B" compartment="c" hasOnlySubstanceUnits="false" boundaryCondition="true"',
    )
    assert by_kinsym(text, TIMES)["B"] == pytest.approx(-2 / (2 + TIMES) ** 2)


def fast(law, species=None, **parts):
    reactions = [
        reaction("f", {"A": 1}, {"B": 1}, law, fast="true"),
        reaction("r", {"B": 1}, {}, "c*B", fast="false"),
    ]
    return document({"A": 1, "B": 1, **(species or {})}, reactions, {"kf": 3, "kr": 1}, version=1, **parts)


HELD = {"initialConcentration": 0.5, "boundaryCondition": "true"}


@pytest.mark.parametrize(
    ("text", "ratio"),
    [
        (fast("c*(kf*A - kr*B)"), 3),
        (fast("-(kr*B^2 + -1*kf*A^2)"), 3**0.5),
        (fast("kf*A*H - kr*B", {"H": HELD}), 1.5),
        (fast("kf*A"), 1e300),
        (fast("-kf*A*B"), 0),
    ],
)
def test_a_fast_reaction_stays_where_its_rate_is_zero(text, ratio):
    share = ratio / (1 + ratio)
    found = by_kinsym(text, TIMES)
    assert found["B"] == pytest.approx(2 * share * np.exp(-share * TIMES), abs=1e-8)
    assert found["A"] == pytest.approx(2 * (1 - share) * np.exp(-share * TIMES), abs=1e-8)


def test_a_fast_reaction_between_compartments_conserves_amounts():
    text = fast("kf*A - kr*B", {"A": {"initialConcentration": 1, "compartment": "d"}}, compartments={"c": 2, "d": 5})
    found = by_kinsym(text, TIMES)
    assert found["A"] == pytest.approx(7 / 11 * np.exp(-6 / 11 * TIMES))  # 5 A + 2 B, with B = 3 A, loses 2 B
    assert found["B"] == pytest.approx(3 * found["A"])


REACTOR = """
A + B -> C : k
hold W
vessel V = 2
from 0.1 to 1.5: feed 0.4*(1 + t) with B = 3
from 1: drain 0.3
at 2: add volume V/4 with A = 1.3
at 2.5: add 0.2 to B
at 2.7: add volume 1 with A = 1, set B = 0.5
at 2.9: set V = 1
when [C] > 0.3, after 0.2: set k = 2*k, C = 0.1
k ~ 0.8
[A]0 = 3/V
[W]0 = 55
observe n = V*[C]*[W]
"""
EVENTS = """
A -> B : k
when [A] < 0.5 and t < 2.5, after 0.1, if still so: set A = 1, k = k/2
at 2.1: set B = 0
begin at 0.3
when [B] < 0.1: add 0.3 to B
k ~ 2
[A]0 = k/2
"""


@pytest.mark.parametrize("kin", [REACTOR, EVENTS], ids=["reactor", "events"])
def test_what_is_written_simulates_alike_everywhere(kin):
    model = kinsym.parse(kin)
    text = write_sbml(parse_mechanism(kin))
    expected = model.simulate(TIMES, rtol=1e-10).concentrations.T
    edited = text.replace("</sbml>", "<!-- edited --></sbml>")
    for found in (by_roadrunner(text, TIMES), by_kinsym(text, TIMES), by_kinsym(edited, TIMES)):
        assert np.array([found[name] for name in model.species]) == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert Model(parse_sbml(text)).parameters == Model(parse_sbml(edited)).parameters == ["k"]


def test_a_vessel_comes_back_as_one_until_the_file_is_changed():
    mechanism = parse_mechanism(REACTOR)
    text = write_sbml(mechanism)
    assert parse_sbml(text.replace("\n", "\r\n")).vessel == mechanism.vessel
    assert parse_sbml(text, fit=["V"]).parameters == ["V"]
    assert parse_sbml(text.replace('value="0.8"', 'value="0.5"')).quantities["k"].value == 0.5


def test_equilibria_go_out_as_fast_reactions_and_come_back():
    kin = "HA <=> H+ + A- : equilibrium Ka\n0 <=> H+ + OH- : equilibrium 1e-14\n"
    kin += "A- -> P : max(k, 0.1)\n[HA]0 = 0.1\nKa ~ 1e-3\nk = 2"
    text = write_sbml(parse_mechanism(kin))
    assert text.count('fast="true"') == 2
    model, found = kinsym.parse(kin), by_kinsym(text, TIMES)
    assert found["H+"] * found["A-"] == pytest.approx(1e-3 * found["HA"])
    assert found["P"] == pytest.approx(model.simulate(TIMES).concentrations[:, model.species.index("P")], rel=1e-6)
