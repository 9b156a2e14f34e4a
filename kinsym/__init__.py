"""Rate constants from kinetic measurements."""

from kinsym.data import Data, read
from kinsym.errors import DataError, FitError, KinsymError, MechanismError, OptionError, SolveError
from kinsym.model import Model, load, parse

__version__ = "0.1.0"
__all__ = [
    "Data",
    "DataError",
    "FitError",
    "KinsymError",
    "MechanismError",
    "Model",
    "OptionError",
    "SolveError",
    "load",
    "parse",
    "read",
]
