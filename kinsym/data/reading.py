"""Read a file."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import numpy as np

from kinsym.data.measurements import Data, Origin, adopt


def read(source: Any, **options: Any) -> Data:
    if isinstance(source, Data):
        return source
    header, *rows = csv.reader(Path(source).read_text().splitlines())
    origin = Origin(str(source), paths=[str(source)])
    if header == ["name", "time", "value"]:
        header = ["time", *dict.fromkeys(row[0] for row in rows)]
        rows = [[row[1], *(row[2] if name == row[0] else "" for name in header[1:])] for row in rows]
    table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    time = header.index("time") if "time" in header else 0
    runs = [row[header.index("experiment")] for row in rows] if "experiment" in header else None
    kept = [column for column, name in enumerate(header) if column != time and name != "experiment"]
    return adopt(table[:, time], table[:, kept], [header[column] for column in kept], origin, None, runs, name=Path(source).stem)
