"""Rate constants from kinetic measurements."""

import importlib
from typing import TYPE_CHECKING, Any

from kinsym.base.errors import DataError, FitError, KinsymError, MechanismError, OptionError, SolveError
from kinsym.data import Data, read
from kinsym.fitting import fit
from kinsym.model import Model, load, parse
from kinsym.result import Result

if TYPE_CHECKING:
    from kinsym.batch import fit_each
    from kinsym.comparing import compare
    from kinsym.discovery import discover
    from kinsym.planning import design
    from kinsym.saved_result import load_result
    from kinsym.survey import look

__version__ = "0.1.0"
__all__ = [
    "Data",
    "DataError",
    "FitError",
    "KinsymError",
    "MechanismError",
    "Model",
    "OptionError",
    "Result",
    "SolveError",
    "compare",
    "design",
    "discover",
    "fit",
    "fit_each",
    "load",
    "load_result",
    "look",
    "parse",
    "read",
]
_IMPORTED_ON_USE = {
    "compare": "kinsym.comparing",
    "design": "kinsym.planning",
    "discover": "kinsym.discovery",
    "fit_each": "kinsym.batch",
    "load_result": "kinsym.saved_result",
    "look": "kinsym.survey",
}


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_ON_USE:
        raise AttributeError(f"module 'kinsym' has no attribute {name!r}")
    return getattr(importlib.import_module(_IMPORTED_ON_USE[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
