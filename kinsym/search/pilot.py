"""Ending a descent early, where the rest of it would tell the search nothing. `compiled.py` has the loop.

Let L be the lowest loss so far, and G what the last few evaluations gained. A descent is given up when it is

- *creeping*: G is a trifle, as along a flat valley, where Gauss-Newton's steps promise much and never deliver;
- *hopeless*: many times G would not bring L down to the `ceiling`, above which an optimum is of no interest;
- *costly*: the integrator has taken its allowance of steps since L last halved, as in a very stiff corner;
- *returning*: it began as a variation of a known optimum, and is most of the way back there.

All are counted, and none is timed. The rules are our own.
"""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.native.routine import Library
from kinsym.native.struct import Routine, Struct, Vector
from kinsym.objective.objective import Objective
from kinsym.optimise.marquardt import MARQUARDT
from kinsym.optimise.structs import Descent

_PILOT = Library("kinsym.search.compiled", "the search", "steer")
WINDOW = 8  # evaluations. A constant that climbs back from a plateau gains little, but ten times more at each step
# A descent allows for the bound on the solver's error, and takes any step that rises by less. The error of a loss is
# far below that bound, so at a loose tolerance the descent would wander about its optimum.
_SHARE_OF_BOUND = 0.01
_NEAR = 0.3  # of each constant

_of_this_thread = threading.local()  # making a Pilot for each descent would hold the GIL, which other threads wait for


class Home(NamedTuple):
    values: Floats
    nearness: Floats


def home_at(values: Floats, compared: Flags) -> Home:
    return Home(values, compared / np.maximum(_NEAR * np.abs(values), 1e-150))


class Pilot(Struct):
    """It is called in place of Marquardt's own loop, and a descent that it ends has STALLED.

    A costly one is OUT_OF_ITERATIONS, since it may have much to gain yet.
    """

    descent: Descent
    advance: Routine
    ceiling: float
    trifle: float  # as a share of the loss
    allowance: float
    outputs: int  # of one evaluation: its work counts them among the steps
    data_norm: float
    lowest: float
    recent: Vector  # `lowest` after each of the last evaluations, in a ring
    milestone: float  # the loss when it last halved
    steps: int  # since then
    home: Vector  # a known optimum
    nearness: Vector  # for each parameter, one over the distance from there that counts as near, or 0
    watched: int  # the length of those two, or 0
    home_radius: float  # in those distances
    returned: int

    def watch(self, home: Home) -> None:
        self.home = home.values
        self.nearness = home.nearness
        self.watched = len(home.values)

    def __call__(self, descent: Descent) -> int:
        self.descent = descent
        return _PILOT.entries["steer"](self.address)


def prepared_pilot(objective: Objective, ceiling: float, trifle: float, steps: float = math.inf) -> Pilot:
    """This thread's, for its next descent. `steps` is the allowance for each experiment."""
    if not (pilot := getattr(_of_this_thread, "pilot", None)):
        pilot = _of_this_thread.pilot = Pilot(advance=MARQUARDT.addresses["advance"], recent=np.empty(WINDOW))
    pilot.ceiling = ceiling
    pilot.trifle = trifle
    pilot.allowance = steps * len(objective.experiments)
    pilot.outputs = sum(len(run.times) for run in objective.experiments)
    pilot.data_norm = _SHARE_OF_BOUND * math.sqrt(objective.squared_norm)
    pilot.lowest = pilot.milestone = math.inf
    pilot.recent.fill(math.inf)
    pilot.steps = pilot.watched = pilot.returned = 0
    return pilot
