"""DataFrames, mappings of columns and arrays as sheets. pandas is used through the object, never imported."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kinsym.base.errors import DataError
from kinsym.data import headings
from kinsym.data.measurements import Origin
from kinsym.data.read import ReadingOptions
from kinsym.data.read.tables import cells
from kinsym.data.read.tables.sheet import Sheet, finish
from kinsym.data.read.tables.typed import as_cell, without_false_dates

Columns = list[tuple[str, np.ndarray]]


def sheet_in_memory(source: Any, options: ReadingOptions, origin: Origin) -> Sheet:
    if hasattr(source, "to_frame"):
        source = source.to_frame(name="" if source.name is None else source.name)
    if hasattr(source, "iloc"):
        origin.name = "DataFrame"
        columns = _of_frame(source, options)
        origin.repeats = _repeats([label for label in source.columns if isinstance(label, str)])
    elif isinstance(source, Mapping):
        columns = _of_mapping(source)
    elif isinstance(source, np.ndarray) and source.dtype.names:
        columns = _of_mapping({name: source[name] for name in source.dtype.names})
    elif isinstance(source, np.ndarray) and source.ndim == 2:
        columns = [("", _array(column)) for column in source.T]
    elif hasattr(source, "columns") and hasattr(source, "__getitem__"):
        origin.name = "DataFrame"
        columns = _of_mapping({name: source[name] for name in source.columns})
    else:
        raise DataError(
            f"Cannot read data from a {type(source).__name__}. Give a path, a DataFrame, a mapping of columns, "
            "or kinsym.Data(times, values, channels)."
        )
    if len(columns) < 2 or not len(columns[0][1]):
        raise DataError(f"{origin.name}: there must be at least one row, with a time and a value.")
    return _sheet(columns, options, origin)


def with_rows_counted(source: Any, names_value: Callable[[str], object]) -> Any:
    """The frame of a series that was sorted or filtered has its old row numbers for an index."""
    if hasattr(source, "iloc") and source.ndim == 2 and source.shape[1] > 1 and source.index.name is None:
        index = source.index
        labels = [_label(label) for label in source.columns[:2]]
        named = not headings.wavelength(labels[0]) and not any(map(headings.is_axis, labels))
        if index.dtype.kind in "iu" and named and names_value(labels[0]) and _is_varied(source.iloc[:, 0]):
            return source.reset_index(drop=True)
    return source


def _is_varied(column: Any) -> bool:
    """Beside an index of times, a condition holds still while they rise."""
    rising = np.diff(column.index.to_numpy()) > 0
    return bool((column.to_numpy()[1:] != column.to_numpy()[:-1])[rising].any() or not rising.any())


def _array(column: Any) -> np.ndarray:
    if isinstance(column, np.ma.MaskedArray):
        return np.array(column.tolist(), dtype=object)
    if getattr(getattr(column, "dtype", None), "kind", "O") in "mM" and hasattr(column, "to_numpy"):
        return column.astype(object).to_numpy()
    array = np.asarray(column)
    if array.dtype.kind in "mM":
        return array.astype(f"{array.dtype.kind}8[us]").astype(object)
    return np.asarray(column, dtype=object) if array.dtype.kind in "US" else array


def _of_mapping(source: Mapping[Any, Any]) -> Columns:
    try:
        columns = [(as_cell(name), _array(values)) for name, values in source.items()]
    except (TypeError, ValueError):
        raise DataError("Each column must be a list of numbers.") from None
    length = max((len(values) for _, values in columns if values.ndim), default=1)
    for name, values in columns:
        if values.shape not in ((), (length,)):
            raise DataError(f"Column '{name}' has the shape {values.shape}, but must be a list of {length} values.")
    return [(name, np.broadcast_to(values, length)) for name, values in columns]


def _of_frame(frame: Any, options: ReadingOptions) -> Columns:
    names = [_label(label) for label in without_false_dates(list(frame.columns))]
    if frame.columns.dtype.kind != "f" and list(frame.columns) == list(range(len(names))):
        names = [""] * len(names)  # pandas' stand-in for no headings
    index = frame.index
    columns = [(name, _array(column)) for name, (_, column) in zip(names, frame.items(), strict=True)]
    levels = [(as_cell(name), _array(index.get_level_values(at))) for at, name in enumerate(index.names)]
    if any(name for name, _ in levels):
        return [level for level in levels if level[0]] + columns
    if options.time_column == "index":
        return [("index", levels[0][1]), *columns]
    if options.time_column or any(headings.time_heading(name)[0] >= 2 or headings.is_axis(name) for name in names):
        return columns
    counted = index.dtype.kind in "iu" and np.array_equal(levels[0][1], np.arange(len(index)))
    numbered = all(headings.wavelength(name) for name in names)
    if counted and (not numbered or options.times is not None) and len(names) > 1:
        return columns
    if not counted and (index.dtype.kind not in "iu" or numbered or len(names) == 1):
        return [("" if numbered else "time", levels[0][1]), *columns]
    raise DataError(
        "DataFrame: no column is headed as time, and the index may be the times or only numbers for the rows. "
        "Set time_column to 'index', or to the column that holds time."
    )


def _repeats(labels: list[str]) -> dict[str, str]:
    """pandas reads the headings '5, 5, 5' as '5, 5.1, 5.2'."""
    found = {}
    counts: dict[str, int] = {}
    for label in map(str.strip, labels):
        first, _, count = label.rpartition(".")
        if first in counts and count == str(counts[first]):
            found[label] = first
            counts[first] += 1
        counts.setdefault(label, 1)
    return found


def _label(label: Any) -> str:
    if isinstance(label, tuple):  # several rows of headings: a name, then its unit
        parts = [part for part in map(_label, label) if part]
        numbered = [part for part in parts if headings.wavelength(part)]
        return numbered[0] if numbered else " ".join(parts[:1] + [f"({part.strip('()')})" for part in parts[1:2]])
    text = as_cell(label)
    return "" if text.startswith("Unnamed: ") else text


def _sheet(columns: Columns, options: ReadingOptions, origin: Origin) -> Sheet:
    numbers = np.full((len(columns[0][1]), len(columns)), np.nan)
    texts: dict[int, list[str]] = {}
    for at, (_, values) in enumerate(columns):
        if values.dtype.kind in "fiu" and not np.isinf(values).any():
            numbers[:, at] = values
        else:
            texts[at] = [as_cell(value) for value in without_false_dates(values.tolist())]
    kinds = {at: [cells.kind_of(cell) for cell in column] for at, column in texts.items()}
    shown = [
        (cell if kinds[at][row] == cells.NUMBER else cells.limit_and_side(cell)[0], row + 1)
        for at, column in texts.items()
        for row, cell in enumerate(column)
        if (kinds[at][row] == cells.NUMBER or (kinds[at][row] == cells.LIMIT and cell not in options.missing))
        and not headings.is_experiment(columns[at][0])
    ]
    decimal = options.decimal or cells.decimal_mark(shown, None, f"{origin.name}, row ")[0]
    odd: dict[int, list[int]] = {}
    for at, column in texts.items():
        for row, (cell, kind) in enumerate(zip(column, kinds[at], strict=True)):
            if kind == cells.NUMBER and (value := cells.to_number(cell, decimal)) is not None:
                numbers[row, at] = value
            elif kind >= cells.TEXT and cell not in options.missing:
                odd.setdefault(at, []).append(row)

    def written(at: int) -> list[str]:
        column = texts.get(at) or [as_cell(value) for value in columns[at][1].tolist()]
        return ["" if cell in ("nan", "<NA>", "NaT") else cell for cell in column]

    names = [name for name, _ in columns]
    sheet = Sheet(origin.name, names, numbers, odd, written, lambda row: f"{origin.name}, row {row + 1}")
    finish(sheet, decimal, options, origin)
    return sheet
