"""The instrument's response, as an operator: concentrations are convolved, and the signals are formed from them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.logged import Logged
from kinsym.solve.operators import hand_over
from kinsym.solve.response import refusals, workspace
from kinsym.solve.response.refusals import has_chirp
from kinsym.solve.response.structs import Convolution
from kinsym.solve.structs import Run

if TYPE_CHECKING:
    from kinsym.solve.system import System

__all__ = ["add_response", "convolution_of", "has_chirp"]


def add_response(system: System, run: Run, logged: Mapping[str, Logged], wavelengths: Floats | None = None) -> None:
    """With a chirp, the run is solved for all these wavelengths, and shows the middle one until it is refilled."""
    refusals.check_mechanism(system)
    chirped = has_chirp(system.mechanism)
    refusals.check_run(system.mechanism, run.times, logged, chirped and wavelengths is None)
    shown = np.array(wavelengths, dtype=float) if chirped else np.zeros(1)
    convolution = workspace.new_convolution(system, run, logged, shown)
    convolution.chirped = int(chirped)
    hand_over(run, workspace.OPERATOR.addresses["solve"], convolution, convolution.inner)


def convolution_of(run: Run) -> Convolution:
    convolution: Convolution = vars(run)["operation"][0]
    return convolution
