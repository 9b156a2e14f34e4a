import pytest

from kinsym.language import parse_mechanism
from kinsym.language.formula import Call, Concentration, Name, Number


@pytest.mark.parametrize(
    ("text", "reactants", "products"),
    [
        *((f"{left} -> B", {"A": 2}, {"B": 1}) for left in ("2 A", "2A", "2*A", "2 * A", "A + A", "2×A", "2·A")),
        *((f"A{arrow}B", {"A": 1}, {"B": 1}) for arrow in ("->", "-->", "→", " --> ", " –> ")),
        ("A+B->C", {"A": 1, "B": 1}, {"C": 1}),
        ("A+2B->3C", {"A": 1, "B": 2}, {"C": 3}),
        ("2E1 -> P", {"E1": 2}, {"P": 1}),
        ("2e- + 2H+ -> H2", {"e-": 2, "H+": 2}, {"H2": 1}),
        ("H2 + 0.5 O2 -> H2O", {"H2": 1, "O2": 0.5}, {"H2O": 1}),
        ("1/2 O2 + ½N2 -> NO", {"O2": 0.5, "N2": 0.5}, {"NO": 1}),
        ("A -> 1e-3 B", {"A": 1}, {"B": 0.001}),
        ("H+ + OH- -> H2O", {"H+": 1, "OH-": 1}, {"H2O": 1}),
        ("OH-+H+->H2O", {"OH-": 1, "H+": 1}, {"H2O": 1}),
        ("OH--->X", {"OH-": 1}, {"X": 1}),
        ("[Fe(CN)6]3- + e- -> [Fe(CN)6]4-", {"[Fe(CN)6]3-": 1, "e-": 1}, {"[Fe(CN)6]4-": 1}),
        ("(CH3)3CCl -> P", {"(CH3)3CCl": 1}, {"P": 1}),
        ("Ca++ + SO4^2- -> CaSO4(s)", {"Ca++": 1, "SO4^2-": 1}, {"CaSO4(s)": 1}),
        ("Fe3+(aq) + E.S -> A* + t-BuCl", {"Fe3+(aq)": 1, "E.S": 1}, {"A*": 1, "t-BuCl": 1}),
        ("O2 + 2* -> 2 O*", {"O2": 1, "*": 2}, {"O*": 2}),
        ("SO₄²⁻ + 2 ·OH -> α", {"SO₄²⁻": 1, "·OH": 2}, {"α": 1}),
        ('"1-butene" + 2 "a -> b" -> "x); import os #"', {"1-butene": 1, "a -> b": 2}, {"x); import os #": 1}),
        ("0 -> A", {}, {"A": 1}),
        ("A->0:k#sink", {"A": 1}, {}),
        ("Co + CO -> hold + at + local + d", {"Co": 1, "CO": 1}, {"hold": 1, "at": 1, "local": 1, "d": 1}),
    ],
)
def test_species_and_coefficients(text, reactants, products):
    (reaction,) = parse_mechanism(text).reactions
    assert (reaction.reactants, reaction.products) == (reactants, products)
    assert reaction.orders == {name: Number(count) for name, count in reactants.items()}


@pytest.mark.parametrize("arrow", ["<=>", "<->", "<==>", "⇌"])
def test_a_reversible_step_is_two_reactions_forward_first(arrow):
    forward, reverse = parse_mechanism(f"2A{arrow}B : kf, kr").reactions
    assert (forward.reactants, forward.constant) == ({"A": 2}, Name("kf"))
    assert (reverse.reactants, reverse.products, reverse.constant) == ({"B": 1}, {"A": 2}, Name("kr"))


def test_unnamed_constants_are_numbered_by_step_through_the_file():
    mechanism = parse_mechanism("E + S <=> ES -> E + P\nP -> Q : slow\nQ <=> R")
    assert mechanism.parameters == ["k1", "k_1", "k2", "slow", "k4", "k_4"]
    assert mechanism.species == ("E", "S", "ES", "P", "Q", "R")


def test_names_from_mathematics_and_python_are_ordinary():
    mechanism = parse_mechanism("E + S -> I : beta\nI -> N + O : lambda\nLi + Si -> Q : gamma\nnp + y -> p + x0 : pi")
    assert mechanism.parameters == ["beta", "lambda", "gamma", "pi"]
    assert len(mechanism.species) == 12


@pytest.mark.parametrize("word", ["hold", "at", "local", "rate", "order", "observe", "begin", "d", "step", "exp", "in"])
def test_keywords_are_ordinary_names(word):
    as_constant = parse_mechanism(f"A -> B : {word}, order A = 2\n{word} ~ 2 in [1, 3]\nlocal {word}")
    assert as_constant.quantities[word].value == 2
    as_species = parse_mechanism(f"{word} -> B : k, order {word} = 2\n[{word}]0 = 1\nhold {word}\nobserve y = {word}")
    assert as_species.held == (word,)
    assert as_species.quantities["y"].formula == Concentration(word)


def test_orders_go_to_the_direction_that_consumes_the_species():
    forward, reverse = parse_mechanism("A + B <=> C : k1, k2, order [A] = 1/2, order C = n").reactions
    assert forward.orders == {"A": Number(0.5), "B": Number(1)}
    assert reverse.orders == {"C": Name("n")}


def test_a_catalyst_may_have_an_order_without_being_in_the_reaction():
    mechanism = parse_mechanism("A -> B : order H+ = -1\nhold H+")
    assert mechanism.reactions[0].orders == {"A": Number(1), "H+": Number(-1)}
    assert mechanism.parameters == ["k1"]


def test_a_rate_law_on_a_reversible_step_is_the_net_rate():
    (reaction,) = parse_mechanism("A <=> B : rate = A - B").reactions
    assert reaction.rate == Call("+", (Concentration("A"), Call("neg", (Concentration("B"),))))
    assert (reaction.constant, reaction.orders) == (None, {})


def test_catalysts_and_held_species_do_not_change():
    mechanism = parse_mechanism("2 A + Cat + H+ -> B + Cat\nhold H+")
    assert mechanism.changes(mechanism.reactions[0]) == {"A": -2, "B": 1}
