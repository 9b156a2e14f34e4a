"""Which runs can be compared, and what part each species plays in them.

One species is *followed*: the reactant that falls furthest, or else a product or a signal. Its change is the extent x.
A species is *in step* if it stays at c0 + v x. Then its whole course is known, even if only c0 was given.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.data.experiment import Study
from kinsym.data.wells import is_temperature
from kinsym.language.mechanism import initial_name
from kinsym.survey.evidence import Solution, Trace
from kinsym.survey.reading import conditions_stated, species_stated
from kinsym.survey.shares import basis_of, is_share
from kinsym.survey.traces import by_run

_CATALYST = re.compile(r"(?i:cat(?:alyst)?|enz(?:yme)?)(?![a-z]).*|E")
_PRODUCT = re.compile(r"P|(?i:prod(?:uct)?)")
_RATIOS = (1.0, 2.0, 0.5, 3.0, 1 / 3, 1.5, 2 / 3, 4.0, 0.25)  # the simplest first
_CLEAR = 4.0  # standard errors
_STEADY = 0.02  # a species that changes by less than this share of itself is constant
_OUT_OF_STEP = 0.01  # the misfit to c0 + v x beyond which a species goes its own way
_SAME_TEMPERATURE = 0.3  # degrees: that changes a usual rate by 2 %, as pipetting does
_SAME_PH = 0.02
_MOST_READINGS = 6000  # in all; more add time but hardly precision


@dataclass(frozen=True)
class Species:
    name: str
    ratio: float | None  # v; None if it is not in step
    initial: Floats  # in each run, as stated or as the readings suggest
    stated: bool
    error: float = 0.0  # of `initial`
    measured: bool = True
    falls: bool = False

    @property
    def is_reactant(self) -> bool:
        return self.falls if self.ratio is None else self.ratio < 0

    @property
    def is_product(self) -> bool:
        return self.ratio is not None and self.ratio > 0

    @property
    def has_order(self) -> bool:
        """A power of zero means nothing, so it must be there in every run."""
        return (self.ratio is not None or self.falls) and bool((self.initial > _CLEAR * self.error).all())


@dataclass(frozen=True)
class Reaction:
    runs: list[int]
    traces: list[Trace]  # of these runs
    followed: str
    species: list[Species]
    is_signal: bool  # whether what is followed is only proportional to the extent
    origins: Floats  # for each run, the time of `initial`
    changes: Floats  # for each run, how far what is followed moves
    set_aside: list[str] = field(default_factory=list)  # the conditions in which the other runs differ
    basis: list[str] = field(default_factory=list)  # a yield has been multiplied by the least of these amounts

    def with_ratio(self, name: str, ratio: float) -> Reaction:
        return replace(
            self, species=[replace(each, ratio=ratio) if each.name == name else each for each in self.species]
        )


class UnknownBasis(NamedTuple):
    """What is followed is a share, but it is not plain of what."""

    followed: str
    amounts: list[str]  # that a heading could name. None can, for a species in per cent


def reaction_in(study: Study, traces: list[Trace], concentrations: tuple[str, ...]) -> Reaction | UnknownBasis | None:
    """None if nothing rises or falls steadily."""
    runs = by_run([trace for trace in traces if len(np.unique(trace.times)) > 2])
    followed = _followed([trace for own in runs.values() for trace in own], concentrations)
    leads = [trace for own in runs.values() for trace in own if trace.name == followed]
    if followed is None or not (leads := [trace for trace in leads if _moves(trace)]):
        return None
    chosen, set_aside = _comparable(study, [trace.run for trace in leads], {trace.name for trace in traces})
    leads = [trace for trace in leads if trace.run in chosen]
    is_signal = followed not in concentrations
    kept = [each for run in chosen for each in runs[run] if each.name == followed or each.name in concentrations]
    stated = _stated(study, chosen)
    amounts = {name: each for name, each in stated.items() if _may_be_used_up(name, each, study)}
    basis = basis_of(followed, amounts, any(map(is_catalyst, stated))) if is_signal and is_share(followed) else []
    if basis is None:
        return UnknownBasis(followed, list(amounts))
    if not is_signal and _is_per_cent(leads, amounts, study):
        return UnknownBasis(followed, [])
    if basis:
        least = np.min([amounts[name] for name in basis], axis=0)
        leads = [replace(a, values=a.values * b, sigma=a.sigma * b) for a, b in zip(leads, least, strict=True)]
    kept = leads if is_signal else kept
    measured = [] if is_signal else _measured(kept, leads, stated)
    changes = np.array([abs(_change(trace)) for trace in leads])
    names = {each.name for each in measured}
    unseen = [
        _unseen(name, initial, changes, is_signal, study) for name, initial in stated.items() if name not in names
    ]
    species = measured + unseen
    from_zero = any(each.stated and each.ratio for each in species)
    origins = np.array([0.0 if from_zero else min(each.times[0] for each in runs[run]) for run in chosen])
    return Reaction(chosen, _thinned(kept), followed, species, is_signal, origins, changes, set_aside, basis)


def differ_in_settings(study: Study) -> bool:
    """In temperature or pH, so that their constants are not the same."""
    settings = list(filter(_is_setting, conditions_stated(study)))
    values = {name: [run.conditions.get(name, 0.0) for run in study.experiments] for name in settings}
    return any(len(set(_levels(name, each))) > 1 for name, each in values.items())


def is_catalyst(name: str) -> bool:
    return bool(_CATALYST.fullmatch(name))


def _may_be_used_up(name: str, initial: Floats, study: Study) -> bool:
    is_other = is_catalyst(name) or _PRODUCT.fullmatch(name) or name in conditions_stated(study)
    return not is_other and bool((initial > 0).all())


def _is_per_cent(leads: list[Trace], amounts: dict[str, Floats], study: Study) -> bool:
    """Whether a species is in per cent, and the amounts are not."""
    changes = np.abs(list(map(_change, leads)))
    is_short = bool(amounts) and not any(can_supply(each, 1.0, changes) for each in amounts.values())
    return is_short and study.units.get(leads[0].name) == "%"


def _levels(name: str, values: list[float]) -> list[float]:
    """With those that differ only as a thermostat or a buffer does made equal."""
    tolerance = _SAME_PH if name == "pH" else _SAME_TEMPERATURE * _is_setting(name)
    levels = {}
    level = -math.inf
    for value in sorted(values):
        level = levels[value] = level if value - level <= tolerance * (1 + 1e-6) else value
    return [levels[value] for value in values]


def _ends(trace: Trace) -> tuple[float, float]:
    count = max(len(trace.values) // 20, 1)
    return float(trace.values[:count].mean()), float(trace.values[-count:].mean())


def _change(trace: Trace) -> float:
    first, last = _ends(trace)
    return last - first


def _moves(trace: Trace) -> bool:
    return bool(abs(_change(trace)) > _CLEAR * np.median(trace.sigma))


def _followed(traces: list[Trace], concentrations: tuple[str, ...]) -> str | None:
    merits = {}
    for name in dict.fromkeys(trace.name for trace in traces):
        own = [trace for trace in traces if trace.name == name]
        change = sum(map(_change, own))
        if any(map(_moves, own)) and abs(change) > 0.6 * sum(np.ptp(trace.values) for trace in own):
            clearness = abs(change) / sum(np.median(trace.sigma) for trace in own)
            share = -change / sum(np.abs(trace.values).max() for trace in own)
            is_reactant = name in concentrations and share > 0.1 and not is_catalyst(name)
            merits[name] = (name in concentrations, len(own), is_reactant, share if is_reactant else clearness)
    return max(merits, key=merits.__getitem__, default=None)


def _comparable(study: Study, runs: list[int], measured: set[str]) -> tuple[list[int], list[str]]:
    """The most runs that agree in temperature, in pH, and in whatever the reaction can do without."""
    conditions = [study.experiments[run].conditions for run in runs]
    names = {name: name for name in conditions_stated(study)}
    names |= {initial_name(name): name for name in species_stated(study)}
    fixed = [
        key
        for key, name in names.items()
        if name not in measured
        and not _PRODUCT.fullmatch(name)
        and (_is_setting(key) or min(each.get(key, 0.0) for each in conditions) <= 0)
    ]
    levels = [_levels(key, [each.get(key, 0.0) for each in conditions]) for key in fixed]
    keys = [tuple(each[row] for each in levels) for row in range(len(runs))]
    counts = Counter(keys)
    best = max(counts, key=lambda key: (counts[key], key.count(0.0)))
    differing = [name for index, name in enumerate(fixed) if len({key[index] for key in keys}) > 1]
    return [run for run, key in zip(runs, keys, strict=True) if key == best], differing


def _is_setting(name: str) -> bool:
    return name in ("T", "pH") or is_temperature(name)


def _stated(study: Study, runs: list[int]) -> dict[str, Floats]:
    """The amounts that these runs give, with NaN where one does not. A column A0 is [A]0."""
    keys = {name: initial_name(name) for name in species_stated(study)}
    keys |= {re.sub(r"(?<=\D)_?0$", "", name): name for name in conditions_stated(study) if not _is_setting(name)}
    conditions = [study.experiments[run].conditions for run in runs]
    return {name: np.array([each.get(key, np.nan) for each in conditions]) for name, key in keys.items()}


def _measured(traces: list[Trace], leads: list[Trace], stated: dict[str, Floats]) -> list[Species]:
    sign = math.copysign(1, sum(map(_change, leads)))
    found = []
    for name in dict.fromkeys(trace.name for trace in traces):
        own = [trace for trace in traces if trace.name == name]
        if len(own) < len(leads):
            continue
        ratio = sign if name == leads[0].name else _ratio(own, leads, sign)
        initial = np.array([trace.values.mean() if ratio == 0 else trace.values[0] for trace in own])
        error = float(np.median([trace.sigma[0] for trace in own]))
        is_stated = name in stated and not np.isnan(stated[name]).any()
        falls = sum(map(_change, own)) < -0.6 * sum(np.ptp(trace.values) for trace in own)
        if is_stated:
            found.append(Species(name, ratio, stated[name], True, falls=falls))
        else:
            error = min(error, float(np.abs(initial).min()) / 10) if falls else error  # or it could not have fallen
            found.append(Species(name, ratio, initial, False, error, falls=falls))
    return found


def _ratio(own: list[Trace], leads: list[Trace], sign: float) -> float | None:
    """The slope against the extent, if a line it is."""
    extents = [sign * np.interp(each.times, lead.times, lead.values) for each, lead in zip(own, leads, strict=True)]
    x = np.concatenate([each - each.mean() for each in extents])
    y = np.concatenate([each.values - each.values.mean() for each in own])
    # Noise in x would flatten the slope. Its neighbours' mean has none of that noise, and serves as an instrument.
    around = [np.r_[each[1], (each[2:] + each[:-2]) / 2, each[-2]] for each in extents]
    z = np.concatenate([each - each.mean() for each in around])
    if not z @ x > 0:
        return None
    slope = float(z @ y / (z @ x))
    left = y - slope * x
    error = float(np.linalg.norm(z * left) / (z @ x))
    if all(np.ptp(each.values) <= _STEADY * abs(each.values.mean()) for each in own):
        return slope if abs(slope) > max(_CLEAR * error, 0.2) else 0.0
    plain = [replace(each, sigma=np.ones(len(each.times))) for each in own]
    if Solution(np.empty(0), plain, left, np.empty(0), len(own) + 1, 0.0).misfit > _OUT_OF_STEP:
        return None
    if abs(slope) < _CLEAR * error and abs(slope) < 0.5:
        return 0.0
    simple = (each for each in _RATIOS if abs(each - abs(slope)) < _CLEAR * error + 0.002)
    return math.copysign(next(simple, slope), slope)


def _unseen(name: str, initial: Floats, changes: Floats, is_signal: bool, study: Study) -> Species:
    """Taken as used up one for one, unless there is too little of it for that. The fit may yet find otherwise."""
    initial = np.nan_to_num(initial)
    if _PRODUCT.fullmatch(name):
        ratio = 1.0
    elif not _may_be_used_up(name, initial, study):
        ratio = 0.0
    else:
        ratio = next((-each for each in (1.0, 0.5) if is_signal or can_supply(initial, each, changes)), 0.0)
    return Species(name, ratio, initial, True, measured=False)


def can_supply(initial: Floats, ratio: float, changes: Floats) -> bool:
    """With a margin for the noise in a change."""
    return bool((ratio * changes < 1.2 * initial).all())


def _thinned(traces: list[Trace]) -> list[Trace]:
    most = max(_MOST_READINGS // len(traces), 20)
    thinned = []
    for trace in traces:
        rows = slice(None, None, math.ceil(len(trace.times) / most))
        thinned.append(replace(trace, times=trace.times[rows], values=trace.values[rows], sigma=trace.sigma[rows]))
    return thinned
