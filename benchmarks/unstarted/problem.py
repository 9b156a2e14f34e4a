"""A simulated problem, and whether a fit solves it."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import kinsym

AS_GOOD = 0.5  # variances of a reading: a sum of squares larger by less is the same fit


@dataclass
class Problem:
    text: str  # it has a line 'name ~ ?' for each of `truth` that needs one
    truth: dict
    data: object
    options: dict = field(default_factory=dict)
    rough: dict = field(default_factory=dict)  # starts that a user might guess

    def fit(self, given=None, **options):
        return kinsym.fit(with_starts(self.text, given or {}), self.data, **self.options, **options)

    @cached_property
    def reference(self):
        return kinsym.fit(with_starts(self.text, self.truth), self.data, **self.options, starts=1)

    def is_solved_by(self, result):
        return result.ssq <= self.reference.ssq * (1 + AS_GOOD / self.reference.dof)


def with_starts(text, starts):
    for name, value in starts.items():
        line = f"{name} ~ {float(value)!r}"
        text, found = re.subn(rf"(?m)(?<![\w\]]){re.escape(name)} ~ \?", line, text)
        text += "" if found else f"\n{line}"
    return kinsym.parse(text)
