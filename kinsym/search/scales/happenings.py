"""The sizes of what is done to a run: its flows, additions and events, and the repetition of its pulses.

A flow changes the volume noticeably within the run. A new value is within reach of the old one, and a threshold lies
where its quantity goes. The ranges are our own.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.language.formula import Call, Concentration, Formula, Name, Time, walk
from kinsym.language.formula.conditions import COMPARISONS
from kinsym.language.formula.evaluation import number_value
from kinsym.language.mechanism import Mechanism, varies
from kinsym.language.statements import Flow, Vessel
from kinsym.objective.objective import Objective
from kinsym.search.scales.dimensions import Dimensions

# In units of the vessel's volume.
_FED = 0.1, 5.0  # in the whole run
_FLUSHED = 0.5, 30.0  # the same, where a drain makes room
_DRAINED = 0.03, 1.0  # from a vessel that is not fed, and must not run dry
_ADDED = 0.02, 1.0
_STOCK = 1.0, 30.0  # times the species' level in the vessel
_DELAYS = 0.01, 0.5  # of the run
_PERIODS = 1.0, 10.0  # times the run
_SPREAD_OF_A_CONCENTRATION = 0.3  # decades about the level, for one that is set
_SPREAD_OF_A_NEW_VALUE = 1.3  # decades about the old
_THRESHOLDS = 0.02, 1.2  # of the level of what was not measured


def additions_of(mechanism: Mechanism) -> dict[str, Formula]:
    """The species that a feed or an event brings, each with a concentration that it is brought at."""
    set_to = {each.name: each.value for each in mechanism.settings if each.is_species}
    return {name: value for name, value in (set_to | dict(_carried(mechanism))).items() if _is_amount(mechanism, value)}


def _is_amount(mechanism: Mechanism, formula: Formula) -> bool:
    return not varies(mechanism, formula) and number_value(formula) != 0


def _carried(mechanism: Mechanism) -> Iterator[tuple[str, Formula]]:
    for flow in mechanism.flows:
        yield from flow.carries.items()
    for event in mechanism.events:
        yield from event.carries.items()


class Happenings:
    """It draws nothing for a mechanism that has none."""

    def __init__(self, objective: Objective, dimensions: Dimensions) -> None:
        self.experiments = objective.experiments
        self.mechanism = objective.system.mechanism
        self.dimensions = dimensions
        self.draws = dimensions.draws

    def aim_stocks(self, readings: dict[str, Floats]) -> None:
        """They are diluted on their way in, so they are stronger than the largest readings."""
        for species, formula in _carried(self.mechanism):
            if species in readings:
                self.dimensions.aim(formula, readings[species] * self.draws.between(*_STOCK))

    def aim_times_and_volumes(self) -> None:
        mechanism = self.mechanism
        for event in mechanism.events:
            if event.time:
                self.dimensions.aim(event.time, self.draws.any_time(), signed=True)
            if event.delay:
                self._aim_in_runs(event.delay, _DELAYS)
        for period in (mechanism.response.period, mechanism.response.backsweep) if mechanism.response else ():
            if period:
                self._aim_in_runs(period, _PERIODS)
        if mechanism.vessel:
            self._aim_vessel(mechanism.vessel)

    def _aim_in_runs(self, formula: Formula, shares: tuple[float, float]) -> None:
        self.dimensions.aim(formula, self.draws.duration() * self.draws.between(*shares))

    def _aim_vessel(self, vessel: Vessel) -> None:
        dimensions = self.dimensions
        draws = self.draws
        kinds = {flow.drains for flow in vessel.flows}
        passed = _FLUSHED if len(kinds) > 1 else _DRAINED if True in kinds else _FED
        turnover = draws.between(*passed) / draws.duration()
        shares = [(flow.rate, turnover) for flow in vessel.flows]
        shares += [(event.volume, draws.between(*_ADDED)) for event in self.mechanism.events if event.volume]
        volume = Name(vessel.volume)
        for formula, share in shares:
            if not dimensions.open_in(formula):
                dimensions.aim(volume, dimensions.size(formula) / share)
        dimensions.settle(volume)
        known = [dimensions.size(flow.rate) for flow in vessel.flows if not dimensions.open_in(flow.rate)]
        for flow in vessel.flows:
            self._aim_interval(flow)
            if known and len(kinds) > 1:  # a drain keeps pace with the feed, or the vessel would soon run dry
                dimensions.aim(flow.rate, known[0])
        for formula, share in shares:
            dimensions.aim(formula, dimensions.size(volume) * share)

    def _aim_interval(self, flow: Flow) -> None:
        """It ends after it starts."""
        dimensions = self.dimensions
        dimensions.aim(flow.start, self.draws.any_time() * self.draws.uniform(), signed=True)
        if flow.end:
            start = dimensions.size(flow.start)
            dimensions.aim(flow.end, self.draws.uniform(start, np.maximum(self.draws.last, start)), signed=True)

    def aim_concentrations(self) -> None:
        """Those that the initial amounts have not settled."""
        for species, formula in _carried(self.mechanism):
            self._aim_like(formula, Concentration(species), self.draws.between(*_STOCK))
        for setting in self.mechanism.settings:
            if setting.is_species:
                factor = self.draws.factor(_SPREAD_OF_A_CONCENTRATION)
                self._aim_like(setting.value, Concentration(setting.name), factor)

    def aim_values_and_thresholds(self) -> None:
        for setting in self.mechanism.settings:
            if not setting.is_species and self.dimensions.open_in(setting.value):
                self._aim_like(setting.value, Name(setting.name), self.draws.factor(_SPREAD_OF_A_NEW_VALUE))
        for event in self.mechanism.events:
            for node in walk(event.condition) if event.condition else ():
                if isinstance(node, Call) and node.function in COMPARISONS:
                    moving, threshold = sorted(node.arguments, key=lambda side: not varies(self.mechanism, side))
                    self._aim_threshold(threshold, moving)

    def _aim_like(self, formula: Formula, other: Formula, factor: Floats) -> None:
        if self.dimensions.open_in(formula):
            self.dimensions.settle(other)
            self.dimensions.aim(formula, self.dimensions.size(other) * factor, signed=True)

    def _aim_threshold(self, threshold: Formula, moving: Formula) -> None:
        if isinstance(moving, Time):
            self.dimensions.aim(threshold, self.draws.any_time(), signed=True)
        elif len(seen := self._seen(moving)):
            self.dimensions.aim(threshold, self.draws.uniform(seen.min(), seen.max()), signed=True)
        else:
            self._aim_like(threshold, moving, self.draws.uniform(*_THRESHOLDS))

    def _seen(self, formula: Formula) -> Floats:
        """Its readings or its log, in all the experiments."""
        name = formula.species if isinstance(formula, Concentration) else getattr(formula, "name", "")
        columns = [np.empty(0), *(run.varying[name] for run in self.experiments if name in run.varying)]
        for table in (run.table for run in self.experiments if run.table):
            columns.append(table.values[:, np.isin(table.names, [name])].ravel())
        values = np.concatenate(columns)
        return values[~np.isnan(values)]
