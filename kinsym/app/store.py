"""The private folder that holds a copy of each file that was handed over. A copy is never changed or replaced."""

from __future__ import annotations

import filecmp
import itertools
import os
import re
import shutil
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from kinsym.app.allowed import DATA
from kinsym.base.errors import DataError
from kinsym.data.read import files

MOST_FILES = 10_000
MOST_BYTES_IN_ALL = 8 * files.MOST_BYTES
_LONGEST_NAME = 60  # characters, which leaves a name under 255 bytes
_DEVICES = re.compile(r"(?:con|prn|aux|nul|com\w|lpt\w) *(?:\.|$)", re.IGNORECASE)  # Windows', with any ending
_NOT_UNPACKED = re.compile(r"(?:/|\.zip|(?:^|/)\.[^/]*)$", re.IGNORECASE)  # folders, other zip files, hidden files
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the others are unpacked in memory with no limit


class MissingFile(DataError):
    """One that is named, and has not been handed over."""


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._held: dict[str, tuple[str, ...]] = {}  # each copy's path, with the parts of the name it was last given by
        self._by_name: dict[tuple[str, ...], str] = {}  # the way back, to the latest of that name
        self._bytes = 0
        (folder / DATA).mkdir()

    def check_room(self, name: str, size: int) -> None:
        files.check_size(name, size)
        if len(self._by_name) >= MOST_FILES or self._bytes + size > MOST_BYTES_IN_ALL:
            raise DataError(f"{name}: the app holds as many files as it can. Save your work, and start it again.")

    def begin(self) -> IO[bytes]:
        return tempfile.NamedTemporaryFile(dir=self.folder, prefix="arriving-", delete=False)

    def keep(self, name: str, arrived: str) -> str:
        """Give its place to a file from `begin`, and return that. It keeps its name, which its run is called by."""
        size = os.path.getsize(arrived)
        self.check_room(name, size)
        parts = parts_of(name) or ("data",)
        plain = safe_name(parts[-1])
        for count in itertools.count(1):
            path = DATA + f"{count}/" * (count > 1) + plain
            place = self.folder / path
            if path in self._held and filecmp.cmp(arrived, place, shallow=False):
                os.remove(arrived)
                break
            if not place.exists() and not place.parent.is_file():
                place.parent.mkdir(exist_ok=True)
                os.replace(arrived, place)
                self._bytes += size
                break
        self._held[path] = parts
        self._by_name[parts] = path
        return path

    def given_as(self, path: str) -> tuple[str, ...]:
        return self._held[path]

    def copy_in(self, name: str) -> list[str]:
        """A file or a folder that was named on the command line."""
        paths = []
        for source in files.files_in(name) if os.path.isdir(name) else [name]:
            with files.opened(source) as given, self.begin() as copy:
                shutil.copyfileobj(given, copy)
            paths.append(self.keep(os.path.abspath(source), copy.name))
        return paths

    def unpacked(self, path: str) -> list[str]:
        """The files in a zip file. Their names choose no place, and together they may be as large as one file."""
        name = self._held[path][-1]
        paths = []
        try:
            with zipfile.ZipFile(self.folder / path) as archive:
                members = [each for each in archive.infolist() if not _NOT_UNPACKED.search(each.filename)]
                if len(members) > MOST_FILES or any(each.compress_type not in _BOUNDED for each in members):
                    raise DataError(f"{name}: the app cannot unpack this. Do that first, and drop what is needed.")
                self.check_room(f"{name}, once unpacked", sum(each.file_size for each in members))
                for member in members:
                    with archive.open(member) as given, self.begin() as copy:  # it ends at the size that is stated
                        shutil.copyfileobj(given, copy)
                    paths.append(self.keep("/".join((path, *parts_of(member.filename))), copy.name))
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError):
            raise DataError(f"{name}: this zip file is damaged, or has a password.") from None
        if not paths:
            raise DataError(f"{name}: there are no files in it to open.")
        return paths

    def held(self, path: str) -> str:
        if path not in self._held:
            raise MissingFile(f"'{path}' is not among the files that you have dropped on the page.")
        return path

    def named(self, name: str, beside: str) -> list[str]:
        """The copies of the file or folder that a study names. Only names are compared: no file is looked for."""
        wanted = parts_of("/".join((*self._held[beside][:-1], name)))
        for count in range(len(wanted), 0, -1):
            ending = wanted[-count:]
            found = list({path for parts, path in self._by_name.items() if parts[-count:] == ending})
            if len(found) > 1:
                raise DataError(f"Several files could be '{name}'. Drop the folder that holds the study.")
            inside = [path for parts, path in self._by_name.items() if parts[-count - 1 : -1] == ending]
            if found := found or in_order(filter(is_data, inside)):
                return found
        raise MissingFile(f"The study names '{name}'. Drop that on the page too, or the folder that holds them all.")


def parts_of(name: str) -> tuple[str, ...]:
    parts: list[str] = []
    for part in re.split(r"[/\\]", name):
        if part == "..":
            del parts[-1:]
        elif part not in ("", "."):
            parts.append(part)
    return tuple(parts)


def safe_name(name: str) -> str:
    """One that means the same plain file on every system, and in every option."""
    name = re.sub(r"[^\w .()\[\]+\-]", "_", unicodedata.normalize("NFC", name)).strip(" .")
    stem, ending = os.path.splitext(name)
    name = (stem[: _LONGEST_NAME - 10] + ending[:10]).strip(" .") or "data"
    return "_" + name if _DEVICES.match(name) else name


def in_order(paths: Iterable[str]) -> list[str]:
    return sorted(dict.fromkeys(paths), key=lambda path: files.natural_order(os.path.basename(path)))


def is_data(path: str) -> bool:
    return files.may_be_data(os.path.basename(path))
