"""Files that have been handed over, put to use: as the mechanism, as a study, as readings or for an option."""

from __future__ import annotations

import asyncio
import itertools
import os
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from kinsym.app.allowed import FILE_OPTIONS
from kinsym.app.processes import Worker
from kinsym.app.store import MissingFile, Store, in_order, is_data
from kinsym.app.studies import Find, study_as_work
from kinsym.app.work import Work
from kinsym.base.errors import DataError, OptionError
from kinsym.data.inputs import is_study
from kinsym.data.read.files import HEAD_BYTES
from kinsym.exchange.petab import is_problem

SIMULATED = "simulated.csv"


class Intake:
    def __init__(self, store: Store, worker: Worker) -> None:
        self._store = store
        self._worker = worker
        self._simulated: set[str] = set()
        self._waiting: str | None = None  # a study that names files which have not come yet

    async def unpacked(self, paths: list[str]) -> list[str]:
        found = []
        for path in paths:
            found += await asyncio.to_thread(self._store.unpacked, path) if path.lower().endswith(".zip") else [path]
        return found

    async def mechanism_among(self, paths: list[str]) -> str | None:
        found = next(filter(self._is_mechanism, paths), None)
        return found and await self._worker.call("mechanism_in", path=found)

    def study_among(self, paths: list[str], find: Find | None = None) -> Work | None:
        """`find` is for a study from the command line, whose files are read as `kinsym fit` would."""
        studies = list(filter(is_study, paths))
        if len(studies) > 1:
            raise DataError("There are several studies among these files. Give one at a time.")
        study = studies[0] if studies else self._awaited(paths)
        self._waiting = None
        if study is None:
            return None
        try:
            return study_as_work(self._store.folder / study, find or (lambda name: self._store.named(name, study)))
        except MissingFile:
            self._waiting = study
            raise

    async def data_among(self, paths: list[str]) -> list[tuple[str, list[str]]]:
        """Each with its role. Spectra that have a file each go together."""
        for path in paths:
            if is_problem(path):
                raise DataError("The app does not open PEtab problems. Fit one with: kinsym fit problem.yaml")
        data = in_order(path for path in paths if not self._is_mechanism(path) and (len(paths) == 1 or is_data(path)))
        kinds = await self._worker.call("kinds_of", paths=data)
        return (
            [("readings", data)]
            if "spectrum" in kinds
            else [(kind, [path]) for kind, path in zip(kinds, data, strict=True)]
        )

    def is_simulated(self, work: Work) -> bool:
        return len(work.files) == 1 and work.files[0] in self._simulated

    async def simulated(self, example: str) -> str:
        table = await self._worker.call("simulated_table", name=example)
        with self._store.begin() as file:
            file.write(table.encode())
        path = self._store.keep(SIMULATED, file.name)
        self._simulated.add(path)
        return path

    def _awaited(self, paths: list[str]) -> str | None:
        """The study that was waiting, if these files have to do with it."""
        if self._waiting is None:
            return None
        text = (self._store.folder / self._waiting).read_text(encoding="utf-8", errors="replace")
        return (
            self._waiting if any(part in text for path in paths for part in self._store.given_as(path)[-2:]) else None
        )

    def _is_mechanism(self, path: str) -> bool:
        ending = os.path.splitext(path)[1].lower()
        if ending != ".xml":
            return ending in (".kin", ".sbml")
        with open(self._store.folder / path, "rb") as file:
            return b"<sbml" in file.read(HEAD_BYTES).replace(b"\0", b"")


def with_role(work: Work, paths: list[str], role: str | None) -> Work:
    """These files as readings, as the file of an option, or with None as nothing."""
    if role not in (None, "readings", *FILE_OPTIONS):
        raise OptionError(f"A file cannot serve as '{role}'.")
    if role and any(map(is_study, paths)):
        raise DataError("A study cannot serve as data. Drop it on the page, with the files that it names.")

    def without(settings: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in settings.items() if name not in FILE_OPTIONS or value not in paths}

    experiments = [without(each) for each in work.experiments if set(each["data"]).isdisjoint(paths)]
    if role == "readings":
        experiments.append(_own_name(paths, experiments) | {"data": paths})
    options = without(work.options) if experiments or role else {}
    work = replace(work, experiments=experiments, options=options, estimates={})
    return work.with_option(role, paths[0]) if role in FILE_OPTIONS else work


def _own_name(paths: list[str], others: list[dict[str, Any]]) -> dict[str, Any]:
    """Where the run would be named after a folder, which changes when a saved study is opened again."""
    taken = {each.get("name") or PurePosixPath(each["data"][0]).stem for each in others}
    stem = PurePosixPath(paths[0]).stem if len(paths) == 1 else "spectra"
    names = itertools.chain([stem], (f"{stem} ({count})" for count in itertools.count(2)))
    return {"name": next(name for name in names if name not in taken)} if stem in taken or len(paths) > 1 else {}
