"""Rate constants from kinetic measurements."""

from kinsym.data import Data, read
from kinsym.errors import DataError, FitError, KinsymError, MechanismError, OptionError, SolveError
from kinsym.fitting import fit
from kinsym.model import Model, load, parse
from kinsym.result import Result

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
    "fit",
    "load",
    "parse",
    "read",
]
