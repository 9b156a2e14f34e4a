"""A result as tables, for pandas and for spreadsheets."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kinsym.base.errors import OptionError
from kinsym.base.text import did_you_mean
from kinsym.report.curves import dense_positions
from kinsym.report.record import Record, channel_name, fitted_in, floats, spectra_in
from kinsym.report.terminal import printable
from kinsym.report.view import NotAvailable, View

if TYPE_CHECKING:
    import pandas

FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")  # a spreadsheet would run a cell that begins so
PARAMETER_HEADINGS = ("name", "value", "error", "low", "high", "unit", "kind", "robust_error")
_TEXT_COLUMNS = ("name", "kind", "unit", "experiment", "species", "label", "code", "message")


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]


def table_of(view: View, name: str) -> Table:
    if not isinstance(name, str) or name not in TABLES:
        raise OptionError(f"There is no table {name!r}.{did_you_mean(name, TABLES)} There are: {', '.join(TABLES)}.")
    return TABLES[name](view)


def frame_of(view: View, name: str) -> pandas.DataFrame:
    import pandas

    headings, rows = table_of(view, name)
    frame = pandas.DataFrame(list(rows), columns=list(headings))
    for position, heading in enumerate(headings):
        if heading not in _TEXT_COLUMNS and frame.iloc[:, position].isna().all():
            frame.isetitem(position, frame.iloc[:, position].astype(float))
    return frame.set_index(headings[0]) if headings[0] in ("name", "iteration") else frame


def csv_text(table: Table) -> str:
    """Numbers keep every digit. Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, table.headings))
    writer.writerows(map(_cell, row) for row in table.rows)
    return text.getvalue()


def spreadsheet_bytes(table: Table) -> bytes:
    """Excel reads UTF-8 only after a byte order mark, which is left out where it is not needed."""
    text = csv_text(table)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return "" if value is None or not math.isfinite(value) else value
    text = printable(value)
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    return ";".join("'" * part.lstrip(' "').startswith(FORMULA_STARTS) + part for part in text.split(";"))


def parameter_table(summary: Record) -> Table:
    fitted = fitted_in(summary)
    derived = summary.get("derived") or {}
    fixed = {name: entry for name, entry in summary["parameters"].items() if name not in fitted}
    rows = [
        (
            name,
            entry["value"],
            entry.get("error"),
            *(entry.get("interval") or (None, None)),
            entry.get("unit"),
            kind,
            entry.get("robust_error"),
        )
        for kind, entries in (("fitted", fitted), ("derived", derived), ("fixed", fixed))
        for name, entry in entries.items()
    ]
    return Table(PARAMETER_HEADINGS, rows)


def _curves(view: View) -> Table:
    from kinsym.assess.uncertainty.regions import bands

    fit = view.fit("the curves between the measured times")
    varied = _varied(view)
    rows = list[Any]()
    for index, run in enumerate(fit.objective.experiments):
        for curve in run.series.curves(run.times) if run.series else [np.arange(len(run.times))]:
            like = int(curve[0])
            positions = dense_positions(fit, index, curve)
            dense = run.at_times(positions, like)
            times = [_time(run.series.at)] * len(positions) if run.series else list(map(_time, positions.tolist()))
            columns = {name: values.tolist() for name, values in dense.varying.items() if run.series}
            for name, band in bands(fit, index, positions, like).items():
                numbers = np.column_stack([band.values, band.low, band.high]).tolist()
                rows += [(run.name, name, times[k], *row, *_cells(columns, varied, k)) for k, row in enumerate(numbers)]
    return Table(("experiment", "species", "time", "value", "low", "high", *varied), rows)


def _varied(view: View) -> list[str]:
    """Each gets a column, after those of a fit in time."""
    runs = view.part("experiments")
    return list(dict.fromkeys(name for run in runs if run.get("series") for name in run["series"]["values"]))


def _cells(columns: Mapping[str, list[float]], varied: list[str], row: int) -> list[float | None]:
    return [columns[name][row] if name in columns else None for name in varied]


def _time(time: float | None) -> float | str:
    """The record has no number for a steady state."""
    return "inf" if time is None or time == math.inf else time


