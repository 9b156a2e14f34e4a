"""The work of one run of the app, and all that a page can do to it. It outlives the pages, so a reload loses nothing.

A page is sent the *parts* of the state that have changed, as one JSON object, and all of them when it connects.
"""

from __future__ import annotations

import asyncio
import json
import math
import traceback
from collections.abc import Callable, Coroutine
from dataclasses import replace
from pathlib import Path
from typing import Any

from kinsym.app.allowed import FILE_OPTIONS, allowed_value, described_options
from kinsym.app.constants import Constant, typed_value, with_constant
from kinsym.app.editor import examined, is_blank, plain_text
from kinsym.app.examples import EXAMPLES
from kinsym.app.fits import Fits
from kinsym.app.intake import Intake, with_role
from kinsym.app.live import Live
from kinsym.app.processes import Unanswered, Worker
from kinsym.app.questions import question_of
from kinsym.app.retiming import MOVING_TIMES, names_times, retimed
from kinsym.app.store import Store
from kinsym.app.studies import Find
from kinsym.app.work import Work
from kinsym.base.errors import KinsymError, MechanismError, OptionError
from kinsym.data.inputs import PER_EXPERIMENT
from kinsym.data.read.files import MOST_BYTES
from kinsym.discovery.families import FAMILIES
from kinsym.report.record import strict

_MOST_UNDONE = 200
_EVENTS = ("saved",)  # parts that are not sent again after a reload


