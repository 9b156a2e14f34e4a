"""What is said of plates with blank wells or twins. All data are simulated."""

import re

import numpy as np
import pytest

import kinsym
from kinsym.assess import uncertainty

TIMES = np.linspace(0, 10, 20)
DECAY = "A -> B : k\n[A]0 = 1\nobserve y = c + a*[A]\nk ~ 0.5\na ~ 1\nc ~ 0.1\n"


def wells(times, rows):
    return [kinsym.Data(times, row, ["y"], name=f"w{index}") for index, row in enumerate(rows)]


def plate(count, offset=None):
    """Every twelfth well is blank."""
    random = np.random.default_rng(0)
    k = 10 ** random.uniform(-0.8, 0.2, (count, 1))
    a = random.uniform(0.5, 2, (count, 1))
    c = random.uniform(0.1, 0.3, (count, 1))
    a[11::12] = 0
    return wells(TIMES, (offset or c) + a * np.exp(-k * TIMES) + 0.01 * random.normal(size=(count, 20)))


def said(result, code):
    return [finding.message for finding in result.findings if finding.code == code]


def test_an_amplitude_that_the_offset_can_cancel_has_no_limit():
    """As k falls, c + a exp(-k t) becomes any straight line, which fits a blank."""
    low, high = kinsym.fit(DECAY + "local k, a, c", plate(24)).intervals["a@w11"]
    assert low is None and 0 < high < 0.1


def test_the_way_to_a_plate_s_better_optimum_can_be_followed():
    data = plate(48, offset=0.2)
    (message,) = said(kinsym.fit(DECAY + "local k, a", data), "better-optimum")
    promised, starts = re.search(r"squares of (\S+) .* starts=(\d+)", message).groups()
    again = kinsym.fit(DECAY + "local k, a", data, starts=int(starts))
    assert again.ssq <= float(promised) * 1.0001 and not said(again, "better-optimum")


def test_the_twins_of_wells_are_told_once_and_by_what_differs():
    random = np.random.default_rng(0)
    times = np.linspace(0.1, 10, 25)
    fast = 10 ** random.uniform(0, 0.5, (24, 1))
    slow = 10 ** random.uniform(-1, -0.4, (24, 1))
    rows = fast / (slow - fast) * (np.exp(-fast * times) - np.exp(-slow * times)) + random.normal(0, 0.01, (24, 25))
    result = kinsym.fit("A -> B -> C\n[A]0 = 1\nobserve y = a*[B]\nlocal k1, k2, a", wells(times, rows))
    (message,) = said(result, "twin-solution")
    assert "Each run may have its twin's values" in message
    others = re.findall(r"Another optimum has [^:]*: (\S+) = ([\d.]+)", " ".join(str(result).split()))
    assert others and all(float(value) != pytest.approx(result.values[name], rel=0.1) for name, value in others)


def test_the_history_and_residuals_wait_for_no_profile(monkeypatch):
    monkeypatch.setattr(uncertainty, "_with_profiles", lambda *_: pytest.fail("The intervals were worked out."))
    result = kinsym.fit(DECAY, plate(1))
    assert result.history[-1]["ssq"] == pytest.approx(np.sum(result.residuals["w0"] ** 2))
