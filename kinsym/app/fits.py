"""The fits that have been made, and the one long job that may be running."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kinsym.app.processes import Worker
from kinsym.app.work import Work
from kinsym.base.errors import KinsymError


@dataclass
class Fitted:
    before: Work  # fitting this again repeats it
    after: Work  # with the fitted values in the text
    outcome: dict[str, Any]


class Fits:
    def __init__(self, worker: Worker, folder: Path, publish: Callable[..., None]) -> None:
        self.worker = worker
        self.archives: dict[str, Path] = {}  # what has been saved, by name
        self._folder = folder
        self._publish = publish
        self._made: list[Fitted] = []
        self.is_busy = False

    @property
    def latest(self) -> int:
        return len(self._made)

    def numbered(self, number: int) -> Fitted:
        if not 1 <= number <= len(self._made):
            raise KinsymError(f"There is no fit {number}.")
        return self._made[number - 1]

    def number_of(self, work: Work) -> int | None:
        """Of the latest fit that left the work as it now is."""
        return next((each.outcome["number"] for each in reversed(self._made) if each.after == work), None)

    async def run(self, label: str, call: str, **arguments: Any) -> Any:
        if self.is_busy:
            raise KinsymError("Something else is running. Wait for it, or cancel it.")
        self.is_busy = True
        self._publish(job={"label": label})
        try:
            return await self.worker.call(call, lambda done: self._publish(job={"label": label} | done), **arguments)
        finally:
            self.is_busy = False
            self._publish(job=None)

    def cancel(self) -> None:
        self.worker.cancel()

    async def fit(self, work: Work) -> Fitted:
        answer = await self.run("Fitting", "fit", work=work)
        after = replace(work, **answer["after"])
        about = {"number": len(self._made) + 1, "options": work.options, "files": work.files}
        self._made.append(Fitted(work, after, answer["outcome"] | about))
        self._publish_all()
        return self._made[-1]

    async def profile(self, number: int) -> None:
        fitted = self.numbered(number)
        fitted.outcome |= await self.run("Tracing the profiles", "profiles", work=fitted.before)
        self._publish_all()

    async def report(self, number: int) -> bytes:
        path = self._folder / f"report-{number}.html"
        if not path.exists():
            await self.run("Writing the report", "report", work=self.numbered(number).before, path=path.name)
        return path.read_bytes()

    async def save(self, number: int | None, work: Work) -> dict[str, Any]:
        """That fit, or with None the work as it is."""
        name = f"kinsym-fit-{number}.zip" if number else "kinsym-work.zip"
        work = self.numbered(number).before if number else work
        command = await self.run("Saving", "save", work=work, path=name, is_fitted=number is not None)
        self.archives[name] = self._folder / name
        return {"name": name, "command": command, "number": number}

    def _publish_all(self) -> None:
        self._publish(fits=[each.outcome for each in self._made])
