"""Cycles of equilibria, and detailed balance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

import kinsym
from kinsym.base.errors import MechanismError, OptionError
from kinsym.language import parse_mechanism, with_fitted, with_values, write_formula
from kinsym.language.cycles import contradiction, step_cycles
from kinsym.language.formula.evaluation import value_of


def triangle(first, second, third, more=""):
    return f"A <=> B : equilibrium {first}\nB <=> C : equilibrium {second}\nA <=> C : equilibrium {third}\n{more}"


@pytest.mark.parametrize(
    "text",
    [
        triangle(2, 3, 6),
        triangle(2, "1/3", 0.667),
        triangle(1.23e4, 4.56e-7, 5.6e-3),
        triangle("10^-4.76", "10^-2.13", "1.3e-7"),
        triangle("a", "b", "a*b"),
        triangle("a", "b", "c", "c = a*b"),
        triangle("10^-a", "10^-b", "10^-(a + b)"),
        triangle("exp(a/T)", 2, "2*exp(a/T)", "input T"),
        "A <=> B : equilibrium 3\n2 B <=> 2 A : equilibrium 1/9",
        "A + H <=> B : equilibrium 1e7\nA <=> B : equilibrium 1\nhold H\n[H]0 = 1e-7",
    ],
)
def test_a_cycle_that_agrees_with_itself_is_accepted(text):
    assert contradiction(parse_mechanism(text)) is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (triangle(2, 3, 7), "3:23: .*is 7, and must be 6. See lines 1, 2, 3"),
        (triangle(2, 3, 6.1), "must be 6"),
        (triangle(1e3, 1e3, 2e6), "must be 1e\\+06"),
        (triangle(2, 3, 0), "must be 6"),
        (triangle("a", "b", "c"), r"Write 'c = a\*b'"),
        (triangle("a", "b", "c", "a ~ 2\nb ~ 3\nc ~ 6"), r"Write 'c = a\*b'"),
        (triangle("a", "b", "2*a*b"), r"must be a\*b"),
        (triangle("a", 3, 6, "a = 2\nat 1: set a = 4"), r"a\*3"),
        ("A + H <=> B : equilibrium 1e7\nA <=> B : equilibrium 1\nhold H\n[H]0 = 1e-6", "must be 10"),
    ],
)
def test_a_cycle_that_contradicts_itself_is_refused(text, words):
    with pytest.raises(MechanismError, match=words):
        parse_mechanism(text)


def test_an_unnamed_constant_that_closes_a_cycle_is_derived():
    mechanism = parse_mechanism("A <=> B <=> C <=> A : equilibrium")
    assert mechanism.parameters == ["K1", "K2"]
    assert write_formula(mechanism.quantities["K3"].formula) == "1/(K1*K2)"


def test_later_values_cannot_break_a_cycle():
    text = triangle("a", "b", "c", "a = 2\nb = 3\nc = 6\n[A]0 = 1")
    mechanism = parse_mechanism(text)
    assert with_values(mechanism, {"a": 4, "c": 12}).quantities["a"].value == 4
    with pytest.raises(OptionError, match="must be 12"):
        with_values(mechanism, {"a": 4})
    with pytest.raises(OptionError, match="follows from the other constants"):
        with_fitted(mechanism, ["a"])
    with pytest.raises(OptionError, match="must be 12"):
        kinsym.parse(text).simulate([0], {"a": 4})


@pytest.mark.parametrize(
    ("text", "ratios"),
    [
        ("A <=> B <=> C <=> A", ["k1*k2*k3/(k_1*k_2*k_3)"]),
        ("A -> B : a\nA + C <=> B + C : c, d\nB -> A : b", ["c*b/(a*d)"]),
        ("A <=> B : equilibrium K\nB <=> C : a, b\nA <=> C : c, d", ["K*a*d/(c*b)"]),
        ("A <=> B <=> C -> A", []),
        ("0 <=> A <=> B <=> 0", []),
        ("A + ATP <=> B + ADP\nB <=> A\nhold ATP, ADP", []),
    ],
)
def test_which_steps_form_cycles(text, ratios):
    assert [write_formula(cycle.ratio()) for cycle in step_cycles(parse_mechanism(text))] == ratios


SIDES = st.sampled_from(["A", "B", "C", "2 A", "A + B", "B + C", "A + C", "3 B"])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.lists(SIDES, min_size=2, max_size=2, unique=True), min_size=4, max_size=7, unique_by=frozenset))
def test_detailed_balance_leaves_a_state_in_which_every_step_rests(steps):
    mechanism = parse_mechanism("\n".join([*map(" <=> ".join, steps), "detailed balance"]))
    values = dict(zip(mechanism.parameters, np.random.default_rng(0).uniform(0.5, 2, 14), strict=False))
    constants = np.log([value_of(each.constant, mechanism.quantities, values) for each in mechanism.reactions])
    changes = [mechanism.changes(each) for each in mechanism.reactions[::2]]
    cycles = null_space([[each.get(name, 0) for each in changes] for name in mechanism.species])
    assert (constants[::2] - constants[1::2]) @ cycles == pytest.approx(0, abs=1e-9)
    assert len(mechanism.parameters) == 2 * len(steps) - cycles.shape[1]


def test_detailed_balance_derives_the_constant_of_which_least_is_said():
    text = "A <=> B <=> C <=> A\ndetailed balance\nk_3 = 1\nk3 ~ 1 ± 0.1\nk_2 ~ 1 in [0, 5]\nk2 ~ 1\nk1 ~ 1"
    assert "k_1" not in parse_mechanism(text).parameters
    with pytest.raises(MechanismError, match="None of its constants is free"):
        parse_mechanism("A <=> B <=> C <=> A : 1, 2, 3, 4, 5, 6\ndetailed balance")


def test_a_fit_says_how_far_it_is_from_detailed_balance():
    text = "A <=> B <=> C <=> A\n[A]0 = 1\nk1 = 2\nk_1 = 1\nk2 = 1\nk_2 = 1\nk3 = 1\nk_3 ~ 1\n"
    model = kinsym.parse(text)
    assert "k1*k2*k3/(k_1*k_2*k_3) = 2 at the starts" in model.describe("balance")
    data = model.simulate_data(np.linspace(0.1, 3, 20), {"k_3": 0.5}, noise=0.01)
    result = kinsym.fit(model, data, intervals="linear")
    (remark,) = [each for each in result.remarks if "detailed balance" in each]
    ratio, error = map(float, remark.split("gives ")[1].split(",")[0].split(" ± "))
    assert ratio == pytest.approx(2 / result.values["k_3"], rel=1e-3)
    assert error / ratio == pytest.approx(result.errors["k_3"] / result.values["k_3"], rel=0.05)
    assert "errors away" in remark
