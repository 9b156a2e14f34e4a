"""Equilibria."""

from __future__ import annotations

from kinsym.language.mechanism import Mechanism


def with_totals(mechanism: Mechanism) -> Mechanism:
    return mechanism
