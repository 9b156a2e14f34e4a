"""From whatever was passed as data, and the options, to the experiments of one fit."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from kinsym.base.errors import KinsymError, OptionError
from kinsym.base.options import DEFAULTS, Options, checked_options, resolve_options, with_options
from kinsym.base.text import did_you_mean
from kinsym.data.experiment import Experiment, Placement, Source, Spectra, Study, Table, Vocabulary
from kinsym.data.inputs import Entry, Plan, plan_for
from kinsym.data.match import Input, Run, split
from kinsym.data.match.absorbers import dark_in, groups_in
from kinsym.data.match.columns import assign_roles, look_up
from kinsym.data.match.logs import check_inputs, doubt_short_logs
from kinsym.data.match.series import check_series, value_named
from kinsym.data.match.unused import unused_finding
from kinsym.data.match.wavelengths import are_plainly_spectra, is_one_trace
from kinsym.data.measurements import Data
from kinsym.data.prepare import prepare
from kinsym.data.prepare.conversion import unify_amounts, unify_times, unlike_sigmas
from kinsym.data.prepare.first_readings import take_first_readings
from kinsym.data.prepare.given_spectra import SpectrumLoader
from kinsym.data.prepare.range_weights import weigh_ranges
from kinsym.data.prepare.weights import attach_weights, check_weights, is_estimated
from kinsym.data.read import reading_options
from kinsym.data.read.reader import read_all
from kinsym.data.usage import ABOUT_DATA, check_all_used
from kinsym.data.wells import without_count

Reader = Callable[..., list[Data]]  # as `read_all` is


def gather(
    source: Any, vocabulary: Vocabulary, given: Mapping[str, Any], apart: bool = False, reader: Reader = read_all
) -> tuple[Study, Options]:
    """Read, match, split and prepare. `given` holds the options that the caller really passed.

    The study's arrays may be the source's own, and read-only. With `apart`, each run is to be fitted by itself.
    """
    if type(source) is Data and ABOUT_DATA.isdisjoint(given) and (ready := _as_it_is(source, vocabulary)):
        return ready, resolve_options(given)
    plan = plan_for(source, checked_options(given))
    options = with_options(DEFAULTS, plan.shared)
    options = with_options(options, _in_mechanism(options, vocabulary))
    study = Study([], list(plan.studies))
    inputs, runs = _matched(plan, options, vocabulary, apart, reader)
    study.time_unit = unify_times(runs, options.time_unit)
    study.warnings += unlike_sigmas(runs, options.sigma)
    study.bare_readings = unify_amounts(runs, vocabulary)
    loader = SpectrumLoader(options)
    _leave_out_readings(runs)
    runs = prepare(runs, vocabulary, loader)
    for run in runs if vocabulary.inputs else ():
        doubt_short_logs(run, vocabulary)
    take_first_readings(runs, vocabulary)
    check_all_used(plan, inputs, options, runs)
    if not check_weights(runs, vocabulary, options) and options.absolute_sigma:
        reason = "an estimated sigma is not known beforehand" if is_estimated(options.sigma) else "no sigma is given"
        raise OptionError(f"absolute_sigma cannot apply: {reason}. Give sigma, or columns such as A_sd.")
    study.weighed_by_range = weigh_ranges(runs)
    _name(runs)
    study.experiments = [run.experiment for run in runs]
    _record(study, [each for group in inputs for each in group], loader, options, vocabulary)
    return study, options


def _matched(
    plan: Plan, options: Options, vocabulary: Vocabulary, apart: bool, reader: Reader
) -> tuple[list[list[Input]], list[Run]]:
    """Each entry's tables, and the runs of them all."""
    inputs = []
    runs = []
    try:
        for entry in plan.entries:
            inputs.append(_inputs(entry, options, vocabulary, apart, reader))
        tables = (each.data for group in inputs for each in group if not each.by_column)
        one_trace = is_one_trace([assign_roles(data._channels, vocabulary) for data in tables], vocabulary)
        for entry, group in zip(plan.entries, inputs, strict=True):
            runs += [run for each in group for run in _runs(each, entry, options, vocabulary, one_trace)]
    except KinsymError as error:
        raise type(error)(f"{entry.place}{error}") from None
    return inputs, runs


