"""From text, or from SBML, to a checked Mechanism."""

from kinsym.language.builder import parse_mechanism
from kinsym.language.loading import load_mechanism
from kinsym.language.mechanism import Mechanism

__all__ = ["Mechanism", "load_mechanism", "parse_mechanism"]
