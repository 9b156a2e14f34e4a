"""What a method is, and which options go with it. An option that a method would ignore is refused."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from kinsym.base.arrays import Floats
from kinsym.base.options import Options
from kinsym.objective.objective import Objective
from kinsym.optimise.estimate import Estimate


class Method(NamedTuple):
    name: str
    estimate: Callable[[Objective, Floats, Options], Estimate]  # from a start
    check: Callable[[Objective, Options], object] | None = None  # raises why it does not apply
    needs_start: Callable[[Objective, Options], bool] | None = None  # if not, it takes NaN for what is missing
    own_options: tuple[str, ...] = ()  # that only some methods take
    refused_options: Mapping[str, str] = MappingProxyType({})  # each with the reason
    weights_only: str = ""  # why it takes no noise but what weights can describe
    one_design: str = ""  # why every wavelength must have the same columns: no chirp, and no dark ranges
    least_squares: bool = True  # whether its errors, and those of its spectra, are the usual ones


def iterations_allowed(options: Options, default: int) -> int:
    return default if options.max_iterations is None else options.max_iterations
