"""Times that can be divided by one another: taken in turns, so that a busy moment costs everyone alike."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

ROUNDS = 5
TURN = 0.05  # seconds for which a quick call is repeated in each round
ENOUGH = 6.0  # seconds to spend on a slow call


@dataclass
class Trial:
    """One solver, ready to do one piece of work. Whoever makes it has run it once, to check it and warm it up."""

    solver: str
    call: Callable[[], object]
    tolerance: float | None = None
    error: float | None = None  # of the sensitivities, over the species' peak
    distance: float | None = None  # from the optimum, in standard errors
    note: str = ""
    valid: bool = True  # whether the answer was good enough for the time to count
    seconds: float = math.inf


def least_time(call: Callable[[], object], duration: float = TURN) -> float:
    least, deadline = math.inf, time.perf_counter() + duration
    while True:
        began = time.perf_counter()
        call()
        ended = time.perf_counter()
        least = min(least, ended - began)
        if ended >= deadline:
            return least


def race(trials: Sequence[Trial], rounds: int = ROUNDS) -> None:
    """Fill in each trial's time."""
    for done in range(rounds):
        for trial in trials:
            if math.isinf(trial.seconds) or (done + 1) * trial.seconds < ENOUGH:
                trial.seconds = min(trial.seconds, least_time(trial.call))
