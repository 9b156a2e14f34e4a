"""Feeds, drains and additions, against amounts and scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import kinsym

FED = """
A + B -> C : k
vessel V = 1
from start to end: feed F with B = b
from 1: drain D
at 2.5: add volume v with A = 1.3
[A]0 = 2
observe volume = V
"""
NAMES = ["k", "start", "end", "F", "b", "D", "v"]
TIMES = np.linspace(0.05, 6, 8)


def by_amounts(k, start, end, F, b, D, v):
    """The concentrations, from moles and litres."""

    def rates(_, n, feed, drain):
        rate = k * n[0] * n[1] / n[3]
        return np.array([-rate, feed * b - rate, rate, feed]) - drain * n / n[3]

    found = {0: np.array([2.0, 0, 0, 1])}
    moments = sorted({0, 1, 2.5, start, end, *TIMES})
    for t, following in zip(moments, moments[1:], strict=False):
        flows = (F * (start <= t < end), D * (t >= 1))
        n = solve_ivp(rates, (t, following), found[t], args=flows, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        found[following] = n + (following == 2.5) * v * np.array([1.3, 0, 0, 1])
    return np.array([found[t][:3] / found[t][3] for t in TIMES])


def test_a_fed_and_drained_vessel_and_its_sensitivities_agree_with_scipy():
    point = np.array([0.8, 0.4, 3.7, 0.2, 2, 0.1, 0.3])
    found = kinsym.parse(FED).simulate(TIMES, dict(zip(NAMES, point, strict=True)), sensitivities=True)
    np.testing.assert_allclose(found.concentrations, by_amounts(*point), atol=1e-7)
    for name, step in zip(NAMES, 1e-5 * np.eye(7), strict=True):
        slope = (by_amounts(*point + step) - by_amounts(*point - step)) / 2e-5
        np.testing.assert_allclose(found.sensitivities[:, :, found.parameters.index(name)], slope, atol=1e-6)


@settings(max_examples=30)
@given(*[st.floats(0, 5)] * 3, *[st.floats(0.01, 10)] * 3)
def test_a_vessel_conserves_amounts(k, start, end, F, b, v):
    found = kinsym.parse(FED).simulate(TIMES, dict(zip(NAMES, (k, start, end, F, b, 0, v), strict=True)))
    volume = found.observables["volume"]
    A, B, C = found.concentrations.T * volume
    fed = F * np.clip(TIMES - start, 0, max(end - start, 0))
    added = v * (TIMES >= 2.5)
    np.testing.assert_allclose(volume, 1 + fed + added, rtol=1e-7)
    np.testing.assert_allclose(A + C, 2 + 1.3 * added, rtol=1e-6)
    np.testing.assert_allclose(B + C, b * fed, rtol=1e-6, atol=1e-9)


def test_what_is_fed_before_the_reaction_begins_is_there():
    text = "A -> B : 1\nvessel V = 1\nfrom 0 to 1: feed 1 with A = 2e-12\nbegin at 3"
    found = kinsym.parse(text).simulate([0.5, 2, 4]).concentrations[:, 0]
    np.testing.assert_allclose(found, 1e-12 * np.array([2 / 3, 1, np.exp(-1)]), rtol=1e-6)


def test_only_concentrations_are_diluted():
    text = """
    A + H -> B : 0
    hold H
    d[Q]/dt = 1
    d[T]/dt = 0
    vessel V = 1
    from 0: feed 1 with T = 300
    at 1: add volume 2 with T = 300
    [A]0 = 1
    [H]0 = 3
    [T]0 = 340
    """
    found = kinsym.parse(text).simulate([2])
    assert dict(zip(found.species, found.concentrations[0], strict=True)) == pytest.approx(
        {"A": 0.2, "H": 3, "B": 0, "Q": 2, "T": 308}
    )


def test_a_titrant_shifts_an_equilibrium():
    text = "H + G <=> HG : equilibrium 50\nvessel V = 1\nat 1: add volume 1 with G = 1\nfrom 2: feed 1\n[H]0 = 1"
    found = kinsym.parse(text).simulate([1.5, 4]).concentrations
    for (host, guest, both), total in zip(found, (0.5, 0.25), strict=True):
        assert (host + both, guest + both, both / host / guest) == pytest.approx((total, total, 50))


STIRRED = """
A -> B : k
vessel V = 2
from 0 to 10: feed 1 with A = 1
from 10: feed 1 with A = 3
from since: drain 1
since = 0
begin at steady state
"""


def test_a_stirred_tank_settles_under_its_flows():
    found = kinsym.parse(STIRRED).simulate([0, 10, 11, np.inf], {"k": 1.5}, sensitivities=True)
    np.testing.assert_allclose(found.concentrations[:, 0], [0.25, 0.25, 0.75 - 0.5 * np.exp(-2), 0.75], rtol=1e-7)
    np.testing.assert_allclose(found.sensitivities[[0, 3], 0, 0], [-0.125, -0.375], rtol=1e-7)


def test_a_fed_batch_settles_closed():
    found = kinsym.parse(STIRRED).simulate([0], {"k": 1.5, "since": 5, "[A]0": 1})
    np.testing.assert_allclose(found.concentrations[0], [0, 1], atol=1e-12)


@pytest.mark.parametrize("feed", ["", "from 0: feed 0.1 with A = 1"])
def test_a_vessel_that_runs_dry_says_when(feed):
    model = kinsym.parse(f"A -> B : 1\n[A]0 = 1\nvessel V = 1\nfrom 0: drain 0.5\n{feed}")
    model.simulate([1.9])
    with pytest.raises(kinsym.SolveError, match=f"runs dry at t = {2.5 if feed else 2}"):
        model.simulate([3])