def _residuals(view: View) -> Table:
    """A row for each reading, in the order of the user's rows and then of the columns."""
    varied = _varied(view)
    rows = []
    for index, run in enumerate(view.part("experiments")):
        names, observed, fitted = readings(view, index)
        series = run.get("series") or {}
        for k, (read, modelled) in enumerate(zip(observed.tolist(), fitted.tolist(), strict=True)):
            time = _time(series.get("at") if series else run["times"][k])
            given = _cells(series.get("values", {}), varied, k)
            cells = zip(names, read, modelled, strict=True)
            rows += [(run["name"], time, name, y, model, y - model, *given) for name, y, model in cells if y == y]
    return Table(("experiment", "time", "channel", "observed", "fitted", "residual", *varied), rows)


def readings(view: View, index: int) -> tuple[list[Any], Any, Any]:
    """One experiment's channels, and its measured and fitted values as times x channels. Named columns come first."""
    run = view.part("experiments")[index]
    names: list[Any] = [column["name"] for column in run["columns"]]
    shape = len(names), len(run["times"])
    observed, fitted = (
        floats([each[key] for each in run["columns"]]).reshape(shape).T for key in ("observed", "fitted")
    )
    if run.get("spectra"):
        fit = view.fit("the residuals of whole spectra")
        spectra = fit.objective.experiments[index].spectra
        modelled = fit.predictions[index].spectra
        assert spectra is not None and modelled is not None
        names += [each if each == each else channel_name(each) for each in spectra.wavelengths.tolist()]
        observed = np.hstack([observed, spectra.values])
        fitted = np.hstack([fitted, modelled])
    return names, observed, fitted


def named_spectra(record: Record) -> dict[str, tuple[Any, Any, Any]]:
    return named_sets(spectra_in(record))


def named_sets(sets: list[Record]) -> dict[str, tuple[Any, Any, Any]]:
    """Wavelengths, values and errors. Where experiments have spectra of their own, names end in '@experiment'."""
    found = {}
    for position, each in enumerate(sets):
        ending = f"@{(each.get('experiments') or [position + 1])[0]}" * (len(sets) > 1)
        for name, entry in each["species"].items():
            errors = np.full(len(each["channels"]), np.nan) if entry.get("errors") is None else entry["errors"]
            found[name.removesuffix(ending) + ending] = (
                floats(each["channels"]),
                floats(entry["values"]),
                floats(errors),
            )
    return found


def _spectra(view: View, errors: bool = False) -> Table:
    """The values are a table of their own, so that it can be given to the option `known` as it is."""
    if not (spectra := named_spectra(view.record)):
        raise NotAvailable("This fit was not to spectra, so it has no table of them.")
    return _by_wavelength(spectra, errors)


def _decay_spectra(view: View, errors: bool = False) -> Table:
    return _by_wavelength(named_sets(view.decays("decay_spectra")), errors)


def _lifetimes(view: View) -> Table:
    keys = "value", "error", "unit", "robust_error", "period"
    return Table(("name", *keys), [(name, *map(each.get, keys)) for name, each in view.decays("lifetimes").items()])


def _by_wavelength(spectra: Mapping[str, tuple[Any, Any, Any]], errors: bool) -> Table:
    axis = np.unique(np.concatenate([wavelengths for wavelengths, _, _ in spectra.values()]))
    cells = np.full((len(axis), len(spectra)), np.nan)
    for column, (wavelengths, *numbers) in enumerate(spectra.values()):
        cells[np.searchsorted(axis, wavelengths), column] = numbers[errors]
    return Table(("wavelength", *spectra), np.column_stack([axis, cells]).tolist())


def _correlation(view: View) -> Table:
    names = list(fitted_in(view.summary))
    return Table(("name", *names), [(name, *row) for name, row in zip(names, view.part("correlation"), strict=True)])


def _history(view: View) -> Table:
    names = list(fitted_in(view.summary))
    history = view.part("history")
    rows = [(step, each["ssq"], *map(each["parameters"].get, names)) for step, each in enumerate(history)]
    return Table(("iteration", "ssq", *names), rows)


def _findings(view: View) -> Table:
    return Table(("code", "message"), [(each["code"], each["message"]) for each in view.summary.get("findings") or []])


TABLES: dict[str, Callable[[View], Table]] = {
    "parameters": lambda view: parameter_table(view.summary),
    "curves": _curves,
    "residuals": _residuals,
    "spectra": _spectra,
    "spectra_errors": lambda view: _spectra(view, errors=True),
    "lifetimes": _lifetimes,
    "decay_spectra": _decay_spectra,
    "decay_spectra_errors": lambda view: _decay_spectra(view, errors=True),
    "correlation": _correlation,
    "history": _history,
    "findings": _findings,
}
