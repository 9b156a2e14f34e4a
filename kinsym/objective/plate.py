"""Many runs, each with parameters of its own, as the wells of a plate have.

The *shared* parameters come first, and then each run's *local* ones. No reading depends on the local parameters of two
runs, so the normal matrix is an arrowhead: a block for each run, and a border for what they share. Whatever keeps to
those entries takes time in proportion to the runs. With nothing shared the runs are *separate* problems.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kinsym.base.arrays import Floats, Integers

MANY_RUNS = 4  # with no more, the whole matrix is as quick
LARGE = 2**20  # entries


def mostly_zeros(rows: int, columns: int) -> Floats:
    """Only what is written takes memory and time. On Linux numpy would ask for huge pages, which are cleared whole."""
    if rows * columns < LARGE or sys.platform != "linux":
        return np.zeros((rows, columns))
    import mmap

    return np.frombuffer(mmap.mmap(-1, 8 * rows * columns, access=mmap.ACCESS_COPY)).reshape(rows, columns)


class Plate:
    def __init__(self, size: int, of_experiment: Sequence[Integers]) -> None:
        uses = np.bincount(np.concatenate(of_experiment), minlength=size)
        self.size = size
        self.shared = 1 + int(np.flatnonzero(uses != 1).max(initial=-1))
        self.locals = [own[own >= self.shared] for own in of_experiment]
        self.run_of = np.full(size, -1)  # for each local parameter
        for index, own in enumerate(self.locals):
            self.run_of[own] = index

    @cached_property
    def entries(self) -> tuple[Integers, Integers]:
        """The rows and columns of the arrowhead, row by row."""
        border = np.arange(self.shared)
        blocks = [np.concatenate([border, own]) for own in self.locals]
        columns = [np.arange(self.size)] * self.shared + [blocks[index] for index in self.run_of[self.shared :]]
        return np.repeat(np.arange(self.size), list(map(len, columns))), np.concatenate(columns)

    def filled(self, entries: Floats) -> Floats:
        matrix = mostly_zeros(self.size, self.size)
        matrix[self.entries] = entries
        return matrix

    @cached_property
    def stacks(self) -> list[Integers]:
        """The local parameters as runs x parameters, for each number of them that a run has."""
        sizes = sorted(set(map(len, self.locals)) - {0})
        return [np.array([own for own in self.locals if len(own) == size]) for size in sizes]
