"""The runs on normalised time, from the readings alone, as Burés draws them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.survey.orders import Orders
from kinsym.survey.overlay import SIDE, nominal, normalised_time

_SPENT = 0.01  # of its initial value: the reaction is over, and a power of what is left is only noise


class Curve(NamedTuple):
    run: int
    axis: Floats
    change: Floats  # of what is followed, in size


def overlaid(found: Orders, names: Sequence[str]) -> list[Curve]:
    """With time normalised by these species, and by the activity that is left if the orders allow for a loss of it."""
    overlay = found.fit.overlay
    values = found.best.values
    reaction = overlay.reaction
    species = {each.name: each for each in reaction.species}
    starts = overlay.offsets(values) if reaction.is_signal else overlay.initial(species[reaction.followed], values)
    curves = []
    for row, lead in enumerate(overlay.leads):
        times = np.r_[reaction.origins[row], lead.times]
        change = np.r_[0.0, overlay.sign * (lead.values - starts[row])]
        extent = change / abs(overlay.scale(values)) if reaction.is_signal else change / (1 - found.best[SIDE])
        read = {each.name: each for each in reaction.traces if each.run == lead.run}
        amounts = []
        for name in names:
            amount = overlay.initial(species[name], values)[row] + (species[name].ratio or 0.0) * extent
            if name in read and species[name].ratio != 0:
                amount[1:] = np.interp(lead.times, read[name].times, read[name].values)
            amounts.append(amount)
        count = int(
            np.logical_and.accumulate(np.all([times > -np.inf, *(a > _SPENT * a[0] for a in amounts)], 0)).sum()
        )
        orders = [order_in(found, name) for name in names]
        if names and found.causes:
            amounts.append(overlay.activity(found.fit.values, row, times, extent))
            orders.append(1.0)
        axis = normalised_time(times[:count], [a[:count] for a in amounts], orders)
        curves.append(Curve(lead.run, axis[1:count], change[1:count]))
    return curves


def order_in(found: Orders, name: str) -> float:
    return found.orders[name].value if name in found.orders else found.fit["order", name]


def differing_only_in(found: Orders, name: str) -> list[int]:
    """The most runs that differ in this species and in no other. Its order alone should make them overlay."""
    species = {each.name: each.initial for each in nominal(found.reaction)}
    alike: dict[tuple[float, ...], list[int]] = {}
    for row in range(len(found.reaction.runs)):
        alike.setdefault(tuple(each[row] for other, each in species.items() if other != name), []).append(row)
    varied = [rows for rows in alike.values() if np.ptp(species[name][rows]) > 0]
    return [found.reaction.runs[row] for row in max(varied, key=len, default=[])]
