"""A Result read back from its JSON."""

from __future__ import annotations

import math
import os
from functools import cached_property

from kinsym.assess.fit import Finding, Quantity
from kinsym.base.arrays import Floats
from kinsym.report.record import Record, fitted_in, floats
from kinsym.report.saved import read_record
from kinsym.report.view import View
from kinsym.result import Result


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read what `--json` or `Result.to_json` wrote."""
    return SavedResult(read_record(path))


class SavedResult(Result):
    """Answers from the record what a Result answers from its fit."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def _view(self) -> View:
        return View(self._record)

    @property
    def _spectra(self) -> Record:
        return self._record

    @property
    def _inputs(self) -> list[str]:
        sources = [source["name"] for source in self._record.get("sources") or []]
        return [*sources, (self._record.get("mechanism") or {}).get("source", "")]

    @property
    def converged(self) -> bool:
        return bool(self._record["converged"])

    @property
    def method(self) -> str:
        return str(self._record["method"])

    @property
    def ssq(self) -> float:
        return math.nan if self._record["ssq"] is None else self._record["ssq"]

    @property
    def log_likelihood(self) -> float:
        return math.nan if self._record.get("log_likelihood") is None else self._record["log_likelihood"]

    @property
    def n(self) -> int:
        return int(self._record["n"])

    @property
    def dof(self) -> int:
        return int(self._record["dof"])

    @property
    def values(self) -> dict[str, float]:
        return self._by_name("value")

    @property
    def errors(self) -> dict[str, float | None]:
        return self._by_name("error")

    @property
    def intervals(self) -> dict[str, tuple[float | None, float | None]]:
        limits = {name: entry.get("interval") or [None, None] for name, entry in fitted_in(self._record).items()}
        return {name: (low, high) for name, (low, high) in limits.items()}

    @property
    def derived(self) -> dict[str, Quantity]:
        derived = self._record.get("derived") or {}
        return {name: Quantity(entry["value"], entry.get("error")) for name, entry in derived.items()}

    @cached_property
    def findings(self) -> list[Finding]:
        return [Finding(each["code"], each["message"]) for each in self._record.get("findings") or []]

    @property
    def covariance(self) -> Floats:
        return floats(self._view.part("covariance"))

    @property
    def correlation(self) -> Floats:
        return floats(self._view.part("correlation"))