def _leave_out_readings(runs: list[Run]) -> None:
    """First of all, so that they get into no background and no initial value."""
    if chosen := [run for run in runs if run.input.options.exclude_readings]:
        from kinsym.data.prepare.single_readings import leave_out_readings

        _name(runs)
        for run in chosen:
            leave_out_readings(run)


def _as_it_is(data: Data, vocabulary: Vocabulary) -> Study | None:
    """The common case, in microseconds: one run in memory whose every column is measured."""
    origin = data._origin
    if not data._plain or origin.preamble or origin.above or vocabulary.inputs or vocabulary.response:
        return None
    experiment = Experiment(data.name or "run1", data.times)
    if data._wavelengths is None:
        roles = assign_roles(data._channels, vocabulary)
        if not roles.only_signals or roles.notes:
            return None
        experiment.table = Table([match.name for match in roles.signals], data.values)
    elif not are_plainly_spectra(data, vocabulary):
        return None
    else:
        experiment.spectra = Spectra(data._wavelengths, data.values, unit=origin.axis_unit)
    source = Source(origin.name, origin.sha256, origin.notes.copy())
    return Study([experiment], [source], data.time_unit, [], origin.paths.copy())


def _in_mechanism(options: Options, vocabulary: Vocabulary) -> dict[str, Any]:
    """The options that name things, in the mechanism's own spelling."""
    return {
        "dark": dark_in(options.dark, vocabulary),
        "same_spectrum": groups_in(options.same_spectrum, vocabulary),
        "set": _settings(options.set, vocabulary) or None,
    }


def _settings(given: Mapping[str, float] | None, vocabulary: Vocabulary) -> dict[str, float]:
    settings = {}
    for name, value in (given or {}).items():
        found = look_up(name, vocabulary)
        if not found or found[1] or found[0] not in vocabulary.settable:
            initial = f"[{found[0] if found else name.removesuffix('0')}]0"
            hint = did_you_mean(initial if initial in vocabulary.settable else name, vocabulary.settable)
            hint = hint or f" It has {', '.join(vocabulary.settable[:20]) or 'none'}."
            raise OptionError(f"set names '{name}', but the mechanism has no such value to set.{hint}")
        settings[found[0]] = value
    return settings


def _inputs(entry: Entry, shared: Options, vocabulary: Vocabulary, apart: bool, reader: Reader) -> list[Input]:
    options = with_options(shared, entry.own) if entry.own else shared
    if isinstance(entry.source, Data) and not (options.columns or options.time_unit or options.vary):
        tables = [entry.source]  # nothing to read, and a small fit counts its microseconds
    else:
        tables = reader(entry.source, reading_options(options), partial(value_named, vocabulary=vocabulary))
    inputs = []
    for data in tables:
        name = f"{entry.name}:{data.name}" if entry.name and len(tables) > 1 else entry.name
        used = set() if data is entry.source else set(data._origin.used)
        inputs.append(Input(data, options, name, data.notes, used, apart))
    return inputs


