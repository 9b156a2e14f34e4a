"""What evaluating an Objective costs, and an allowance of that for jobs that must end.

Work is counted and never timed, in units of roughly 10 ns, so a limit on it falls at the same place on any machine.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kinsym.objective.structs import TimeCourse

if TYPE_CHECKING:
    from kinsym.objective.spectra.mixture import Mixture

_OF_A_RUN = 200  # besides its steps and readings
# For each concentration and each of its derivatives:
_OF_A_STEP = 10
_OF_A_READING = 0.3
_OF_A_MIXTURE = 3e4  # besides its cells
_OF_A_CELL = 0.5
_OF_A_WEIGHTED_CELL = 10  # each wavelength then needs a projection of its own


class Spent(Exception):
    """The allowance has run out. It says nothing of the model, so it is no SolveError."""


@dataclass
class Allowance:
    """Of one thread."""

    left: float

    def charge(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise Spent


def work_of_runs(courses: Sequence[TimeCourse], counted: int, solves: int = 1) -> float:
    """Of so many solves of them all, in which the compiled code `counted` so many steps and readings."""
    readings = solves * sum([course.run.count for course in courses])
    steps = max(counted - readings, 0)
    width = (2 + courses[0].run.solver.species) * (1 + courses[0].lanes)
    return _OF_A_RUN * solves * len(courses) + width * (_OF_A_STEP * steps + _OF_A_READING * readings)


def work_of_spectra(mixtures: Sequence[Mixture]) -> float:
    return sum(
        _OF_A_MIXTURE + each.data.size * (_OF_A_CELL if each.weights is None else _OF_A_WEIGHTED_CELL)
        for each in mixtures
    )
