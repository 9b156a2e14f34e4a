"""The instrument's measured response: from the run's own column, or from the option `response`."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.data.experiment import Source, Vocabulary
from kinsym.data.match import Input, Run
from kinsym.data.match.columns import response_among
from kinsym.data.match.logs import log_of
from kinsym.data.measurements import Data
from kinsym.data.read import ReadingOptions, reading_options
from kinsym.data.read.reader import read_all
from kinsym.data.units import in_time_unit, time_ratio


def attach_responses(runs: list[Run], source: Input, vocabulary: Vocabulary) -> None:
    """In the unit of time of the source's own data."""
    name = vocabulary.response or ""
    if source.options.response is not None:
        source.used.add("response")
        if any(name in run.experiment.logged for run in runs):
            source.note(f"The option response is used in place of the column '{name}'.")
        log = log_of(*_given(source, vocabulary), name, runs[0])
        for run in runs:
            run.experiment.logged[name] = log
    for run in runs:
        run.experiment.units.pop(name, None)
        if name not in run.experiment.logged:
            raise run.error(
                f"the mechanism's response is the column '{name}', but there are no such values. Head its column so, "
                "or give the file that holds it as response."
            )
        times, values = run.experiment.logged[name]
        if len(times) < 2 or not np.diff(times) @ (values[1:] + values[:-1]) > 0:
            raise run.error(f"the response '{name}' needs values at two times or more, and an area above zero.")
    source.note(f"'{name}' is the instrument's response.")


def _given(source: Input, vocabulary: Vocabulary) -> tuple[Floats, Floats]:
    given = source.options.response
    if isinstance(given, tuple):
        times, values = given
        return _stated(times - _zero(source), values)
    data = _read(given, source)
    origin = data._origin
    source.extras.append(Source(origin.name, origin.sha256, data.notes))
    named = response_among(dict(enumerate(map(str, data._channels))), vocabulary)
    if not named and len(data._channels) > 1:
        raise DataError(f"{origin.name}: it has several columns. Head that of the response '{vocabulary.response}'.")
    if data.censored is not None:
        raise DataError(f"{origin.name}: a response cannot hold a limit such as '>3'. Put a number there.")
    times = data.times
    if source.options.time_zero and origin.zeros:  # it was read with a time_zero of its own
        times = times + origin.zeros[0]
    return _stated(
        _in_unit_of(source.data, data, times) - _zero(source), data.values[:, named[0].column if named else 0]
    )


def _zero(source: Input) -> float:
    """What time_zero took from the decay's times, in their unit. The response is on the same clock."""
    zeros = set(source.data._origin.zeros) if source.options.time_zero else set()
    if len(zeros) > 1:
        raise DataError(
            f"{source.data._origin.name}: its runs begin at different times, so with time_zero as 'first' one "
            "response cannot follow them all. Give time_zero as a number."
        )
    return zeros.pop() if zeros else 0.0


def _stated(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    kept = ~np.isnan(values)
    return times[kept], values[kept]


def _read(given: object, source: Input) -> Data:
    """By itself if it can be, or else as the data were: one instrument wrote both."""
    options = reading_options(source.options)
    is_stamp = not source.data._origin.zeros and options.time_zero != "first"  # which means the same in both files
    zero = options.time_zero if is_stamp else None
    shared = {"decimal": options.decimal, "missing": options.missing, "time_unit": options.time_unit, "time_zero": zero}
    try:
        found = read_all(given, ReadingOptions(**shared))  # type: ignore[arg-type]
    except DataError:
        alike = {name: getattr(options, name) for name in ("times", "time_column", "delimiter", "encoding")}
        found = read_all(given, ReadingOptions(**shared | alike))  # type: ignore[arg-type]
    if len(found) > 1 or found[0]._origin.timeless or found[0].vary:
        raise DataError(f"{found[0]._origin.name}: the response must be one table, with times and their values.")
    return found[0]


def _in_unit_of(data: Data, response: Data, times: Floats) -> Floats:
    """A response that states no unit is taken to have the decay's."""
    own = response.time_unit
    if not own or own == data.time_unit:
        return times
    if not data.time_unit:
        raise DataError(
            f"{response._origin.name}: the response's times are in {own}, but {data._origin.name} states no unit of "
            "time. Give its unit as time_unit."
        )
    if time_ratio(own, data.time_unit) is None:
        raise DataError(
            f"{response._origin.name}: times in '{own}' cannot be converted to the data's '{data.time_unit}'. "
            "Use one unit for both."
        )
    return in_time_unit(times, own, data.time_unit)
