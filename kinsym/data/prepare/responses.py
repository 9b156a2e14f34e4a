"""The instrument's measured response: from the run's own column, or from the option `response`."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError
from kinsym.data import headings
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
        zero = headings.quantity(source.options.time_zero or "")
        return _stated(times - (zero[0] if zero else 0.0), values)
    data = _read(given, source)
    origin = data._origin
    source.extras.append(Source(origin.name, origin.sha256, data.notes))
    named = response_among(dict(enumerate(map(str, data._channels))), vocabulary)
    if not named and len(data._channels) > 1:
        raise DataError(f"{origin.name}: it has several columns. Head that of the response '{vocabulary.response}'.")
    if data.censored is not None:
        raise DataError(f"{origin.name}: a response cannot hold a limit such as '>3'. Put a number there.")
    return _stated(_in_unit_of(source.data, data), data.values[:, named[0].column if named else 0])


def _stated(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    kept = ~np.isnan(values)
    return times[kept], values[kept]


def _read(given: object, source: Input) -> Data:
    """By itself if it can be, or else as the data were: one instrument wrote both."""
    options = reading_options(source.options)
    zero = None if options.time_zero == "first" else options.time_zero
    shared = {"decimal": options.decimal, "missing": options.missing, "time_unit": options.time_unit, "time_zero": zero}
    try:
        found = read_all(given, ReadingOptions(**shared))  # type: ignore[arg-type]
    except DataError:
        alike = {name: getattr(options, name) for name in ("times", "time_column", "delimiter", "encoding")}
        found = read_all(given, ReadingOptions(**shared | alike))  # type: ignore[arg-type]
    if len(found) > 1 or found[0]._origin.timeless or found[0].vary:
        raise DataError(f"{found[0]._origin.name}: the response must be one table, with times and their values.")
    return found[0]


def _in_unit_of(data: Data, response: Data) -> Floats:
    """Where either states no unit, the two are taken to agree."""
    own = response.time_unit
    if not own or not data.time_unit or own == data.time_unit:
        return response.times
    if time_ratio(own, data.time_unit) is None:
        raise DataError(
            f"{response._origin.name}: times in '{own}' cannot be converted to the data's '{data.time_unit}'. "
            "Use one unit for both."
        )
    return in_time_unit(response.times, own, data.time_unit)
