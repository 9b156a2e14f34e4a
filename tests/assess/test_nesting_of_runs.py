"""A special case must agree in every statement, and not only in its reactions."""

import pytest

from kinsym.assess.compare.nesting import Nesting, nesting
from kinsym.language import parse_mechanism

PLAIN = "A -> B : k\n[A]0 = 1\n"
FURTHER = "B -> A : back\n"
FED = "vessel V = 1\nfrom 5: feed 0.05\n"
BOUND = "A + G <=> AG : equilibrium K\n[G]0 = 1\n"
INSIDE, ON_EDGE = Nesting(False), Nesting(True)


@pytest.mark.parametrize(
    ("small", "large", "expected"),
    [
        ("", FURTHER + "at 5: set k = 2*k", None),
        ("", "at 5: set k = f*k", INSIDE),
        ("", "at 5: set k = k2", INSIDE),
        ("at 5: set k = 2*k", FURTHER, None),
        ("at 5: set k = 2*k", FURTHER + "at 5: set k = 2*k", ON_EDGE),
        ("at 5: set k = 2*k", FURTHER + "at 6: set k = 2*k", None),
        ("at 5: set k = 2*k", "at t1: set k = 2*k", INSIDE),
        ("at 5: set k = 2*k\nB -> C : k", "at 5: set k = 2*k\nB -> C : k2", None),
        ("when [A] < 0.5: set A = 1", FURTHER + "when [A] > 0.5: set A = 1", None),
        ("when [A] < 0.5: set A = 1", "when [A] < low: set A = 1", INSIDE),
        ("", FURTHER + FED, None),
        (FED, FURTHER + FED, ON_EDGE),
        (FED, FURTHER + FED.replace("= 1", "= 2"), None),
        (FED, FURTHER + FED.replace("feed", "drain"), None),
        ("", FED.replace("0.05", "F"), ON_EDGE),
        ("", FURTHER + "vessel V = 1\nat 1: add volume 1", None),
        (BOUND, BOUND + "AG + G <=> AG2 : equilibrium K2", ON_EDGE),
        (BOUND, BOUND + "AG2 <=> AG + G : equilibrium Kd", None),
        ("", FURTHER + BOUND.replace("K", "3"), None),
        (BOUND, FURTHER + BOUND.replace("K", "3"), None),
        ("", FURTHER + "begin at steady state", None),
        ("response gaussian(0, 0.1)", FURTHER + "response gaussian(0, 0.3)", None),
        ("response gaussian(0, 0.1)", "response gaussian(t0, width)", INSIDE),
        ("response gaussian(wavelength/500, 0.1)", "response gaussian(t0, width)", None),
    ],
)
def test_nesting(small, large, expected):
    assert nesting(parse_mechanism(PLAIN + small), parse_mechanism(PLAIN + large), ["A"], []) == expected
