"""An estimate with its objective. Everything else about it is computed when it is first read."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from kinsym.assess.covariance import Covariance, OpenDirection, covariance_from_matrix
from kinsym.assess.open_ends import open_directions_of
from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import OptionError
from kinsym.base.options import Options
from kinsym.base.text import did_you_mean
from kinsym.language.formula import Name
from kinsym.methods import METHODS
from kinsym.objective.noise.likelihood import Sample
from kinsym.objective.objective import UNSOLVABLE, Objective, Prediction
from kinsym.objective.workspace import Linearisation
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.rank import Directions, most_precise, seen_by
from kinsym.optimise.samples import samples_of

if TYPE_CHECKING:
    from kinsym.assess.weak_artefact import Weakness
    from kinsym.objective.spectra.projection import Projection

_RESOLUTION = 1e-6  # of the data's size: no instrument is finer, so smaller residuals are the arithmetic's
_Found = TypeVar("_Found")


class Finding(NamedTuple):
    code: str
    message: str


class Quantity(NamedTuple):
    value: float
    error: float  # NaN if it is not known


class PureSpectra(NamedTuple):
    """Of one mixture."""

    wavelengths: Floats
    names: list[str]  # unknown species, artefacts, baselines, known species
    values: Floats  # names x wavelengths
    errors: Floats  # NaN where a value is not determined, or was given
    experiments: list[str]


class Fit:
    def __init__(self, objective: Objective, estimate: Estimate, options: Options) -> None:
        self.options = options
        self.objective = objective
        self.estimate = estimate
        self.names = objective.parameters.names
        self.values = estimate.values
        self.loss = estimate.loss
        self.points = objective.points if estimate.points is None else estimate.points
        self.profiles: dict[str, Any] = {}  # those that have been traced
        self.better: Iterate | None = None  # the best optimum that one of them passed, if it beats this one
        self._found: dict[Any, Any] = {}

    def once(self, function: Callable[[Fit], _Found]) -> _Found:
        """What a function of another module finds of this fit, kept for the next to ask."""
        if function not in self._found:
            self._found[function] = function(self)
        return self._found[function]

    def forget(self, function: Callable[[Fit], object]) -> None:
        self._found.pop(function, None)

    @cached_property
    def samples(self) -> list[Sample]:
        return samples_of(self.precise, self.values)

    @cached_property
    def ssq(self) -> float:
        """Of the weighted residuals. It is the loss, unless that holds priors or is no sum of squares."""
        groups = self.objective.noise.groups
        if all(group.likelihood.quadratic for group in groups):
            return max(self.loss - self.objective.prior_loss(self.values), 0.0) if groups else self.loss
        total = 0.0
        for (_, likelihood), sample in zip(groups, self.samples, strict=True):
            for piece in sample.pieces:
                with np.errstate(all="ignore"):
                    squares = likelihood.squares(piece) if likelihood.quadratic else likelihood.standardised(piece) ** 2
                total += float(np.nansum(squares if piece.censored is None else squares[piece.censored == 0]))
        return total

    @cached_property
    def log_likelihood(self) -> float:
        """Without priors. Where one variance scales all the weights, at the most likely one."""
        objective = self.objective
        noise = objective.noise
        ssq = (
            self.ssq if self.options.prior is None else objective.loss(self.values) - objective.prior_loss(self.values)
        )
        if noise.groups:
            pairs = zip(noise.groups, self.samples, strict=True)
            deviance = sum(group.likelihood.deviance(piece) for group, sample in pairs for piece in sample.pieces)
        else:
            logarithms = math.fsum(
                np.nansum(np.log(block.sigma) + 0 * block.values)
                for block in objective.study.blocks()
                if block.sigma is not None
            )
            deviance = ssq + objective.points * math.log(2 * math.pi) + 2 * logarithms
        if noise.pooled:
            deviance += objective.points * (1 + math.log(max(ssq, objective.rounding, 1e-300) / objective.points)) - ssq
        return -float(deviance) / 2

    def index_of(self, name: str) -> int:
        if name not in self.names:
            hint = did_you_mean(name, self.names) or f" The fitted ones are {', '.join(self.names[:12])}."
            raise OptionError(f"There is no fitted parameter '{name}'.{hint}")
        return self.names.index(name)

    @cached_property
    def _most_precise(self) -> tuple[Objective, Linearisation, list[Projection]]:
        """One evaluation serves both the errors and the pure spectra."""
        if (precise := most_precise(self.objective)) is not self.objective:
            # Numeric derivatives may have been chosen because the exact ones are infinite somewhere.
            with suppress(*UNSOLVABLE), np.errstate(all="ignore"):
                found, projections = precise.project(self.values, derivatives=True)
                if np.isfinite(found.normal).all():
                    return precise, found, projections
        return self.objective, *self.objective.project(self.values, derivatives=True)

    @property
    def projections(self) -> list[Projection]:
        """Of the precise problem, with their derivatives."""
        return self._most_precise[2]

    @property
    def precise(self) -> Objective:
        """The problem with the best derivatives there are, whichever the fit used."""
        return self._most_precise[0]

    @property
    def linearisation(self) -> Linearisation:
        return self._most_precise[1]

    def loss_of(self, part: Objective, own: Integers) -> float:
        """Of the precise problem or a part of it, at the fitted values."""
        return self.linearisation.loss if len(own) == len(self.values) else part.loss(self.values[own])

    @cached_property
    def directions(self) -> Directions:
        return seen_by(self.precise, self.linearisation)

    @cached_property
    def least_variance(self) -> float:
        """Of a weighted residual, below which the data count as exact."""
        objective = self.objective
        return max(_RESOLUTION, objective.kinetics.precision()) ** 2 * objective.squared_norm / objective.points

    @cached_property
    def dof(self) -> int:
        if self.estimate.dof is not None:
            return self.estimate.dof
        return self.objective.dof(self.linearisation.eliminated if self.objective.mixtures else 0)

    @cached_property
    def variance(self) -> float:
        """Of a weighted residual."""
        return self.objective.noise.variance(self.loss, self.dof)

    @cached_property
    def covariance(self) -> Covariance:
        own = self.estimate.covariance
        directions = self.directions
        if own is None:
            found = Covariance(directions.root_times(math.sqrt(self.variance)), directions.flat, directions.scales)
            found = self.with_weak_artefact(found)
        elif self.options.prior is None:
            found = covariance_from_matrix(own, directions)
        else:  # a prior may determine what these data do not
            return covariance_from_matrix(own)
        return replace(found, open_directions=tuple(each for each in self.open_directions if not each.faint))

    @cached_property
    def weak_artefact(self) -> Weakness | None:
        if not self.options.artefact:
            return None
        from kinsym.assess.weak_artefact import weakness_of

        return weakness_of(self)

    def with_weak_artefact(self, covariance: Covariance) -> Covariance:
        return self.weak_artefact.widened(covariance) if self.weak_artefact else covariance

    @cached_property
    def open_directions(self) -> list[OpenDirection]:
        if self.options.prior is not None:
            return []
        variance = max(self.least_variance, self.variance)
        threshold = partial(self.objective.noise.threshold, max(self.dof, 1))
        return list(
            open_directions_of(self.precise, self.values, self.linearisation, self.directions, variance, threshold)
        )

    @cached_property
    def errors(self) -> Floats:
        return self.covariance.errors

    @cached_property
    def coverage_factors(self) -> Floats:
        """For each parameter, the standard errors in half a 95 % interval."""
        if self.estimate.coverage_factors is not None:
            return self.estimate.coverage_factors
        noise = self.objective.noise
        if not noise.groups or not self.is_least_squares:
            return np.full(len(self.names), math.sqrt(noise.threshold(self.dof)))
        from kinsym.assess.estimated_weights import coverage_factors

        return coverage_factors(self.precise, self.samples, self.directions.root, self.dof)

    @property
    def is_least_squares(self) -> bool:
        """Whether the estimate is the optimum of the objective alone, so that refits and its residuals can judge it."""
        options = self.options
        return METHODS[options.method].least_squares and options.prior is None and options.prior_type == 1

    @cached_property
    def linear_intervals(self) -> Floats:
        """Parameters x (low, high)."""
        return self.within(self.coverage_factors * self.errors)

    def within(self, reaches: Floats) -> Floats:
        return self.widened(self.values[:, None] + np.outer(reaches, [-1, 1]))

    def widened(self, intervals: Floats) -> Floats:
        """Opened on any side where the data set no limit, and cut at the bounds."""
        parameters = self.objective.parameters
        for direction in self.open_directions:
            if direction.ends is not None:
                opened = np.column_stack(
                    [np.fmin(intervals[:, 0], direction.ends), np.fmax(intervals[:, 1], direction.ends)]
                )
                intervals = np.where(np.isnan(self.errors)[:, None], intervals, opened)
        return np.clip(intervals, parameters.lower[:, None], parameters.upper[:, None])

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The values that were given. One that differs between experiments is listed for each, as 'T@run1'."""
        experiments = self.objective.experiments
        found = dict[str, float]()
        for name, quantity in self.objective.system.mechanism.quantities.items():
            default = None if quantity.fitted or quantity.formula is not None else quantity.value
            values = [experiment.conditions.get(name, default) for experiment in experiments]
            values = [None if name in run.varying else value for run, value in zip(experiments, values, strict=True)]
            if quantity.uncertain:
                pairs = zip(experiments, values, strict=True)
                values = [None if f"{name}@{run.name}" in self.names else value for run, value in pairs]
            if len(set(values)) > 1:
                found |= {
                    f"{name}@{run.name}": value
                    for run, value in zip(experiments, values, strict=True)
                    if value is not None
                }
            elif values[0] is not None and (quantity.declared or name in experiments[0].conditions):
                found[name] = values[0]
        return found

    @cached_property
    def derived(self) -> dict[str, Quantity]:
        return self.derived_with(self.covariance)

    def derived_with(self, covariance: Covariance) -> dict[str, Quantity]:
        """The named formulas that do not vary in time. One that differs between experiments is listed for each."""
        system = self.objective.system
        found = dict[str, Quantity]()
        rows = self.precise.derived(self.values) if system.kernels.derived else []
        with np.errstate(invalid="ignore"):
            each = [(row.values[0], covariance.errors_of(row.derivatives[0], row.parameters)) for row in rows]
        for name in filter(system.kernels.derived.__contains__, system.mechanism.quantities):
            k = system.kernels.derived.index(name)
            quantities = np.array([(values[k], errors[k]) for values, errors in each])
            single = [not self.objective.varies_by_row(Name(name), index) for index in range(len(each))]
            if all(single) and np.allclose(quantities, quantities[0], rtol=1e-9, atol=0, equal_nan=True):
                found[name] = Quantity(*quantities[0].tolist())
            else:
                runs = compress(zip(self.objective.experiments, quantities.tolist(), strict=True), single)
                found |= {f"{name}@{run.name}": Quantity(*quantity) for run, quantity in runs}
        return found

    @cached_property
    def spectra(self) -> list[PureSpectra]:
        """Their errors are those of the joint problem: their own noise, and how they follow the parameters."""
        objective = self.precise
        if not objective.mixtures:
            return []
        found = []
        for k, (mixture, projection) in enumerate(zip(objective.mixtures, self.projections, strict=True)):
            errors = np.full(projection.spectra.shape, np.nan)
            if METHODS[self.options.method].least_squares:
                own = self.variance * projection.own_variance()
                errors[: mixture.unknown] = self.covariance.errors_of(projection.response(), besides=own)
            values = projection.spectra * mixture.sigma
            if self.estimate.spectra is not None:
                values = self.estimate.spectra[k].copy()
            if mixture.weights is not None:
                values[: mixture.unknown, ~mixture.weights.any(axis=0)] = np.nan
            experiments = [objective.experiments[part.experiment].name for part in mixture.parts]
            names = list(mixture.reported)
            rows = list(mixture.reported.values())
            errors = errors[rows] * mixture.sigma
            found.append(PureSpectra(mixture.wavelengths, names, values[rows], errors, experiments))
        return found

    @cached_property
    def predictions(self) -> list[Prediction]:
        return self.objective.predict(self.values, self.estimate.spectra)

    @cached_property
    def history(self) -> list[Iterate]:
        """With each loss shifted as the last is to `ssq`."""
        losses = [
            each.loss if each.loss == each.loss else self.objective.loss(each.values) for each in self.estimate.history
        ]
        shift = self.ssq - self.loss if self.objective.noise.groups else 0.0
        return [each._replace(loss=loss + shift) for each, loss in zip(self.estimate.history, losses, strict=True)]
