"""Files and arrays to experiments."""

from kinsym.data.gathering import gather
from kinsym.data.measurements import Data
from kinsym.data.reading import read

__all__ = ["Data", "gather", "read"]
