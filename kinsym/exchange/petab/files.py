"""A problem's YAML file and the rows of its tables. Only local files are read."""

from __future__ import annotations

import csv
import hashlib
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from kinsym.base.decoding import decode
from kinsym.base.errors import DataError
from kinsym.base.text import did_you_mean, listed
from kinsym.exchange.petab import library
from kinsym.exchange.petab.formulas import read_formula
from kinsym.exchange.sbml.document import Refusal
from kinsym.exchange.sbml.identifiers import ID
from kinsym.language.formula import Formula

_ADDRESS = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/|[\\/]{2}")  # a URL, or another computer's share
_MOST_BYTES = 10**8


class Row:
    def __init__(self, place: str, cells: dict[str, str]) -> None:
        self.place = place
        self.cells = cells

    def error(self, cause: str) -> DataError:
        return DataError(f"{self.place}: {cause}")

    def text(self, column: str) -> str:
        """Empty for NaN, and for a column that is not there."""
        cell = self.cells.get(column, "")
        return "" if cell.lower() == "nan" else cell

    def required(self, column: str) -> str:
        if not (cell := self.text(column)):
            raise self.error(f"{column} is empty. Fill it in.")
        return cell

    def id(self, column: str) -> str:
        if not ID.fullmatch(cell := self.required(column)):
            raise self.error(f"{column} is '{cell[:60]}', but an id has only letters, digits and underscores.")
        return cell

    def one_of(self, column: str, words: Sequence[str]) -> str:
        """The first is the default."""
        if (cell := self.text(column) or words[0]) not in words:
            raise self.error(f"{column} must be {listed(words, 12, 'or')}, not '{cell[:60]}'.")
        return cell

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and not self.text(column):
            return default
        return self.as_number(self.required(column), column)

    def as_number(self, text: str, column: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise self.error(f"{column} must be a number, not '{text[:60]}'.")
        return value

    def items(self, column: str) -> list[str]:
        return [each.strip() for each in self.text(column).split(";")] if self.text(column) else []

    def formula(self, column: str, text: str | None = None) -> Formula:
        try:
            return read_formula(self.required(column) if text is None else text)
        except Refusal as refusal:
            raise self.error(f"{column}: {refusal}") from None


class Files:
    """`digests` has the SHA-256 of each file that was read, by its path."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.digests: dict[str, str] = {}
        self.listing = self._listing()
        self.version = int(str(self.listing["format_version"])[0])

    def path(self, name: object) -> str:
        if _ADDRESS.match(str(name)):
            raise DataError(
                f"{self.source} names {str(name)[:200]}, but kinsym reads only local files. "
                "Save that file beside it, and give its name."
            )
        return os.path.join(os.path.dirname(self.source), str(name))

    def text(self, path: str) -> str:
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                raise DataError(f"{path}: this is not a file.")
            with open(path, "rb") as file:
                raw = file.read(_MOST_BYTES + 1)
        except FileNotFoundError:
            folder, name = os.path.split(path)
            near = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
            raise DataError(f"{path}: no such file.{did_you_mean(name, near)}") from None
        except (OSError, ValueError) as error:
            raise DataError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}).") from None
        if len(raw) > _MOST_BYTES:
            raise DataError(f"{path}: more than {_MOST_BYTES // 10**6} MB, too large for a PEtab problem.")
        self.digests[path] = hashlib.sha256(raw).hexdigest()
        return decode(raw)[0]

    def rows(self, names: Iterable[object] | str | None, *required: str) -> list[Row]:
        """Of all the tables of one kind, one after another."""
        paths = map(self.path, [names] if isinstance(names, str) else names or ())
        return [row for path in paths for row in self._rows(path, required)]

    def _rows(self, path: str, required: Sequence[str]) -> list[Row]:
        reader = csv.reader(io.StringIO(self.text(path), newline=""), delimiter="\t")
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip()]
        except csv.Error as error:
            raise DataError(f"{path}:{reader.line_num}: this is not a table ({error}).") from None
        if not lines:
            return []
        (first, headings), *body = lines
        if missing := [name for name in required if name not in headings]:
            raise DataError(
                f"{path}:{first}: there is no column {listed(missing, last='or')}. Columns are set apart by tabs."
            )
        if repeated := [name for name in headings if name and headings.count(name) > 1]:
            raise DataError(f"{path}:{first}: two columns are headed {repeated[0]}. Keep one.")
        for line, cells in body:
            if any(cells[len(headings) :]):
                raise DataError(f"{path}:{line}: this row has more cells than there are headings.")
        blank = dict.fromkeys(headings, "")
        return [Row(f"{path}:{line}", blank | dict(zip(headings, cells, strict=False))) for line, cells in body]

    def _listing(self) -> dict[str, Any]:
        if _ADDRESS.match(self.source) and not os.path.isfile(self.source):
            raise DataError(f"{self.source}: kinsym reads only local files. Save the problem's folder first.")
        text = self.text(self.source)
        checks = library("petab.v1.yaml")
        yaml = library("yaml")
        try:
            if any(
                isinstance(token, yaml.AliasToken) for token in yaml.scan(text)
            ):  # a few lines can stand for gigabytes
                raise DataError(f"{self.source}: YAML aliases (*name) are not read. Write the names out.")
            listing = yaml.safe_load(text)
        except (yaml.YAMLError, RecursionError, ValueError) as error:
            raise DataError(f"{self.source}: this is not YAML: {' '.join(str(error).split())[:200]}") from None
        version = str(listing.get("format_version")) if isinstance(listing, dict) else ""
        if not re.fullmatch(r"[12](\.0)*", version):
            raise DataError(f"{self.source}: this is not a PEtab problem, whose format_version is 1 or 2.0.0.")
        try:
            checks.validate_yaml_syntax(listing | {"format_version": f"{version[0]}.0.0"})
        except library("jsonschema").ValidationError as error:
            raise DataError(f"{self.source}: this is not a valid PEtab problem: {error.message[:200]}.") from None
        return dict(listing)


def table_text(rows: Sequence[Mapping[str, object]]) -> str:
    """With a column for whatever any row has."""
    text = io.StringIO()
    headings = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, headings, delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
