"""What `kinsym.design` returns."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from kinsym.assess.fit import Finding
from kinsym.base.text import listed, number
from kinsym.planning import wording
from kinsym.planning.record import Outcome
from kinsym.report.answer import Answer, Section
from kinsym.report.record import Record

if TYPE_CHECKING:
    from kinsym.report.plots.style import Panel


class NewRun(NamedTuple):
    conditions: dict[str, float]  # those that were chosen, and those that are kept
    times: list[float]  # rising. A time that is there twice is read twice


class Design(Answer):
    """Made by `kinsym.design`. Each row of a series is one of `runs`, and `times` has those of all the runs in turn.

    `errors` and `discrimination` hold None where the noise is not known, and `errors` also for what is not determined.
    """

    def __init__(self, record: Record, outcome: Outcome, inputs: Sequence[str]) -> None:
        self._record = record
        self._outcome = outcome
        self._inputs = inputs
        self.runs = [
            NewRun(record["held"] | run["conditions"], [math.inf if time is None else time for time in run["times"]])
            for run in record["runs"]
        ]
        self.times = [time for run in self.runs for time in run.times]
        self.errors: dict[str, float | None] = {
            name: each["error"] for name, each in record.get("estimates", {}).items()
        }
        self.discrimination: dict[tuple[str, str], float | None] = {
            (pair["truth"], pair["rival"]): pair["lead"] for pair in record.get("pairs", ())
        }
        self.efficiency: float = record["efficiency"]
        self.findings = [Finding(each["code"], each["message"]) for each in record["findings"]]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what is unknown or infinite is None."""
        return copy.deepcopy(self._record) | {"times": [time for run in self._record["runs"] for time in run["times"]]}

    def _title(self) -> str:
        return wording.title_of(self._record)

    def _sections(self) -> list[Section]:
        record = self._record
        expected = wording.rival_blocks(record) if "pairs" in record else wording.error_blocks(record)
        findings = Section("Findings on the data in hand", wording.finding_blocks(record))
        if not record["runs"]:
            return [Section("", [*expected, *record["remarks"]], partial(self._pictures, True)), findings]
        return [
            Section("Plan", wording.plan_blocks(record), partial(self._pictures, True)),
            Section("What to expect", expected),
            findings,
            Section("How good it is", wording.check_blocks(record), partial(self._pictures, False)),
        ]

    def _pictures(self, curves: bool) -> Iterable[tuple[str, Panel]]:
        from kinsym.planning.plots import panels

        return panels(self._outcome, self._record, curves)

    def __repr__(self) -> str:
        return f"<kinsym.Design: times {listed([number(time, 4) for time in self.times], 8)}>"
