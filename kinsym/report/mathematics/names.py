"""How a user's name is typeset: which part of it is a subscript."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

from kinsym.language import Mechanism
from kinsym.language.formula import Name
from kinsym.language.mechanism import initial_name

_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:(\d+)|_([^\W_]+))")


class Shape(NamedTuple):
    stem: str
    subscript: str = ""
    bracketed: bool = False


def shapes_of(mechanism: Mechanism) -> dict[str, Shape]:
    """No two names get the same shape. k_1 is k with the subscript -1 only where it is the reverse of k1."""
    shapes = {name: Shape(name, "", True) for name in mechanism.species}
    shapes |= {initial_name(name): Shape(name, "0", True) for name in mechanism.species}
    for forward, reverse in itertools.pairwise(mechanism.reactions):
        opposed = (forward.reactants, forward.products) == (reverse.products, reverse.reactants)
        if opposed and isinstance(forward.constant, Name) and isinstance(reverse.constant, Name):
            found = _SUBSCRIPTED.fullmatch(forward.constant.name)
            if found and found[2] and reverse.constant.name == f"{found[1]}_{found[2]}":
                shapes[reverse.constant.name] = Shape(found[1], f"-{found[2]}")
    taken = set(shapes.values())
    for name in mechanism.quantities:
        if name not in shapes and (found := _SUBSCRIPTED.fullmatch(name)):
            shape = Shape(found[1], found[2] or found[3])
            shapes[name] = Shape(name) if shape in taken else shape
            taken.add(shape)
    return shapes
