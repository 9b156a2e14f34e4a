"""The marginal likelihood against quadrature of the closed forms, and what it is used for."""

import numpy as np
import pandas
import pytest
from scipy.special import logsumexp

import kinsym
from kinsym.discovery import discover
from kinsym.discovery.evidence import Evidence, Nested, VaguePrior
from kinsym.fitting import pose

TIMES = np.linspace(0.5, 10, 12)


def chain(k1, k2):
    """C in A -> B -> C."""
    return 1 - (k2 * np.exp(-k1 * TIMES) - k1 * np.exp(-k2 * TIMES)) / (k2 - k1)


def branch(k1, k2):
    """C in A -> C beside A -> D."""
    return k1 / (k1 + k2) * -np.expm1(-(k1 + k2) * TIMES)


@pytest.mark.parametrize(
    ("text", "formula", "truth", "nests"),
    [
        ("A -> B -> C", chain, (0.4, 30.0), False),  # two plateaus, joined by a neck
        ("A -> C\nA -> D", branch, (0.4, 0.1), True),
        ("A -> C\nA -> D", branch, (0.4, 0.006), True),  # its own step hardly matters
    ],
)
def test_the_integral_is_that_of_quadrature(text, formula, truth, nests):
    readings = formula(*truth) + np.random.default_rng(0).normal(0, 0.02, len(TIMES))
    data = pandas.DataFrame({"time": TIMES, "C": readings})
    objective, plain = (pose(kinsym.parse(each + "\n[A]0 = 1"), data, {}).objective for each in (text, "A -> C"))
    typical = np.array([[0.5, 0.5], [0.5, 0.5]])
    evidence = Evidence(objective, np.array(truth), typical, [Nested(plain, np.array([0]))] * nests, seed=0)
    evidence.refine(15)

    z = np.linspace(-4, 4, 801)[:, None]
    k1, k2 = (0.5 * 100**each for each in (z[:, None], z[None] + 1e-4))
    curves = formula(k1, k2)
    rivals = [curves.mean(axis=2, keepdims=True), *[-np.expm1(-k1 * TIMES)] * nests]
    squares = np.min([np.square(curves - each).sum(axis=2) for each in rivals], axis=0)
    prior = np.exp(-(z**2 + z.T**2) / 2) * squares / (squares + 0.05**2 * objective.squared_norm)
    likelihood = -len(TIMES) / 2 * np.log(np.square(curves - readings).sum(axis=2))
    assert evidence.deviance == pytest.approx(-2 * logsumexp(likelihood, b=prior / prior.sum()), abs=1.0)


def test_the_prior_keeps_within_bounds_and_has_the_right_slopes():
    lower, upper = np.array([0, 1, -np.inf]), np.array([np.inf, 3, np.inf])
    rng = np.random.default_rng(0)
    prior = VaguePrior(rng.uniform(1.5, 2.5, (20, 3)), lower, upper)
    for z in rng.uniform(-1.5, 1.5, (20, 3)):
        values = prior.values(z)
        assert (lower < values).all() and (values < upper).all()
        assert prior.coordinates(values) == pytest.approx(z)
        slopes = (prior.values(z + 1e-6 * np.eye(3)) - prior.values(z - 1e-6 * np.eye(3))).T / 2e-6
        assert prior.jacobian(values) == pytest.approx(slopes, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("unit", [1.0, 3600.0])
def test_of_two_that_fit_alike_the_one_that_needs_no_coincidence_is_first(tmp_path, unit):
    """Any fast second step gives these readings, but of all the amounts only one does."""
    (tmp_path / "amount.kin").write_text("A -> C\n[A]0 ~ ?")
    (tmp_path / "chain.kin").write_text("A -> B -> C\n[A]0 = 1")
    (tmp_path / "unseen.kin").write_text("A -> B -> C\n0 -> D\n[A]0 = 1")
    readings = -np.expm1(-0.4 * TIMES) * 0.995 + 0.02 * (-1.0) ** np.arange(len(TIMES))
    data = pandas.DataFrame({"time": TIMES * unit, "C": readings})
    record = discover(data, tmp_path).to_dict()
    assert record["weighed"] == ["chain", "amount"] and record["plausible"] == ["chain", "amount", "unseen"]
    assert record["mechanisms"][1]["behind"] == 0
    assert discover(data, tmp_path, workers=1).to_dict() == record
