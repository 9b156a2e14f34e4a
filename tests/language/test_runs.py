"""Reading equilibria, vessels, events, settling, inputs and the response."""

import math

import pytest

from kinsym.base.errors import MechanismError, OptionError
from kinsym.language import parse_mechanism, with_fitted, write_formula
from kinsym.language.editing import in_units
from kinsym.language.formula import WAVELENGTH, Name, Number
from kinsym.language.statements import Equilibrium, Flow, Response, Setting
from kinsym.language.units.dimensions import Dimensions
from kinsym.language.units.working import WorkingUnits
from kinsym.language.warnings import lines_without_effect, undiluted_species


def constants(text):
    mechanism = parse_mechanism(text)
    return [[write_formula(each.constant) for each in steps] for steps in (mechanism.equilibria, mechanism.reactions)]


@pytest.mark.parametrize(
    ("text", "fast", "slow"),
    [
        ("A <=> B <=> C : equilibrium Ka, Kb", ["Ka", "Kb"], []),
        ("A <=> B <=> C : equilibrium Ka, equilibrium 10^-pK", ["Ka", "10^(-pK)"], []),
        ("A <=> B <=> C : equilibrium Ka, kf, kr", ["Ka"], ["kf", "kr"]),
        ("A <=> B <=> C : kf, kr, equilibrium Ka", ["Ka"], ["kf", "kr"]),
        ("E + S <=> ES -> E + P : equilibrium K, k", ["K"], ["k"]),
        ("A -> B\nB <=> C <=> D : equilibrium\nD -> 0", ["K2", "K3"], ["k1", "k4"]),
        ("A <=> B : equilibrium 0", ["0"], []),
        ("A <=> B : equilibrium, kr", [], ["equilibrium", "kr"]),
        ("A <=> B : equilibrium - x, kr", [], ["equilibrium - x", "kr"]),
        ("A -> B : equilibrium", [], ["equilibrium"]),
    ],
)
def test_which_constants_are_of_equilibria(text, fast, slow):
    assert constants(text) == [fast, slow]


def test_no_word_is_reserved():
    words = ["vessel", "response", "input", "from", "when", "set", "detailed", "wavelength", "d", "feed"]
    assert list(parse_mechanism("\n".join(f"{word} <=> X" for word in words)).species[2:]) == words[1:]
    values = "".join(f"{word} = 1\n" for word in words)
    mechanism = parse_mechanism(f"{values}A -> B : {'*'.join(words)}\nat 1: add volume to A\nbegin at steady")
    assert (mechanism.doses[0].amount, mechanism.begin) == (Name("volume"), Name("steady"))
    assert mechanism.parameters == ["volume", "steady"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("A<=1", "[A] <= 1"),
        ("A <-1", "[A] < -1"),
        ("1 ≤ A < 2", "1 <= [A] and [A] < 2"),
        ("(A + B)*2 ≥ t or t > 1 and not A < B", "([A] + [B])*2 >= t or t > 1 and not ([A] < [B])"),
        ("(A > 1 or (t) > 1) and d[B]/dt < 0", "([A] > 1 or t > 1) and d[B]/dt < 0"),
    ],
)
def test_conditions(typed, meant):
    assert write_formula(parse_mechanism(f"A -> B\nwhen {typed}: set A = 1").events[0].condition) == meant


def test_settings_are_of_species_or_of_values():
    mechanism = parse_mechanism(
        "A + H+ -> B : k\nat 1: set A = 0, k = 2, H+ = 3, [X] = 4\nbegin at steady state with [A]0 = 5"
    )
    found = [(each.name, each.is_species) for each in mechanism.events[0].settings]
    assert found == [("A", True), ("k", False), ("H+", True), ("X", True)]
    assert mechanism.settling.settings == (Setting("A", True, Number(5.0)),)
    assert (mechanism.species, mechanism.changing) == (("A", "H+", "B", "X"), ("k",))


def test_a_dose_keeps_its_place_among_timed_events():
    mechanism = parse_mechanism("A -> B\nat 5: add 1 to A\nat 5: set A = 0\nat 5: add 2 to A")
    assert [write_formula(each.settings[0].value) for each in mechanism.events] == ["[A] + 1", "0", "[A] + 2"]
    assert len(parse_mechanism("A -> B\nat 5: add 1 to A, add 2 to B\nwhen t > 1: set A = 0").doses) == 2


