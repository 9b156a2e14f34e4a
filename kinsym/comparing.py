"""`kinsym.compare`: several mechanisms fitted to the same data, and ranked."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from kinsym.assess.compare import f_test, not_ruled_out, ranks_of, require_same_readings
from kinsym.assess.compare.verdict import explains_no_change, none_fits, unjudged_scatter
from kinsym.assess.findings.components import singular_values
from kinsym.base.errors import FitError, KinsymError, OptionError, SolveError
from kinsym.base.option_values import name_and_range
from kinsym.base.options import checked_options
from kinsym.fitting import Problem, pose, result_of
from kinsym.model import Model, as_model
from kinsym.report.answer import Answer, Section
from kinsym.report.comparison import sections_of, title_of
from kinsym.report.record import FORMAT, strict
from kinsym.report.verdict import verdict
from kinsym.result import Result

AnyMechanism = Model | str | os.PathLike[str]
_MOST_EXAMINED = 5  # of a discovery's plausible schemes: errors and findings take longer than the search
_UNEXAMINED = {"errors": None, "missing_species": None, "findings": None}


class Discovery(Protocol):
    """What `kinsym.discover` knows beyond the fits."""

    tried: int
    weighed: list[str]  # those that are nearly tied, by their marginal likelihoods

    def record(self, results: Mapping[str, Result], plausible: Sequence[str]) -> dict[str, Any]: ...


class Comparison(Answer):
    """Made by `kinsym.compare` or `kinsym.discover`.

    `names` and `results` are best first, and `failures` says why any other has no fit. `plausible` has the names that
    the data do not rule out, and is empty if none fits.
    """

    def __init__(
        self, results: Mapping[str, Result], failures: Mapping[str, str], discovery: Discovery | None = None
    ) -> None:
        fits = {name: result._fit for name, result in results.items()}
        self._discovery = discovery
        self._ranks = ranks_of(fits)
        standing = not_ruled_out(fits, discovery.tried - 1 if discovery else 0)
        if discovery:
            places = {name: place for place, name in enumerate(discovery.weighed) if name in standing}
            self._ranks.sort(key=lambda rank: (rank.name not in standing, rank.score, rank.bic))
            self._ranks.sort(key=lambda rank: places.get(rank.name, len(results)))
        self.names = [rank.name for rank in self._ranks]
        self.results = [results[name] for name in self.names]
        self.failures = dict(failures)
        self.plausible = [name for name in self.names if name in standing]
        if none_fits([fits[name] for name in self.plausible]):
            self.plausible = []
        self._inputs = list(dict.fromkeys(path for result in self.results for path in result._inputs))

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what is unknown or infinite is None."""
        return copy.deepcopy(self._record)

    def save(self, folder: str | os.PathLike[str]) -> list[str]:
        """Write each mechanism as a .kin file that starts from its fitted values, and return the paths, best first."""
        from kinsym.report.saved_schemes import save_schemes

        return save_schemes(self._record, [result._view for result in self.results], folder, self._inputs)

    @cached_property
    def _record(self) -> dict[str, Any]:
        results = dict(zip(self.names, self.results, strict=True))
        fits = {name: result._fit for name, result in results.items()}
        examined = [self.names[0], *self.plausible[:_MOST_EXAMINED]] if self._discovery else self.names
        least = min(rank.score for rank in self._ranks)
        mechanisms = [
            rank._asdict()
            | ({"behind": rank.score - least} if self._discovery else {})
            | {"plausible": rank.name in self.plausible, "converged": result.converged, "values": dict(result.values)}
            | (_examination(result) if rank.name in examined else _UNEXAMINED)
            for rank, result in zip(self._ranks, self.results, strict=True)
        ]
        pairs = (pair for pair in itertools.permutations(fits, 2) if not self._discovery or self.names[0] in pair)
        record = {
            "format": FORMAT,
            "n": self.results[0]._fit.points,
            "mechanisms": mechanisms,
            "plausible": self.plausible,
            "unjudged_scatter": unjudged_scatter(self.results[0]._fit),
            "explains_no_change": explains_no_change(self.results[0]._fit),
            "f_tests": [test._asdict() for pair in pairs if (test := f_test(*pair, fits))],
            "failures": self.failures,
            "visible_species": max((each.visible for each in singular_values(self.results[0]._fit)), default=None),
            "sources": [dataclasses.asdict(each) for each in self.results[0]._fit.objective.study.sources],
        }
        record = strict(record | (self._discovery.record(results, self.plausible) if self._discovery else {}))
        return record | {"verdict": list(verdict(record))}

    def _title(self) -> str:
        return title_of(self._record)

    def _sections(self) -> list[Section]:
        return sections_of(self._record, self.results[0]._view)

    def __repr__(self) -> str:
        return f"<kinsym.Comparison: {', '.join(self.names)}>"


def _examination(result: Result) -> dict[str, Any]:
    return {
        "errors": dict(result.errors),
        "missing_species": max((each.missing for each in singular_values(result._fit)), default=None),
        "findings": [finding._asdict() for finding in result.findings],
    }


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
        models = dict(zip(names_for([model._mechanism.source for model in listed]), listed, strict=True))
    if len(models) < 2:
        raise OptionError("compare needs two or more mechanisms. For one, use fit.")
    return models


def names_for(sources: Sequence[str]) -> list[str]:
    """Each mechanism's file, with its folders only where two share a name."""
    short = [Path(source).name for source in sources]
    names = [name if short.count(name) == 1 else source for name, source in zip(short, sources, strict=True)]
    return [
        f"mechanism {number}" if name == "<text>" else f"{name} ({number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]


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
