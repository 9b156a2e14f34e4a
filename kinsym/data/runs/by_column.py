"""A table in which each column is a run, split into experiments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kinsym.base.text import counted, listed
from kinsym.data.experiment import Placement, Vocabulary
from kinsym.data.match import Input, Rows, Run, check_limits, check_time, groups_of, run_of
from kinsym.data.match.columns import Match, Roles
from kinsym.data.match.logs import with_inputs_logged
from kinsym.data.runs.amounts import Amount
from kinsym.data.runs.blanks import Blanks
from kinsym.data.runs.columns import Column, run_columns, signal_of
from kinsym.data.runs.descriptions import HEADING, amounts_of_blocks, described
from kinsym.data.wells import Well, is_temperature

_STEADY = 1.0  # degrees: a thermostat wanders by less


def split_by_column(source: Input, vocabulary: Vocabulary) -> list[Run]:
    data = source.data
    check_time(source, vocabulary)
    source.used.update(("plate", "runs") if source.options.runs != "sheets" else ("plate",))
    columns, shared = run_columns(source, vocabulary)
    columns = described(columns, source, vocabulary)
    of_blocks = amounts_of_blocks(columns, source, vocabulary)
    shared.deviations = {each.position: each.deviations for each in columns if each.deviations is not None}
    shared = with_inputs_logged(source, shared, vocabulary)
    check_limits(source, shared)
    shared.conditions = [match for match in shared.conditions if match.column not in data._empty]
    steady = steady_temperatures(source, shared.conditions, vocabulary)
    shared.conditions = [match for match in shared.conditions if match.name not in steady]
    for column in columns:
        column.description.conditions = steady | column.description.conditions
    blocks = groups_of(source, shared.conditions)
    runs = []
    for block, rows in blocks:
        blanks = Blanks(columns, block, rows, source)
        positions = np.arange(len(data.times))[rows]
        for column in columns:
            read = positions[~np.isnan(data.values[positions, column.position])]
            if column.description.blank or not read.size:
                continue
            roles = replace(shared, signals=[signal_of(column, block, source, vocabulary)])
            runs.append(_run(source, roles, column, block if len(blocks) > 1 else "", read, rows))
            runs[-1].block = block
            for name, amount in of_blocks.get(block, {}).items():
                runs[-1].experiment.conditions[name] = amount.value
                runs[-1].condition_units[name] = amount.unit
            blanks.subtract_from(runs[-1], column)
        blanks.note()
    if not runs:
        raise source.error("the columns that are runs hold no values.")
    _note(source, columns, runs, [block for block, _ in blocks])
    return runs


def steady_temperatures(source: Input, conditions: list[Match], vocabulary: Vocabulary) -> dict[str, Amount]:
    """A reader logs the plate's temperature at every cycle, and its last digit must not split the runs."""
    data = source.data
    found = {}
    for match in (each for each in conditions if each.name not in vocabulary.inputs and not source.varied):
        heading = str(data._channels[match.column])
        logged = data.values[:, match.column]
        if is_temperature(heading) and 0 < np.nanmax(logged) - np.nanmin(logged) < _STEADY:
            found[match.name] = Amount(float(np.nanmean(logged)), match.unit or data._origin.units.get(heading))
            source.note(f"{match.name} is the mean of its column, {found[match.name].value:.5g}.")
    return found


def _run(source: Input, roles: Roles, column: Column, block: str, read: np.ndarray, rows: Rows) -> Run:
    run = run_of(source, roles, roles.conditions, f"{block}:{column.name}" if block else column.name, read, rows)
    place(run, column, block)
    return run


def place(run: Run, column: Column, block: str) -> None:
    """Give the run its conditions, and its place among the others."""
    for name, amount in column.description.conditions.items():
        if name in run.experiment.given:
            raise run.error(f"{name} is given both for this run and by a column for all. Keep one.")
        run.experiment.conditions[name] = amount.value
        run.condition_units[name] = amount.unit
    labels = {label: cell for label, cell in column.description.labels.items() if cell}
    kind = (block, *(match.name for match in run.roles.signals), labels.pop(HEADING, ""))
    run.experiment.placement = Placement(column.well, kind, tuple(labels.items()))


def _note(source: Input, columns: list[Column], runs: list[Run], blocks: list[str]) -> None:
    signals = list(dict.fromkeys(run.roles.signals[0].name for run in runs))
    first = next(each for each in columns if not each.description.blank).description.conditions
    stated = [f"{name} ({amount.unit})" if amount.unit else name for name, amount in first.items()]
    own = f", each with its {listed(stated)}" if stated else ""
    source.note(f"Each column is a run of {listed(signals, last='or')}: {counted(len(runs), 'run')}{own}.")
    if empty := [column.name for column in columns if column.position in source.data._empty]:
        source.note(f"No values for {listed(empty, 12)}.")
    if not source.apart:
        _doubt_repeated_wells(source, [column.well for column in columns if column.well], blocks, signals)


def _doubt_repeated_wells(source: Input, wells: list[Well], blocks: list[str], signals: list[str]) -> None:
    if source.data.experiment and len(blocks) > len(signals) and wells:
        source.doubts.append(
            f"{source.data._origin.name} has its wells under each of {listed([repr(each) for each in blocks], 4)}, and "
            f"all are fitted as {listed(signals, last='or')}. If they are different measurements, such as two "
            "wavelengths, name an observable after each, or choose one with table."
        )
    elif len(set(wells)) < len(wells):
        twice = next(well for well in wells if wells.count(well) > 1)
        source.doubts.append(
            f"{source.data._origin.name} has several columns for well {twice}, and each is fitted as a run. "
            "If they are different measurements, drop the others with columns."
        )