def test_an_input_is_not_fitted_and_may_give_a_species():
    mechanism = parse_mechanism("A + H+ <=> B : equilibrium T\ninput T, pH\nT = 298\n[H+] = 10^-pH")
    assert (mechanism.parameters, mechanism.quantities["pH"].value) == ([], None)
    with pytest.raises(OptionError, match="read from the data"):
        with_fitted(mechanism, ["T"])


def test_a_flow_to_infinity_has_no_end():
    assert parse_mechanism("A -> B\nvessel V = 1\nfrom 0 to inf: drain 1").vessel.flows[0].end is None


def test_responses():
    assert parse_mechanism("A -> 0\nresponse measured(irf)").response == Response(Number(0.0), column="irf")
    chirped = parse_mechanism("A -> 0 : wavelength\nresponse gaussian(wavelength, w), backsweep 9")
    assert chirped.response == Response(WAVELENGTH, Name("w"), backsweep=Number(9.0))


def test_what_stays_positive_in_a_fit():
    mechanism = parse_mechanism(
        "A <=> B : equilibrium K\nB <=> C : equilibrium 10^-pK\nvessel V\nfrom t1: feed F with A = c\n"
        "at 3: add volume v\nresponse gaussian(t0, w), period p"
    )
    signed = [name for name in mechanism.parameters if mechanism.quantities[name].lower == -math.inf]
    assert signed == ["pK", "t1", "t0"]


def test_only_what_water_makes_may_start_below_zero():
    assert parse_mechanism("0 <=> H+ + OH- : equilibrium 1e-14\n[H+]0 = -0.1").quantities["[H+]0"].value == -0.1
    with pytest.raises(MechanismError, match="cannot be negative"):
        parse_mechanism("H + G <=> HG : equilibrium 1\n[H]0 = -0.1")


def test_units_are_converted():
    text = (
        "H + G <=> HG : equilibrium 2000 M^-1\nvessel V = 50 mL\n"
        "from 30 s to 1 h: feed 2 mL/min with G = 2 M, H = 1 mM\n"
        "when [G] > 500 µM and t > 60 s, after 6 s: add volume v\nresponse gaussian(t0, 3 s)\nv ~ 2"
    )
    mechanism = parse_mechanism(text, units=WorkingUnits("min", "mM"))
    flow = mechanism.vessel.flows[0]
    numbers = [mechanism.equilibria[0].constant, mechanism.quantities["V"], flow.start, flow.end, flow.rate]
    numbers += [*flow.carries.values(), mechanism.events[0].delay, mechanism.response.width]
    numbers += [each.arguments[1] for each in mechanism.events[0].condition.arguments]
    assert [each.value for each in numbers] == pytest.approx([2, 0.05, 0.5, 60, 0.002, 2000, 1, 0.1, 0.05, 0.5, 1])
    dimensions = Dimensions(mechanism)
    assert [str(mechanism.units.unit_for(dimensions.of(name))) for name in ("v", "t0")] == ["L", "min"]
    assert "v has no unit" in mechanism.warnings[0]


def test_a_log_k_is_doubted_where_the_data_are_not_molar():
    mechanism = parse_mechanism("HA <=> H + A : equilibrium 10^logK\nA <=> B : equilibrium 10^x")
    assert in_units(mechanism, WorkingUnits("s", "M")) is mechanism
    (warning,) = in_units(mechanism, WorkingUnits("s", "mM")).warnings
    advised = parse_mechanism("HA <=> H + A : equilibrium " + warning.split("'")[1], units=WorkingUnits("s", "mM"))
    assert (advised.warnings, advised.equilibria[0].constant.arguments[1].value) == ((), 1000)


def test_a_variable_that_no_feed_dilutes_is_pointed_out():
    text = "vessel V = 1\nd[x]/dt = 1\nfrom 0: feed 1"
    assert "with x = 0" in undiluted_species(parse_mechanism(text))[0]
    assert parse_mechanism(f"{text} with x = 0").vessel.flows == (Flow(Number(0), None, Number(1), {"x": Number(0)}),)
    assert undiluted_species(parse_mechanism(f"{text} with x = 0")) == []


def test_a_constant_may_follow_what_is_in_no_equilibrium():
    mechanism = parse_mechanism("A <=> B : equilibrium x\nd[x]/dt = 1")
    assert isinstance(mechanism.equilibria[0], Equilibrium)


