"""Measurements as they were read, before any mechanism gives their columns a meaning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.decoding import plain_typography
from kinsym.base.errors import DataError
from kinsym.base.options import checked_options
from kinsym.data import headings
from kinsym.data.read.tables import cells
from kinsym.data.units import time_unit_named

Channel = str | float
# Values on their way into a Data. If any is beyond a limit they are complex, with `censored` as the imaginary part, so
# that no rearrangement of a table can part a mark from its cell.
Readings = np.ndarray


@dataclass
class Origin:
    """Where measurements came from, and what was found there beside the numbers."""

    name: str = "arrays"
    sha256: str | None = None
    notes: list[str] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # by channel, from a row of units
    # For each channel, what stands over its heading: (the row's own label or '', the cell). Empty if nothing does.
    above: list[list[tuple[str, str]]] = field(default_factory=list)
    preamble: list[list[str]] = field(default_factory=list)  # the cells of each line above the table
    # A DataFrame's headings that may be pandas's for a repeated one, as '5.1' after '5', each with that one.
    repeats: dict[str, str] = field(default_factory=dict)
    sheet: str | None = None  # its name, where each sheet is a run
    axis_unit: str | None = None
    text_columns: dict[str, str] = field(default_factory=dict)  # heading -> why it is not numbers
    timeless: bool = False  # a spectrum whose time nobody gave
    stamps: list[str] = field(default_factory=list)  # the times in the headings of such spectra, to be read together
    zeros: tuple[float, ...] = ()  # what time_zero took from times that are numbers; with 'first', from each run's
    assumed_time: str | None = None  # the heading of a column that is taken for time but is not plainly headed so
    time_by_unit: str | None = None  # the same, where only its unit says so
    varied: str | None = None  # for a series, the heading of what stands in place of the times
    used: set[str] = field(default_factory=set)  # the options that had an effect, as 'sheet' or 'columns:Abs1'


class Data:
    """Measured values (times x channels), with NaN where there is none.

    A channel is a wavelength or a column's heading. `set` holds the conditions of the run, `sigma` is as the option of
    that name, and `experiment` gives each row the name of its run. The arrays are copies and cannot be changed.
    A time of inf is the steady state. For a series, `vary` names the value that `times` holds, as '[G]0 (mM)'.

    A cell such as '<0.1' or '>3' is a reading beyond a limit. `values` then holds the limit, and `censored` -1 or +1.
    """

    times: Floats
    values: Floats
    censored: Floats | None = None
    time_unit: str | None
    name: str | None
    set: dict[str, float]
    sigma: Any
    experiment: tuple[str, ...] | None
    _channels: tuple[Channel, ...]
    _wavelengths: Floats | None  # the channels, where all are wavelengths
    _empty: tuple[int, ...]  # columns with no value
    _plain: bool  # nothing but numbers, and wavelengths (if any) rising
    _origin: Origin

    def __init__(
        self,
        times: Any,
        values: Any,
        channels: Any = None,
        *,
        name: str | None = None,
        set: Mapping[str, float] | None = None,
        sigma: Any = None,
        time_unit: str | None = None,
        experiment: Sequence[Any] | None = None,
        vary: str | None = None,
    ) -> None:
        if getattr(getattr(times, "dtype", None), "kind", "") in ("m", "M"):
            raise DataError("times must be plain numbers. kinsym.read converts a DataFrame's dates and durations.")
        if channels is None and hasattr(values, "columns"):
            channels = values.columns
        checked = checked_options({"set": set, "sigma": sigma, "time_unit": time_unit, "vary": vary})
        self.__dict__.update(name=None if name is None else str(name), set=checked.get("set", {}))
        self.__dict__.update(sigma=checked.get("sigma"))
        if getattr(times, "dtype", None) == np.float32:  # its 0.9 is 0.89999998, which is before a dose at 0.9
            times = np.asarray(times).astype(str)
        times = float_array(times, "times")
        values = _readings(values)
        times = times[:, 0].copy() if times.shape[1:] == (1,) else times
        self._fill(times, values, channels, checked.get("time_unit"), experiment, Origin(varied=checked.get("vary")))

    def _fill(
        self, times: Floats, values: Readings, channels: Any, unit: str | None, runs: Any, origin: Origin
    ) -> None:
        values = values.reshape(-1, 1) if values.ndim == 1 else values
        censored = None
        if values.dtype.kind == "c":
            censored = values.imag.copy() if values.imag.any() else None
            values = values.real.copy()
        _check_shapes(times, values)
        labels = _channels(channels, values.shape[1], origin)
        empty = _empty_columns(values, labels)
        numbered = all(isinstance(label, float) for label in labels)
        wavelengths = np.array(labels) if numbered else None
        if runs is not None and (isinstance(runs, str) or not hasattr(runs, "__len__") or len(runs) != len(times)):
            raise DataError(f"experiment must hold one name for each of the {len(times)} times.")
        rising = wavelengths is None or bool((wavelengths[1:] > wavelengths[:-1]).all())
        plain = rising and runs is None and not (empty or origin.text_columns or origin.timeless or origin.units)
        plain = plain and not (origin.assumed_time or origin.time_by_unit or origin.varied) and censored is None
        self.__setstate__(
            {"times": times, "values": values, "time_unit": time_unit_named(unit) or unit, "_origin": origin}
            | {"experiment": None if runs is None else tuple(map(str, runs)), "_channels": labels, "_empty": empty}
            | {
                "censored": censored,
                "_wavelengths": wavelengths,
                "_plain": plain and not self.set and self.sigma is None,
            }
        )

    @property
    def channels(self) -> Floats | list[Channel]:
        """An array where all are wavelengths, else a list."""
        return list(self._channels) if self._wavelengths is None else self._wavelengths

    @property
    def vary(self) -> str | None:
        """For a series, the value that `times` holds."""
        return self._origin.varied

    @property
    def notes(self) -> list[str]:
        """How the file was read."""
        if self.censored is None:
            return list(self._origin.notes)
        below = np.count_nonzero(self.censored < 0)
        above = np.count_nonzero(self.censored > 0)
        return [*self._origin.notes, f"Readings beyond a limit: {below + above} ({below} below, {above} above)."]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Fits share these arrays, and rely on the checks made here.
        for array in (state["times"], state["values"], state.get("censored"), state["_wavelengths"]):
            if array is not None:
                array.flags.writeable = False
        self.__dict__.update(state)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Data cannot be changed. Make a new one with the {name} that you want.")

    def __repr__(self) -> str:
        first, last = self._channels[0], self._channels[-1]
        if self._wavelengths is not None:
            across = f"{len(self._channels)} wavelengths from {first:g} to {last:g}"
        else:
            across = ", ".join(map(str, self._channels[:8])) + (", ..." if len(self._channels) > 8 else "")
        span = f"{self.times.min():g} to {self.times.max():g} {'' if self.vary else self.time_unit or ''}".rstrip()
        what = f"values of {self.vary}" if self.vary else "times"
        return f"<Data{f' {self.name}' if self.name else ''}: {len(self.times)} {what} from {span}; {across}>"


def adopt(
    times: Floats,
    values: Readings,
    channels: Sequence[Channel],
    origin: Origin,
    time_unit: str | None = None,
    experiment: Sequence[str] | None = None,
    **details: Any,
) -> Data:
    """Data around arrays that a reader made, without copying them. `details` are name, set and sigma."""
    data = object.__new__(Data)
    data.__dict__.update({"name": None, "set": {}, "sigma": None} | details)
    try:
        data._fill(np.ascontiguousarray(times), np.ascontiguousarray(values), channels, time_unit, experiment, origin)
    except DataError as error:
        raise DataError(f"{origin.name}: {error}") from None
    return data


def as_readings(values: Floats, censored: Floats | None) -> Readings:
    return values if censored is None else values + 1j * censored


def _readings(given: Any) -> Readings:
    try:
        return float_array(given, "values")
    except DataError:
        if hasattr(given, "to_numpy") and hasattr(given, "isna"):
            given = given.to_numpy(dtype=object, na_value=np.nan)
        table = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)  # None where masked
        texts = {at: plain_typography(cell).strip() for at, cell in np.ndenumerate(table) if isinstance(cell, str)}
        limits = {at: cells.limit_and_side(cell) for at, cell in texts.items() if cells.kind_of(cell) == cells.LIMIT}
        if not limits or not table.ndim:
            raise
    censored = np.zeros(table.shape)
    for at, (number, side) in limits.items():
        limit = cells.to_number(number, "," if "," in cells.marks_shown([(number, 0)]) else ".")
        if limit is None or ",?" in cells.marks_shown([(number, 0)]):
            raise DataError(f"The limit '{table[at]}' in row {at[0] + 1} is not clear. Write it as in '<0.125'.")
        table[at] = limit
        censored[at] = side
    return as_readings(float_array(table, "values"), censored)


def float_array(given: Any, what: str) -> Floats:
    """A fresh array, with NaN for masked cells and None."""
    try:
        if hasattr(given, "to_numpy") and hasattr(given, "isna"):
            given = given.to_numpy(na_value=np.nan)
        if np.iscomplexobj(given):
            raise DataError(f"{what} must be real numbers, not complex ones.")
        if hasattr(given, "mask") and hasattr(given, "filled"):
            given = given.astype(float).filled(np.nan)
        return np.array(given, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} must be numbers, in rows of equal length ({error}).") from None


def _check_shapes(times: Floats, values: Floats) -> None:
    if times.ndim != 1 or not times.size:
        raise DataError(f"times must be a list of at least one number, but has the shape {times.shape}.")
    if not (times > -np.inf).all():
        row = int(np.argmin(times > -np.inf))
        raise DataError(
            f"The time in row {row + 1} is {times[row]}. Give every row a time, or inf for the steady state."
        )
    if values.ndim != 2 or len(values) != len(times) or not values.size:
        hint = " Pass values.T." if values.ndim == 2 and values.shape[1] == len(times) else ""
        raise DataError(
            f"values must have a row for each of the {len(times)} times, but has the shape {values.shape}.{hint}"
        )


def _channels(given: Any, count: int, origin: Origin) -> tuple[Channel, ...]:
    if given is None:
        return tuple(headings.unnamed(position + 1) for position in range(count))
    if isinstance(given, np.ndarray):
        given = given.tolist()
    labels = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
    if len(labels) != count:
        raise DataError(f"There are {len(labels)} channels for {count} columns of values. Give one for each column.")
    return tuple(_channel(label, origin) for label in labels)


def _channel(label: Any, origin: Origin) -> Channel:
    if isinstance(label, str):
        if (found := headings.wavelength(label.strip())) is None:
            return str(label.strip())
        origin.axis_unit = origin.axis_unit or found[1]
        return found[0]
    if isinstance(label, Real) and not isinstance(label, bool) and abs(float(label)) < np.inf:
        return float(label)
    raise DataError(f"A channel must be a name or a wavelength, not {label!r}.")


def _empty_columns(values: Floats, labels: tuple[Channel, ...]) -> tuple[int, ...]:
    if np.isfinite(values).all():
        return ()
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise DataError(f"The value in row {row + 1} of '{labels[column]}' is infinite. Use NaN for a missing value.")
    empty = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(empty) == len(labels):
        raise DataError("Every value is missing.")
    return tuple(empty.tolist())
