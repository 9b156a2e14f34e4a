"""Events that meet at one moment, and fast reactions that meet at one species. The values are worked out by formula."""

import numpy as np
import pytest
from sbml.documents import by_kinsym, by_roadrunner, document, event, reaction

import kinsym
from kinsym import Model
from kinsym.exchange.sbml import parse_sbml, write_sbml
from kinsym.language import parse_mechanism

TIMES = [0, 1.5, 3]


def test_events_act_in_a_model_of_parameters_alone():
    text = document(
        parameters={"y": 0, "z": None}, assigned={"z": "y + c"}, events=[event("time >= 2", {"y": "1", "c": "5"})]
    )
    run = Model(parse_sbml(text)).simulate(TIMES)
    assert run.concentrations[:, run.species.index("y")].tolist() == [0, 0, 1]
    assert run.observables["z"].tolist() == [2, 2, 6]


def test_a_value_from_the_triggers_time_meets_the_size_of_its_own():
    events = [
        event("time >= 1", {"c": "4", "B": "7"}, priority="2"),
        event("time >= 1", {"A": "B"}, priority="1"),
        event("time >= 1", {"C": "B + time"}, delay="1"),
        event("time >= 2.5", {"D": "-1"}),
    ]
    found = by_kinsym(document({"A": 1, "B": 3, "C": 0, "D": 0}, events=events), TIMES)
    assert [found[key][-1] for key in "ABCD"] == pytest.approx([3, 3.5, 4, -1])


def test_time_has_no_precedence_at_the_start():
    events = [
        event("z < 0.5", {"y": "10*y + 1"}, priority="2", early="false"),
        event("time >= 0", {"y": "10*y + 2"}, priority="1", early="false"),
        event("y < 0.5", {"z": "1"}, priority="0"),
    ]
    found = by_kinsym(document({"y": 0, "z": 0}, events=events), TIMES)
    assert (found["y"][0], found["z"][0]) == (12, 1)


def test_what_is_read_holds_for_other_times():
    events = [event("time >= a", {"A": "A + 1"}), event("time >= b", {"A": "A + 1"}, initialValue="true")]
    model = Model(parse_sbml(document({"A": 0}, parameters={"a": 1, "b": 2}, events=events)))
    assert [model.simulate([3], {"b": b}).concentrations[0, 0] for b in (2, 1, 0)] == [2, 1, 1]
    events[1] = event("time >= b", {"A": "A + 1"})
    model = Model(parse_sbml(document({"A": 0}, parameters={"a": 1, "b": 2}, events=events)))
    assert [model.simulate([3], {"b": b}).concentrations[0, 0] for b in (2, 1, 0)] == [2, 1, 2]


def test_a_parameter_that_an_event_changes_is_fitted_by_its_own_name():
    decay = [reaction("r", {"A": 1}, {}, "c*k*w*A")]
    text = document(
        {"A": 1}, decay, {"k": 1, "w": None}, initial={"w": "2*k"}, events=[event("time >= 1", {"k": "0.7"})]
    )
    model = Model(parse_sbml(text, fit=["k"]))
    assert model.parameters == ["k"]
    assert model.simulate([2], {"k": 0.5}).concentrations[0, 0] == pytest.approx(np.exp(-0.5 - 0.7))


def test_an_export_keeps_the_order_of_each_moment():
    kin = """A -> B : 0.5
        [A]0 = 1
        at 0: set A = 3
        when [A] < 2: add 1 to B
        when [A] > 2.5, not at the start: add 10 to B
        when [A] > 0.01, not at the start: add 100 to B
        at 2: set A = 2*[A]
        at 2: set A = [A] + 1
        at 2: set A = 3*[A]
        at 2, priority 1: set A = [A]^2
        at 2: add 0.5 to A"""
    text = write_sbml(parse_mechanism(kin))
    expected = kinsym.parse(kin).simulate(TIMES, rtol=1e-10).concentrations.T
    assert expected[1, 0] == 10
    for found in (by_roadrunner(text, TIMES), by_kinsym(text, TIMES)):
        assert np.array([found["A"], found["B"]]) == pytest.approx(expected, rel=1e-6)


