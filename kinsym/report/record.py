"""A fit as strict JSON data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kinsym.arrays import Floats
from kinsym.assess.fit import Fit, PureSpectra
from kinsym.estimate.outcome import Finding, Iterate

FORMAT = 1


def strict(value: Any) -> Any:
    """Plain lists, dicts and numbers, with None for what is unknown or infinite."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def record_of(fit: Fit, intervals: Floats, findings: Sequence[Finding]) -> dict[str, Any]:
    problem, covariance = fit.problem, fit.covariance.matrix
    fitted = {
        name: {
            "value": value,
            "error": error,
            "interval": None if np.isnan(interval).all() else interval,
            "fitted": True,
        }
        for name, value, error, interval in zip(fit.names, fit.values, fit.errors, intervals, strict=True)
    }
    fixed = {
        name: {"value": value, "error": None, "interval": None, "fitted": False} for name, value in fit.fixed.items()
    }
    spectra = [_spectra(each) for each in fit.spectra]
    with np.errstate(all="ignore"):
        correlation = np.clip(covariance / fit.errors / fit.errors[:, None], -1, 1)
    record = {
        "format": FORMAT,
        "method": problem.options.method,
        "converged": fit.estimate.converged,
        "ssq": fit.ssq,
        "n": fit.points,
        "dof": fit.dof,
        "parameters": fitted | fixed,
        "derived": {name: quantity._asdict() for name, quantity in fit.derived.items()},
        "spectra": spectra[0] if spectra else None,
        "other_spectra": spectra[1:],
        "history": [_iterate(fit.names, each) for each in fit.history],
        "findings": [finding._asdict() for finding in findings],
        "fitted": fit.names,
        "covariance": covariance,
        "correlation": correlation,
        "intervals": problem.options.intervals,
        "absolute_sigma": problem.options.absolute_sigma,
        "time_unit": problem.study.time_unit,
        "sources": [vars(source) for source in problem.study.sources],
    }
    return strict(record | fit.estimate.extras)


def _spectra(spectra: PureSpectra) -> dict[str, Any]:
    rows = zip(spectra.names, spectra.values, spectra.errors, strict=True)
    species = {name: {"values": values, "errors": errors} for name, values, errors in rows}
    return {"channels": spectra.wavelengths, "species": species, "experiments": spectra.experiments}


def _iterate(names: list[str], iterate: Iterate) -> dict[str, Any]:
    entry: dict[str, Any] = {"ssq": iterate.ssq, "parameters": dict(zip(names, iterate.values, strict=True))}
    if iterate.errors is not None:
        entry["errors"] = dict(zip(names, iterate.errors, strict=True))
    return entry if iterate.label is None else entry | {"label": iterate.label}
