"""What the page may set. An option that is not listed here is refused, so one that is added to kinsym starts closed."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from kinsym.base import option_values
from kinsym.base.errors import OptionError
from kinsym.base.options import Options, checked_options, converted
from kinsym.base.text import did_you_mean
from kinsym.methods import METHODS

DATA = "data/"  # the folder of the files that were handed over

# No value of these is ever taken for a file or a host.
PLAIN_OPTIONS = (
    *("method", "derivatives", "solver", "rtol", "max_iterations", "starts", "seed", "intervals", "samples", "set"),
    *("at", "noise", "sigma", "absolute_sigma", "dark", "same_spectrum", "artefact", "nonnegative", "path_length"),
    *("baseline", "separate_spectra", "order", "passes", "prior_type", "series", "wavelengths", "time_window"),
    *("exclude_wavelengths", "exclude_times", "exclude_readings", "background", "weight", "time_weight", "smooth"),
    *("spectral_derivative", "time_unit", "concentration_unit", "time_zero", "time_column", "time_axis", "vary"),
    *("columns", "missing", "decimal", "delimiter", "date_order", "encoding", "sheet", "table", "runs", "measured"),
    "initial",
)
# These take a file that was handed over. Each is listed with what the page calls such a file.
FILE_OPTIONS = {
    "plate": "Plate map",
    "known": "Known spectra",
    "reference": "Blank spectrum",
    "response": "Instrument response",
    "times": "Times",
    "absorptivities": "Starting spectra",
    "prior": "Earlier result",
}
_BY_SPECIES = ("known", "absorptivities")
_OR_NUMBERS = ("reference", "times")
_TIMES = re.compile(r"(?:every )?[-+]?\.?\d[\w .,:+\-µ]*")  # it can name no other folder or drive
_DEEPEST = 3

Locate = Callable[[str], str]  # from a name to the path of a file that was handed over. It raises if there is none


def allowed_value(name: str, value: Any, locate: Locate) -> Any:
    """The value as a study will hold it."""
    if name not in PLAIN_OPTIONS and name not in FILE_OPTIONS:
        hint = did_you_mean(name, (*PLAIN_OPTIONS, *FILE_OPTIONS))
        raise OptionError(f"The app has no option '{name}'.{hint}")
    value = _plain(name, value)
    if name in FILE_OPTIONS:
        value = _with_files(name, value, locate)
    checked = checked_options({name: value})[name]
    return list(checked) if name == "exclude_readings" else value


def is_handed_over(value: Any) -> bool:
    """Of a value that `allowed_value` gave for a file's option."""
    return isinstance(value, str) and value.startswith(DATA)


def _plain(name: str, value: Any, depth: int = 0) -> Any:
    if isinstance(value, dict) and depth < _DEEPEST:
        return {_plain(name, key): _plain(name, item, depth + 1) for key, item in value.items()}
    if isinstance(value, list) and depth < _DEEPEST:
        return [_plain(name, item, depth + 1) for item in value]
    if isinstance(value, datetime.date | datetime.time) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, int | float):
        return value
    raise OptionError(f"{name} must be text, a number, or a list of those.")


def _with_files(name: str, value: Any, locate: Locate) -> Any:
    if name in _OR_NUMBERS and _is_numbers(name, value):
        return value
    if name in _BY_SPECIES and isinstance(value, str) and "=" in value:
        value = converted(name, value, option_values.renamings)
    if name in _BY_SPECIES and isinstance(value, dict):
        return {
            species: item if isinstance(item, int | float) else locate(str(item)) for species, item in value.items()
        }
    if not isinstance(value, str) or (name in _OR_NUMBERS and "." not in value):
        numbers = {"times": "times such as 0,2,4, 0:60:31 or 'every 30 s', or ", "reference": "a time, or "}
        raise OptionError(f"{name} takes {numbers.get(name, '')}one file that you have dropped on the page.")
    return locate(value)


def _is_numbers(name: str, value: Any) -> bool:
    """As against the name of a file, which is what the option makes of any other text."""
    if isinstance(value, str) and not _TIMES.fullmatch(value):
        return False
    try:
        return not isinstance(value, dict) and not isinstance(checked_options({name: value})[name], str | list)
    except OptionError:
        return False


def described_options() -> list[dict[str, Any]]:
    """Those that are typed or chosen, for the page's form."""
    described = []
    for option in fields(Options):
        about = option.metadata
        if option.name in PLAIN_OPTIONS or option.name in _OR_NUMBERS:
            words = {"method": METHODS, "noise": option_values.NOISES, "baseline": ("shared", "each")}
            choices = list(words.get(option.name) or about["choices"] or ())
            shown = {key: about[key] for key in ("help", "group", "switch")}
            default = "" if option.default in (None, (), False) else str(option.default)
            described.append({"name": option.name, "choices": choices, "default": default} | shown)
    return described
