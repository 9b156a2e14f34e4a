"""What the tables, plots and report are made from: a fit's record and, unless it was loaded from JSON, the fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from kinsym.assess.fit import Finding, Fit
from kinsym.assess.uncertainty import intervals_of
from kinsym.base.errors import KinsymError, OptionError
from kinsym.base.text import did_you_mean
from kinsym.report.record import Record, details_of, record_of, summary_of


class NotAvailable(KinsymError):
    """A table or a plot that this result has nothing for."""


class View:
    """Of a record alone."""

    has_fit = False

    def __init__(self, record: Record) -> None:
        self.summary = self.record = record

    def fit(self, purpose: str) -> Fit:
        raise NotAvailable(
            f"A saved result does not hold all the data, so it cannot give {purpose}. Fit again for that."
        )

    def part(self, key: str) -> Any:
        if self.record.get(key) is None:
            raise NotAvailable(f"This saved result holds no {key}. Fit again for that.")
        return self.record[key]

    def decays(self, key: str) -> Any:
        """The lifetimes or the decay_spectra. Where there are none, it raises why."""
        record = self.summary if key in self.summary else self.record
        if key == "decay_spectra" and not record.get("spectra"):
            raise NotAvailable("This fit was not to spectra, so it has no decay-associated spectra.")
        if why := record.get(f"no_{key}"):
            raise NotAvailable(why)
        return record[key] if key in record else self.part(key)

    @property
    def experiments(self) -> list[Record]:
        return self.record.get("experiments") or []

    @property
    def measured(self) -> list[str]:
        """The named columns of all experiments."""
        return list(dict.fromkeys(column["name"] for run in self.experiments for column in run["columns"]))

    def chosen(self, experiment: str | None) -> list[int]:
        """The position of the experiment with this name, or those of all."""
        names = [run["name"] for run in self.part("experiments")]
        if experiment is None:
            return list(range(len(names)))
        if experiment not in names:
            hint = (
                did_you_mean(experiment, names) or f" There are: {', '.join(names[:12])}{', ...' * (len(names) > 12)}."
            )
            raise OptionError(f"There is no experiment named {experiment!r}.{hint}")
        return [names.index(experiment)]

    def one(self, experiment: str | None, why: str = "There are several experiments") -> int:
        if len(chosen := self.chosen(experiment)) > 1:
            raise OptionError(f"{why}. Name one, as in experiment={self.experiments[0]['name']!r}.")
        return chosen[0]


def findings_after_intervals(fit: Fit) -> list[Finding]:
    from kinsym.assess.findings import findings_of

    fit.once(intervals_of)  # a profile may pass a better optimum, and a bootstrap's refits may fail
    return findings_of(fit)


class FitView(View):
    has_fit = True

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @cached_property
    def summary(self) -> Record:  # type: ignore[override]
        """It may take profiles, which the other parts do without."""
        fit = self._fit
        return summary_of(fit, fit.once(intervals_of), fit.once(findings_after_intervals))

    @cached_property
    def _details(self) -> Record:
        return details_of(self._fit)

    @cached_property
    def record(self) -> Record:  # type: ignore[override]
        return record_of(self.summary, self._details)

    def part(self, key: str) -> Any:
        return super().part(key) if self._details.get(key) is None else self._details[key]

    def fit(self, purpose: str) -> Fit:
        return self._fit
