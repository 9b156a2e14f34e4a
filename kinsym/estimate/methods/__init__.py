"""One file for each method, each with `estimate(problem, start) -> Estimate`."""

from __future__ import annotations

from kinsym.arrays import Floats
from kinsym.estimate.methods import gauss_newton
from kinsym.estimate.outcome import Estimate
from kinsym.estimate.problem import Problem


def needs_start(problem: Problem) -> bool:
    return True


def run_method(problem: Problem, start: Floats) -> Estimate:
    return gauss_newton.estimate(problem, start)