def _runs(source: Input, entry: Entry, shared: Options, vocabulary: Vocabulary, one_trace: bool) -> list[Run]:
    own = _settings(source.data.set, vocabulary) | _settings(entry.own.get("set"), vocabulary)
    if source.by_column:
        from kinsym.data.runs.by_column import split_by_column
        from kinsym.data.runs.by_well import has_wells_in_rows, split_by_well

        runs = (split_by_well if has_wells_in_rows(source, vocabulary) else split_by_column)(source, vocabulary)
    else:
        runs = split(source, vocabulary, one_trace)
    for run in runs:
        conditions = run.experiment.conditions
        varying = run.experiment.varying
        for name, value in own.items():
            if name in varying:
                raise run.error(f"{name} varies in its column but is {value:g} in set. Keep one.")
            if conditions.setdefault(name, value) != value:
                raise run.error(f"{name} is {conditions[name]:g} in its column but {value:g} in set. Keep one.")
        for name, value in (shared.set or {}).items():
            if name not in varying and conditions.setdefault(name, value) == value:
                source.used.add(f"set:{name}")
            else:
                source.note(f"Its own {name} is used, not the {value:g} that is set for all experiments.")
        attach_weights(run)
        if source.options.runs == "sheets" and not source.by_column:
            run.experiment.placement = Placement(kind=(run.block, without_count(source.data._origin.sheet or "")))
    origin = source.data._origin
    if origin.preamble or origin.above or origin.sheet or any("=" in run.block for run in runs):
        from kinsym.data.runs.preamble import apply_preamble

        apply_preamble(runs, source, vocabulary)
    _check_given(runs, source, vocabulary)
    return runs


def _check_given(runs: list[Run], source: Input, vocabulary: Vocabulary) -> None:
    """That the runs have what the mechanism needs of them."""
    if source.varied:
        check_series(runs[0], vocabulary)
    for run in runs if vocabulary.inputs else ():
        check_inputs(run, vocabulary)
    if vocabulary.response:
        from kinsym.data.prepare.responses import attach_responses

        attach_responses(runs, source, vocabulary)


def _name(runs: list[Run]) -> None:
    """The shortest names that tell the runs apart."""
    choices = []
    inputs = {key: number for number, key in enumerate(dict.fromkeys(id(run.input) for run in runs), 1)}
    for number, run in enumerate(runs, 1):
        source = run.input
        number = inputs[id(source)] if source.by_column else number
        label = run.label
        base = source.name or source.data.name or f"run{number}"
        full = f"{base}:{label}" if label else base
        folder = os.path.basename(os.path.dirname(source.data._origin.paths[0])) if source.data._origin.paths else ""
        among_plates = source.by_column and len(inputs) > 1
        choices.append(
            [full if source.name or among_plates else label or base, full, f"{folder}/{full}" if folder else full]
        )
    names = [choice[0] for choice in choices]
    for level in (1, 2):
        counts = Counter(names)
        longer = Counter(choice[level] for choice in choices)
        names = [
            choice[level] if counts[name] > 1 and longer[choice[level]] == 1 else name
            for name, choice in zip(names, choices, strict=True)
        ]
    taken = set(names)
    seen = Counter[str]()
    for run, name in zip(runs, names, strict=True):
        seen[name] += 1
        while seen[name] > 1 and f"{name}-{seen[name]}" in taken:
            seen[name] += 1
        run.experiment.name = name if seen[name] == 1 else f"{name}-{seen[name]}"
        taken.add(run.experiment.name)


def _record(
    study: Study, inputs: list[Input], loader: SpectrumLoader, options: Options, vocabulary: Vocabulary
) -> None:
    paths = [source.name for source in study.sources + loader.sources]
    for each in inputs:
        origin = each.data._origin
        study.sources.append(Source(origin.name, origin.sha256, list(dict.fromkeys(each.notes))))
        paths += origin.paths
        study.doubts += [doubt for doubt in dict.fromkeys(each.doubts) if doubt not in study.doubts]
        study.sources += [extra for extra in each.extras if extra not in study.sources]
        paths += [extra.name for extra in each.extras if extra.sha256]
    unused = [(each.data._origin.name, *column) for each in inputs for column in each.unused]
    study.ignored = unused_finding(unused, vocabulary, any(each.by_column for each in inputs))
    if isinstance(options.prior, str | os.PathLike):
        paths.append(os.fspath(options.prior))
    study.sources += loader.sources
    study.paths = list(dict.fromkeys(paths))
    for experiment in study.experiments:
        if experiment.table and not any(experiment.table.units or ()):
            experiment.table.units = None
        if experiment.spectra:
            experiment.spectra.values = np.ascontiguousarray(experiment.spectra.values)
