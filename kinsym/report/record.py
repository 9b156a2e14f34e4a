"""A fit as strict JSON data. Keys may be added to format 1, but none may go or change its meaning.

The summary is all that printing needs. The record is the summary and the details.
"""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kinsym.assess.balance import remarks_on_balance
from kinsym.assess.fit import Finding, Fit
from kinsym.assess.spectral_curves import pulse_of
from kinsym.assess.uncertainty import Intervals, remark_on_errors, robust
from kinsym.base.arrays import Floats
from kinsym.base.options import Options, names_in
from kinsym.base.units import Measured
from kinsym.data.experiment import Experiment, Spectra, Table
from kinsym.language.warnings import undiluted_species
from kinsym.objective.objective import Prediction
from kinsym.optimise.estimate import Iterate
from kinsym.report.decays import decay_spectra_of, lifetimes_of, spectra_entry
from kinsym.report.units import units_of_values

FORMAT = 1
STRONG_CORRELATION = 0.9
_MOST_STRONG_PAIRS = 100
_MOST_TRACES = 5
_LARGEST_OPTION = 1000  # numbers

Record = dict[str, Any]


def strict(value: Any) -> Any:
    """Plain lists, dicts and numbers, with None for what is unknown or infinite."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def floats(listed: Any) -> Floats:
    """The way back from `strict`: None is NaN."""
    return np.array(listed, dtype=float)


def summary_of(fit: Fit, intervals: Intervals, findings: Sequence[Finding]) -> Record:
    objective = fit.objective
    units = units_of_values(objective)
    summary = {
        "format": FORMAT,
        "method": fit.options.method,
        "converged": bool(fit.estimate.converged),
        "ssq": fit.ssq,
        "n": fit.points,
        "dof": fit.dof,
        "parameters": _with_units(_parameters(fit, intervals.limits), units),
        "derived": _with_units(_derived(fit), units),
        "findings": [{"code": finding.code, "message": finding.message} for finding in findings],
        "iterations": max(len(fit.estimate.history) - 1, 0),
        "strong_correlations": _strong_correlations(fit),
        "intervals": intervals.kind,
        "weighted": any(block.sigma is not None for block in objective.study.blocks()),
        "absolute_sigma": fit.options.absolute_sigma,
        "time_unit": objective.study.time_unit,
        "timeless": _is_timeless(fit),
        "concentration_unit": objective.study.concentration_unit,
        "mixtures": [
            {"species": list(each.reported), "channels": len(each.wavelengths)} for each in objective.mixtures
        ],
        "mechanism": {"source": objective.system.mechanism.source, "text": objective.system.mechanism.text},
        "sources": [
            {"name": each.name, "sha256": each.sha256, "notes": each.notes} for each in objective.study.sources
        ],
    }
    remarks = [*objective.study.remarks, *remark_on_errors(fit), *intervals.remarks, *fit.estimate.remarks]
    remarks += objective.spectral.remarks
    remarks += [*remarks_on_balance(fit), *undiluted_species(objective.system.mechanism)]
    if objective.system.mechanism.response:
        summary |= {"has_response": True} | lifetimes_of(fit)
    return strict(summary | {"remarks": remarks} | fit.estimate.extras)


def _is_timeless(fit: Fit) -> bool:
    """Whether no constant has a unit of time, as in a titration."""
    mechanism = fit.objective.system.mechanism
    steady = all(run.series and not run.moments.any() for run in fit.objective.experiments)
    return steady and not (mechanism.reactions or mechanism.equations)


def spectra_of(fit: Fit) -> Record:
    """The record's pure spectra alone, which take far less work than its findings."""
    spectra = [spectra_entry(each) for each in fit.spectra]
    return {"spectra": spectra[0] if spectra else None, "other_spectra": spectra[1:]}


def details_of(fit: Fit) -> Record:
    objective = fit.objective
    experiments = map(_experiment, objective.experiments, fit.predictions, _traced(fit))
    details = {
        **spectra_of(fit),
        **({} if objective.system.mechanism.response else lifetimes_of(fit)),
        **(decay_spectra_of(fit) if objective.mixtures else {}),
        "history": [_iterate(fit.names, each) for each in fit.history],
        "fitted": fit.names,
        "log_likelihood": fit.log_likelihood,
        "covariance": fit.covariance.matrix,
        "correlation": correlation_of(fit),
        "experiments": [entry | _course_of_run(fit, index) for index, entry in enumerate(experiments)],
        "options": _options(fit.options),
        "seed": fit.options.seed,
        "versions": _versions(),
    }
    return strict({key: value for key, value in details.items() if key not in fit.estimate.extras})


