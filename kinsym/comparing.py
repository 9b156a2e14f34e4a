"""`kinsym.compare`: several mechanisms fitted to the same data, and ranked."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from kinsym.assess.compare import f_test, ranks_of, require_same_readings
from kinsym.assess.findings.components import singular_values
from kinsym.base.errors import FitError, KinsymError, OptionError, SolveError
from kinsym.base.option_values import name_and_range
from kinsym.base.options import checked_options
from kinsym.fitting import Problem, pose, result_of
from kinsym.model import Model, as_model
from kinsym.report.comparison import comparison_text
from kinsym.report.record import FORMAT, strict
from kinsym.result import Result

AnyMechanism = Model | str | os.PathLike[str]


class Comparison:
    """Made by `kinsym.compare`. `names` and `results` are best first; `failures` says why any other has no fit."""

    def __init__(self, results: Mapping[str, Result], failures: Mapping[str, str]) -> None:
        self._ranks = ranks_of({name: result._fit for name, result in results.items()})
        self.names = [rank.name for rank in self._ranks]
        self.results = [results[name] for name in self.names]
        self.failures = dict(failures)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what is unknown or infinite is None."""
        fits = {name: result._fit for name, result in zip(self.names, self.results, strict=True)}
        components = [singular_values(each) for each in fits.values()]
        mechanisms = [
            rank._asdict()
            | {
                "converged": result.converged,
                "missing_species": max((each.missing for each in found), default=None),
                "findings": [finding._asdict() for finding in result.findings],
            }
            for rank, result, found in zip(self._ranks, self.results, components, strict=True)
        ]
        tests = (f_test(small, large, fits) for small, large in itertools.permutations(fits, 2))
        record = {
            "format": FORMAT,
            "n": self.results[0]._fit.points,
            "mechanisms": mechanisms,
            "f_tests": [test._asdict() for test in tests if test],
            "failures": self.failures,
            "visible_species": max((each.visible for each in components[0]), default=None),
        }
        return strict(record)

    def __str__(self) -> str:
        return comparison_text(self.to_dict())

    def __repr__(self) -> str:
        return f"<kinsym.Comparison: {', '.join(self.names)}>"


def compare(mechanisms: Iterable[AnyMechanism] | Mapping[str, AnyMechanism], data: Any, **options: Any) -> Comparison:
    """Fit each mechanism to the data and rank them by AICc. A mapping gives them names; the options are `fit`'s."""
    models = _named(mechanisms)
    options = checked_options(options)
    own = {name: _options_for(model, models.values(), options) for name, model in models.items()}
    problems: dict[str, Problem] = {}
    results: dict[str, Result] = {}
    failures: dict[str, KinsymError] = {}
    for name, model in models.items():
        try:
            problems[name] = pose(model, data, own[name])
        except KinsymError as error:
            failures[name] = error
    objectives = {name: each.objective for name, each in problems.items()}
    require_same_readings(objectives, [each.options for each in problems.values()])
    for name, problem in problems.items():
        try:
            results[name] = result_of(problem)
            results[name].findings  # noqa: B018  # a fit that cannot be assessed fails here, by itself
        except (FitError, SolveError) as error:
            failures[name] = error
            results.pop(name, None)
    if not results:
        raise next(iter(failures.values()))
    return Comparison(results, {name: str(error) for name, error in failures.items()})


def _named(mechanisms: Iterable[AnyMechanism] | Mapping[str, AnyMechanism]) -> dict[str, Model]:
    if isinstance(mechanisms, Mapping):
        models = {str(name): as_model(each) for name, each in mechanisms.items()}
    else:
        many = isinstance(mechanisms, Iterable) and not isinstance(mechanisms, str)
        listed = [as_model(each) for each in mechanisms] if many else []
        sources = [model._mechanism.source for model in listed]
        short = [Path(source).name for source in sources]
        names = [name if short.count(name) == 1 else source for name, source in zip(short, sources, strict=True)]
        models = {}
        for number, (name, model) in enumerate(zip(names, listed, strict=True), 1):
            unique = f"{name} ({number})" if names.count(name) > 1 else name
            models[f"mechanism {number}" if name == "<text>" else unique] = model
    if len(models) < 2:
        raise OptionError("compare needs two or more mechanisms. For one, use fit.")
    return models


def _options_for(model: Model, models: Iterable[Model], options: dict[str, Any]) -> dict[str, Any]:
    """Without the names that only the other mechanisms have. A name that none has is still an error."""
    mine = {*model.species, *model._mechanism.quantities}
    foreign = {name for each in models for name in (*each.species, *each._mechanism.quantities)} - mine
    own = dict(options)
    if "dark" in own:
        own["dark"] = [each for each in own["dark"] if foreign.isdisjoint((each, name_and_range(each)[0]))] or None
    if "same_spectrum" in own:
        groups = ([name for name in group if name not in foreign] for group in own["same_spectrum"])
        own["same_spectrum"] = [group for group in groups if len(group) > 1] or None
    if not _has_measured_response(model) and any(map(_has_measured_response, models)):
        own.pop("response", None)
    for key in ("set", "known", "absorptivities"):
        if isinstance(own.get(key), Mapping):
            own[key] = {name: value for name, value in own[key].items() if name not in foreign} or None
    return own


def _has_measured_response(model: Model) -> bool:
    response = model._mechanism.response
    return response is not None and response.column is not None
