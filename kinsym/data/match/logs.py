"""Columns that the model is given and does not predict: each `input`, and a measured response."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.logged import Logged
from kinsym.data.experiment import Vocabulary
from kinsym.data.match.columns import Match, Roles
from kinsym.data.read.layouts.time_evidence import run_forward

if TYPE_CHECKING:
    from kinsym.data.match import Input, Rows, Run

_JUMP = 1e-9  # of the log's length: the time that a jump is given, so that the times rise strictly
_FEWEST_STRETCHES = 5  # one after another in time: fewer may well be experiments that chanced to be read so
_STEADY = 0.9  # the correlation with time of a column that is a log, where each reading has a value of its own


def with_inputs_logged(source: Input, roles: Roles, vocabulary: Vocabulary) -> Roles:
    """An input that holds still in each run stays a condition, and tells the runs apart as any other does."""
    if not vocabulary.inputs or source.varied:
        return roles
    data = source.data
    inputs = [match for match in roles.conditions if match.name in vocabulary.inputs]
    moving = [match for match in inputs if _moves(data.times, data.values[:, match.column])]
    conditions = [match for match in roles.conditions if match not in moving]
    return replace(roles, conditions=conditions, logged=roles.logged + moving)


def _moves(times: Floats, values: Floats) -> bool:
    """Other than where the times begin again."""
    if np.isnan(values).any():
        return not np.isnan(values[1:]).all()
    changes = values[1:] != values[:-1]
    begins = (times[1:] < times[:-1]) & run_forward(times[times < np.inf])
    return bool((changes & ~begins).any())


def attach_logs(run: Run, rows: Rows) -> None:
    data = run.input.data
    experiment = run.experiment
    for match in run.roles.logged:
        values = data.values[rows, match.column]
        stated = ~np.isnan(values)
        if stated.any():
            experiment.logged[match.name] = log_of(data.times[rows][stated], values[stated], match.name, run)
            if unit := match.unit or data._origin.units.get(str(data._channels[match.column])):
                experiment.units[match.name] = unit


def log_of(times: Floats, values: Floats, name: str, run: Run) -> Logged:
    """Two values at one time are a jump from the first to the last."""
    finite = times < np.inf
    order = times[finite].argsort(kind="stable")
    rising = times[finite][order]
    ordered = values[finite][order]
    if not len(rising) or (values[~finite] != ordered[-1]).any():
        raise run.error(f"{name} changes at the time inf. Give the time by which it has its last value.")
    distinct, firsts, counts = np.unique(rising, return_index=True, return_counts=True)
    lasts = firsts + counts - 1
    jumps = ordered[firsts] != ordered[lasts]
    if (np.diff(times[finite]) < 0).any() and (jumps.any() or _are_several(times[finite], values[finite])):
        raise run.error(
            f"the times begin again, and {name} takes another course. Tell the runs apart by a column 'experiment'."
        )
    if not jumps.any():
        return Logged(distinct, ordered[firsts])
    # The jump ends at its time, so that a reading then has the new value, as after any event.
    width = min(_JUMP * max(np.abs(distinct).max(), 1e-300), np.diff(distinct).min(initial=np.inf) / 2)
    before = np.flatnonzero(jumps)
    return Logged(
        np.insert(distinct, before, distinct[before] - width),
        np.insert(ordered[lasts], before, ordered[firsts][before]),
    )


def _are_several(times: Floats, values: Floats) -> bool:
    """Whether these are runs one after another, and not the same run over again."""
    first_length = np.argmax(np.diff(times) < 0) + 1
    return bool(run_forward(times) and len(np.unique(times)) > first_length and np.ptp(values) > 0)


def check_inputs(run: Run, vocabulary: Vocabulary) -> None:
    """Once the run has all its conditions."""
    experiment = run.experiment
    fixed = dict(vocabulary.values.fixed)
    for name in vocabulary.inputs:
        if name in experiment.logged:
            run.input.note(f"{name} is an input: it follows its column, in straight lines between the values.")
        elif name in fixed and name not in experiment.given:
            run.input.note(f"No column gives the input {name}, so it keeps the mechanism's value.")
        elif name not in experiment.given and name not in vocabulary.values.fitted:
            advice = next((f" Is it '{heading}'? Then rename that." for heading, _ in run.input.unused), "")
            raise run.error(
                f"the mechanism has 'input {name}', but no column gives its values.{advice} Head a column '{name}', "
                "or give one value for the whole run with set."
            )


def doubt_short_logs(run: Run, vocabulary: Vocabulary) -> None:
    """Of a prepared run. Beyond its ends a log is held level, which is harmless only for about one of its steps."""
    read = run.experiment.moments
    for name in filter(run.experiment.logged.__contains__, vocabulary.inputs):
        times = run.experiment.logged[name].times
        step = np.diff(times).max(initial=0.0)
        start = read.min(initial=times[0] if vocabulary.values.own_beginning else 0.0)
        if len(times) > 1 and (times[0] - start > step or read.max(initial=times[-1]) - times[-1] > step):
            run.input.doubts.append(
                f"{run.input.data._origin.name} logs {name} only from time {times[0]:g} to {times[-1]:g}. Before and "
                "after that, it is held at its first and last values."
            )


def doubt_unfollowed_logs(source: Input, conditions: list[Match]) -> None:
    """Where the "experiments" that a column tells apart are more likely stretches of one run, which it logs."""
    data = source.data
    if not np.isfinite(data.times).all():
        return
    for match in conditions:
        values = data.values[:, match.column]
        logged = np.isfinite(values)
        if match.name.endswith("]0") or len(np.unique(values[logged])) < _FEWEST_STRETCHES:
            continue
        if _is_a_course(data.times[logged], values[logged]):
            source.doubts.append(
                f"In {data._origin.name}, {match.name} changes as time goes on, but each of its values was fitted as "
                "an experiment of its own, at that value from the start. If it is a log of one run, add the line "
                f"'input {match.name}'. A volume follows from the flows: rename its column, and observe it."
            )


def _is_a_course(times: Floats, values: Floats) -> bool:
    """It has one value at each time, and either the rows run on in time, or it goes with the time."""
    moments = len(np.unique(times))
    if moments < _FEWEST_STRETCHES or len(np.unique(np.column_stack([times, values]), axis=0)) > moments:
        return False
    return bool((np.diff(times) >= 0).all() or abs(np.corrcoef(times, values)[0, 1]) > _STEADY)
