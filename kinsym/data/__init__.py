"""Files and arrays to experiments."""

from kinsym.data.gathering import gather
from kinsym.data.given_spectra import load_spectra
from kinsym.data.measurements import Data
from kinsym.data.reading import read

__all__ = ["Data", "gather", "load_spectra", "read"]
