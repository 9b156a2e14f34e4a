"""What limits each species' concentration, read from the reactions alone."""

from __future__ import annotations

from typing import NamedTuple

from kinsym.language.mechanism import Mechanism


class Supply(NamedTuple):
    limits: dict[str, tuple[str, ...]]  # for each species that can form, the supplied ones whose scarcest limits it
    catalysts: set[
        str
    ]  # supplied species that come back out of a step, and so can turn over more than their own amount


def supply_of(mechanism: Mechanism, supplied: list[str]) -> Supply:
    """`supplied` are there from the start, or are added."""
    limits: dict[str, tuple[str, ...]] = {name: (name,) for name in supplied}
    catalysts: set[str] = set()
    grown = True
    while grown:
        grown = False
        for reaction in mechanism.reactions:
            new = [name for name in reaction.products if name not in limits]
            if not new or not all(name in limits for name in reaction.reactants):
                continue
            used = dict.fromkeys(source for name in reaction.reactants for source in limits[name])
            returned = {name for name in used if name in reaction.products or name in mechanism.held}
            catalysts |= returned - set(mechanism.held)
            limits |= dict.fromkeys(new, tuple(name for name in used if name not in returned))
            grown = True
    return Supply(limits, catalysts)
