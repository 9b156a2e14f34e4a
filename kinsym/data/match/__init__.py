"""`Data` matched to a mechanism, and split into experiments by its `experiment` column or its conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import Choice, DataError
from kinsym.base.options import Options
from kinsym.data import headings
from kinsym.data.experiment import Experiment, Source, Spectra, Table, Vocabulary
from kinsym.data.match.columns import Match, Roles, assign_roles, grouping_advice, look_up, response_among
from kinsym.data.match.logs import attach_logs, doubt_unfollowed_logs, with_inputs_logged
from kinsym.data.match.series import make_series, varied_in
from kinsym.data.match.unused import runs_advice
from kinsym.data.match.wavelengths import are_doubtful, as_observables, asks_for_spectra, doubt_about
from kinsym.data.measurements import Data

Rows = Integers | slice
_COLUMNS_ARE_RUNS = Choice("Each column is a run", "runs", "columns")


@dataclass
class Input:
    """One table on its way to being experiments."""

    data: Data
    options: Options
    name: str | None
    notes: list[str]
    used: set[str]  # the options that had an effect on it
    apart: bool = False  # whether each of its runs is to be fitted by itself
    unused: list[tuple[str, str]] = field(default_factory=list)  # headings left out, each with advice or ''
    doubts: list[str] = field(default_factory=list)  # as for a Study
    extras: list[Source] = field(default_factory=list)  # other files that were read for it
    varied: Match | None = None  # for a series, what its `times` hold

    @property
    def by_column(self) -> bool:
        return self.options.plate is not None or self.options.runs not in (None, "sheets")

    def note(self, sentence: str) -> None:
        if sentence not in self.notes[-20:]:
            self.notes.append(sentence)

    def place_of(self, position: float) -> str:
        return f"{self.varied.name} = {position:g}" if self.varied else f"time {position:g}"

    def error(self, message: str) -> DataError:
        return DataError(f"{self.data._origin.name}: {message}")


@dataclass
class Run:
    """An experiment, with what is needed to finish it."""

    experiment: Experiment
    input: Input
    roles: Roles
    rows: Rows
    label: str  # tells it from the other runs of its input; empty if there are none
    condition_units: dict[str, str | None]
    block: str = ""  # the label of its rows

    @property
    def positions(self) -> str:
        """What its `times` are, for a message."""
        return f"values of {self.experiment.series.name}" if self.experiment.series else "times"

    def place_of(self, position: float) -> str:
        return f"{self.experiment.series.name} = {position:g}" if self.experiment.series else f"time {position:g}"

    def error(self, message: str) -> DataError:
        return self.input.error(f"in experiment {self.label}, {message}" if self.label else message)


def split(source: Input, vocabulary: Vocabulary, one_trace: bool, roles: Roles | None = None) -> list[Run]:
    """With `one_trace`, the one wavelength that the data have is the mechanism's observable."""
    data = source.data
    roles = roles or assign_roles(data._channels, vocabulary)
    if roles.spectral and not (vocabulary.species and asks_for_spectra(source.options)):
        roles = as_observables(roles, data._channels, vocabulary, one_trace)
        numbers = [wavelength for wavelength, _ in roles.spectral]
        if are_doubtful(numbers, data):
            source.doubts.append(doubt_about(numbers, data._origin.name, vocabulary))
    check_time(source, vocabulary)
    _check_columns(source, roles, vocabulary)
    roles = with_inputs_logged(source, roles, vocabulary)
    check_limits(source, roles)
    source.notes += roles.notes
    source.unused += roles.unmatched + [
        (heading, grouping_advice(heading) or " It holds text or remarks.") for heading in data._origin.text_columns
    ]
    conditions = [match for match in roles.conditions if match.column not in data._empty]
    source.notes += [f"The column for {match.name} is empty." for match in roles.conditions if match not in conditions]
    groups = groups_of(source, conditions)
    if len(groups) > 1 and not source.by_column:
        by = "its experiment column" if data.experiment else ", ".join(match.name for match in conditions)
        source.note(f"Split into {len(groups)} experiments by {by}.")
        if not data.experiment and not source.varied:
            doubt_unfollowed_logs(source, conditions)
    runs = [run_of(source, roles, conditions, label, rows) for label, rows in groups]
    for run in runs if data.experiment else ():
        run.block = run.label
    if len(runs) == 1 and not data.experiment:
        runs[0].label = ""
    return runs


