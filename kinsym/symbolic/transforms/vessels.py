"""A vessel."""

from __future__ import annotations

from kinsym.language.mechanism import Mechanism


def with_vessel_as_reactions(mechanism: Mechanism) -> Mechanism:
    return mechanism
