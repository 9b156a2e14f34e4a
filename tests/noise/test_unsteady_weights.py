"""Reweighting where each round's optimum is unsteady, as it is when the solver's rounding moves a plateau."""

import numpy as np
import pytest

import kinsym
from kinsym.methods import reweighting


def test_the_rounds_end_once_they_stop_closing_in(monkeypatch):
    rng = np.random.default_rng(0)
    times = np.linspace(0.1, 5, 60)
    data = kinsym.Data(times, np.exp(-0.7 * times) * (1 + rng.normal(0, 0.05, 60)), ["A"])
    text = "A -> B : k\nk ~ 1\n[A]0 = 1"
    steady = kinsym.fit(text, data, noise="proportional")

    rounds = []
    samples_of = reweighting.samples_of

    def unsteady(objective, values, *more):
        rounds.append(values)
        return samples_of(objective, values * (1 + rng.normal(0, 2e-5)), *more)

    monkeypatch.setattr(reweighting, "samples_of", unsteady)
    result = kinsym.fit(text, data, noise="proportional")
    assert result.converged and len(rounds) < 12
    assert result.values["k"] == pytest.approx(steady.values["k"], abs=0.01 * steady.errors["k"])
    assert result.values["k"] == pytest.approx(0.7, abs=3 * result.errors["k"])
