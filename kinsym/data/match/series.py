"""Tables with no time, whose rows are runs under their own values."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.errors import OptionError
from kinsym.base.text import did_you_mean, listed
from kinsym.data import headings
from kinsym.data.experiment import Vocabulary
from kinsym.data.match.columns import Match, look_up
from kinsym.data.series import Series

if TYPE_CHECKING:
    from kinsym.data.match import Input, Run


def value_named(heading: str, vocabulary: Vocabulary) -> tuple[str, str | None] | None:
    """The value that a heading stands for, with its unit. The case must agree, for 'Age' may head times."""
    found = look_up(heading, vocabulary)
    return found if found and found[0] not in vocabulary.signals else None


def varied_in(source: Input, vocabulary: Vocabulary) -> Match | None:
    """What the data's `times` hold, if that is not time. They may have been read with no mechanism at hand."""
    origin = source.data._origin
    if origin.varied is None:
        _doubt_time(source, vocabulary)
        heading = origin.assumed_time
        if not heading or headings.time_heading(heading)[0]:
            return None
        if found := value_named(heading, vocabulary):
            return Match(-1, *found)
        if not look_up(heading, vocabulary):
            _doubt_spelling(heading, source, vocabulary)
        return None
    if found := value_named(origin.varied, vocabulary):
        return Match(-1, *found)
    name = headings.name_and_unit(origin.varied)[0]
    if name.removeprefix("[").removesuffix("]0") in vocabulary.species and name.endswith("]0"):
        hint = " It works that out from other values: vary one of those."
    else:
        hint = did_you_mean(name, vocabulary.settable) or f" It has {listed(vocabulary.settable, 20) or 'none'}."
    raise source.error(f"the series varies '{name}', but the mechanism has no such value to set.{hint}")


def _doubt_time(source: Input, vocabulary: Vocabulary) -> None:
    """'tau (min)' heads times, but perhaps those of residence."""
    origin = source.data._origin
    found = value_named(origin.time_by_unit, vocabulary) if origin.time_by_unit else None
    if found and found[0] not in vocabulary.values.fitted:
        source.doubts.append(
            f"'{origin.time_by_unit}' of {origin.name} is taken for time, as it has a unit of time, though {found[0]} "
            f"is a value of the mechanism. If each row is a run with its own {found[0]}, give vary as '{found[0]}'."
        )


def _doubt_spelling(heading: str, source: Input, vocabulary: Vocabulary) -> None:
    """A first heading that names nothing is taken for time, but may be a slip for a value's name."""

    def letters(name: str) -> str:
        return "".join(filter(str.isalnum, name)).casefold()

    typed = letters(headings.name_and_unit(heading)[0])
    conditions = [name for name in vocabulary.settable if name not in vocabulary.values.fitted]
    alike = next((name for name in conditions if letters(name) == typed), None)
    remedy = f"If each row is a run with its own {alike or 'value'}, {'give that' if alike else 'name that'} as vary."
    if vocabulary.values.instant:
        raise source.error(
            f"'{heading}' names no value of the mechanism, and can hardly be time, for equilibria take none. {remedy}"
        )
    if alike and len(typed) > 1:
        source.doubts.append(f"'{heading}' of {source.data._origin.name} is taken for time. {remedy}")


def make_series(run: Run, varied: Match, conditions: list[Match]) -> list[Match]:
    """Returns those of the conditions that hold for all its rows."""
    source = run.input
    experiment = run.experiment
    if any(match.name == varied.name for match in conditions):
        raise source.error(f"two columns set {varied.name}. Remove one.")
    columns = {varied.name: experiment.times} | {
        match.name: source.data.values[run.rows, match.column] for match in conditions
    }
    by_row = {name: values for name, values in columns.items() if _differs(name, values, run)}
    if not by_row and len(experiment.times) > 1 and source.options.at is None and not run.label:
        raise source.error(
            f"no column is headed as time, and {varied.name} is the same in every row, so this is no series either. "
            "Say which column is time with time_column."
        )
    name = next(iter(by_row), varied.name)
    experiment.times = np.ascontiguousarray(columns[name])
    if name != varied.name:
        experiment.conditions[varied.name] = float(columns[varied.name][0])
        run.condition_units[varied.name] = varied.unit
    at = math.inf if source.options.at is None else source.options.at
    experiment.series = Series(name, {each: values for each, values in by_row.items() if each != name}, at)
    units = run.condition_units | {varied.name: varied.unit}
    experiment.units = {each: unit for each in experiment.varying if (unit := units[each])}
    source.used.add("at")
    unit = f" {source.options.time_unit}" if source.options.time_unit and at else ""
    when = "at its steady state" if at == math.inf else f"at the time {at:g}{unit}"
    source.note(f"A series: each row is a run with its own {listed(list(experiment.varying))}, read {when}.")
    return [match for match in conditions if match.name not in by_row]


def _differs(name: str, values: np.ndarray, run: Run) -> bool:
    """From row to row. A value in the first row alone holds for all."""
    wanting = ~np.isfinite(values)
    if np.isnan(values[1:]).all() and not np.isinf(values[0]):
        return False
    if wanting.any():
        what = "blank" if np.isnan(values[wanting.argmax()]) else "infinite"
        raise run.error(f"{name} is {what} in row {wanting.argmax() + 1} of the series. Give each row its value.")
    return bool(values.min() < values.max())


def check_series(run: Run, vocabulary: Vocabulary) -> None:
    """Refuse what has a meaning only in time."""
    options = run.input.options
    if options.initial:
        raise OptionError(
            f"initial cannot apply to {run.input.data._origin.name}: it is a series, whose rows are not one run. "
            "Give each initial value in a column, or with set."
        )
    rates = [match.name for match in run.roles.signals if match.name in vocabulary.values.rates]
    if rates and options.at is None:
        raise run.input.error(
            f"{rates[0]} is a rate, and a series is read at its steady state, where nothing changes. "
            "For initial rates, give at as 0."
        )
    if vocabulary.values.has_response:
        raise run.input.error(
            "this is a series, with no time, but the mechanism's response blurs a course in time. "
            "Remove the response line, or say which column is time with time_column."
        )
