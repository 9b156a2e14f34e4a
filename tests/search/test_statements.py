"""Titrations, vessels, events and settled starts need no starts, in any units."""

import numpy as np
import pytest

import kinsym
from benchmarks.unstarted.statements import KINDS
from kinsym.fitting import pose
from kinsym.search.scales.design import design


@pytest.mark.parametrize("kind", ["two to one", "acid by electrode", "dose response", "fed batch", "delayed quench"])
def test_the_search_reaches_the_optimum(kind):
    problem = KINDS[kind](np.random.default_rng(5))
    assert problem.is_solved_by(problem.fit())


@pytest.mark.parametrize("kind", ["fed batch", "stirred tank", "addition", "refill", "delayed quench"])
@pytest.mark.parametrize("seed", range(3))
def test_the_ranges_reach_the_truth(kind, seed):
    problem = KINDS[kind](np.random.default_rng(seed))
    objective = pose(kinsym.parse(problem.text), problem.data, problem.options).objective
    points = design(objective, 100, np.random.default_rng(0))
    truth = np.array([problem.truth[name] for name in objective.parameters.names])
    assert (np.abs(np.log10(np.median(points, axis=0) / truth)) < 1.5).all()