def groups_of(source: Input, conditions: list[Match]) -> list[tuple[str, Rows]]:
    if source.data.experiment:
        return _by_name(source.data.experiment)
    return [("", slice(None))] if source.varied else _by_conditions(source, conditions)


def check_time(source: Input, vocabulary: Vocabulary) -> None:
    """Or find that the table is a series."""
    origin = source.data._origin
    if origin.timeless:
        raise source.error("this is a single spectrum, with no time. Give the folder of all the spectra, and times.")
    source.varied = varied_in(source, vocabulary)
    if not source.varied and origin.assumed_time and (found := look_up(origin.assumed_time, vocabulary)):
        varied = found[0] if found[0] in vocabulary.settable else f"[{found[0]}]0"
        varied = varied if varied in vocabulary.settable else "value of something"
        raise source.error(
            f"no column is headed as time, and '{origin.assumed_time}', which would serve, stands for {found[0]} in "
            f"the mechanism. Say which column is time with time_column. If each row is a run with its own "
            f"{varied}, give that as vary."
        ).offering(
            Choice(f"{origin.assumed_time} is time", "time_column", origin.assumed_time),
            Choice("Each row is a run, which varies", "vary", varied, is_example=True),
        )


def _check_columns(source: Input, roles: Roles, vocabulary: Vocabulary) -> None:
    for heading, reason in source.data._origin.text_columns.items():
        name = headings.deviation_of(heading) or heading
        named = look_up(name, vocabulary) or look_up(name, vocabulary, True) or response_among({0: name}, vocabulary)
        if named or headings.is_absorbance(name) or (headings.labelled_wavelength(name) and not roles.signals):
            raise DataError(reason)
    if not roles.signals and not roles.spectral:
        first, advice = next((pair for pair in roles.unmatched if "mean" in pair[1]), (None, ""))
        first = first or (roles.unmatched[0][0] if roles.unmatched else str(source.data._channels[0]))
        if all(headings.is_unnamed(str(channel)) for channel in source.data._channels):
            raise source.error(
                "no column matches the mechanism, as none has a heading. Head them with species or wavelengths "
                f"(a Data's channels), or name them with columns, as in '{first}=absorbance' or "
                f"'{first}={(vocabulary.signals + ('A',))[0]}'. If each file is one spectrum, give times. "
                "If each column is a run, give runs as 'columns'."
            ).offering(*_namings(source, first, vocabulary), _COLUMNS_ARE_RUNS)
        as_runs = runs_advice([str(channel) for channel in source.data._channels], vocabulary)
        advice = as_runs or advice
        change = "Otherwise change" if as_runs else "Change"
        raise source.error(
            f"no column matches the mechanism. The data have {_some(source.data._channels)}; the mechanism has "
            f"{_some(vocabulary.signals)}.{advice} {change} the headings, or rename with columns, as in "
            f"'{first}={(vocabulary.observables + vocabulary.signals + ('A',))[0]}'. If it is a signal that follows "
            "the concentrations, say how in the mechanism, as in 'observe signal = offset + 0.5*[P]'."
        ).offering(*([] if as_runs else _namings(source, first, vocabulary)))
    names = [match.name for match in roles.conditions]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise source.error(f"two columns set {repeated[0]}. Remove one.")


def check_limits(source: Input, roles: Roles) -> None:
    data = source.data
    if data.censored is None:
        return
    exact = {match.column: "a condition" for match in roles.conditions}
    exact |= {match.column: "what the model is given" for match in roles.logged}
    exact |= dict.fromkeys(roles.deviations.values(), "a deviation")
    for column, role in exact.items():
        for row in np.flatnonzero(data.censored[:, column]):
            cell = f"{'<' if data.censored[row, column] < 0 else '>'}{data.values[row, column]:g}"
            raise source.error(
                f"'{cell}' under '{data._channels[column]}' at {source.place_of(data.times[row])} is not a number. "
                f"Only a measurement can be beyond a limit, and this is {role}. Give its value."
            )


