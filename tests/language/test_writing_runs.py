"""Equilibria, vessels, events, settling, inputs and responses survive being written and read again."""

from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st
from language.strategies import SPECIES

from kinsym.language import parse_mechanism, with_values, write_mechanism

# Every keyword can still be a name.
NAMES = ["K", "equilibrium", "volume", "to", "set", "add", "with", "if", "and", '"not"', '"wavelength"', "after", "d"]
NAMES += ["steady", "period", "input", "from", "when", "response", '"a, b: c"']
MANNERS = ["not at the start", "if still so"]


@st.composite
def runs(draw):
    a, b, c, fed = draw(st.permutations(SPECIES))[:4]
    used = {}

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    def maybe(text):
        return text() if draw(st.booleans()) else ""

    def value():
        name = one_of(*NAMES)
        used[name] = one_of("= 2", "~ 0.5", "~ ? in [1, 2]")
        return one_of("({})", "2*({})", "(-{0}*-{0})", "10^-({})").format(name)

    def condition(depth=0):
        if depth > 1 or draw(st.booleans()):
            left = one_of(f"[{a}]", "t", f"(t + [{c}])*3", f"d[{c}]/dt", "T")
            return f"{left} {one_of('<', '<=', '>', '>=', '≤', '≥')} {value()}"
        return one_of("{} and {}", "{} or {}", "({}) and not ({})").format(condition(depth + 1), condition(depth + 1))

    def action():
        return one_of(
            lambda: f"set [{a}] = {value()}, k = 2*k",
            lambda: f"set {b} = 0, add {value()} to {c}",
            lambda: f"add volume {value()} with {a} = {value()}, {c} = 1",
        )()

    def manner():
        words = [maybe(lambda: f", after {value()}"), maybe(lambda: f", priority {value()}")]
        return "".join(words + [f", {each}" for each in MANNERS if draw(st.booleans())])

    lines = [f"{a} + {b} <=> 2 {c} : equilibrium {value()}", f"{c} -> 0 : k*T", f"vessel V {one_of('= 1', '~ 2')}"]
    lines += ["input T" + one_of("", " = 298"), "k = 3"]
    extras = [
        lambda: f"0 <=> {b} : equilibrium {value()}",
        lambda: f"from 0{maybe(lambda: f' to {value()}')}: feed {value()} with {fed} = {value()}",
        lambda: f"from {value()}: drain {value()}",
        lambda: f"at {value()}{maybe(lambda: ', priority 1')}: {action()}",
        lambda: f"when {condition()}{manner()}: {action()}",
        lambda: f"when {condition()}{manner()}, with values from then: set [{a}] = {value()}",
        lambda: f"when {condition()}: {action()}",
        lambda: f"when {condition()}, after 1: {action()}, add volume {value()}, set k = 0",
        lambda: f"at 3: add {value()} to {a}",
        lambda: "begin at steady state" + maybe(lambda: " with k = 0") + maybe(lambda: f" if {value()} > 1"),
        lambda: f"observe heat = -2*V*d[{c}]/dt^2",
        one_of(
            lambda: f"response gaussian({value()}*wavelength, {value()}), backsweep {value()}",
            lambda: f'response measured("the lamp"{maybe(lambda: f", {value()}")}), period {value()}',
        ),
    ]
    lines += filter(None, map(maybe, extras))
    text = "\n".join(draw(st.permutations(lines)))
    return "".join(f"{name} {given}\n" for name, given in used.items() if name in text) + text


@settings(derandomize=True, deadline=None, max_examples=60)
@given(runs())
def test_a_written_mechanism_parses_back(text):
    mechanism = parse_mechanism(text)
    again = parse_mechanism(write_mechanism(mechanism))
    assert set(again.species) == set(mechanism.species)
    assert replace(again, text=text, species=mechanism.species) == mechanism
    assert again.parameters == mechanism.parameters


def test_a_tidy_file_is_written_as_it_was():
    text = (
        "H + G <=> HG : equilibrium K\nHG -> P : k\n\ninput T\nvessel V = 1\n\nobserve v = T*d[P]/dt\n\n"
        "begin at steady state with k = 0\nfrom 0 to 15: feed 0.1 with G = 2\nfrom 0: drain 0.1\n"
        "at 10: add volume 0.02 with H = 1.3\nwhen [H] < 0.1 and t > 2, after 1: set [H] = 1\n"
        "response measured(irf), period 12.5\n"
    )
    assert write_mechanism(parse_mechanism(text)) == text


def test_a_value_that_is_set_keeps_its_role():
    mechanism = with_values(parse_mechanism("A -> B : k*T\nvessel V\ninput T"), {"V": 2, "T": 300})
    again = parse_mechanism(mechanism.text)
    assert (again.vessel.volume, again.logged, again.parameters) == ("V", ("T",), ["k"])
    assert (again.quantities["V"].value, again.quantities["T"].value) == (2, 300)
