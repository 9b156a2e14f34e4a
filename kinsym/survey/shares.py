"""Yields and conversions. They are shares of a run's own amount, so runs compare only when multiplied by it."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from kinsym.base.arrays import Floats

_SHARE = re.compile(
    r"(?:.*[^a-z])?(?:yield|conv|conversion|converted|remaining|fraction|percent)(?![a-z]).*|%.*|.*%"
    r"|\[?(\w+?)\]?(?:_?t)? ?/ ?\[?\1\]?_?[0₀]",
    re.IGNORECASE,
)
_SUBSTRATE = re.compile(r"[ABS]\d?|SM|(?i:sub(?:strate)?|reactant)\d?")
_CATALYTIC = 0.25  # so little beside the next may be a catalyst as well as the limiting reactant


def is_share(name: str) -> bool:
    return bool(_SHARE.fullmatch(name))


def basis_of(name: str, amounts: Mapping[str, Floats], has_catalyst: bool) -> list[str] | None:
    """Of the possible reactants, those that the share is of in some run. None if that is not plain."""
    if named := [each for each in amounts if re.search(rf"(?<![^\W_]){re.escape(each)}(?![^\W_])", name)]:
        return [max(named, key=len)]
    if not amounts:
        return []
    table = np.array(list(amounts.values()))
    least = [list(amounts)[row] for row in np.unique(table.argmin(axis=0))]
    ranked = np.sort(table, axis=0)
    is_reactant = (ranked[0] > _CATALYTIC * ranked[1]).any() if len(table) > 1 else has_catalyst
    return least if is_reactant or all(map(_SUBSTRATE.fullmatch, least)) else None
