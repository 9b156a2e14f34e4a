"""Work that a fit must not repeat."""

import numpy as np
import pytest

import kinsym
from kinsym.optimise import second_look

TIMES = np.linspace(0, 6, 40)
READINGS = np.exp(-0.7 * TIMES) * (1 + 0.05 * np.random.default_rng(0).normal(size=40))
DATA = kinsym.Data(TIMES, READINGS, ["A"])


@pytest.fixture
def descents(monkeypatch):
    """The objective and the start of each."""
    begun = []
    minimise = second_look.minimise

    def recording(objective, start, **options):
        begun.append((objective, tuple(start)))
        return minimise(objective, start, **options)

    monkeypatch.setattr(second_look, "minimise", recording)
    return begun


def test_a_noise_line_is_fitted_in_one_round(descents):
    result = kinsym.fit("A -> 0 : k\n[A]0 = 1\nk ~ 1\nnoise A = s*[A]", DATA)
    assert result.converged
    assert sum("s" in objective.parameters.names for objective, _ in descents) == 1


def test_the_offset_of_a_noise_line_is_known():
    """At the optimum the squared residuals add up to their number, and the deviation is close to its typical size."""
    fit = kinsym.fit("A -> 0 : k\n[A]0 = 1\nk ~ 1\nnoise A = s", kinsym.Data(TIMES[1:], READINGS[1:], ["A"]))._fit
    assert fit.objective.loss(fit.values) - fit.objective.offset == pytest.approx(39, abs=3)


def test_a_constant_at_its_bound_is_not_refitted_from_there(descents):
    result = kinsym.fit("A -> B : k\nB -> C : fast\n[A]0 = 1\nk ~ 1\nfast ~ 1e3 in [1e-3, 1e3]", DATA)
    starts = [start for _, start in descents]
    assert len(set(starts)) == len(starts) > 1
    assert tuple(result.values.values()) not in starts