def record_of(summary: Record, details: Record) -> Record:
    """JSON gives no meaning to the order of keys, and other programs sort them. So `order` lists the names."""
    record = summary | details
    conditions = [name for run in record["experiments"] for name in run["conditions"]]
    order = {key: list(record.get(key) or ()) for key in ("parameters", "derived", "sigma", "lifetimes")}
    return record | {"order": order | {"conditions": list(dict.fromkeys(conditions))}}


def correlation_of(fit: Fit) -> Floats:
    with np.errstate(all="ignore"):
        return np.clip(fit.covariance.matrix / fit.errors / fit.errors[:, None], -1, 1)


def spectra_in(record: Record) -> list[Record]:
    return [record["spectra"], *(record.get("other_spectra") or [])] if record.get("spectra") else []


def fitted_in(record: Record) -> dict[str, Record]:
    return {name: entry for name, entry in record["parameters"].items() if entry.get("fitted", True)}


def channel_name(wavelength: float | None, unit: str | None = None) -> str:
    if wavelength is None or wavelength != wavelength:
        return "absorbance"
    return f"{wavelength:.6g} {unit or ''}".rstrip()


def _parameters(fit: Fit, intervals: Floats) -> Record:
    spread = fit.once(robust)
    robust_errors = spread.errors if spread else [None] * len(fit.names)
    columns = fit.values, fit.errors, robust_errors, intervals
    found = {}
    for name, value, error, robust_error, interval in zip(fit.names, *columns, strict=True):
        limits = interval if np.isfinite(interval).any() else None
        found[name] = {"value": value, "error": error, "robust_error": robust_error}
        found[name] |= {"interval": limits, "fitted": True}
    fixed = {"error": None, "robust_error": None, "interval": None, "fitted": False}
    return found | {name: {"value": value, **fixed} for name, value in fit.fixed.items() if name not in found}


def _with_units(entries: Record, units: Mapping[str, str]) -> Record:
    return {name: entry | {"unit": units.get(name)} for name, entry in entries.items()}


def _derived(fit: Fit) -> Record:
    spread = fit.once(robust) if fit.derived else None
    others = fit.derived_with(spread.covariance) if spread else {}
    found = {}
    for name, quantity in fit.derived.items():
        # Errors that were alike in every experiment may no longer be.
        errors = [each.error for key, each in others.items() if name in (key, key.partition("@")[0])]
        found[name] = quantity._asdict() | {"robust_error": max(*errors, quantity.error) if errors else None}
    return found


def quoted_error(summary: Record, entry: Record) -> float | None:
    """The error to lead with."""
    return entry.get("robust_error" if summary.get("intervals") == "robust" else "error")


def _strong_correlations(fit: Fit) -> list[Record]:
    correlation = correlation_of(fit)
    first, second = np.nonzero(np.triu(np.abs(correlation) >= STRONG_CORRELATION, 1))
    strongest = np.argsort(-np.abs(correlation[first, second]), kind="stable")[:_MOST_STRONG_PAIRS]
    pairs = zip(first[strongest], second[strongest], strict=True)
    return [{"names": [fit.names[i], fit.names[j]], "value": correlation[i, j]} for i, j in pairs]


def _iterate(names: list[str], iterate: Iterate) -> Record:
    entry: Record = {"ssq": iterate.loss, "parameters": dict(zip(names, iterate.values.tolist(), strict=True))}
    if iterate.errors is not None:
        entry["errors"] = dict(zip(names, iterate.errors.tolist(), strict=True))
    return entry if iterate.label is None else entry | {"label": iterate.label}


