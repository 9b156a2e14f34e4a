"""Records to and from JSON files."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Sequence
from typing import Any

from kinsym.base.decoding import decode
from kinsym.base.errors import DataError
from kinsym.report.record import FORMAT, Record, fitted_in, spectra_in

# In a shape, a key that ends in '?' may be absent or null, '*' is every key, and a list holds the shape of its items.
_NUMBER = (int, float, type(None))
_NUMBERS = [_NUMBER]
_ESTIMATE = {
    "value": _NUMBER,
    "error?": _NUMBER,
    "robust_error?": _NUMBER,
    "interval?": _NUMBERS,
    "fitted?": bool,
    "unit?": str,
}
_SPECTRA = {"channels": _NUMBERS, "species": {"*": {"values": _NUMBERS, "errors?": _NUMBERS}}, "experiments?": [str]}
_ITERATE = {"ssq": _NUMBER, "parameters": {"*": _NUMBER}, "errors?": {"*": _NUMBER}}
_SERIES = ("observed", "fitted", "residuals")
_COLUMN = {"name": str, "unit?": str, "sigma?": _NUMBERS, "censored?": _NUMBERS, **dict.fromkeys(_SERIES, _NUMBERS)}
_EXPERIMENT = {
    **{"name": str, "conditions": {"*": (int, float)}, "times": _NUMBERS, "columns": [_COLUMN]},
    "series?": {"vary": str, "at?": _NUMBER, "values": {"*": [(int, float)]}, "units?": {"*": str}},
    "logged?": {"*": {"times": [(int, float)], "values": [(int, float)], "unit?": str}},
    "events?": [{"kind": str, "time": (int, float), "end?": _NUMBER, "names": [str]}],
    "response?": {"centre?": [(int, float)], "width?": [(int, float)], "column?": str, "shift?": _NUMBER},
    "spectra?": {"channels": int, "unit?": str, "traces": [_COLUMN]},
}
_NOISE = {"columns": [str], "model": str, "floor?": _NUMBERS, "share?": _NUMBERS}
_NOISE |= dict.fromkeys(("scale?", "correlation?", "gain?", "offset?"), _NUMBER)
_SHAPE = {
    **{"method": str, "converged": bool, "ssq": _NUMBER, "n": int, "dof": int, "parameters": {"*": _ESTIMATE}},
    **{"derived?": {"*": _ESTIMATE}, "spectra?": _SPECTRA, "other_spectra?": [_SPECTRA], "history?": [_ITERATE]},
    **{"findings?": [{"code": str, "message": str}], "experiments?": [_EXPERIMENT], "iterations?": int},
    **{"covariance?": [_NUMBERS], "correlation?": [_NUMBERS], "time_unit?": str, "intervals?": str},
    **{"options?": dict, "versions?": dict, "mechanism?": {"source": str, "text": str}},
    "strong_correlations?": [{"names": [str], "value": (int, float)}],
    "mixtures?": [{"species": [str], "channels": int}],
    "sources?": [{"name": str, "sha256?": str, "notes?": [str]}],
    **{"log_likelihood?": _NUMBER, "remarks?": [str], "noise?": [_NOISE]},
    **{"fitted?": [str], "order?": {"*": [str]}, "sigma?": dict},
    "bootstrap?": {"samples": int, "failed": int},
    "start?": {"origin": str, "parameters": {"*": _NUMBER}, "attempts": int},
    "sbe?": dict,
    **{"lifetimes?": {"*": _ESTIMATE | {"period?": _NUMBER}}, "no_lifetimes?": str},
    **{"decay_spectra?": [_SPECTRA], "no_decay_spectra?": str},
    "concentration_unit?": str,
    "search?": {"starts": int, "reached_best": int, "other_optima?": [_ITERATE]},
}


def json_text(data: Any) -> str:
    """ASCII, so that it is the same in every encoding. Objects are indented, and a list of numbers is one line."""
    return _indented(data, "\n") + "\n"


def _indented(value: Any, margin: str) -> str:
    inner = margin + "  "
    if isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values()):
        members = (f"{inner}{json.dumps(key)}: {_indented(item, inner)}" for key, item in value.items())
        return f"{{{','.join(members)}{margin}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return f"[{','.join(inner + _indented(item, inner) for item in value)}{margin}]"
    return json.dumps(value, allow_nan=False)


def read_record(path: str | os.PathLike[str]) -> Record:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"load_result takes the path of a JSON file, not {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            record = json.loads(decode(file.read())[0], parse_constant=_finite, parse_float=_finite)
    except OSError as error:
        raise DataError(f"{path}: cannot be read ({error.strerror or error}).") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path}: this is not JSON ({error}). Give a file that 'kinsym fit --json' wrote.") from None
    version = record.get("format") if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        what = "it is a list, not one result" if isinstance(record, list) else "it states no format"
        raise DataError(f"{path}: this is not a saved result: {what}. Give a file that 'kinsym fit --json' wrote.")
    if version > FORMAT:
        raise DataError(f"{path}: this result has format {version}, and this kinsym reads {FORMAT}. Upgrade kinsym.")
    if fault := _fault(record, _SHAPE, "") or _wrong_length(record) or _wrong_names(record):
        raise DataError(f"{path}: this result is damaged: {fault}. Fit again, and save it afresh.")
    _restore_order(record)
    return record


def _restore_order(record: Record) -> None:
    """Another program may have sorted the keys, and the rows of the matrices stand in the order of the names."""
    order = record.get("order") or {}
    fitted = record.get("fitted") or []
    _arrange(record["parameters"], [*fitted, *order.get("parameters", ())])
    for key in ("derived", "sigma", "lifetimes"):
        _arrange(record.get(key), order.get(key, ()))
    for iterate in [*(record.get("history") or []), *((record.get("search") or {}).get("other_optima") or [])]:
        _arrange(iterate["parameters"], fitted)
        _arrange(iterate.get("errors"), fitted)
    for spectra, mixture in zip(spectra_in(record), record.get("mixtures") or [], strict=False):
        _arrange(spectra["species"], mixture["species"])
    for spectra in record.get("decay_spectra") or []:
        _arrange(spectra["species"], sorted(spectra["species"], key=lambda name: (name == "constant", _numbers(name))))
    for run in record.get("experiments") or []:
        _arrange(run["conditions"], order.get("conditions", ()))


def _numbers(name: str) -> list[int]:
    return list(map(int, re.findall("[0-9]{1,9}", name)))


def _arrange(entries: Record | None, first: Sequence[str]) -> None:
    """In place. Other names follow as they were."""
    if entries:
        for name in dict.fromkeys([*(name for name in first if name in entries), *entries]):
            entries[name] = entries.pop(name)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"it holds {text[:30]} where null should stand")
    return value


def _fault(value: Any, shape: Any, place: str) -> str | None:
    kind: Any = type(shape) if isinstance(shape, dict | list) else shape
    if not isinstance(value, kind):
        return f"{place[1:]} is missing or of the wrong kind"
    parts: Any = ()
    if isinstance(shape, list):
        parts = ((item, shape[0], place) for item in value)
    elif isinstance(shape, dict) and "*" in shape:
        parts = ((item, shape["*"], f"{place}.{key}") for key, item in value.items())
    elif isinstance(shape, dict):
        present = {key.rstrip("?"): inner for key, inner in shape.items() if "?" not in key or value.get(key[:-1])}
        parts = ((value.get(key, ...), inner, f"{place}.{key}") for key, inner in present.items())
    return next(filter(None, (_fault(*part) for part in parts)), None)


def _wrong_length(record: Record) -> str | None:
    lists = [(f"the interval of {name}", entry.get("interval"), 2) for name, entry in record["parameters"].items()]
    for spectra in [*spectra_in(record), *(record.get("decay_spectra") or [])]:
        for name, entry in spectra["species"].items():
            lists += [
                (f"the spectrum of {name}", entry.get(key), len(spectra["channels"])) for key in ("values", "errors")
            ]
    for run in record.get("experiments") or []:
        varied = (run.get("series") or {}).get("values", {})
        lists += [(f"the list of {name}", values, len(run["times"])) for name, values in varied.items()]
        for name, log in (run.get("logged") or {}).items():
            lists.append((f"the log of {name}", log["values"], len(log["times"])))
        for column in run["columns"] + (run.get("spectra") or {}).get("traces", []):
            lists += [
                (f"the column {column['name']}", column.get(key), len(run["times"]))
                for key in (*_SERIES, "sigma", "censored")
            ]
    fitted = sum(entry.get("fitted", True) is True for entry in record["parameters"].values())
    for key in ("covariance", "correlation"):
        lists += [(f"the {key}", each, fitted) for each in (record.get(key), *(record.get(key) or []))]
    wrong = (what for what, listed, length in lists if listed is not None and len(listed) != length)
    return next((f"{what} has the wrong length" for what in wrong), None)


def _wrong_names(record: Record) -> str | None:
    if record.get("fitted") and record.get("covariance") and sorted(record["fitted"]) != sorted(fitted_in(record)):
        return "the names under 'fitted', which are those of the covariance's rows, are not the fitted parameters"
    return None
