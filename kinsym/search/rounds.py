"""How large each round of a search is, and when there have been enough.

A false optimum can draw most starts, so their agreement is not enough. But it shows: it leaves a trend in the
residuals, or a step with no effect, or other optima that fit nearly as well. A best fit with none of these signs is
believed after one small round. Each sign asks for more rounds, which grow. The rules are our own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

_FEWEST_STARTS = 8  # in a round
_MOST_QUANTITIES = 15  # beyond so many, the rounds grow no more
_CONVINCING = 4  # starts that reach the same sum of squares
# The fewest rounds, with each sign.
_ROUNDS_IF_CONTESTED = 2
_ROUNDS_IF_IDLE = 4
_ROUNDS_IF_TREND = 6
# Work is in units of roughly 10 ns. Once enough starts agree, the signs are followed up no further than this:
_WORK_IF_AGREED = 5e7
_WORK_IF_TREND = 2e8
# Until they do. A fit that leaves only noise cannot be much bettered, so less is spent once a round has gained nothing.
MOST_WORK = 2e9
_WORK_IF_NO_TREND = 3e8
_ROUNDS_AT_ANY_COST = 2  # unless the starts agree on a fit that leaves only noise


class Round(NamedTuple):
    width: float  # the decades by which the ranges are stretched
    starts_each: float  # for each kinetic quantity, and once more

    def size(self, quantities: int) -> int:
        return max(math.ceil(self.starts_each * (1 + min(quantities, _MOST_QUANTITIES))), _FEWEST_STARTS)


FULL = Round(0.0, 4)
ROUNDS = (
    *(Round(width, 1.5) for width in (0.0, 1.0, 0.0, 2.0)),
    *(FULL._replace(width=width) for width in (0.5, 0.0, 3.0, 1.0, 0.0, 2.0, 0.0)),
)


class Signs(NamedTuple):
    """That the best optimum so far may not be the best."""

    trend: bool
    idle: bool
    contested: bool  # others fit nearly as well; or the readings are too few to show a trend

    def rounds(self) -> int:
        return max(1, _ROUNDS_IF_CONTESTED * self.contested, _ROUNDS_IF_IDLE * self.idle, _ROUNDS_IF_TREND * self.trend)


def enough(rounds: int, work: float, reached: int, signs: Signs, gained: bool) -> bool:
    """`reached` counts the starts that reached the best loss. `gained` is whether the last round lowered it."""
    agreed = reached >= _CONVINCING
    if agreed and (rounds >= signs.rounds() or (work > _WORK_IF_AGREED and not signs.trend)):
        return True
    allowed = _WORK_IF_TREND if agreed else MOST_WORK if signs.trend or gained else _WORK_IF_NO_TREND
    return rounds >= _ROUNDS_AT_ANY_COST and work > allowed
