"""Profiles where the loss jumps, as it does whenever an event passes a reading."""

import numpy as np
import pytest

import kinsym
from kinsym.assess.uncertainty import profile

TIMES = np.linspace(0, 10, 41)
DECAY = "A -> B : k\n[A]0 = 1\nk ~ 0.5\n"


def readings(since_refill, seed):
    return {"t": TIMES, "A": np.exp(-0.5 * since_refill) + np.random.default_rng(seed).normal(0, 0.08, len(TIMES))}


def test_a_limit_may_lie_on_a_jump():
    data = readings(np.where(TIMES > 4.1, TIMES - 4.1, TIMES), seed=3)
    result = kinsym.fit(DECAY + "at t1: set A = 1\nt1 ~ 4.1", data, intervals="profile")
    assert result.intervals["t1"] == pytest.approx((4.0, 4.25))  # the readings on either side


def test_a_profile_among_many_jumps_is_given_up_and_left_open(monkeypatch):
    crossing = profile._crossing
    sought = []
    monkeypatch.setattr(profile, "_crossing", lambda *given: sought.append(given) or crossing(*given))
    data = readings(TIMES % (np.log(1 / 0.3) / 0.5), seed=0)
    result = kinsym.fit(DECAY + "when [A] < low: set A = 1\nlow ~ 0.3", data, intervals="profile")
    lower, upper = result.intervals["low"]
    assert (lower or 0) < 0.3 < upper
    assert len(sought) < 50