REFUSED = """\
B -> C : equilibrium K                                  | 2:3  | goes both ways
B <=> C : equilibrium K, k                              | 2:23 | needs 1 constant
B <=> C : kf, equilibrium K                             | 2:27 | reverse rate constant is due
B <=> C : equilibrium K, order B = 2                    | 2:32 | no orders
B <=> C : equilibrium (-2)                              | 2:23 | cannot be negative
B <=> C : equilibrium 2*[C]                             | 2:23 | cannot depend on C
B <=> C : equilibrium K; hold B, C                      | 2:23 | cannot shift
x <=> C : equilibrium K; d[x]/dt = 1                    | 3:2  | already changes x
x + B <=> C : equilibrium K; [x] = 1 - [C]              | 3:1  | cannot use C
B <=> C : equilibrium 2 mM                              | 2:23 | pure number
from 0: feed 1                                          | 2:9  | vessel V = 1
at 1: add volume 1                                      | 2:18 | vessel V = 1
vessel V = 1; vessel W = 1                              | 3:8  | already on line 2
vessel A = 1                                            | 2:8  | is a species
vessel V = 0                                            | 2:12 | above zero
vessel V = 1 + t                                        | 2:16 | cannot depend on time
vessel V = 1; input V                                   | 3:7  | is the volume
vessel V = 1; from 2 to 1: feed 1                       | 3:11 | ends before it starts
vessel V = 1; from A: feed 1                            | 3:6  | cannot depend
vessel V = 1; from 0: drain -1                          | 3:15 | cannot be negative
vessel V = 1; from 0: drain 1 with A = 1                | 3:9  | what is in the vessel
vessel V = 1; from 0: feed 1 with A = -1                | 3:25 | cannot be negative
vessel V = 1; from 0: feed 1 with A = 1; hold A         | 3:21 | is held
vessel V = 1 L; from 0: feed 1 mL                       | 3:14 | needs a unit such as
at 1: set A = 0, [A] = 1                                | 2:18 | twice
at 1: set a = 0                                         | 2:11 | Did you mean 'A'
at 1: set [A]0 = 0                                      | 2:11 | not an initial value
at 1: set x = 0; [x] = 2*A                              | 2:11 | given by a formula
at 1: set k = 0; k = 2*t                                | 2:11 | line 3 gives k at all times
at 1: set k = 0; input k                                | 2:11 | read from the data
at 1: set k = -1                                        | 2:15 | cannot be negative
set k = 1                                               | 2:1  | say when
at 1: set k = 0,5                                       | 2:16 | decimals with a point
at t: set k = 0                                         | 2:4  | cannot depend on time
at 1: remove 1 from A                                   | 2:7  | 'add' or 'set'
when A = 1: set k = 0                                   | 2:8  | never exactly equal
when A > 1, soon: set k = 0                             | 2:13 | 'after ...'
begin at steady state with k = A                        | 2:32 | cannot depend
begin at steady state; begin at steady state            | 3:10 | already on line 2
input k; k ~ 1                                          | 2:7  | cannot be fitted
input K                                                 | 2:7  | Did you mean 'k'
input A                                                 | 2:7  | is a species
response gaussian(0, -1)                                | 2:22 | cannot be negative
response gaussian(t, 1)                                 | 2:19 | cannot depend on time
response gaussian(c, 1); c = 2*wavelength               | 3:7  | only in the 'response' line
response gaussian(d*(wavelength - 550 nm), 1)           | 2:19 | pure number
response lorentzian(0, 1)                               | 2:10 | 'gaussian' or 'measured'
response measured(irf), backsweep 1                     | 2:25 | needs a Gaussian
response measured(a); response measured(b)              | 3:10 | already on line 2
B -> C : rate = d[C]/dt                                 | 2:17 | d[C]/dt needs d[C]/dt
B <=> C : equilibrium 1; B -> D : rate = v; v = d[C]/dt | 3:17 | circular
[B]0 = d[A]/dt                                          | 2:9  | cannot depend
detailed balance                                        | 2:1  | nothing to balance
"""


@pytest.mark.parametrize("row", REFUSED.splitlines(), ids=lambda row: row.partition("  ")[0])
def test_what_is_refused(row):
    lines, place, words = map(str.strip, row.split("|"))
    with pytest.raises(MechanismError) as caught:
        parse_mechanism("A -> B : k\n" + lines.replace("; ", "\n"))
    assert str(caught.value).startswith(f"<text>:{place}: ")
    assert words in str(caught.value)


def test_a_hyphenated_steady_state_stays_a_difference_with_a_warning():
    mechanism = parse_mechanism("A -> B\nbegin at steady-state")
    assert mechanism.settling is None
    assert "no hyphen" in lines_without_effect(mechanism)[0]
    assert not lines_without_effect(parse_mechanism("A -> B\nbegin at steady-state\nsteady = 2\nstate = 1"))
