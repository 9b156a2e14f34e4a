"""Flatten whatever was passed as data, studies included, into inputs that each have their own options."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Generator, Mapping, ValuesView
from dataclasses import dataclass, field
from typing import Any

from kinsym.base.decoding import decode, plain_typography
from kinsym.base.errors import DataError, KinsymError, OptionError
from kinsym.base.options import checked_options, names_in
from kinsym.base.text import did_you_mean
from kinsym.data.experiment import Source
from kinsym.data.measurements import Data
from kinsym.data.read import files

PER_EXPERIMENT = ("set", "at", "sigma", "path_length", *names_in("preparing"), *names_in("reading"), *names_in("runs"))
WEIGHTS = ("weight", "time_weight")
MOST_STUDY_BYTES = 10_000_000
_MAY_BE_PATHS = ("times", "known", "absorptivities", "reference", "prior", "plate", "response")
_WINDOWS_PATH = str.maketrans({"\\": "/", "\r": "/r", "\t": "/t", "\n": "/n", "\b": "/b", "\f": "/f"})


@dataclass
class Entry:
    source: Any
    name: str | None = None
    own: dict[str, Any] = field(default_factory=dict)  # checked options for this input alone
    place: str = ""  # in a study, to put before a message


@dataclass
class Plan:
    entries: list[Entry]
    shared: dict[str, Any]  # checked options for all inputs
    studies: list[Source] = field(default_factory=list)


def plan_for(source: Any, given: dict[str, Any]) -> Plan:
    plan = Plan([], dict(given))
    _add(plan, source, None, given, depth=0)
    if not plan.entries:
        raise DataError("There are no data. Give a file, a DataFrame or a kinsym.Data.")
    for entry in plan.entries:
        entry.own = _with_shared_weights(entry.own, plan.shared)
    return plan


def _add(plan: Plan, source: Any, name: str | None, given: dict[str, Any], depth: int) -> None:
    if depth > 8:
        raise DataError("The data are lists within lists. Give one list of files, DataFrames or kinsym.Data.")
    if isinstance(source, Generator | map | ValuesView) and "times" not in given:  # a glob's order is not that of times
        source = list(source)
    if isinstance(source, list | tuple):
        if len(source) == 1:
            _add(plan, source[0], name, given, depth if files.is_path(source[0]) else depth + 1)
        elif "times" in given and source and all(files.is_path(item) and not is_study(item) for item in source):
            plan.entries.append(Entry(list(source), name))
        else:
            for item in source:
                _add(plan, item, name, given, depth + 1)
    elif isinstance(source, Mapping) and all(_is_source(item) for item in source.values()):
        for key, item in source.items():
            _add(plan, item, str(key), given, depth + 1)
    elif is_study(source):
        _add_study(plan, files.path_of(source), given, alone=depth == 0)
    else:
        plan.entries.append(Entry(source, name))


def is_study(source: Any) -> bool:
    return files.is_path(source) and files.path_of(source).lower().endswith(".toml")


def _is_source(item: Any) -> bool:
    """Whether a mapping's value is an experiment's data, as against one column."""
    if isinstance(item, list | tuple):
        return bool(item) and all(
            os.path.exists(part) if isinstance(part, str) else not isinstance(part, list | tuple) and _is_source(part)
            for part in item
        )
    return files.is_path(item) or isinstance(item, Data | Mapping) or hasattr(item, "columns")


def _add_study(plan: Plan, path: str, given: dict[str, Any], alone: bool) -> None:
    with files.opened(path, MOST_STUDY_BYTES) as file:
        raw = file.read(MOST_STUDY_BYTES)
    top = parse_study(raw, path)
    listed = top.pop("experiment", None)
    listed = [listed] if isinstance(listed, dict) else listed
    if not listed or not isinstance(listed, list) or not all(isinstance(item, dict) for item in listed):
        raise DataError(f'{path}: a study lists each run under a line [[experiment]], with data = "run1.csv".')
    options = _options(top, path, f"{path}: ")
    if "set" in options and "set" in given:
        options["set"] = {name: value for name, value in options["set"].items() if name not in given["set"]}
    options = {name: value for name, value in options.items() if name not in given or name == "set"}
    # Beside other data, a study's options for reading and preparing are its own affair.
    inherited = {} if alone else {name: options.pop(name) for name in PER_EXPERIMENT if name in options}
    for name, value in options.items():
        if name == "set":
            plan.shared[name] = value | given.get("set", {})
        elif repr(plan.shared.setdefault(name, value)) != repr(value):
            raise OptionError(f"{path}: {name} differs from that of another study. Give it once, for all of them.")
    names: set[str | None] = set()
    for number, item in enumerate(listed, 1):
        entry = _entry(item, path, f"{path}, experiment {number}: ", inherited)
        if entry.name is not None and entry.name in names:
            raise DataError(f"{entry.place}the name '{entry.name}' is taken. Give each experiment its own.")
        names.add(entry.name)
        plan.entries.append(entry)
    note = f"A study of {len(listed)} {'entry' if len(listed) == 1 else 'entries'}."
    plan.studies.append(Source(path, hashlib.sha256(raw).hexdigest(), [note]))


def parse_study(raw: bytes, path: str) -> dict[str, Any]:
    import tomllib

    try:
        text = re.sub(r"\r\n?", "\n", decode(raw)[0])
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # Only now, so that a dash in a file's name survives in a study that is sound.
            return tomllib.loads(plain_typography(text))
    except (ValueError, RecursionError, KinsymError) as error:
        hint = 'Text goes in quotes, as do names with brackets: set = { "[A]0" = 0.5 }. Decimals take a point.'
        if "\\" in str(error) or "hex" in str(error):
            hint = "Write a path with / between its folders."
        raise DataError(f"{path}: not valid TOML: {error}. {hint}") from None


def _entry(item: dict[str, Any], study: str, place: str, inherited: dict[str, Any]) -> Entry:
    for key in item:
        if key not in ("name", "data", *PER_EXPERIMENT):
            hint = did_you_mean(key, ("name", "data", *PER_EXPERIMENT))
            if any(key in names_in(group) for group in ("estimating", "weights", "spectra", "methods", "running")):
                hint = " It applies to the whole fit: move it above the first [[experiment]]."
            raise OptionError(f"{place}an experiment has no key '{key}'.{hint or ' Conditions go in set = { ... }.'}")
    name = item.pop("name", None)
    data = item.pop("data", None)
    paths = data if isinstance(data, list) else [data]
    if not paths or not all(isinstance(path, str) and path.strip() and not is_study(path) for path in paths):
        raise DataError(f'{place}it needs a data file, as in data = "run1.csv".')
    if isinstance(name, list | dict) or name == "":
        raise DataError(f'{place}its name must be text, as in name = "298K".')
    options = _options(item, study, place)
    if isinstance(options.get("sigma"), str) and options["sigma"] == "estimate":
        raise OptionError(
            f'{place}sigma = "estimate" applies to the whole fit: move it above the first [[experiment]].'
        )
    own = inherited | _with_shared_weights(options, inherited)
    if "set" in inherited:
        own["set"] = inherited["set"] | options.get("set", {})
    located = [beside(study, path) for path in paths]
    return Entry(located if len(located) > 1 else located[0], None if name is None else str(name), own, place)


def _with_shared_weights(own: dict[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    """An experiment's own weights join those for all, and take the place only of one for the same range."""
    joined = dict(own)
    for name in WEIGHTS:
        if own.get(name) and shared.get(name):
            ranges = {each[:2] for each in own[name]}
            joined[name] = (*(each for each in shared[name] if each[:2] not in ranges), *own[name])
    return joined


def _options(table: dict[str, Any], study: str, place: str) -> dict[str, Any]:
    try:
        options = checked_options({key.replace("-", "_"): value for key, value in table.items()})
    except OptionError as error:
        raise OptionError(f"{place}{error}") from None
    for name in _MAY_BE_PATHS:
        if isinstance(value := options.get(name), str):
            options[name] = beside(study, value)
        elif isinstance(value, dict):
            options[name] = {key: beside(study, item) if isinstance(item, str) else item for key, item in value.items()}
    return options


def beside(study: str, path: str) -> str:
    """A path relative to the study. In "runs\\run1.csv" TOML sees a carriage return; that is undone here."""
    path = path.replace("\0", "")
    spellings = [path, path.translate(_WINDOWS_PATH), path.strip()]
    located = [os.path.join(os.path.dirname(study), os.path.expanduser(spelling)) for spelling in spellings]
    return next((candidate for candidate in located if os.path.exists(candidate)), located[1])
