"""Refuse an option about the data that had nothing to act on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from kinsym.base.errors import Choice, OptionError, without
from kinsym.base.options import Options
from kinsym.base.text import listed
from kinsym.data.inputs import PER_EXPERIMENT, WEIGHTS, Plan
from kinsym.data.match import Input, Run
from kinsym.data.prepare import FOR_SPECTRA
from kinsym.data.read.reader import check_used

ABOUT_DATA = frozenset((*PER_EXPERIMENT, *FOR_SPECTRA, "absolute_sigma"))
_NEEDS = {
    "measured": "it says what a column holds where each is a run, and here none needs it",
    "initial": "no species is measured whose initial value is open, with no '=' line and not set",
}


def check_all_used(plan: Plan, inputs: list[list[Input]], options: Options, runs: list[Run]) -> None:
    """An option for all must apply to some experiment, and an experiment's own to that one."""
    anywhere: set[str] = set()
    overridden: set[str] = set(PER_EXPERIMENT) - {"set", "time_unit", "concentration_unit", *WEIGHTS}
    names = sorted({match.name for run in runs for match in run.roles.signals})
    for entry, group in zip(plan.entries, inputs, strict=True):
        used = set().union(*(each.used for each in group))
        _check({name: value for name, value in entry.own.items() if name != "set"}, used, entry.place, names)
        anywhere |= {token for token in used if token.startswith("set:") or token.split(":")[0] not in entry.own}
        anywhere |= used.intersection(WEIGHTS)
        overridden &= entry.own.keys()
        for each in group:
            if isinstance(each.data.sigma, dict) and each.options.sigma is None:
                _check({"sigma": each.data.sigma}, each.used, "", names)
    if beaten := sorted(overridden & plan.shared.keys()):
        raise OptionError(f"{beaten[0]} has no effect, since every experiment in the study gives its own. Remove one.")
    for name in options.set or ():
        if f"set:{name}" not in anywhere:
            raise OptionError(f"Setting {name} has no effect, since every experiment has its own. Remove one of them.")
    checked = {name: value for name, value in plan.shared.items() if name in ABOUT_DATA}
    _check(checked, anywhere | {"set", "absolute_sigma"}, "", names)


def _check(given: Mapping[str, Any], used: set[str], place: str, measured: Sequence[str]) -> None:
    for option, reason in _NEEDS.items():
        if option in given and option not in used:
            raise OptionError(f"{place}{option} cannot apply: {reason}. Leave it out.").offering(without(option))
    for option in ("exclude_times", "exclude_wavelengths"):
        for low, high in given.get(option, ()):
            if f"{option}:{low:g}:{high:g}" not in used:
                what = option.removeprefix("exclude_")
                raise OptionError(
                    f"{place}{option} has {low:g} to {high:g}, but the data have no {what} there."
                ).offering(without(option))
    entries = given.get("exclude_readings", ())
    if lacking := [entry for entry in entries if f"exclude_readings:{entry}" not in used]:
        found = [entry for entry in entries if entry not in lacking]
        raise OptionError(
            f"{place}exclude_readings has {listed(list(map(repr, lacking)))}, but the data have no such reading. "
            "Write COLUMN@TIME, or RUN:COLUMN@TIME with the run's name as the result gives it."
        ).offering(Choice("Forget those", "exclude_readings", found or None))
    check_used(given, used | {"time_weight"}, place, measured)  # its ranges are checked when they are weighed