def test_an_event_before_all_else_is_done_before_conditions_are_looked_at():
    kin = "A -> B : k\nk = 0\n[A]0 = 1\nwhen t >= 1 and [A] < 2: set B = 1\nat 1, before all else: set A = 5"
    assert kinsym.parse(kin).simulate([2]).concentrations.tolist() == [[5, 0]]
    with pytest.raises(kinsym.MechanismError, match="'before all else' beside 'when'"):
        write_sbml(parse_mechanism(kin))
    with pytest.raises(kinsym.MechanismError, match="needs a plain time"):
        kinsym.parse(kin.replace("[A] < 2:", "[A] < 2, before all else:"))


def network(*steps, species=None, parameters=None, **parts):
    """Each step is its reactants, its products and its law."""
    reactions = [
        reaction(f"f{index}", dict.fromkeys(left, 1), dict.fromkeys(right, 1), law, fast="true")
        for index, (left, right, law) in enumerate(steps)
    ]
    return document(
        {"A": 1, "B": 0, "C": 0, **(species or {})}, reactions, {"k": 3, **(parameters or {})}, version=1, **parts
    )


ABSENT = {"E": {"initialConcentration": 0, "boundaryCondition": "true"}}
AT_REST = {
    "opposed": (network(("A", "B", "k*A"), ("B", "A", "B")), [1, 3, 0]),
    "parallel": (network(("A", "B", "k*A - B"), ("A", "B", "A - B")), [1, 2, 0]),
    "branching": (network(("A", "B", "c*k*A"), ("A", "C", "c*A")), [0, 3, 1]),
    "a cycle": (network(("A", "B", "k*A"), ("B", "C", "2*B"), ("C", "A", "C")), [2, 3, 6]),
    "a driven cycle": (network(("A", "B", "k*A - B"), ("B", "C", "B - C"), ("C", "A", "C - A")), [3, 7, 5]),
    "no constant": (network(("A", "B", "k*A"), parameters={"k": 0}), [1, 0, 0]),
    "no catalyst": (network(("AE", "BE", "E*A - E*B"), species=ABSENT), [1, 0, 0]),
    "no way back": (network(("A", "B", "A - k*B"), parameters={"k": 0}), [0, 1, 0]),
}


@pytest.mark.parametrize(("text", "shares"), AT_REST.values(), ids=AT_REST)
def test_fast_reactions_are_at_rest_together(text, shares):
    found = by_kinsym(text, TIMES)
    for key, share in zip("ABC", shares, strict=True):
        assert found[key] == pytest.approx(share / sum(shares), abs=1e-9)


def test_a_fast_reaction_makes_each_species_by_its_own_conversion_factor():
    doubled = {"B": {"initialConcentration": 0.5, "conversionFactor": "g"}}
    text = network(
        ("A", "B", "k*A - B"), species=doubled, parameters={"g": 2}, events=[event("time >= 2", {"B": "B + 1"})]
    )
    found = by_kinsym(text, TIMES)
    assert 2 * found["A"] + found["B"] == pytest.approx([2.5, 2.5, 3.5])
    assert found["B"] == pytest.approx(3 * found["A"])


def test_a_fast_reaction_waits_for_its_constant():
    text = network(("A", "B", "k*(3*A - B)"), parameters={"k": 0}, events=[event("time >= 2", {"k": "1"})])
    assert by_kinsym(text, TIMES)["A"] == pytest.approx([1, 1, 0.25])


def test_a_fast_reaction_follows_a_growing_compartment():
    found = by_kinsym(network(("AB", "C", "c*(k*A*B - C)"), species={"B": 2}, rates={"c": "1"}), TIMES)
    assert 3 * found["A"] * found["B"] == pytest.approx(found["C"])
    assert found["A"] + found["C"] == pytest.approx(2 / (2 + np.array(TIMES)))


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("compete", network(("A", "B", "A"), ("A", "C", "A^2"))),
        ("compete", network(("A", "B", "k*A"), ("A", "C", "A"), initial={"B": "k"})),
        ("can stop", network(("A", "B", "k*(A - B)"), events=[event("time >= 2", {"k": "0"})])),
        ("can stop", network(("A", "B", "piecewise(k, time < 1, 0)*A"))),
        ("never come to rest", network(("A", "B", "k"))),
        (
            "cannot all be at rest",
            network(("AB", "C", "A*B - C"), ("C", "D", "C - D"), ("AB", "D", "k*A*B - D"), species={"D": 0}),
        ),
    ],
)
def test_fast_reactions_that_no_equilibrium_stands_for_are_refused(words, text):
    with pytest.raises(kinsym.MechanismError, match=rf"^m\.xml:\d+:.*{words}"):
        parse_sbml(text, "m.xml")
