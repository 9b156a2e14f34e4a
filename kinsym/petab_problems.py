"""A PEtab problem as a Model and a Study, with the options that can apply to it."""

from __future__ import annotations

import os
from dataclasses import fields, replace
from typing import Any

from kinsym.base.errors import OptionError
from kinsym.base.options import Options, checked_options, names_in, resolve_options
from kinsym.base.text import did_you_mean, listed
from kinsym.data.experiment import Experiment, Source, Study, Table
from kinsym.exchange.petab.idle import idle_in
from kinsym.exchange.petab.translation import Run
from kinsym.language.mechanism import Mechanism
from kinsym.language.write import write_mechanism
from kinsym.model import Model
from kinsym.petab_cache import translation_of

_OPTIONS = {*names_in("estimating"), *names_in("methods"), *names_in("running")} - {"at", "vary", "response"}
_TAKE_ANY_PRIOR = ("gauss-newton", "simplex")


def load_problem(path: str | os.PathLike[str], given: dict[str, Any]) -> tuple[Model, Study, Options]:
    checked = checked_options(given)
    if stated := [each.name for each in fields(Options) if each.name in checked and each.name not in _OPTIONS]:
        raise OptionError(
            f"{listed(stated)} cannot apply to a PEtab problem, whose tables give the data and the noise."
        )
    mechanism, runs, digests, remarks, ignored = translation_of(path)
    options = resolve_options(checked | {"absolute_sigma": any(run.readings.sigma is not None for run in runs)})
    settings = _settings(mechanism, options)
    mechanism, moved = _within_bounds(mechanism, keep_values=options.max_iterations == 0)
    _check_method(mechanism, options)
    study = Study(
        [_experiment(run, mechanism, settings) for run in runs],
        [Source(name, digest) for name, digest in digests.items()],
        paths=list(digests),
        remarks=[*remarks, *moved],
        ignored=list(ignored),
    )
    text = f"# From a PEtab problem. Species are concentrations.\n\n{write_mechanism(mechanism)}"
    return Model(replace(mechanism, text=text), study.paths), study, options


def _experiment(run: Run, mechanism: Mechanism, settings: dict[str, float]) -> Experiment:
    times, names, values, sigma = run.readings
    conditions = run.conditions | settings
    idle = idle_in(mechanism, conditions, names)
    return Experiment(run.name, times, Table(names, values, sigma), conditions=conditions, idle=idle)


def _settings(mechanism: Mechanism, options: Options) -> dict[str, float]:
    settable = [name for name, quantity in mechanism.quantities.items() if quantity.formula is None]
    for name, value in (options.set or {}).items():
        if name not in settable:
            raise OptionError(f"set names '{name}', which is no value of the problem.{did_you_mean(name, settable)}")
        if not isinstance(value, float) or hasattr(value, "unit"):
            raise OptionError(f"set gives {name} a unit, but a PEtab problem has none. Give a plain number.")
    return dict(options.set or {})


def _within_bounds(mechanism: Mechanism, keep_values: bool) -> tuple[Mechanism, list[str]]:
    """PEtab lets a nominal value lie beyond its bounds. A fit starts at the bound, and an evaluation stays put."""
    beyond = {}
    for name in mechanism.parameters:
        each = mechanism.quantities[name]
        if each.value is not None and not each.lower <= each.value <= each.upper:
            widened = replace(each, lower=min(each.lower, each.value), upper=max(each.upper, each.value))
            beyond[name] = widened if keep_values else replace(each, value=min(max(each.value, each.lower), each.upper))
    outcome = "It is used as it is." if keep_values else "The fit starts at the bound."
    remarks = [f"The nominal value of {listed(list(beyond), 4)} is beyond its bounds. {outcome}"] if beyond else []
    return replace(mechanism, quantities=mechanism.quantities | beyond), remarks


def _check_method(mechanism: Mechanism, options: Options) -> None:
    names = [name for name, each in mechanism.quantities.items() if each.prior and not each.prior.is_gaussian]
    if names and options.method not in _TAKE_ANY_PRIOR:
        raise OptionError(
            f"The method {options.method} cannot take the prior of {listed(names, 4)}, which is not normal. "
            f"Use {listed(_TAKE_ANY_PRIOR, last='or')}."
        )