def _experiment(run: Experiment, prediction: Prediction, traced: list[int]) -> Record:
    entry: Record = {"name": run.name, "conditions": run.conditions, "times": run.times, "columns": [], "spectra": None}
    if run.series:
        entry["series"] = {"vary": run.series.name, "at": run.series.at, "values": run.varying, "units": run.units}
    if run.logged:
        entry["logged"] = {name: log._asdict() | {"unit": run.units.get(name)} for name, log in run.logged.items()}
    if run.placement and run.placement.well:
        entry |= {"well": str(run.placement.well), "blanks": list(map(str, run.placement.blanks))}
    if (table := run.table) is not None and prediction.table is not None:
        units = table.units or [None] * len(table.names)
        entry["columns"] = [
            {"name": name, "unit": unit} | _column(k, table, prediction.table)
            for k, (name, unit) in enumerate(zip(table.names, units, strict=True))
        ]
    if (spectra := run.spectra) is not None and prediction.spectra is not None:
        traces = spectral_columns(spectra, prediction.spectra, traced)
        entry["spectra"] = {"channels": len(spectra.wavelengths), "unit": spectra.unit, "traces": traces}
    return entry


def _course_of_run(fit: Fit, index: int) -> Record:
    """What was done to it, and the pulse that started it, where there is any."""
    from kinsym.assess.happenings import happenings

    entry: Record = {}
    if done := happenings(fit, index):
        entry["events"] = [each._asdict() for each in done]
    if pulse := pulse_of(fit, index):
        entry["response"] = {"centre": pulse[0], "width": pulse[1]}
    elif response := fit.objective.system.mechanism.response:
        shift = fit.objective.value_of(response.centre, fit.values, index)
        entry["response"] = {"column": response.column, "shift": shift}
    return entry


def spectral_columns(spectra: Spectra, fitted: Any, positions: list[int]) -> list[Record]:
    names = [channel_name(spectra.wavelengths[k], spectra.unit) for k in positions]
    return [{"name": name, "index": k} | _column(k, spectra, fitted) for name, k in zip(names, positions, strict=True)]


def _column(k: int, block: Table | Spectra, fitted: Floats) -> Record:
    observed = block.values[:, k]
    deviations = None if block.sigma is None else np.broadcast_to(block.sigma, fitted.shape)[:, k]
    column = {"observed": observed, "fitted": fitted[:, k], "residuals": observed - fitted[:, k], "sigma": deviations}
    return column if block.censored is None else column | {"censored": block.censored[:, k]}


def _traced(fit: Fit) -> list[list[int]]:
    """For each experiment, the few wavelengths that are recorded. Those that share their spectra share these."""
    traced: list[list[int]] = [[] for _ in fit.objective.experiments]
    for mixture in fit.objective.mixtures:
        fitted = (fit.predictions[part.experiment].spectra for part in mixture.parts)
        change = np.sum([np.nan_to_num(np.ptp(each, axis=0)) for each in fitted if each is not None], axis=0)
        chosen = _telling(change if mixture.weights is None else np.where(mixture.weights.any(axis=0), change, -1.0))
        for part in mixture.parts:
            traced[part.experiment] = chosen
    return traced


def _telling(change: Floats) -> list[int]:
    """In each of a few stretches of the axis, the wavelength at which the fit changes most."""
    changing = np.flatnonzero(change >= (0.2 * change.max() if len(change) > _MOST_TRACES else 0.0))
    stretches = [stretch for stretch in np.array_split(changing, _MOST_TRACES) if len(stretch)]
    # Only the middle of a stretch counts, or two neighbours on either side of a boundary would both be chosen.
    middles = [stretch[len(stretch) // 4 : len(stretch) - len(stretch) // 4] for stretch in stretches]
    return [int(middle[np.argmax(change[middle])]) for middle in middles]


def _options(options: Options) -> Record:
    """Where and on how many workers a fit ran has no effect on it."""
    return {name: _option(value) for name, value in vars(options).items() if name not in names_in("running")}


def _option(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _option(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and len(value) <= _LARGEST_OPTION:
        return [_option(item) for item in value]
    if isinstance(value, Measured):
        return str(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    small = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub" and value.size <= _LARGEST_OPTION
    return value if small or isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"


@functools.cache
def _versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"kinsym": sys.modules["kinsym"].__version__, "python": sys.version.split()[0]}
    for package in ("numpy", "scipy", "sympy", "numba", "llvmlite"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions
