"""What profiles cost, and the limit on those that nobody asked for."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import kinsym
from kinsym.assess import uncertainty
from kinsym.assess.uncertainty import profile
from kinsym.objective.work import Allowance, Spent
from kinsym.optimise.marquardt import minimise

SECOND_ORDER = "A + B -> C : k\nk ~ 1\n[A]0 = 1\n[B]0 ~ 2"
TIMES = np.linspace(0.05, 1.0, 12)


def formula(k, b):
    return (b - 1) / (b * np.exp((b - 1) * k * TIMES) - 1)


def fitted(seed=0, **options):
    readings = formula(1.0, 2.0) + np.random.default_rng(seed).normal(0, 0.009, len(TIMES))
    data = kinsym.Data(TIMES, readings[:, None], ["A"])
    return readings, kinsym.fit(kinsym.parse(SECOND_ORDER), data, workers=1, solver="integrate", **options)


@pytest.mark.parametrize("seed", range(3))
def test_cheap_refits_find_the_limits_of_the_formula(seed):
    readings, result = fitted(seed)
    threshold = result.ssq * (1 + stats.t.ppf(0.975, result.dof) ** 2 / result.dof)

    def excess(b):
        least = minimize_scalar(lambda k: np.sum((formula(k, b) - readings) ** 2), (0.5, 1.5), tol=1e-12)
        return least.fun - threshold

    best = result.values["[B]0"]
    expected = brentq(excess, 1.05, best), brentq(excess, best, 10 * best)
    assert any("follow the profile" in remark for remark in result.remarks)
    assert result.intervals["[B]0"] == pytest.approx(expected, abs=3e-4 * np.ptp(expected))


def test_a_limit_takes_few_refits(monkeypatch):
    minima = []
    monkeypatch.setattr(profile, "minimise", lambda *a, **k: minima.append(minimise(*a, **k)) or minima[-1])
    _ = fitted()[1].intervals
    assert sum(each.evaluations for each in minima) < 150


@pytest.mark.parametrize("derivatives", ["exact", "numeric"])
def test_an_allowance_counts_the_integrators_steps(derivatives):
    objective = fitted(derivatives=derivatives)[1]._fit.objective

    def spent(k):
        allowance = Allowance(1e12)
        minimise(objective.solved_with(1e-8, allowance), np.array([k, 2.0]), most_iterations=0, near=True)
        return 1e12 - allowance.left

    assert spent(1e6) > 3 * spent(1.0) > 0
    with pytest.raises(Spent):
        minimise(objective.solved_with(1e-8, Allowance(spent(1.0) / 2)), np.array([1.0, 2.0]), near=True)


def test_objectives_that_share_workspaces_keep_their_own_tolerances():
    objective = fitted(rtol=1e-3)[1]._fit.objective
    tight = objective.solved_with(1e-11, allowance := Allowance(1e12))
    values = np.array([3.0, 2.0])
    alone = [objective.replaced(rtol=rtol).loss(values) for rtol in (1e-3, 1e-11)]
    assert alone[0] != alone[1]
    assert [each.loss(values) for each in (objective, tight) * 2] == alone * 2
    left = allowance.left
    objective.loss(values)
    assert allowance.left == left < 1e12


def test_wherever_the_work_runs_out_a_limit_is_the_profiles_or_the_linear_one_with_a_remark(monkeypatch):
    whole = fitted()[1]
    assert any("follow the profile" in remark for remark in whole.remarks)
    linear = fitted(intervals="linear")[1].intervals
    stopped = []
    for work in np.geomspace(1e2, 1e7, 21):
        monkeypatch.setattr(uncertainty, "_MOST_WORK", work)
        part = fitted()[1]
        stopped.append(any("so slow" in remark for remark in part.remarks))
        assert stopped[-1] == (part.intervals != whole.intervals)
        for name, limits in part.intervals.items():
            assert all(limits[side] in (whole.intervals[name][side], linear[name][side]) for side in (0, 1))
    assert stopped[0] and not stopped[-1]
