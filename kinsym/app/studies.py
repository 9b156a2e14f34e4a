"""A study that was handed over, as Work. Its names for files can reach only other files that were handed over."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from kinsym.app.allowed import allowed_value
from kinsym.app.work import Settings, Work
from kinsym.base.errors import DataError, OptionError
from kinsym.base.options import names_in
from kinsym.data.inputs import MOST_STUDY_BYTES, PER_EXPERIMENT, is_study, parse_study
from kinsym.data.read.files import check_size

Find = Callable[[str], list[str]]  # the copies of a file or a folder, by the study's name for it


def study_as_work(path: Path, find: Find) -> Work:
    """Where and on how many workers to run is left out, as it changes no result."""
    check_size(path.name, path.stat().st_size, MOST_STUDY_BYTES)
    top = parse_study(path.read_bytes(), path.name)
    listed = top.pop("experiment", None)
    listed = [listed] if isinstance(listed, dict) else listed
    if not listed or not isinstance(listed, list) or not all(isinstance(item, dict) for item in listed):
        raise DataError(f'{path.name}: a study lists each run under a line [[experiment]], with data = "run1.csv".')
    top = {name: value for name, value in top.items() if name not in names_in("running")}
    return Work(experiments=[_experiment(item, path.name, find) for item in listed], options=_options(top, find))


def _experiment(item: dict[str, Any], study: str, find: Find) -> Settings:
    data = item.pop("data", None)
    names = data if isinstance(data, list) else [data]
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError(f'{study}: each experiment needs a data file, as in data = "run1.csv".')
    paths = [path for name in names for path in find(name)]
    if any(map(is_study, paths)):
        raise DataError(f"{study}: an experiment's data cannot be another study.")
    named = {"name": str(item.pop("name"))} if "name" in item else {}
    options = _options(item, find)
    if shared := [name for name in options if name not in PER_EXPERIMENT]:
        raise OptionError(f"{study}: {shared[0]} applies to the whole fit: move it above the first [[experiment]].")
    return named | {"data": paths} | options


def _options(table: dict[str, Any], find: Find) -> Settings:
    names = {key: key.replace("-", "_") for key in table}
    return {name: allowed_value(name, table[key], lambda each: find(each)[0]) for key, name in names.items()}
