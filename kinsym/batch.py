"""`kinsym.fit_each`: one mechanism, fitted separately to many data sets, or to each run in them."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from kinsym.base.errors import DataError, FitError, KinsymError, OptionError
from kinsym.base.options import resolve_options
from kinsym.base.parallel import run_all
from kinsym.base.text import did_you_mean
from kinsym.data import gather
from kinsym.data.experiment import Experiment, Placement, Study
from kinsym.data.inputs import is_study
from kinsym.data.read.files import is_path
from kinsym.fitting import Problem, pose_study, result_of
from kinsym.methods import method_named
from kinsym.model import Model, as_model
from kinsym.report.batch import Entry, estimated_in, runs_table, runs_text
from kinsym.result import Result

if TYPE_CHECKING:
    import pandas

    from kinsym.report.plots.style import Panel

_OF_THE_FILE = ("ignored-column", "doubtful-reading")  # findings that say nothing of one run


class Part(NamedTuple):
    """What is fitted by itself."""

    dataset: str
    run: Experiment | None  # None for the whole data set
    problem: Problem | KinsymError


class Batch(list[Result | KinsymError]):
    """The outcomes of `fit_each`, in order. Printed, it is one table."""

    def __init__(self, outcomes: Iterable[Result | KinsymError], parts: Iterable[Part]) -> None:
        super().__init__(outcomes)
        # Kept apart from the list, which its owner may sort or shorten.
        self._fits = [(part.dataset, part.run, outcome) for part, outcome in zip(parts, self, strict=True)]

    @property
    def names(self) -> list[str]:
        """Of the runs or the data sets, in their first order."""
        several = len({dataset for dataset, _, _ in self._fits}) > 1
        return [dataset if run is None else f"{dataset}:" * several + run.name for dataset, run, _ in self._fits]

    def __str__(self) -> str:
        return runs_text(self._entries)

    def to_frame(self) -> pandas.DataFrame:
        """A row for each fit: its conditions, its values and errors, and the mean and scatter of its replicates."""
        import pandas

        headings, rows = runs_table(self._entries)
        return pandas.DataFrame([row[1:] for row in rows], pandas.Index(self.names, name=headings[0]), headings[1:])

    def plot(self, name: str | None = None) -> Any:
        """A figure of every fit, laid out as the plate is, and shaded by this value or else by the first."""
        from kinsym.report.plots import style

        panels, size = self._panels(name)
        return style.sheet_of(panels, managed=True, size=size)

    @cached_property
    def _entries(self) -> list[Entry]:
        return [
            Entry(
                name,
                dataset,
                run.conditions if run else {},
                run.placement if run else None,
                outcome._view.summary if isinstance(outcome, Result) else None,
                f"@{run.name}" if run else "",
            )
            for name, (dataset, run, outcome) in zip(self.names, self._fits, strict=True)
        ]

    def _panels(self, shaded_by: str | None) -> tuple[list[Panel], tuple[float, float]]:
        from kinsym.report.plots.plate import Cell, plate_panels
        from kinsym.report.plots.traces import traces_of

        if not (names := estimated_in(self._entries)):
            raise FitError("Nothing could be fitted, so there is nothing to plot.")
        if (shaded_by := shaded_by or names[0]) not in names:
            raise OptionError(f"There is no fitted or derived value '{shaded_by}'.{did_you_mean(shaded_by, names)}")
        cells = []
        for entry, (_, _, outcome) in zip(self._entries, self._fits, strict=True):
            traces = traces_of(outcome._view, 0) if isinstance(outcome, Result) else []
            flagged = bool(
                entry.summary and any(each["code"] not in _OF_THE_FILE for each in entry.summary["findings"])
            )
            well, _, _, blanks = entry.placement or Placement()
            cells.append(Cell(entry.name, well, traces, entry.determined(shaded_by), flagged, blanks))
        return plate_panels(cells, shaded_by, next(each.summary["time_unit"] for each in self._entries if each.summary))


def fit_each(mechanism: Model | str | os.PathLike[str], datasets: Any, **options: Any) -> Batch:
    """Fit each data set on its own, several at a time. One that fails has its error in place of a Result.

    A data set is anything that `kinsym.fit` takes as data, and the options are those of `kinsym.fit`. With `runs` or
    `plate`, each run is fitted on its own, and one data set needs no list around it. A fault in the mechanism or in an
    option, which all the fits would share, is raised.
    """
    running = resolve_options(options)
    if isinstance(datasets, str | bytes | Mapping) or hasattr(datasets, "shape") or not isinstance(datasets, Iterable):
        asks_for_runs = running.runs is not None or running.plate is not None
        if asks_for_runs or is_study(datasets):  # a study may ask for them itself
            own = _parts(as_model(mechanism), _for_a_fit(options), (1, datasets))
            if asks_for_runs or any(part.run for part in own):
                return _fitted(own, options)
        raise DataError(
            f"fit_each takes a list of data sets, such as ['run1.csv', 'run2.csv'], not {type(datasets).__name__}. "
            "For a single one, use fit, or give runs to have each run in it fitted."
        )
    model = as_model(mechanism)
    model._vocabulary  # noqa: B018  # compiles once, and raises what is wrong with the mechanism
    method_named(running.method)
    # The files are read here, so that workers on other machines need not see them.
    here = resolve_options({"workers": 1, "progress": running.progress})
    numbered = list(enumerate(datasets, 1))
    read = run_all(partial(_or_error, partial(_parts, model, _for_a_fit(options))), numbered, here, "data sets read")
    parts: list[Part] = []
    for dataset, found in zip(numbered, read, strict=True):
        parts += [Part(_name_of(*dataset), None, found)] if isinstance(found, KinsymError) else found
    return _fitted(parts, options)


def _for_a_fit(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in ("executor", "scheduler")}


def _parts(model: Model, given: dict[str, Any], numbered: tuple[int, Any]) -> list[Part]:
    """The runs are prepared together, so that they share their blanks and their units."""
    name = _name_of(*numbered)
    study, options = gather(numbered[1], model._vocabulary, given, apart=True)
    if not any(run.placement for run in study.experiments):
        return [Part(name, None, pose_study(model, study, options))]
    method_named(options.method)
    pose_alone = partial(_or_error, lambda run: pose_study(model, _alone(study, run), options))
    return [Part(name, run, pose_alone(run)) for run in study.experiments]


def _alone(study: Study, run: Experiment) -> Study:
    """With lists of its own, since posing a fit may add to them."""
    parts: dict[str, Any] = {name: copy.copy(part) for name, part in vars(study).items()}
    parts["experiments"] = [run]
    return Study(**parts)


def _name_of(position: int, dataset: Any) -> str:
    name = os.fspath(dataset) if is_path(dataset) else getattr(dataset, "name", None)
    return name if isinstance(name, str) else f"data {position}"


def _fitted(parts: list[Part], options: dict[str, Any]) -> Batch:
    outcomes: list[Any] = [part.problem for part in parts]
    posed = {index: each for index, each in enumerate(outcomes) if isinstance(each, Problem)}
    running = resolve_options(options)
    fitted = run_all(partial(_or_error, result_of), posed.values(), running, "fits", survive_losses=True)
    for index, outcome in zip(posed, fitted, strict=True):
        outcomes[index] = outcome
    return Batch(outcomes, parts)


def _or_error(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return function(argument)
    except KinsymError as error:
        return error
    except Exception as error:
        failure = FitError(f"This fit ended with {type(error).__name__}: {error}. Run it alone to see where.")
        failure.__cause__ = error
        return failure
