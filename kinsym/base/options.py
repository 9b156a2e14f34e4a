"""Every option of a fit. Each has one name as a keyword, a flag and a study key.

A field's metadata holds `help` (one line), `group`, `choices` (or None), `switch` (true where the flag takes no value),
`python_only`, and `convert`, which accepts the command line's strings as they are.
"""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from kinsym.base import option_values as values
from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError
from kinsym.base.given_times import given_times
from kinsym.base.left_out import readings
from kinsym.base.text import did_you_mean

Ranges = tuple[tuple[float, float], ...]
Weights = tuple[tuple[float, float, float], ...]
_DECIMALS = {"point": ".", "comma": ","}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "bar": "|"}


def _in_group(group: str) -> Any:
    def option(default: Any, accepts: Any, help: str, python_only: bool = False) -> Any:
        choices = accepts if isinstance(accepts, tuple) else None
        metadata = {
            "help": help,
            "group": group,
            "choices": choices,
            "switch": accepts is values.switch,
            "python_only": python_only,
            "convert": values.one_of(choices) if choices else accepts,
        }
        return field(default=default, metadata=metadata)

    return option


_estimating, _weights, _spectra, _methods, _preparing, _reading, _runs, _running = map(
    _in_group, ("estimating", "weights", "spectra", "methods", "preparing", "reading", "runs", "running")
)


@dataclass(frozen=True)
class Options:
    method: str = _estimating("gauss-newton", values.word, "How the parameters are estimated.")
    derivatives: str = _estimating("exact", ("exact", "numeric"), "Exact derivatives, or finite differences.")
    solver: str = _estimating(
        "auto", ("auto", "integrate", "explicit", "stiff"), "How to solve: auto uses a closed form where there is one."
    )
    rtol: float = _estimating(1e-8, values.tolerance, "Relative tolerance of the integration.")
    max_iterations: int | None = _estimating(None, values.whole(0), "Stop after this many iterations.")
    starts: int | None = _estimating(None, values.whole(1), "How many starting points to try.")
    seed: int = _estimating(0, values.whole(0), "Seed for everything random.")
    intervals: str = _estimating(
        "auto", ("auto", "linear", "robust", "profile", "bootstrap"), "How the 95 % intervals are found."
    )
    samples: int = _estimating(200, values.whole(2), "Number of bootstrap samples.")
    set: dict[str, float] | None = _estimating(None, values.assignments, "Values for all experiments: T=298,[A]0=1e-3.")
    at: float | None = _estimating(None, values.reading_time, "When each row of a series is read. The default is inf.")

    noise: Any = _weights(
        "white", values.noise, f"The kind of noise: {', '.join(values.NOISES)}; or A=poisson,B=white."
    )
    sigma: Any = _weights(None, values.sigma, "Deviations of the data: 0.1, A=0.1,B=0.2, 5%, relative or estimate.")
    absolute_sigma: bool = _weights(False, values.switch, "Take sigma as the true deviation, not only as a weight.")

    dark: tuple[str, ...] = _spectra(
        (), values.dark, "Species that do not absorb, at all or over a range: A,B=600:650."
    )
    same_spectrum: tuple[tuple[str, ...], ...] = _spectra((), values.groups, "Species that have one spectrum: B=C,D=E.")
    artefact: int = _spectra(0, values.artefact, "Fit the coherent artefact, with all 3 of its terms or with so many.")
    known: Any = _spectra(None, values.spectra, "Known spectra: a file with a column for each species, or A=a.csv.")
    nonnegative: bool = _spectra(False, values.switch, "Keep the fitted spectra at or above zero.")
    path_length: float = _spectra(1.0, values.positive, "Optical path length, by which the spectra are multiplied.")
    baseline: str | None = _spectra(None, values.baseline, "Fit a baseline spectrum: shared, or each experiment's own.")
    separate_spectra: bool = _spectra(False, values.switch, "Give each experiment its own pure spectra.")

    order: str = _methods("direct", ("direct", "reverse", "random", "optimal"), "The order of the series, for sbe.")
    passes: int = _methods(1, values.whole(1), "Passes over the series, for sbe.")
    prior: Any = _methods(None, None, "What is already known of the parameters, for sbe.")
    prior_type: int = _methods(1, values.whole(1, 2), "1 if the prior also tells the variance of the data, else 2.")
    series: str = _methods("auto", ("auto", "wavelength", "experiment"), "What one series is, for sbe.")
    absorptivities: Any = _methods(None, values.spectra, "Starting spectra for agdc, given as for known.")

    wavelengths: tuple[float, float] | None = _preparing(None, values.window, "Use only these wavelengths: 300:500.")
    time_window: tuple[float, float] | None = _preparing(None, values.window, "Use only these times: 10:600.")
    exclude_wavelengths: Ranges = _preparing((), values.ranges, "Leave out these wavelengths: 525:540,790:810.")
    exclude_times: Ranges = _preparing((), values.ranges, "Leave out these times: 0:0.5,58:62.")
    exclude_readings: tuple[str, ...] = _preparing((), readings, "Leave out single readings: A@120,run2:B@60,C4:.")
    background: tuple[float, float] | None = _preparing(
        None, values.window, "Subtract the mean over these times: -5:0."
    )
    reference: Any = _preparing(None, values.time_or_spectrum, "Subtract the spectrum at this time, or in this file.")
    weight: Weights = _preparing((), values.weights, "Multiply the residuals at these wavelengths: 525:540=0.1.")
    time_weight: Weights = _preparing((), values.weights, "Multiply the residuals at these times: -0.2:0.2=0.1.")
    response: Any = _preparing(None, values.response, "A file that holds the instrument's measured response.")
    smooth: int | None = _preparing(None, values.odd_window, "Savitzky-Golay smoothing over this many wavelengths.")
    spectral_derivative: int = _preparing(0, values.whole(0, 2), "Fit the spectra's first or second derivative.")

    times: Any = _reading(
        None, given_times, "Times for data that hold none: 0,2,4, start:stop:count, 'every 30 s', a file."
    )
    time_unit: str | None = _reading(None, values.text, "Unit of time. Data that state another are converted to it.")
    concentration_unit: str | None = _reading(
        None, values.text, "Unit of concentration. Data that state another are converted to it."
    )
    time_zero: Any = _reading(None, values.moment, "When the reaction began: a time, a date and time, or first.")
    time_column: str | int | None = _reading(None, values.name_or_position, "Heading or number of the time column.")
    time_axis: str | None = _reading(None, ("down", "across"), "Whether time runs down the table or across it.")
    vary: str | None = _reading(None, values.text, "The value that a series varies, where no heading says so: [G]0.")
    columns: dict[str, str] | None = _reading(None, values.renamings, "Rename columns, or drop them: Abs1=A,pH=.")
    missing: tuple[str, ...] = _reading((), values.names, "Further cell texts that mean no value: OVRFLW,n.d.")
    decimal: str | None = _reading(None, values.mark(_DECIMALS), "Decimal mark: point or comma.")
    delimiter: str | None = _reading(None, values.mark(_DELIMITERS), "comma, semicolon, tab, space or bar.")
    date_order: str | None = _reading(None, ("dmy", "mdy", "ymd"), "How to read a date such as 01/02/2024.")
    encoding: str | None = _reading(None, values.text, "Encoding of the data files, such as cp1251.")
    sheet: str | int | None = _reading(None, values.name_or_position, "Name or number of the workbook's sheet.")
    table: int | None = _reading(None, values.whole(1), "Which table to read, from 1, where a file holds several.")
    runs: str | None = _reading(None, values.runs, "What a run is: columns, sheets, or the name that headings set.")

    plate: Any = _runs(None, values.plate, "A map of the plate, with each well's conditions and the blanks.")
    measured: str | None = _runs(None, values.text, "The species or observable that each run's column holds.")
    initial: str | None = _runs(None, ("first",), "Take the open initial concentrations from each run's readings.")

    workers: int | None = _running(None, values.whole(1), "How many fits to run at once.")
    executor: Any = _running(None, None, "A concurrent.futures executor or Dask client to run on.", python_only=True)
    scheduler: str | None = _running(None, values.text, "Address of a Dask scheduler to run on.")
    progress: bool | None = _running(None, values.switch, "Show progress. The default is to show it on a terminal.")


DEFAULTS = Options()
_METADATA = {option.name: option.metadata for option in fields(Options)}


def names_in(group: str) -> tuple[str, ...]:
    return tuple(name for name, metadata in _METADATA.items() if metadata["group"] == group)


def resolve_options(given: Mapping[str, Any]) -> Options:
    """Check the options that were given, and fill in the rest. None stands for an option's default."""
    return with_options(DEFAULTS, checked_options(given)) if given else DEFAULTS


def with_options(options: Options, checked: Mapping[str, Any]) -> Options:
    """As `dataclasses.replace`, which alone would take a tenth of a small fit's time."""
    changed = object.__new__(Options)
    changed.__dict__.update(options.__dict__, **checked)
    if "prior" in checked and "method" not in checked:
        changed.__dict__["method"] = "sbe"  # the only one that takes a prior
    return changed


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not None, each in its one form."""
    checked = {}
    for name, value in given.items():
        if name not in _METADATA:
            raise OptionError(f"There is no option '{name}'.{did_you_mean(name, _METADATA)}")
        if value is not None:
            checked[name] = converted(
                name, value, _METADATA[name]["convert"], _METADATA[name]["choices"] or values.NOISES * (name == "noise")
            )
    return checked


def parse_times(times: Any) -> Floats:
    """Times from 'start:stop:count', '0,2,4' or a sequence."""
    return converted("times", times, values.times)


def converted(name: str, value: Any, convert: values.Converter | None, choices: Iterable[str] = ()) -> Any:
    try:
        return convert(value) if convert else value
    except values.Unacceptable as expected:
        hint = did_you_mean(value, choices) if isinstance(value, str) else ""
        raise OptionError(f"{name} must be {expected}, not {reprlib.repr(value)}.{hint}") from None
