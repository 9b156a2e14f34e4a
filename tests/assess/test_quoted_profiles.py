"""A profile's 95 % limit agrees with the errors that the table quotes. The data are simulated."""

import numpy as np
import pytest
from scipy import signal, stats

import kinsym
from kinsym.base.text import rounded

TIMES = np.linspace(0, 10, 400)
DRIFT = signal.lfilter([0.001], [1, -0.95], np.random.default_rng(1).normal(size=len(TIMES)))
DATA = kinsym.Data(TIMES, np.exp(-0.4 * TIMES) + DRIFT, ["A"])
DECAY = "A -> B : k\nk ~ 1\n[A]0 ~ 1"


def test_a_profile_is_as_wide_as_the_robust_interval():
    result = kinsym.fit(DECAY, DATA)
    width = np.ptp(result.profile("k").interval)
    assert result.robust_errors["k"] > 3 * result.errors["k"]
    assert width == pytest.approx(np.ptp(result.intervals["k"]), rel=0.01)


def test_under_the_stated_noise_it_is_not_widened():
    result = kinsym.fit(DECAY, DATA, intervals="linear")
    width = np.ptp(result.profile("k").interval)
    assert width == pytest.approx(2 * stats.t.ppf(0.975, result.dof) * result.errors["k"], rel=0.01)


def test_a_limit_that_only_rounding_set_is_shown_as_zero():
    assert (rounded(3.03e-33, 106.0, 65.0), rounded(0.00303, 106.0, 65.0)) == ("0", "0.00303")
