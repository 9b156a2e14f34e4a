"""Spectra whose times are given apart: one file to each, or side by side in one."""

from __future__ import annotations

import hashlib
import os
import re
from typing import Any

import numpy as np

from kinsym.base.errors import DataError
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions, files
from kinsym.data.read.layouts.across import check_same_wavelengths
from kinsym.data.read.layouts.contents import Contents
from kinsym.data.read.layouts.given_times import given_times, written_times
from kinsym.data.read.layouts.orientation import time_in_heading
from kinsym.data.read.layouts.timing import TimeReader
from kinsym.data.units import time_ratio


def check_order(paths: list[str], times: Any, listed: bool) -> None:
    """Refuse an order of files that is probably not the order in time."""
    names = [os.path.basename(path) for path in paths]
    if listed:
        rising = not isinstance(times, np.ndarray) or (np.diff(times) > 0).all()
        if paths == sorted(paths) != sorted(paths, key=files.natural_order) and rising:
            raise DataError(
                f"The files are listed by the alphabet ({', '.join(names[:4])}, ...), as a shell sorts them, and not "
                "by their numbers. Give their folder, or list them in the order of their times."
            )
        return
    stated = [time_in_heading(os.path.splitext(name)[0]) or (0.0, None) for name in names]
    seconds = [value * float(time_ratio(unit, "s") or 0) for value, unit in stated if unit]
    if len(seconds) == len(names) and seconds != sorted(seconds):
        raise DataError(
            f"{os.path.dirname(paths[0])}: by their numbers the files come as {', '.join(names[:5])}, ..., which is "
            "not the order of the times in their names. List the files in that order, in place of the folder."
        )
    decimals = [found for name in names if (found := re.search(r"([0-9]+)[.,]([0-9]+)", name))]
    for one, other in zip(decimals, decimals[1:], strict=False):
        counted = int(other[2]) - int(one[2]) == 1  # 1.9, then 1.10
        same_stem = one.string[: one.start(2)] == other.string[: other.start(2)]
        if same_stem and not counted and float(f"0.{other[2]}") < float(f"0.{one[2]}"):
            raise DataError(
                f"{os.path.dirname(paths[0])}: it is not clear whether {one.string} comes before {other.string}. "
                "List the files in the order of their times, in place of the folder."
            )


def joined(parts: list[tuple[Contents, Origin]]) -> Contents:
    first, model = parts[0]
    for contents, part in parts[1:]:
        if contents.channels != first.channels:
            if not all(isinstance(channel, float) for channel in contents.channels + first.channels):
                raise DataError(f"{part.name} has other rows than {model.name}.")
            check_same_wavelengths(np.array(first.channels), np.array(contents.channels), part.name)
    files.check_values(model.name, sum(contents.values.size for contents, _ in parts))
    values = np.vstack([contents.values for contents, _ in parts])
    return Contents(np.zeros(len(values)), values, first.channels)


def stack(name: str, parts: list[tuple[Contents, Origin]], listed: bool) -> tuple[Contents, Origin]:
    model = parts[0][1]
    names = [os.path.basename(part.name) for _, part in parts]
    order = "the order given" if listed else "the natural order of their names"
    shown = names if len(names) <= 12 else [*names[:10], "...", names[-1]]
    origin = Origin(name, axis_unit=model.axis_unit, timeless=True, used=model.used, varied=model.varied)
    origin.notes = [f"{len(parts)} files, in {order}: {', '.join(shown)}.", *(f"{names[0]}: {n}" for n in model.notes)]
    origin.sha256 = hashlib.sha256("".join(part.sha256 or "" for _, part in parts).encode()).hexdigest()
    origin.stamps = [stamp for _, part in parts for stamp in part.stamps]
    origin.paths = [path for _, part in parts for path in part.paths]
    return joined(parts), origin


def give_times(contents: Contents, origin: Origin, options: ReadingOptions) -> None:
    count = len(contents.times)
    if options.times is None and len(origin.stamps) == count:
        reader = TimeReader("", lambda at: f"{origin.name}, spectrum {at + 1}", options, origin)
        contents.times, contents.time_unit = written_times(origin.stamps, reader)
    elif options.times is not None or count > 1:
        contents.times, contents.time_unit = given_times(count, "spectra", options, origin)
    else:
        return
    origin.timeless = False
