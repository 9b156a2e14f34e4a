"""Data with no mechanism. Their own headings give the names, and then they are read exactly as a fit reads them."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kinsym.base.decoding import plain_typography
from kinsym.base.options import DEFAULTS, Options, checked_options, with_options
from kinsym.data import gather, headings
from kinsym.data.experiment import Study, Vocabulary
from kinsym.data.inputs import plan_for
from kinsym.data.match.columns import bare_name
from kinsym.data.match.wavelengths import are_doubtful
from kinsym.data.measurements import Data
from kinsym.data.prepare.reconciling import reconcile
from kinsym.data.read import reading_options
from kinsym.data.read.reader import read_all
from kinsym.data.runs.amounts import amount_of, amounts_in, may_be_concentration
from kinsym.data.runs.plate_map import read_map
from kinsym.data.runs.statements import pairs_in
from kinsym.data.values import vocabulary_of
from kinsym.data.wells import is_temperature, well_in
from kinsym.language import parse_mechanism
from kinsym.language.mechanism import initial_name
from kinsym.language.write.spelling import write_name, write_species
from kinsym.survey.shares import is_share

SIGNAL = "signal"  # for readings that nothing names
_ABSORBER = "whatever absorbs"
_INSTRUMENTAL = re.compile(
    r"(?:signal|counts?|intensity|fluorescence|emission|response|voltage|current|conductivity|data|value|rfu|"
    r"no_of_photons|area|integral|peak|abs|absorbance|od)(?![a-z]).*|(?-i:y|A\d{3})",
    re.IGNORECASE,
)
_NO_READING = re.compile(r"irf|prompt|(?:fit(?:ted)?|residuals?)\d*", re.IGNORECASE)
_MOST_NAMED = 12  # more columns than this that are only numbered, or are headed as wells, are runs


class Reading(NamedTuple):
    study: Study
    options: Options
    vocabulary: Vocabulary
    assumed: dict[str, str]  # options that were not given, and that a fit will need


@dataclass
class _Names:
    species: list[str] = field(default_factory=list)
    observables: list[str] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)

    def add_value(self, label: str) -> None:
        """Something that holds for a whole run."""
        name = label if headings.INITIAL.fullmatch(label) else plain_typography(headings.name_and_unit(label)[0])
        if found := headings.INITIAL.fullmatch(name) or re.fullmatch(r"\[(.+)\]", name):
            self.species.append(found[1].strip())
        else:
            self.conditions.append(name)

    def as_text(self) -> str:
        """A mechanism in which nothing happens."""
        species = dict.fromkeys(self.species or [_ABSORBER])
        observables = [name for name in dict.fromkeys(self.observables) if name not in species]
        conditions = [name for name in dict.fromkeys(self.conditions) if name not in (*species, *observables)]
        lines = [f"hold {write_species(name)}" for name in species]
        lines += [f"observe {write_name(name)} = {write_name('level of ' + name)}" for name in observables]
        return "\n".join(lines + [f"{write_name(name)} = 1\n{echo_of(name)}" for name in conditions])


def read_without_mechanism(source: Any, given: Mapping[str, Any]) -> Reading:
    if isinstance(source, Generator | map | ValuesView) and "times" not in given:
        source = list(source)  # it is read twice
    plan = plan_for(source, checked_options(given))
    names = _Names()
    assumed = {}
    for entry in plan.entries:
        options = with_options(DEFAULTS, plan.shared | entry.own)
        for data in read_all(entry.source, reading_options(options)):
            if options.runs is None and options.plate is None and _columns_are_runs(data):
                assumed = {"runs": "columns"}
            for label in (*plan.shared.get("set", ()), *entry.own.get("set", ()), *data.set):
                names.add_value(label)
            _add_names(names, data, with_options(options, assumed))
    mechanism = parse_mechanism(names.as_text())
    vocabulary = vocabulary_of(mechanism, ())
    study, options = gather(source, vocabulary, {**given, **assumed})
    reconcile(study, mechanism, options.concentration_unit)
    return Reading(study, options, vocabulary, assumed)


def echo_of(name: str) -> str:
    """A line that uses a value, since a mechanism may not hold one that nothing uses."""
    return f"{write_name(name + '_of_run')} = {write_name(name)}"


def species_stated(study: Study) -> list[str]:
    """Those whose initial concentration some run gives."""
    found = (headings.INITIAL.fullmatch(name) for run in study.experiments for name in run.given)
    return list(dict.fromkeys(each[1] for each in found if each))


def conditions_stated(study: Study) -> list[str]:
    """The other values that some run gives."""
    initial = set(map(initial_name, species_stated(study)))
    return list(dict.fromkeys(name for run in study.experiments for name in run.given if name not in initial))


def _columns_are_runs(data: Data) -> bool:
    if data._wavelengths is not None:
        return len(data._channels) > _MOST_NAMED and are_doubtful(data._channels, data) and _are_whole(data)
    texts = [text for text in map(str, data._channels) if not headings.is_initial(text)]
    numbered = [text for text in texts if headings.labelled_wavelength(text) is None]
    numbered = [text for text in numbered if well_in(text) or headings.is_unnamed(text) or text.isdigit()]
    return len(numbered) > _MOST_NAMED or sum(bool(amounts_in(text, False)) for text in texts) > 1


def _are_whole(data: Data) -> bool:
    return all(float(channel).is_integer() for channel in data._channels)


def _add_names(names: _Names, data: Data, options: Options) -> None:
    if data.vary:
        names.add_value(data.vary)
    for label in _labels_around(data):
        if headings.is_initial(label):
            names.add_value(label)
    if options.plate is not None or options.runs not in (None, "sheets"):
        _add_for_runs(names, data, options)
    elif data._wavelengths is None:
        _add_columns(names, data)
    elif are_doubtful(data._channels, data) and _are_whole(data):  # compounds are often known by their numbers
        names.species += [f"{channel:g}" for channel in data._channels]
    elif len(data._channels) == 1:
        names.observables.append(SIGNAL)


def _labels_around(data: Data) -> Iterator[str]:
    """Those above the table, and in the names of its runs."""
    origin = data._origin
    texts = [cell for line in origin.preamble for cell in line] + [origin.sheet or "", *set(data.experiment or ())]
    texts += [text for said in origin.above for pair in said for text in pair]
    texts += [each for each in data._channels if isinstance(each, str)]
    for text in sorted(set(texts)):
        yield from [label for label, _ in pairs_in(text)] or [text]


def _add_for_runs(names: _Names, data: Data, options: Options) -> None:
    varied = "" if options.runs in (None, "columns", "sheets") else str(options.runs)
    labels = [varied] * bool(varied)
    if options.plate is not None:
        said = [each for well in read_map(options.plate, varied).wells.values() for each in well]
        pairs = [pair for each in said for pair in pairs_in(each.cell) or [(each.label, each.cell)]]
        labels += [label for label, cell in pairs if amount_of(cell) and _is_amount(label, cell)]
    for label in labels:
        names.add_value(label)
    name = options.measured or SIGNAL
    (names.observables if _is_signal(name) else names.species).append(name)


def _is_signal(name: str) -> bool:
    return bool(_INSTRUMENTAL.fullmatch(name)) or is_share(name)


def _is_amount(label: str, cell: str) -> bool:
    """As against the number of a sample or a replicate."""
    has_unit = headings.name_and_unit(label)[1] or amounts_in(cell, False)
    return bool(label) and bool(has_unit or label.startswith("[") or label.endswith("0") or len(label) < 3)


def _add_columns(names: _Names, data: Data) -> None:
    named = {column: each for column, each in enumerate(data._channels) if isinstance(each, str)}
    absorbances = [
        each for each in named.values() if headings.labelled_wavelength(each) or headings.is_absorbance(each)
    ]
    readings = []
    for column, heading in named.items():
        if column in data._empty or heading in absorbances or headings.deviation_of(heading) is not None:
            continue
        if headings.is_initial(heading) or _is_condition(data, column):
            names.add_value(heading)
        elif not (is_temperature(heading) or _NO_READING.fullmatch(heading) or headings.is_counter(heading)):
            readings.append(heading)
    if not readings and len(set(absorbances)) + len(data._channels) - len(named) == 1:
        names.observables.append(SIGNAL)
    for heading in readings:
        name, unit = bare_name(heading, readings)
        unit = unit or data._origin.units.get(heading)
        if headings.is_unnamed(heading) and len(data._channels) == 1:
            names.observables.append(SIGNAL)
        elif _is_signal(name):
            names.observables.append(name)
        elif name.isprintable() and name:
            (names.species if may_be_concentration(unit) else names.observables).append(name)


def _is_condition(data: Data, column: int) -> bool:
    """Whether it stays the same throughout each run, and is not simply a catalyst that was measured."""
    values = data.values[:, column]
    heading = str(data._channels[column])
    name = headings.name_and_unit(heading)[0]
    if data.experiment:
        new_run = np.array(data.experiment[1:]) != np.array(data.experiment[:-1])
        is_setting = is_temperature(heading) or name == "pH" or bool(re.fullmatch(r"\D+0", name))
    else:
        new_run = np.diff(data.times) <= 0
        is_setting = is_temperature(heading) or name == "pH" or bool(np.ptp(values))
    steady = (np.diff(values) == 0) | new_run
    return bool(is_setting and steady.all() and 3 * len(np.unique(values)) <= len(values))
