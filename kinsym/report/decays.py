"""Lifetimes and decay-associated spectra in a record."""

from __future__ import annotations

from typing import Any

from kinsym.assess.decays import NoDecays, decay_spectra, lifetimes
from kinsym.assess.fit import Fit, PureSpectra
from kinsym.assess.uncertainty import robust

Record = dict[str, Any]


def lifetimes_of(fit: Fit) -> Record:
    """Where there are none, a sentence says why."""
    try:
        found = lifetimes(fit, fit.covariance)
    except NoDecays as why:
        return {"lifetimes": {}, "no_lifetimes": f"This mechanism has no lifetimes: {why}."}
    spread = fit.once(robust)
    others = lifetimes(fit, spread.covariance) if spread else {}
    entries = {}
    for name, lifetime in found.items():
        errors = [each.error for key, each in others.items() if name in (key, key.partition("@")[0])]
        robust_error = max(*errors, lifetime.error) if errors else None
        entries[name] = lifetime._asdict() | {"robust_error": robust_error, "unit": fit.objective.study.time_unit}
    return {"lifetimes": entries}


def decay_spectra_of(fit: Fit) -> Record:
    try:
        return {"decay_spectra": list(map(spectra_entry, decay_spectra(fit)))}
    except NoDecays as why:
        return {"decay_spectra": [], "no_decay_spectra": f"This mechanism has no decay-associated spectra: {why}."}


def spectra_entry(spectra: PureSpectra) -> Record:
    rows = zip(spectra.names, spectra.values, spectra.errors, strict=True)
    species = {name: {"values": values, "errors": errors} for name, values, errors in rows}
    return {"channels": spectra.wavelengths, "species": species, "experiments": spectra.experiments}
