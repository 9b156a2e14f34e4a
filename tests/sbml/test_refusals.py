import contextlib
import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml.documents import document, event, math, reaction, tag

from kinsym.base.errors import KinsymError, MechanismError, OptionError
from kinsym.exchange.sbml import parse_sbml, write_sbml
from kinsym.language import parse_mechanism


def decay(law="k*A", **parts):
    return document({"A": 1}, [reaction("r", {"A": 1}, {}, law)], {"k": 1, "p": 1}, **parts)


DOUBLING = {f"f{n}": f"lambda(x, f{n + 1}(x) + f{n + 1}(x))" for n in range(40)} | {"f40": "lambda(x, x)"}
REFUSED = [
    ("delays", decay("delay(A, 1)")),
    ("algebraic rules", decay(rules=[tag("algebraicRule", math("p - 1"))])),
    ("constraints", decay(constraints=[tag("constraint", math("A > 0"))])),
    ("law of mass action", document({"A": 1}, [reaction("r", {"A": 1}, {}, "A/(1 + A)", fast="true")], version=1)),
    ("assignment rule sets as well", decay(assigned={"p": "time"}, events=[event("A < 0.5", {"p": "1"})])),
    ("no kinetic law", decay(None)),
    ("infinity", decay("INF*A")),
    ("nothing with the id 'K'. Did you mean 'k'", decay("K*A")),
    ("depends on itself", decay(assigned={"k": "p", "p": "k"})),
    ("calls itself", decay("f(A)", functions={"f": "lambda(x, f(x))"})),
    ("the limit", decay("f0(A)", functions=DOUBLING)),
    ("a rule sets as well", decay(rates={"A": "1"})),
    ("not well-formed", decay()[:-20]),
    ("not SBML", "<COPASI/>"),
    ("not valid SBML", decay().replace('value="1"', 'value="one"')),
    ("nested too deeply", decay().replace("<ci> k </ci>", "<apply><abs/>" * 5000 + "<pi/>" + "</apply>" * 5000)),
]


@pytest.mark.parametrize(("words", "text"), REFUSED, ids=[words for words, _ in REFUSED])
def test_refused_by_name_and_line(words, text):
    with pytest.raises(MechanismError, match=rf"^m\.xml:\d+:.*{words}"):
        parse_sbml(text, "m.xml")


def test_an_external_entity_is_never_read(tmp_path):
    (tmp_path / "value.txt").write_text("12345")
    text = f'<!DOCTYPE sbml [<!ENTITY v SYSTEM "{(tmp_path / "value.txt").as_uri()}">]>'
    with pytest.raises(MechanismError, match="DOCTYPE"):
        parse_sbml(text + decay().replace("<ci> k </ci>", "<cn>&v;</cn>"))


@pytest.mark.parametrize(("name", "words"), [("K", "Did you mean 'k'"), ("p", "nothing in"), ("A", "[A]0")])
def test_fitting_what_cannot_be_fitted(name, words):
    with pytest.raises(OptionError, match=re.escape(words)):
        parse_sbml(decay(), fit=[name])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("observe y = erf(t)", "erf"),
        ("A -> B\nbegin at -1", "begin at"),
        ("A -> B\nat -1: add 1 to A", "dose"),
        ("A <=> B\nbegin at steady state", "steady state"),
        ("A -> B : k*T\ninput T", "input T"),
        ("A -> B\nresponse gaussian(0, 1)", "response"),
        ("d[x]/dt = -x\nvessel V = 1\nfrom 0: feed 1 with x = 1", "dilution of x"),
    ],
)
def test_what_sbml_cannot_hold(text, words):
    with pytest.raises(MechanismError, match=f"{words}.* cannot be written as SBML"):
        write_sbml(parse_mechanism(text))


def test_without_libsbml_the_error_says_what_to_install(monkeypatch):
    text = decay()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    for convert in (lambda: parse_sbml(text), lambda: write_sbml(parse_mechanism("A -> B"))):
        with pytest.raises(MechanismError, match="pip install python-libsbml"):
            convert()


RICH = (
    "A + H+ <=> B : k, 2, order A = n\nhold H+\nk ~ 1 in [0, 2]\n[B]0 = [A]0\nbegin at 1\nat 2: add 1 to A\n[X] = A*t"
)
LINES = write_sbml(parse_mechanism(RICH)).splitlines()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, len(LINES) - 1), st.sampled_from(["", *LINES]))
def test_a_damaged_file_is_read_or_refused(position, line):
    with contextlib.suppress(KinsymError):
        assert parse_sbml("\n".join([*LINES[:position], line, *LINES[position + 1 :]])).species
