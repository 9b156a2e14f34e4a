"""The lifetimes and decay-associated spectra of a first-order scheme, with errors by the delta method."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kinsym.assess.covariance import Covariance
from kinsym.assess.decays.modes import Linearised, eigenvalues_of, exponentials_of
from kinsym.assess.decays.scheme import NoDecays, Scheme, scheme_of
from kinsym.assess.fit import Fit, PureSpectra, Quantity
from kinsym.base.arrays import Integers
from kinsym.language.formula import Name
from kinsym.language.mechanism import initial_name, names_behind
from kinsym.methods import METHODS

__all__ = ["NoDecays", "decay_spectra", "lifetimes"]

_STEP = 1e-6  # of a central difference of the constants' formulas
_ALIKE = 1e-7  # experiments whose numbers agree so well share them
_ABSENT = 1e-10  # of the largest amplitude


class Lifetime(NamedTuple):
    value: float  # negative for growth
    error: float
    period: float | None  # of the oscillation, where the rate is complex


class _Run(NamedTuple):
    scheme: Linearised
    parameters: Integers  # that its derivatives are by
    eigenvalues: Any
    derivatives: Any


def lifetimes(fit: Fit, covariance: Covariance) -> dict[str, Lifetime]:
    """Shortest first. Those that differ between experiments are listed for each, as 'lifetime 1@run1'."""
    each = [list(_lifetimes_in(run, covariance)) for run in fit.once(_runs)]
    found = {}
    for position in range(max(map(len, each))):
        pairs = zip(fit.objective.experiments, each, strict=True)
        own = {run.name: listed[position] for run, listed in pairs if position < len(listed)}
        numbers = np.array([Quantity(*lifetime[:2]) for lifetime in own.values()])
        if len(own) == len(each) and np.allclose(numbers, numbers[0], rtol=_ALIKE, atol=0, equal_nan=True):
            found[_name([position])] = each[0][position]
        else:
            found |= {f"{_name([position])}@{name}": lifetime for name, lifetime in own.items()}
    return found


def _lifetimes_in(run: _Run, covariance: Covariance) -> Iterator[Lifetime]:
    for eigenvalue, derivatives in zip(run.eigenvalues, run.derivatives, strict=True):
        with np.errstate(all="ignore"):
            lifetime = -1 / eigenvalue.real
            error = covariance.errors_of(derivatives.real, run.parameters) * lifetime**2
        yield Lifetime(float(lifetime), float(error), 2 * math.pi / eigenvalue.imag if eigenvalue.imag else None)


def _name(members: list[int]) -> str:
    return "lifetime " + "+".join(str(position + 1) for position in members) if members else "constant"


def _runs(fit: Fit) -> list[_Run]:
    return [_run(fit, index) for index in range(len(fit.objective.experiments))]


def _run(fit: Fit, index: int) -> _Run:
    objective = fit.objective
    mechanism = objective.system.mechanism
    given = objective.inputs(fit.values, index)

    def scheme_at(changed: dict[str, float]) -> Scheme:
        return scheme_of(mechanism, given | changed, objective.experiments[index].varying)

    at = scheme_at({})
    formulas = replace(mechanism, quantities={}, noise={}, response=None).formulas()
    starts = [Name(name) for name in map(initial_name, mechanism.species) if name in mechanism.quantities]
    used = names_behind(mechanism, [*formulas, *starts])
    own = objective.parameters.of_experiment[index]
    by_matrix, by_start, by_species = (np.zeros((len(own), *each.shape)) for each in (at.changes @ at.rates, *at[2:]))
    for lane, j in enumerate(own.tolist()):
        name = objective.parameters.quantities[j]
        if name in used and objective.parameters.lower[j] < objective.parameters.upper[j]:
            step = _STEP * (float(np.fmax(abs(given[name]), fit.errors[j])) or 1.0)
            above = min(given[name] + step, objective.parameters.upper[j])
            below = max(given[name] - step, objective.parameters.lower[j])
            high, low = scheme_at({name: above}), scheme_at({name: below})
            by_matrix[lane] = at.changes @ (high.rates - low.rates) / (above - below)
            by_start[lane] = (high.start - low.start) / (above - below)
            by_species[lane] = (high.species - low.species) / (above - below)
    scheme = Linearised(at, at.changes @ at.rates, by_matrix, by_start, by_species)
    return _Run(scheme, own, *eigenvalues_of(scheme))


def decay_spectra(fit: Fit) -> list[PureSpectra]:
    """What multiplies each exp(-t/lifetime), in the data's unit. Experiments that have the same share one set."""
    objective = fit.precise
    mechanism = objective.system.mechanism
    if not objective.mixtures:
        raise NoDecays("it was not fitted to spectra")
    fit.once(_runs)
    if any(run.series and run.spectra for run in objective.experiments):
        raise NoDecays("the spectra of a series have no course in time")
    if mechanism.doses or mechanism.events or mechanism.settling:
        raise NoDecays("its doses, events or steady state change the amplitude of each decay")
    found: list[PureSpectra] = []
    for number, projection in enumerate(fit.projections):
        for part in objective.mixtures[number].parts:
            own = _spectra_in(fit, number, part.experiment, projection)
            if same := next((each for each in found if _are_alike(each, own)), None):
                same.experiments.extend(own.experiments)
            else:
                found.append(own)
    return found


def _are_alike(first: PureSpectra, second: PureSpectra) -> bool:
    alike = first.names == second.names and first.values.shape == second.values.shape
    return alike and np.allclose(first.values, second.values, rtol=_ALIKE, atol=0, equal_nan=True)


def _spectra_in(fit: Fit, number: int, index: int, projection: Any) -> PureSpectra:
    """D = A E, for the amplitudes A of the mixture's columns. Both factors follow the parameters."""
    objective = fit.precise
    mixture = objective.mixtures[number]
    experiment = objective.experiments[index]
    assert experiment.spectra is not None
    run = fit.once(_runs)[index]
    species = objective.system.mechanism.species
    seen = [k for k, name in enumerate(species) if name in mixture.reported]
    to_columns = np.eye(len(mixture.names))[[mixture.reported[species[k]] for k in seen]]
    to_columns *= experiment.spectra.path_length
    parts = exponentials_of(run.scheme, run.eigenvalues, seen)
    largest = max(np.abs(each.amplitudes).max() for each in parts)
    parts = [each for each in parts if np.abs(each.amplitudes).max() >= _ABSENT * largest]
    amplitudes = np.array([each.amplitudes for each in parts]) @ to_columns
    pure = fit.spectra[number]
    spectra = pure.values[[pure.names.index(name) for name in mixture.names]]
    errors = np.full((len(parts), len(mixture.wavelengths)), np.nan)
    if METHODS[fit.options.method].least_squares:
        unknown = amplitudes[:, : mixture.unknown]
        derivatives = -np.tensordot(unknown, projection.response(), 1)
        moved = np.array([each.derivatives for each in parts]) @ to_columns
        derivatives[..., run.parameters] += (moved @ (spectra / mixture.sigma)).mT
        own = fit.variance * projection.own_variance_of(unknown, mixture.dark)
        errors = fit.covariance.errors_of(derivatives, besides=own) * mixture.sigma
    names = [_name(each.members) for each in parts]
    return PureSpectra(mixture.wavelengths, names, amplitudes @ spectra, errors, [experiment.name])
