"""What a dropped file is, as far as it shows. The user can say otherwise."""

from __future__ import annotations

import kinsym
from kinsym.base.errors import KinsymError
from kinsym.data.runs.plate_map import read_map
from kinsym.exchange import read_text

_FEWEST_WELLS = 4


def kinds_of(paths: list[str]) -> list[str]:
    """For each: 'plate' for a plate's map, 'spectrum' for one with no time, and otherwise 'readings'."""
    if len(paths) > 1 and _is_spectrum(paths[0]) and _is_spectrum(paths[-1]):
        return ["spectrum"] * len(paths)
    return ["plate" if _is_map(path) else "readings" for path in paths]


def mechanism_in(path: str) -> str:
    """The text of a .kin file, even a faulty one, or that of an SBML model."""
    text = read_text(path)
    return text if path.lower().endswith(".kin") and not text.lstrip().startswith("<") else kinsym.load(path).text


def _is_map(path: str) -> bool:
    try:
        wells = read_map(path, "[S]0").wells
    except KinsymError:
        return False
    labels = [[each.label for each in statements] for statements in wells.values()]
    return len(wells) >= _FEWEST_WELLS and all(len(set(each)) == len(each) for each in labels) and not _has_times(path)


def _has_times(path: str) -> bool:
    try:
        data = kinsym.read(path)
    except KinsymError:
        return False
    return bool(data.time_unit) or len(data.times) > 48  # more than a plate has columns


def _is_spectrum(path: str) -> bool:
    try:
        return len(kinsym.read(path, times=[0]).times) == 1
    except KinsymError:
        return False