class Session:
    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)
        self.pages: set[Callable[[str], Any]] = set()
        self.work = Work()
        self._quick = Worker(folder)
        self._live = Live(self._quick, self.publish)
        self._intake = Intake(self.store, self._quick)
        self.fits = Fits(Worker(folder, "warm_up"), folder, self.publish)
        self._view: dict[str, Any] = {}
        self._sound = ""  # the last text with no fault, which the curves are of
        self._constants: dict[str, Constant] = {}
        self._undo: list[Work] = []
        self._gesture: str | None = None  # a run of the same is undone at once
        self._changing = asyncio.Lock()  # held by a change that takes time, which a fit must wait for
        self._tasks: set[asyncio.Task[None]] = set()
        about = {
            "options": described_options(),
            "roles": FILE_OPTIONS,
            "examples": list(EXAMPLES),
            "most_bytes": MOST_BYTES,
        }
        self._parts: dict[str, Any] = {"about": about | {"families": list(FAMILIES)}}
        at_once = (self.type, self.set_constant, self.set_option, self.toggle_reading, self.set_role, self.set_view)
        others = (
            self.take,
            self.keep_only,
            self.use,
            self.example,
            self.undo,
            self.clear,
            self.go_back,
            self.stop,
            self.dismiss,
        )
        jobs = (self.fit, self.save, self.look, self.discover, self.fits.profile, self.fits.cancel)
        self._actions: dict[str, Callable[..., Any]] = {each.__name__: each for each in (*at_once, *others, *jobs)}

    async def start(self) -> None:
        self._change(self.work)
        await self.fits.worker.start()

    async def close(self) -> None:
        self._live.stop()
        for task in self._tasks:
            task.cancel()
        await asyncio.sleep(0)
        await asyncio.gather(self._quick.close(), self.fits.worker.close())

    def welcome(self, page: Callable[[str], Any]) -> None:
        self.pages.add(page)
        page(json.dumps(self._parts))

    def publish(self, **parts: Any) -> None:
        self._parts |= {name: part for name, part in parts.items() if name not in _EVENTS}
        message = json.dumps(parts)
        for page in list(self.pages):
            page(message)

    def receive(self, message: str | bytes) -> None:
        try:
            arguments = json.loads(message)
            outcome = self._actions[arguments.pop("do")](**arguments)
        except Exception as error:
            self._report(error)
        else:
            if asyncio.iscoroutine(outcome):
                self.begin(outcome)

    def begin(self, action: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(action)
        self._tasks.add(task)
        task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._report(error)

    def _report(self, error: BaseException) -> None:
        if isinstance(error, Unanswered):
            self.publish(notice=error.question)
        elif isinstance(error, KinsymError):
            self.publish(notice=question_of(error))
        else:
            traceback.print_exception(error)
            self.publish(notice={"message": f"That could not be done ({type(error).__name__}).", "choices": []})

    def _change(self, work: Work, gesture: str | None = None, typist: str | None = None) -> None:
        """The one way in which the work changes."""
        constants, fault = examined(work.text)
        if fault is None:
            self._sound = "" if is_blank(work.text) else work.text
            self._constants = {each.name: each for each in constants}
        if gesture != "undo" and work != self.work and (gesture is None or gesture != self._gesture):
            self._undo = [*self._undo[-_MOST_UNDONE:], self.work]
        self._gesture = gesture
        self.work = work
        self._live.show(replace(work, text=self._sound), self._view)
        sliders = strict([each._asdict() for each in self._constants.values()])
        parts = {
            "data": {
                "experiments": work.experiments,
                "options": work.options,
                "left_out": work.left_out,
                "files": work.files,
            },
            "undo": bool(self._undo),
            "shown": self.fits.number_of(work),
            "notice": None,
        }
        changed = {name: part for name, part in parts.items() if self._parts.get(name, ...) != part}
        self.publish(mechanism={"text": work.text, "typist": typist, "fault": fault, "constants": sliders}, **changed)

    def _with_text(self, text: str) -> Work:
        """A fit's value holds only as long as the text says what the fit left there."""
        text = plain_text(text)
        if not self.work.estimates:
            return replace(self.work, text=text)
        constants, fault = examined(text)
        before = {name: (each.value, each.unit) for name, each in self._constants.items()}
        same = (
            before if fault else {each.name for each in constants if before.get(each.name) == (each.value, each.unit)}
        )
        return replace(self.work, text=text, estimates={k: v for k, v in self.work.estimates.items() if k in same})

    def type(self, text: str, typist: str | None = None) -> None:
        self._change(self._with_text(text), typist and "type", typist)

    def set_constant(self, name: str, value: float | str | None, fitted: bool) -> None:
        if self.work.text != self._sound or name not in self._constants:
            raise MechanismError("Mend the mechanism's text first.")
        if isinstance(value, str):
            value = typed_value(value, self._constants[name])
        if value is not None and not math.isfinite(value):
            raise OptionError(f"{name} must be a finite number.")
        text = with_constant(self.work.text, name, value, fitted)
        if fault := examined(text)[1]:
            self._change(self.work)
            raise MechanismError(f"{name} cannot be set so: {fault['message']}")
        self._change(self._with_text(text), f"{name} {fitted}")

    def set_option(self, option: str, value: Any, experiment: int | None = None) -> Coroutine[Any, Any, None] | None:
        if experiment is not None and option not in PER_EXPERIMENT:
            raise OptionError(f"{option} applies to the whole fit.")
        value = None if value in (None, "", []) else allowed_value(option, value, self.store.held)
        if option in MOVING_TIMES and names_times(self.work):
            return self._move_times(option, value, experiment)
        self._change(self.work.with_option(option, value, experiment))
        return None

    async def _move_times(self, option: str, value: Any, experiment: int | None) -> None:
        async with self._changing:
            after = self.work.with_option(option, value, experiment)
            line = await self._quick.call("time_shift", before=self.work, after=after)
            work = self.work.with_option(option, value, experiment)
            self._change(work if line == [1, 0] else retimed(work, *line))

    def toggle_reading(self, reading: str) -> None:
        left_out = self.work.left_out
        others = [each for each in left_out if each != reading]
        self.set_option("exclude_readings", others if reading in left_out else [*left_out, reading])

    def set_role(self, paths: list[str], role: str | None) -> None:
        self._change(with_role(self.work, list(map(self.store.held, paths)), role))

    def set_view(self, **choices: Any) -> None:
        self._view = self._view | {name: choices[name] for name in ("run", "log", "species") if name in choices}
        self._live.show(replace(self.work, text=self._sound), self._view)

    async def take(self, paths: list[str]) -> None:
        await self.open(list(map(self.store.held, paths)))

    async def open(self, paths: list[str], find: Find | None = None) -> None:
        async with self._changing:
            await self._open(await self._intake.unpacked(paths), find)

    async def _open(self, paths: list[str], find: Find | None) -> None:
        if (text := await self._intake.mechanism_among(paths)) is not None:
            self.type(text)
        if study := self._intake.study_among(paths, find):
            work = replace(study, text=self.work.text)
        elif data := await self._intake.data_among(paths):
            work = Work(self.work.text) if self._intake.is_simulated(self.work) else self.work
            for role, files in data:
                work = with_role(work, files, role)
        else:
            return
        self._view = {}
        earlier = self.work.experiments
        self._change(work)
        if earlier and len(work.experiments) > len(earlier) and work.experiments[: len(earlier)] == earlier:
            alone = {"label": "Use only the new data", "action": "keep_only", "details": {"first": len(earlier)}}
            self.publish(notice={"message": "The new data are fitted together with the others.", "choices": [alone]})

    def keep_only(self, first: int) -> None:
        """The experiments from this one on. The options were for the others."""
        self._change(Work(self.work.text, self.work.experiments[first:]))

    async def example(self, name: str) -> None:
        """With simulated data, unless the user has some of their own."""
        work = replace(self.work, text=EXAMPLES[name].text, estimates={})
        if not work.experiments or self._intake.is_simulated(work):
            work = Work(work.text, [{"data": [await self._intake.simulated(name)]}])
            self._view = {}
        self._change(work)

    def use(self, text: str, options: dict[str, Any]) -> None:
        """A mechanism that was suggested, with the options that it needs."""
        work = replace(self.work, text=plain_text(text), estimates={})
        for name, value in options.items():
            work = work.with_option(name, allowed_value(name, value, self.store.held))
        self._change(work)

    def undo(self) -> None:
        if self._undo:
            self._change(self._undo.pop(), "undo")

    def clear(self) -> None:
        self._view = {}
        self._change(Work())

    def go_back(self, number: int) -> None:
        self._change(self.fits.numbered(number).after)

    def stop(self) -> None:
        self._quick.cancel()

    def dismiss(self) -> None:
        self.publish(notice=None)

    async def fit(self, remedy: dict[str, Any] | None = None, number: int | None = None) -> None:
        """Or fit again, with the remedy of one of the findings of fit `number`."""
        if remedy and number:
            if self.fits.numbered(number).after != self.work:
                raise KinsymError(f"Things have changed since fit {number}. Go back to it first, or fit again.")
            if moving := self.set_option(remedy["option"], remedy["value"]):
                await moving
        async with self._changing:
            self._check_ready()
        work = self.work
        self.dismiss()
        fitted = await self.fits.fit(work)
        if self.work == work:  # otherwise the user has moved on, and the fit waits among the earlier ones
            self._change(fitted.after)

    async def save(self) -> None:
        """The fit that is shown. If there is none, one is made first; and if none can be, the rest is still saved."""
        async with self._changing:
            work = self.work
        number = self.fits.number_of(work)
        if number is None:
            try:
                await self.fit()
                number = self.fits.latest
            except (KinsymError, Unanswered) as why:
                if isinstance(why, Unanswered) and why.question is None:
                    return
        self.publish(saved=await self.fits.save(number, work))

    async def look(self) -> None:
        await self._explore("Looking at the data", "look")

    async def discover(self, family: str | None = None, overall: str | None = None, add: str | None = None) -> None:
        if family is not None and family not in FAMILIES:  # any other would be taken for a folder
            raise OptionError(f"The families are {', '.join(FAMILIES)}.")
        asked = {"family": family, "overall": overall and str(overall), "add": add and str(add)}
        await self._explore("Trying mechanisms", "discover", **asked)

    async def _explore(self, label: str, call: str, **asked: Any) -> None:
        """The answer says which data it is of. The last one goes at once, or it would pass for a cancelled one's."""
        async with self._changing:
            self._check_data()
        data = self._parts["data"]
        if not self.fits.is_busy:
            self.publish(ideas=None)
        self.publish(ideas=await self.fits.run(label, call, work=self.work, **asked) | {"data": data})

    def _check_data(self) -> None:
        if not self.work.experiments:
            raise KinsymError("There are no data yet. Drop a file on the page.")

    def _check_ready(self) -> None:
        self._check_data()
        if not self._sound or self.work.text != self._sound:
            raise MechanismError("Mend the mechanism's text first." if self._sound else "Type a mechanism first.")
