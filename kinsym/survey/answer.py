"""`kinsym.look`, and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

from kinsym.base.text import counted, listed
from kinsym.report.answer import Answer, Section, Verbatim
from kinsym.report.record import strict
from kinsym.survey import wording
from kinsym.survey.curves import overlaid
from kinsym.survey.exponentials import Decays
from kinsym.survey.orders import Orders
from kinsym.survey.start import starting_mechanism
from kinsym.survey.survey import Survey, survey_of

_LOSSES = {"ageing": "catalyst", "product": "product"}


def look(data: Any, **options: Any) -> Look:
    """What the data say with no mechanism: species, exponentials and orders, and a mechanism to start from.

    The data, and the options for reading and preparing them, are as for `kinsym.fit`.
    """
    return Look(survey_of(data, options))


class Look(Answer):
    """Print it for the answer in words. It also has plot, report, to_dict and to_json."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._inputs = survey.study.paths

    @property
    def components(self) -> int:
        """How many species show in the spectra, or else in the columns. It is a lower limit."""
        return self._survey.components

    @property
    def rates(self) -> list[float]:
        """Of the exponentials, fastest first. Empty if the curves are not exponential, or the runs differ in them."""
        return list(self._survey.decays.constants) if self._survey.decays else []

    @property
    def rate_errors(self) -> list[float]:
        return self._survey.decays.errors[: len(self.rates)] if self._survey.decays else []

    @property
    def orders(self) -> dict[str, float]:
        """By species, those that the runs determine."""
        found = self._survey.orders
        return {name: each.value for name, each in found.orders.items()} if found else {}

    @property
    def order_errors(self) -> dict[str, float]:
        found = self._survey.orders
        return {name: each.error for name, each in found.orders.items()} if found else {}

    @cached_property
    def mechanism(self) -> str:
        """The text of a .kin file to start from."""
        return starting_mechanism(self._survey)

    @property
    def assumed(self) -> dict[str, str]:
        """Options that were not given but were needed to read the data. A fit needs them too."""
        return dict(self._survey.reading.assumed)

    def to_dict(self) -> dict[str, Any]:
        survey = self._survey
        public = ("components", "rates", "rate_errors", "orders", "order_errors", "mechanism", "assumed")
        record = {name: getattr(self, name) for name in public}
        record["time_unit"] = survey.study.time_unit
        record["spectra"] = survey.factors and {
            "singular_values": survey.factors.singular_values,
            "run": survey.name_of(survey.factors.evolution.run),
            "appearances": survey.factors.evolution.appearances,
            "distinct_until": survey.factors.evolution.distinct_until,
        }
        record["exponentials"] = survey.exponentials and {
            "shared": survey.decays and _decays_record(survey.decays),
            "runs": {survey.name_of(run): _decays_record(each) for run, each in survey.exponentials.of_runs.items()},
        }
        record["overlay"] = survey.orders and _overlay_record(survey, survey.orders)
        record["remarks"] = [
            block for section in self._sections() for block in section.blocks if isinstance(block, str)
        ]
        record["sources"] = list(map(asdict, survey.study.sources))
        return strict(record)

    def __repr__(self) -> str:
        return f"<Look: components={self.components}, rates={self.rates}, orders={self.orders}>"

    def _title(self) -> str:
        study = self._survey.study
        names = listed(list(dict.fromkeys(each.name for each in study.sources)), 3)
        return f"A look at {names}: {counted(len(study.experiments), 'run')}"

    def _sections(self) -> Sequence[Section]:
        survey = self._survey
        sections = [Section("", list(wording.reading(survey)))]
        if factors := survey.factors:
            sections.append(
                Section("Species", list(wording.species(survey, factors)), lambda: _plots().of_species(survey, factors))
            )
        else:
            sections.append(Section("Species", [wording.columns(survey)]))
        if survey.exponentials:
            sections.append(Section("Rates", list(wording.rates(survey)), lambda: _plots().of_rates(survey)))
            sections.append(Section("Orders", list(wording.orders(survey)), lambda: _plots().of_orders(survey)))
        else:
            sections.append(Section("", [], lambda: _plots().of_rates(survey)))
        flags = "".join(f" with --{name} {value}" for name, value in self.assumed.items())
        return [*sections, Section(f"A mechanism to start from{flags}", [Verbatim(self.mechanism)])]


def _plots() -> Any:
    from kinsym.survey import plots

    return plots


def _decays_record(decays: Decays) -> dict[str, Any]:
    return {
        "verdict": decays.verdict,
        "count": None if decays.verdict in ("not exponential", "merged") else len(decays.all_rates),
        "rates": decays.constants,
        "rate_errors": decays.errors[: len(decays.constants)],
        "looks_like": wording.law_of(decays),
    }


def _overlay_record(survey: Survey, found: Orders) -> dict[str, Any]:
    names = found.fit.overlay.ordered
    return {
        "followed": found.reaction.followed,
        "overlays": found.overlays,
        "stoichiometry": {each.name: each.ratio for each in found.reaction.species},
        "inseparable": [
            {"species": members, "sum": total and total.value, "error": total and total.error}
            for members, total in found.tied
        ],
        "unvaried": found.unvaried,
        "saturates": found.saturates,
        "suggests": wording.causes_of(found),
        "cannot_tell_which": found.is_either,
        "hints_at": wording.hints_of(found),
        "loss_ruled_out": {_LOSSES[cause]: each.loss for cause, each in found.limits.items()},
        "error_of_amounts": found.pipetting,
        "curves": {
            survey.name_of(each.run): {"normalised_time": each.axis, "change": each.change}
            for each in overlaid(found, names)
        },
    }
