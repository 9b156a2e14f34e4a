"""From text, or from SBML, to a checked Mechanism, and back."""

from kinsym.language.builder import parse_mechanism
from kinsym.language.editing import with_fitted, with_values
from kinsym.language.loading import load_mechanism
from kinsym.language.mechanism import Mechanism
from kinsym.language.writer import write_formula, write_mechanism, write_reaction

__all__ = [
    "Mechanism",
    "load_mechanism",
    "parse_mechanism",
    "with_fitted",
    "with_values",
    "write_formula",
    "write_mechanism",
    "write_reaction",
]
