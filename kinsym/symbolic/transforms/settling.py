"""Settling."""

from __future__ import annotations

from kinsym.language.mechanism import Mechanism


def with_settling_as_events(mechanism: Mechanism) -> Mechanism:
    return mechanism
