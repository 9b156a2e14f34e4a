"""The registry of methods. Each is a file or a folder that defines a `Method`."""

from __future__ import annotations

from typing import Any

from kinsym.base.errors import OptionError
from kinsym.base.option_values import one_of
from kinsym.base.options import DEFAULTS, Options, converted
from kinsym.methods.agdc import AGDC
from kinsym.methods.ccr import CCR
from kinsym.methods.gauss_newton import GAUSS_NEWTON
from kinsym.methods.method import Method
from kinsym.methods.quasilinearization import QUASILINEARIZATION
from kinsym.methods.sbe import SBE
from kinsym.methods.simplex import SIMPLEX
from kinsym.methods.trilinear.gram import GRAM
from kinsym.methods.trilinear.lm_par import LM_PAR
from kinsym.methods.wcr import WCR
from kinsym.objective.objective import Objective

METHODS = {each.name: each for each in (GAUSS_NEWTON, QUASILINEARIZATION, SBE, *AGDC, SIMPLEX, CCR, WCR, GRAM, LM_PAR)}
_AS_DEFAULT = {"starts": 1, "intervals": "linear"}  # these ask nothing more of a method
# Each option that only some methods take, with the first of them.
_OWNERS = {name: method.name for method in reversed(METHODS.values()) for name in method.own_options}


def method_named(name: Any) -> Method:
    return METHODS.get(name) or METHODS[converted("method", name, one_of(tuple(METHODS)), METHODS)]


def check_applicable(objective: Objective, options: Options) -> None:
    """Refuse, with the reason, an option that the method would ignore or a problem that it does not apply to."""
    method = method_named(options.method)
    for name, owner in _OWNERS.items():
        if name not in method.own_options and _is_given(options, name):
            raise OptionError(
                f"{name} is an option of the method {owner}, and {method.name} would ignore it. "
                f"Use method='{owner}', or leave it out."
            )
    for name, reason in method.refused_options.items():
        if _is_given(options, name):
            raise OptionError(
                f"{method.name} cannot use the option {name}: {reason}. Leave it out, or use method='gauss-newton'."
            )
    if method.weights_only and (noise := _beyond_weights(objective, options)):
        raise OptionError(f"{method.name} cannot take {noise}: {method.weights_only}. Use method='gauss-newton'.")
    if method.one_design and (cause := objective.spectral.by_wavelength):
        raise OptionError(f"{method.name} cannot take {cause}: {method.one_design}. Use method='gauss-newton'.")
    if method.check:
        method.check(objective, options)


def _beyond_weights(objective: Objective, options: Options) -> str:
    if "auto" in (options.noise.values() if isinstance(options.noise, dict) else [options.noise]):
        return "noise='auto'"
    return next((group.likelihood.source for group in objective.noise.groups if not group.likelihood.least_squares), "")


def _is_given(options: Options, name: str) -> bool:
    value = getattr(options, name)
    if value is (default := getattr(DEFAULTS, name)):
        return False
    return (default is None and name not in _AS_DEFAULT) or value not in (default, _AS_DEFAULT.get(name, default))
