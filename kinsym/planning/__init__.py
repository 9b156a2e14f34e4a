"""`kinsym.design`: the runs that would best determine the constants, or best tell mechanisms apart."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from kinsym.base.errors import DataError, OptionError
from kinsym.base.options import checked_options, names_in, resolve_options
from kinsym.base.text import counted, did_you_mean, listed
from kinsym.comparing import Comparison, compare, names_for
from kinsym.data import gather
from kinsym.fitting import fit
from kinsym.model import Model, as_model
from kinsym.planning.answer import Design
from kinsym.planning.constants import plan_for_constants
from kinsym.planning.knowledge import Knowledge, of_mechanism, of_result, with_unknowns
from kinsym.planning.record import Outcome, record_of
from kinsym.planning.request import (
    MOST_RUNS_UNASKED,
    Brief,
    Request,
    brief_of,
    is_size,
    refuse_bare_celsius,
    request_of,
)
from kinsym.planning.rivals import Outcome as RivalOutcome
from kinsym.planning.rivals import plan_for_rivals
from kinsym.planning.scatter import with_stated_noise
from kinsym.result import Result
from kinsym.saved_result import load_result

_WITHOUT_DATA = {"set", "solver", "rtol", "seed", "time_unit", "concentration_unit", *names_in("running")}
_NAMING = ("set", "dark", "same_spectrum", "known", "absorptivities")  # options that may name what one mechanism lacks
_KIND_OF_NOISE = (
    " Give the size of the noise, as in noise=0.01 or noise='5%'. For any other kind, write a noise line in the "
    "mechanism, such as 'noise y = sqrt(y)' for counts."
)
_MOST_RIVALS = 8  # of a comparison's plausible mechanisms
_WASTEFUL = 0.25  # of the efficiency at a plan's own conditions: its errors are then twice what more runs would give
_WORTH_A_RUN = 1.5  # times the efficiency


def design(
    mechanism: Any,
    data: Any = None,
    *,
    times: Any = None,
    readings: int | None = None,
    only: str | Sequence[str] | None = None,
    vary: Any = None,
    at: float | None = None,
    new_runs: int | None = None,
    target: str | Sequence[str] | None = None,
    noise: Any = None,
    **options: Any,
) -> Design:
    """Plan `new_runs`, each with so many `readings` of `only`, within the range `times` and the ranges in `vary`.

    `mechanism` is as for `fit`, or a Result. Several of those, or a comparison, are to be told apart. With `at`, the
    plan is a series. `target` names what matters, and `noise` is a new reading's deviation. The other options are
    `fit`'s, for the data in hand.
    """
    if noise is not None and not is_size(noise):
        options["noise"], noise = noise, None
    if data is None and noise is None:
        noise = options.pop("sigma", None)
        options.pop("absolute_sigma", None)
    request = request_of(
        times=times, at=at, vary=vary, readings=readings, new_runs=new_runs, only=only, target=target, noise=noise
    )
    options = checked_options(options)
    subjects, remarks = _subjects(mechanism, data)
    if len(subjects) > 1 and request.target:
        raise OptionError("target is for one mechanism. With several, the plan is to tell them apart. Leave it out.")
    known = _known(subjects, None if isinstance(data, Result) else data, request, options)
    held = options.get("set", {}) if isinstance(next(iter(subjects.values())), Result) else {}
    brief = brief_of(request, list(known.values()), held, options.get("progress"))
    known = {name: with_stated_noise(each, brief.noise) for name, each in known.items()}
    outcome, added = _with_enough_runs(known, brief)
    inputs = [path for each in known.values() for path in each.inputs]
    return Design(record_of(outcome, known, remarks + added), outcome, inputs)


def _with_enough_runs(known: dict[str, Knowledge], brief: Brief) -> tuple[Outcome, list[str]]:
    """Runs are added unasked while so few conditions waste most of the readings. With a remark if any were."""

    def planned(runs: int | None) -> Outcome:
        first, *others = known.values()
        own = brief._replace(new_runs=runs)
        return plan_for_rivals(known, own) if others else plan_for_constants(first, own)

    outcome = fewest = planned(brief.new_runs)
    while not brief.new_runs and len(outcome.plan) < MOST_RUNS_UNASKED and _is_wasteful(outcome):
        more = planned(len(outcome.plan) + 1)
        if more.efficiency < _WORTH_A_RUN * outcome.efficiency:
            break
        outcome = more
    remark = f"{counted(len(fewest.plan), 'run')} would tell far less for each reading. To insist, give new_runs."
    return outcome, [remark] * (outcome is not fewest)


def _is_wasteful(outcome: Outcome) -> bool:
    is_decisive = isinstance(outcome, RivalOutcome) and outcome.is_decisive
    return outcome.efficiency < _WASTEFUL * outcome.efficiency_of_times and not is_decisive


def _subjects(given: Any, data: Any) -> tuple[dict[str, Model | Result], list[str]]:
    """By name, with any remarks on how they were chosen."""
    if isinstance(data, Result):
        if not isinstance(given, Model) or given._mechanism.source != data.model._mechanism.source:
            raise OptionError("A Result holds its own mechanism. Give it alone: kinsym.design(result).")
        given = data
    if isinstance(given, Comparison):
        return _plausible(given)
    members = given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
    subjects = [
        each if isinstance(each, Result) else load_result(each) if is_saved(each) else as_model(each)
        for each in members
    ]
    if not subjects:
        raise OptionError("design needs a mechanism, or several to tell apart.")
    sources = [(each.model if isinstance(each, Result) else each)._mechanism.source for each in subjects]
    names = map(str, given) if isinstance(given, Mapping) else names_for(sources)
    return dict(zip(names, subjects, strict=True)), []


def is_saved(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith(".json")


def _plausible(comparison: Comparison) -> tuple[dict[str, Model | Result], list[str]]:
    results = dict(zip(comparison.names, comparison.results, strict=True))
    names = comparison.plausible
    if not names:
        raise OptionError("None of these mechanisms fits the data, so none can predict a new run. Find one that does.")
    remarks = [f"Only {names[0]} is plausible, so the plan is for its constants."] * (len(names) == 1)
    if len(names) > _MOST_RIVALS:
        remarks.append(f"The plan is for the first {_MOST_RIVALS} of the {len(names)} plausible mechanisms.")
    return {name: results[name] for name in names[:_MOST_RIVALS]}, remarks


def _known(
    subjects: dict[str, Model | Result], data: Any, request: Request, options: dict[str, Any]
) -> dict[str, Knowledge]:
    models = {name: each for name, each in subjects.items() if isinstance(each, Model)}
    results = {name: each for name, each in subjects.items() if isinstance(each, Result)}
    if results and (models or data is not None):
        raise OptionError("A result brings its own data. Give either results alone, or mechanisms with their data.")
    if data is not None:
        return _fitted(models, data, request, options)
    if needless := [
        name for name in options if name not in (("set", *names_in("running")) if results else _WITHOUT_DATA)
    ]:
        remedy = _KIND_OF_NOISE * ("noise" in needless)
        raise OptionError(f"{listed(needless)} cannot apply, since there are no data to fit here.{remedy}")
    if results:
        known = {name: of_result(each) for name, each in results.items()}
        _require_same_readings(known)
        return known
    return _unfitted(models, request, options)


def _require_same_readings(known: dict[str, Knowledge]) -> None:
    first, *others = known
    own = [block.values for block in known[first].study.blocks()]
    for name in others:
        theirs = [block.values for block in known[name].study.blocks()]
        if len(theirs) != len(own) or not all(map(partial(np.array_equal, equal_nan=True), own, theirs)):
            raise OptionError(f"{first} and {name} were not fitted to the same readings. Fit them again, with compare.")


def _fitted(models: dict[str, Model], data: Any, request: Request, options: dict[str, Any]) -> dict[str, Knowledge]:
    freed = {name: with_unknowns(model, request.target, options.get("set", ())) for name, model in models.items()}
    if request.at is not None and _has_untimed_series(list(models.values()), data, options):
        options = options | {"at": request.at}
    remarks = []
    if len(freed) == 1:
        results = {name: fit(model, data, **options) for name, (model, _) in freed.items()}
    else:
        comparison = compare({name: model for name, (model, _) in freed.items()}, data, **options)
        for name, why in comparison.failures.items():
            raise OptionError(f"{name} cannot be fitted to the data in hand. {why}")
        results = dict(zip(comparison.names, comparison.results, strict=True))
        if not comparison.plausible:
            remarks.append("None of these mechanisms fits the data in hand, so their predictions mean little.")
        elif 1 < len(comparison.plausible) < len(results):
            ruled_out = [name for name in results if name not in comparison.plausible]
            remarks.append(f"The data in hand rule out {listed(ruled_out)}, so the plan is for the others.")
            results = {name: results[name] for name in comparison.plausible}
    known = {name: of_result(result) for name, result in results.items()}
    for name, each in known.items():
        each.remarks += [*freed[name][1], *remarks]
    return known


def _has_untimed_series(models: list[Model], data: Any, options: dict[str, Any]) -> bool:
    """Initial rates in hand must not be fitted as steady states because `at` was taken for the new ones alone."""
    common = {name: value for name, value in options.items() if len(models) == 1 or name not in _NAMING}
    try:
        study, _ = gather(data, models[0]._vocabulary, common)
    except DataError:  # as for rates that have no time. Of any other fault, the fit will tell
        return True
    return any(run.series and run.series.at == math.inf for run in study.experiments)


def _unfitted(models: dict[str, Model], request: Request, options: dict[str, Any]) -> dict[str, Knowledge]:
    settable = [
        name for model in models.values() for name in model._system.inputs if name in model._mechanism.quantities
    ]
    for name in (each for each in options.get("set", ()) if each not in settable):
        raise OptionError(
            f"set names '{name}', but the mechanism has no such value to set.{did_you_mean(name, settable)}"
        )
    resolved = resolve_options(options)
    known = {name: of_mechanism(model, resolved, request.vary, request.target) for name, model in models.items()}
    for name, value in options.get("set", {}).items():
        refuse_bare_celsius([each for each in known.values() if name in each.settings], "set", name, (value,))
    if len({(each.study.time_unit, each.study.concentration_unit) for each in known.values()}) > 1:
        raise OptionError("The mechanisms are not in the same units. Give time_unit and concentration_unit.")
    return known
