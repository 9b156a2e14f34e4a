"""Which name in a mechanism each column stands for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from kinsym.base.decoding import plain_typography
from kinsym.base.text import did_you_mean
from kinsym.data import headings
from kinsym.data.experiment import Vocabulary
from kinsym.data.measurements import Channel
from kinsym.data.units import is_molar, is_unit
from kinsym.data.wells import is_temperature

_CONCENTRATION = re.compile(r"\[(.+)\](?:_?t|\(t\))?|c\((.+)\)|(?i:c_|conc(?:\.|entration)?[ _](?:of )?)(.+)")
_NO_UNIT = re.compile(r"[0-9.]+\s*(?:nm)?$|calc|fit|model|sim|pred|theo|resid|log|ln\b", re.IGNORECASE)
_REPLICATE = re.compile(r"(.+?)(?:\.\d+|[ _]\(?(?:rep(?:licate)?\.? ?|#)\d+\)?)", re.IGNORECASE)


class Match(NamedTuple):
    column: int
    name: str
    unit: str | None


@dataclass
class Roles:
    """What each column is for. It is cached, so nobody changes it once it is made."""

    signals: list[Match] = field(default_factory=list)
    conditions: list[Match] = field(default_factory=list)
    logged: list[Match] = field(default_factory=list)  # the response, and later the inputs that move
    spectral: list[tuple[float, int]] = field(default_factory=list)  # wavelength and column, rising
    deviations: dict[int, int] = field(default_factory=dict)  # column of values -> column of their deviations
    unmatched: list[tuple[str, str]] = field(default_factory=list)  # heading, and a sentence of advice or ''
    notes: list[str] = field(default_factory=list)
    only_signals: bool = False


@lru_cache(maxsize=256)
def assign_roles(channels: tuple[Channel, ...], vocabulary: Vocabulary) -> Roles:
    roles = Roles()
    named = {column: channel for column, channel in enumerate(channels) if isinstance(channel, str)}
    for column, channel in enumerate(channels):
        if not isinstance(channel, str):
            if f"{channel:g}" in vocabulary.signals:  # compounds are often known by their numbers
                named[column] = f"{channel:g}"
            else:
                roles.spectral.append((channel, column))
    roles.logged = response_among(named, vocabulary)
    for match in roles.logged:
        del named[match.column]
    left = _match_names(named, vocabulary, roles)
    _match_absorbances(left, roles)
    _match_lone_observable(left, vocabulary, roles)
    _match_deviations(left, channels, vocabulary, roles)
    roles.signals.sort()
    roles.spectral.sort()
    roles.unmatched = [(heading, _advice(heading, vocabulary)) for heading in left.values()]
    roles.only_signals = len(roles.signals) == len(channels) and not any(match.unit for match in roles.signals)
    return roles


def response_among(named: dict[int, str], vocabulary: Vocabulary) -> list[Match]:
    """The first column headed as the measured response, if any."""
    if (name := vocabulary.response) is None:
        return []
    for spelled in (str, str.casefold):
        for column, heading in named.items():
            if spelled(name) in (spelled(heading), spelled(headings.name_and_unit(heading)[0])):
                return [Match(column, name, None)]
    return []


def look_up(heading: str, vocabulary: Vocabulary, any_case: bool = False) -> tuple[str, str | None] | None:
    """The signal or settable name that a heading stands for, and the unit that it gives."""
    exact, folded = _spellings(vocabulary)
    for text, unit in ((heading, None), headings.name_and_unit(heading), _with_molar_suffix(heading)):
        if unit and not is_unit(unit) and (_NO_UNIT.match(unit) or unit.strip("[]0_₀") in exact or unit in exact):
            break  # 'A (420 nm)', 'A (calc)' and 'A/A0' are not measurements of A
        for spelling, must_be_signal in _readings(text):
            name = folded.get(spelling.casefold()) if any_case else exact.get(spelling)
            if name and (not must_be_signal or name in vocabulary.signals):
                return name, unit
    return None


def bare_name(heading: str, others: Sequence[str]) -> tuple[str, str | None]:
    """The name and unit that a heading stands for where no mechanism has names: `look_up` finds it again."""
    name, unit = headings.name_and_unit(heading)
    if not (unit and is_unit(unit)):
        name, unit = _with_molar_suffix(heading)
    replicate = _REPLICATE.fullmatch(name)
    if replicate and sum(other.startswith(replicate[1]) for other in others) > 1:
        name = replicate[1]
    spelling, is_signal = _readings(name)[-1]
    return spelling if is_signal else _readings(name)[0][0], unit


def _with_molar_suffix(heading: str) -> tuple[str, str | None]:
    """('A', 'mM') for 'A_mM' or 'A mM'."""
    found = re.fullmatch(r"(.+?)[ _](\S+)", heading[:200])
    return (found[1], found[2]) if found and is_molar(found[2]) else (heading, None)


def _readings(text: str) -> list[tuple[str, bool]]:
    text = plain_typography(text).replace('"', "")
    readings = [(text, False)]
    if initial := headings.INITIAL.fullmatch(text):
        readings.append((f"[{initial[1].strip()}]0", False))
    elif inner := _CONCENTRATION.fullmatch(text):
        readings.append(((inner[1] or inner[2] or inner[3]).strip(), True))
    return readings


@lru_cache(maxsize=64)
def _spellings(vocabulary: Vocabulary) -> tuple[dict[str, str], dict[str, str | None]]:
    names = dict.fromkeys(vocabulary.signals + vocabulary.settable)
    folded: dict[str, str | None] = {}
    for name in names:
        # A column K is another quantity than k, but a column t that is not time is the temperature.
        doubtful = name.casefold() in folded or (len(name) == 1 and name not in ("T", *vocabulary.signals))
        folded[name.casefold()] = None if doubtful else name
    return {name: name for name in names}, folded


def _match_names(named: dict[int, str], vocabulary: Vocabulary, roles: Roles) -> dict[int, str]:
    left = dict(named)
    for any_case in (False, True):
        taken = {match.name for match in roles.signals + roles.conditions}
        for column, heading in list(left.items()):
            found = look_up(heading, vocabulary, any_case)
            if not found or found[0] in taken or (found[1] and headings.deviation_of(heading) is not None):
                continue
            (roles.signals if found[0] in vocabulary.signals else roles.conditions).append(Match(column, *found))
            del left[column]
            if any_case:
                roles.notes.append(f"Column '{heading}' is taken for {found[0]}.")
    for column, heading in list(left.items()):
        name, unit = headings.name_and_unit(heading)
        replicate = _REPLICATE.fullmatch(heading) or _REPLICATE.fullmatch(name)
        if replicate and (found := look_up(replicate[1], vocabulary)) and found[0] in vocabulary.signals:
            roles.signals.append(Match(column, found[0], found[1] or (unit if replicate[0] == name else None)))
            roles.notes.append(f"Column '{left.pop(column)}' is taken for a replicate of {found[0]}.")
    return left


def _match_absorbances(left: dict[int, str], roles: Roles) -> None:
    if roles.spectral:
        return
    for column, heading in list(left.items()):
        value = headings.labelled_wavelength(heading)
        if value is not None and (not roles.signals or "nm" in heading or heading.lower().startswith("abs")):
            roles.spectral.append((value, column))
            del left[column]
    lone = [column for column, heading in left.items() if headings.is_absorbance(heading)]
    if roles.spectral:
        roles.notes.append("Headings such as 'A420' are taken for wavelengths.")
    elif len(lone) == 1:
        roles.spectral.append((float("nan"), lone[0]))
        del left[lone[0]]


def _match_lone_observable(left: dict[int, str], vocabulary: Vocabulary, roles: Roles) -> None:
    unnamed = [column for column, heading in left.items() if headings.is_unnamed(heading)]
    if len(unnamed) == len(vocabulary.observables) == 1 and not roles.signals and not roles.spectral:
        roles.signals.append(Match(unnamed[0], vocabulary.observables[0], None))
        roles.notes.append(f"The one column without a heading is taken for {vocabulary.observables[0]}.")
        del left[unnamed[0]]


def _match_deviations(
    left: dict[int, str], channels: tuple[Channel, ...], vocabulary: Vocabulary, roles: Roles
) -> None:
    owners: dict[Channel, list[int]] = {}
    for match in sorted(roles.signals):
        owners.setdefault(match.name, []).append(match.column)
    for _, column in roles.spectral:
        channel = channels[column]
        owners.setdefault(headings.name_and_unit(channel)[0] if isinstance(channel, str) else channel, []).append(
            column
        )
    measured = {column for columns in owners.values() for column in columns}
    for column, heading in list(left.items()):
        if (owner := headings.deviation_of(heading)) is None:
            continue
        found = look_up(owner, vocabulary) or look_up(owner, vocabulary, True) or headings.wavelength(owner)
        candidates = owners.get(found[0] if found else owner, []) if owner else measured & {column - 1}
        if free := [candidate for candidate in candidates if candidate not in roles.deviations]:
            roles.deviations[free[0]] = column
            del left[column]


def grouping_advice(heading: str) -> str:
    named = re.fullmatch(r"(?:run|expt?\.?|experiment|series|batch|trial|subject)[ _]?(?:id|no\.?)?", heading.lower())
    return f" If it tells experiments apart, rename it with columns '{heading}=experiment'." if named else ""


def _advice(heading: str, vocabulary: Vocabulary) -> str:
    if advice := grouping_advice(heading):
        return advice
    name = headings.name_and_unit(heading)[0]
    if is_temperature(heading):
        return " It looks like a temperature."
    if initial := headings.INITIAL.fullmatch(name):
        if initial[1] in vocabulary.species:
            return f" The mechanism works out {name} from other values, so a column cannot set it."
        return did_you_mean(name, [known for known in vocabulary.settable if known.endswith("]0")])
    if (starting := f"[{re.sub(r'_?0$', '', name)}]0") in vocabulary.settable and name.endswith("0"):
        return f" Did you mean '{starting}'?"
    if headings.is_unnamed(heading):
        return ""
    return did_you_mean(name.strip("[]"), vocabulary.signals) or did_you_mean(name, vocabulary.settable)
