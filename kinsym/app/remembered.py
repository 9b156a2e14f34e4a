"""Files are read once, however often the mechanism is edited. The copies that the app holds never change."""

from __future__ import annotations

import pickle
from typing import Any

from kinsym.data.measurements import Data
from kinsym.data.read import ReadingOptions
from kinsym.data.read.reader import read_all


class Remembered:
    """A reader asks the mechanism only which headings name its values, so its tables hold while those answers do."""

    def __init__(self) -> None:
        self._tables: dict[bytes, tuple[dict[str, Any], list[Data]]] = {}

    def read_all(self, source: Any, options: ReadingOptions, names_value: Any) -> list[Data]:
        key = pickle.dumps((source, options))
        answers, tables = self._tables.get(key, ({}, []))
        if not tables or any(names_value(heading) != answer for heading, answer in answers.items()):
            answers = {}
            tables = read_all(source, options, lambda heading: answers.setdefault(heading, names_value(heading)))
            self._tables[key] = answers, tables
        return tables
