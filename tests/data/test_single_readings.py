"""exclude_readings does what a blank cell in the file would."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinsym
from kinsym.data import gather

MODEL = kinsym.parse("A -> B : k\nk ~ 1\n[A]0 = 1")
TIMES = np.array([0, 0.1, 0.1, 2, 0, 0.1, 2, 3])
RUNS = ["a:1"] * 4 + ["b"] * 4
VALUES = np.arange(24.0).reshape(8, 3)


def kept(values, channels=("A", "B", "A"), **options):
    study, _ = gather(kinsym.Data(TIMES, values, channels, experiment=RUNS), MODEL._vocabulary, options)
    found = np.concatenate([block.values.ravel() for block in study.blocks()])
    return sorted(found[~np.isnan(found)])


@pytest.mark.parametrize(
    ("entries", "gone"),
    [
        ("B@2", [10, 19]),
        ("b:B@2,a:1:A@0", [19, 0, 2]),
        ("a:1:A@0.1#3", [6]),
        ("b:@3", [21, 22, 23]),
        ("@0", [0, 1, 2, 12, 13, 14]),
        ("a:1:", range(12)),
    ],
)
def test_what_an_entry_names(entries, gone):
    assert kept(VALUES, exclude_readings=entries) == sorted(set(range(24)) - set(gone))


def test_a_spectrum_is_one_reading():
    assert set(range(24)) - set(kept(VALUES, [300, 310, 320], exclude_readings="a:1:@0.1#2")) == {6, 7, 8}


@given(st.integers(4, 7))
def test_it_gets_into_no_background(row):
    blanked = VALUES.copy()
    blanked[row, 1] = np.nan
    assert kept(VALUES, exclude_readings=[f"b:B@{TIMES[row]}"], background="0:2") == kept(blanked, background="0:2")


@pytest.mark.parametrize("entry", ["B@5", "c:B@2", "C@2", "B@2#2", "b"])
def test_an_entry_that_names_nothing_is_refused(entry):
    with pytest.raises(kinsym.OptionError, match="no such reading"):
        kept(VALUES, exclude_readings=["B@0", entry])
