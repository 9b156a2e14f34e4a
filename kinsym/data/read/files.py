"""Find and open the user's files, within stated limits."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from typing import Any

from kinsym.base.errors import DataError
from kinsym.base.sharing import in_use
from kinsym.base.text import did_you_mean

MOST_BYTES = 500_000_000  # of a text file, or of a workbook once unpacked
MOST_CELLS = 10_000_000  # read one by one; lines of plain numbers do not count
MOST_COLUMNS = 100_000
MOST_VALUES = 100_000_000
HEAD_BYTES = 4096  # within which a file shows its format
ZIP = b"PK\x03\x04"
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # the container of an xls, and of any workbook with a password
BARE_XLS = (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08\x08\x00", b"\x09\x08\x10\x00")
_MARKUP = re.compile(
    rb"[\xef\xbb\xbf\xff\xfe\s]*(?:MIME-Version:|(?=<).*?"
    rb"(?:<(?:!doctype html|html|head|body|table|meta|style)\b|:office:spreadsheet|:opendocument:))",
    re.IGNORECASE | re.DOTALL,
)
_NEVER_DATA = re.compile(
    r"[.~].*|thumbs\.db|desktop\.ini|readme.*|.*\.(?:kin|toml|json|md|html|png|jpg|pdf|docx?|py|log|bak|zip)",
    re.IGNORECASE,
)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def path_of(source: Any) -> str:
    return os.path.expanduser(os.fsdecode(source))


@contextmanager
def opened(path: str, most_bytes: int | None = None) -> Iterator[BufferedReader]:
    if "\n" in path or "\0" in path:
        raise DataError("Data must be the name of a file. To read a table held in a string, wrap it in io.StringIO.")
    try:
        with open(path, "rb") as file:
            check_size(path, os.fstat(file.fileno()).st_size, most_bytes)
            yield file
    except OSError as error:
        # Windows calls a name with * or ? in it an invalid argument.
        if error.errno == errno.ENOENT or (error.errno == errno.EINVAL and not os.path.exists(path)):
            raise DataError(f"{path}: there is no such file.{_similar_file(path)}") from None
        if isinstance(error, PermissionError) and in_use(path):  # "Permission denied" would mislead
            raise DataError(f"{path}: cannot be read while another program has it open. Close it there.") from None
        raise DataError(f"{path}: cannot be read ({error.strerror or error}).") from None


def is_workbook(file: BufferedReader) -> bool:
    """By its content, which may also be a web page or XML, in UTF-16 too."""
    head = file.peek(HEAD_BYTES)[:HEAD_BYTES]
    return head.startswith((ZIP, COMPOUND_FILE, *BARE_XLS)) or bool(_MARKUP.match(head.replace(b"\0", b"")))


def check_size(name: str, size: int, most_bytes: int | None = None) -> None:
    if size > (limit := most_bytes or MOST_BYTES):
        raise DataError(f"{name}: larger than the limit of {limit / 1e6:g} MB. Split it, or keep only what is needed.")


def check_cells(name: str, count: int) -> None:
    if count > MOST_CELLS:
        raise DataError(f"{name}: more than the limit of {MOST_CELLS:,} cells. Save the numbers alone, as CSV.")


def check_values(name: str, count: int) -> None:
    if count > MOST_VALUES:
        raise DataError(f"{name}: the table would hold {count:,} values, above the limit of {MOST_VALUES:,}. Split it.")


def check_values_in_file(name: str, count: int) -> None:
    if count > MOST_VALUES:
        raise DataError(
            f"{name}: more than the limit of {MOST_VALUES:,} values. Split it, or keep only what is needed."
        )


def may_be_data(name: str) -> bool:
    """Of a file that merely lies in a folder."""
    return not _NEVER_DATA.fullmatch(name)


def files_in(folder: str) -> list[str]:
    """The data files of a folder, in natural order."""
    try:
        names = [entry.name for entry in os.scandir(folder) if entry.is_file() and may_be_data(entry.name)]
    except OSError as error:
        raise DataError(f"{folder}: cannot be read ({error.strerror or error}).") from None
    if not names:
        raise DataError(f"{folder}: the folder holds no data files.")
    return [os.path.join(folder, name) for name in sorted(names, key=natural_order)]


def natural_order(name: str) -> tuple[list[Any], str]:
    """A key by which run2 comes before run10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name


def _similar_file(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        return did_you_mean(name, os.listdir(folder or ".")[:2000])
    except OSError:
        return ""