def _some(names: tuple[Any, ...]) -> str:
    return ", ".join(f"'{name}'" for name in names[:12]) + (", ..." if len(names) > 12 else "")


def _by_name(labels: tuple[str, ...]) -> list[tuple[str, Rows]]:
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    return [(label, np.array(members)) for label, members in rows.items()]


def _by_conditions(source: Input, conditions: list[Match]) -> list[tuple[str, Rows]]:
    varying = []
    for match in conditions:
        column = source.data.values[:, match.column]
        blank = np.isnan(column)
        if blank.any() and not blank[1:].all():
            raise source.error(
                f"{match.name} is blank at time {source.data.times[blank.argmax()]:g}, so that row belongs to no "
                "experiment. Fill it in, or add a column 'experiment'."
            )
        if not blank.any() and column.min() < column.max():
            varying.append(match)
    if not varying:
        return [("", slice(None))]
    rows: dict[tuple[float, ...], list[int]] = {}
    for row, values in enumerate(source.data.values[:, [match.column for match in varying]].tolist()):
        rows.setdefault(tuple(values), []).append(row)
    return [
        (",".join(f"{match.name}={value:.12g}" for match, value in zip(varying, key, strict=True)), np.array(members))
        for key, members in rows.items()
    ]


def run_of(
    source: Input, roles: Roles, conditions: list[Match], label: str, rows: Rows, block: Rows | None = None
) -> Run:
    """`block` has the rows of the logs, where those are more."""
    data = source.data
    values = data.values[rows]
    units = {match.name: _unit(data, match) for match in conditions}
    run = Run(Experiment("", data.times[rows]), source, roles, rows, label, units)
    attach_logs(run, rows if block is None else block)
    for match in make_series(run, source.varied, conditions) if source.varied else conditions:
        stated = values[:, match.column][~np.isnan(values[:, match.column])]
        if stated.size and stated.min() < stated.max():
            raise run.error(
                f"{match.name} varies from {stated.min():g} to {stated.max():g}, but a condition holds for a whole "
                f"experiment. Name the runs apart, or drop the column with columns '{data._channels[match.column]}='. "
                f"If it was logged during the run, write 'input {match.name}' in the mechanism."
            )
        if stated.size:
            run.experiment.conditions[match.name] = float(stated[0])
    if roles.signals:
        measured = values.take([match.column for match in roles.signals], axis=1)
        names = [match.name for match in roles.signals]
        run.experiment.table = Table(names, measured, units=[_unit(data, match) for match in roles.signals])
        run.experiment.table.censored = _censored(data, rows, [match.column for match in roles.signals])
    if roles.spectral:
        wavelengths, columns = zip(*roles.spectral, strict=True)
        matrix = values if columns == tuple(range(values.shape[1])) else values.take(columns, axis=1)
        run.experiment.spectra = Spectra(np.array(wavelengths), matrix, unit=data._origin.axis_unit)
        run.experiment.spectra.censored = _censored(data, rows, columns)
    return run


def _censored(data: Data, rows: Rows, columns: Sequence[int]) -> Floats | None:
    return None if data.censored is None else data.censored[rows].take(columns, axis=1)


def _unit(data: Data, match: Match) -> str | None:
    return match.unit or data._origin.units.get(str(data._channels[match.column]))


def _namings(source: Input, heading: str, vocabulary: Vocabulary) -> list[Choice]:
    names = list(dict.fromkeys(vocabulary.observables + vocabulary.signals))[:6]
    renamed = source.options.columns or {}
    heading = next((old for old, new in renamed.items() if new == heading), heading)
    return [Choice(f"{heading} is {name}", "columns", renamed | {heading: name}) for name in names]
