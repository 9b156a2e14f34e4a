"""A result's tables as CSV files in one folder."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence

from kinsym.base.errors import OptionError
from kinsym.base.output import check_destination, write_atomically, write_together
from kinsym.report.batch import Entry, runs_table
from kinsym.report.record import Record
from kinsym.report.tables import PARAMETER_HEADINGS, TABLES, Table, parameter_table, spreadsheet_bytes
from kinsym.report.view import NotAvailable, View


def check_folder(folder: str | os.PathLike[str], inputs: Sequence[str]) -> None:
    """The folder need not exist yet, but the one above it must."""
    name = os.path.normpath(os.path.expanduser(folder))
    if os.path.isdir(name):
        for table in TABLES:
            check_destination(os.path.join(name, f"{table}.csv"), inputs)
    elif os.path.lexists(name):
        raise OptionError(f"Cannot write tables into {folder}: it is a file. Give a folder's name.")
    else:
        check_destination(name)


def write_tables(view: View, folder: str | os.PathLike[str], inputs: Sequence[str]) -> list[str]:
    check_folder(folder, inputs)
    name = os.path.expanduser(folder)
    contents = {}
    for table, make in TABLES.items():
        if table.startswith(("lifetimes", "decay_spectra")) and not view.summary.get("has_response"):
            continue  # to_frame still gives them
        with contextlib.suppress(NotAvailable):
            contents[os.path.join(name, f"{table}.csv")] = spreadsheet_bytes(make(view))
    make_folder(name)
    write_together(contents, inputs)
    return list(contents)


def write_batch_table(summaries: Mapping[str, Record | None], folder: str, inputs: Sequence[str]) -> None:
    """The parameters of separate fits in one file. None is a data set that could not be fitted."""
    rows = [
        (label, summary["converged"], *row)
        for label, summary in summaries.items()
        if summary
        for row in parameter_table(summary).rows
    ]
    make_folder(os.path.expanduser(folder))
    table = Table(("data", "converged", *PARAMETER_HEADINGS), rows)
    write_atomically(os.path.join(folder, "parameters.csv"), spreadsheet_bytes(table), inputs)


def write_runs_table(entries: Sequence[Entry], folder: str, inputs: Sequence[str]) -> None:
    make_folder(os.path.expanduser(folder))
    write_atomically(os.path.join(folder, "runs.csv"), spreadsheet_bytes(runs_table(entries)), inputs)


def make_folder(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise OptionError(f"Cannot make the folder {folder}: {error.strerror}. Choose another place.") from None
