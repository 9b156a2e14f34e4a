"""The unknowns of a fit: the shared parameters, then each experiment's own."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import FitError
from kinsym.base.prior import Prior
from kinsym.data.experiment import Experiment
from kinsym.language.cycles import contradiction
from kinsym.language.mechanism import Mechanism, Quantity, names_behind
from kinsym.language.signs import nonnegative, positive_factors
from kinsym.objective.plate import MANY_RUNS, Plate
from kinsym.objective.structs import FREE, POSITIVE, SIGNED
from kinsym.solve.system import System


@dataclass(frozen=True)
class Parameters:
    names: list[str]  # as reported: 'k1', 'offset@run1'
    quantities: list[str]  # the mechanism's name for each
    start: Floats  # NaN where there is none
    lower: Floats
    upper: Floats
    kinds: Integers  # FREE, SIGNED or POSITIVE
    of_experiment: list[Integers]  # for each experiment, the parameters that it depends on, rising
    centres: Floats  # of the priors
    prior_errors: Floats  # infinite where there is no Gaussian prior
    other_priors: tuple[tuple[int, Prior], ...] = ()  # each with its parameter

    def __len__(self) -> int:
        return len(self.names)

    @functools.cached_property
    def prior_count(self) -> int:
        return int(np.count_nonzero(self.prior_errors < np.inf)) + len(self.other_priors)

    @functools.cached_property
    def plate(self) -> Plate | None:
        if len(self.of_experiment) <= MANY_RUNS or self.other_priors:
            return None
        plate = Plate(len(self), self.of_experiment)
        return plate if plate.shared < len(self) else None

    def only(self, own: Integers, runs: Sequence[int]) -> Parameters:
        """Those of some experiments, as if there were no others."""
        return Parameters(
            names=[self.names[j] for j in own],
            quantities=[self.quantities[j] for j in own],
            start=self.start[own],
            lower=self.lower[own],
            upper=self.upper[own],
            kinds=self.kinds[own],
            of_experiment=[np.searchsorted(own, self.of_experiment[index]) for index in runs],
            centres=self.centres[own],
            prior_errors=self.prior_errors[own],
        )

    def without_priors(self, first: int | None = None) -> Parameters:
        """Those of all the parameters, or of so many first ones."""
        errors = self.prior_errors.copy()
        errors[:first] = np.inf
        others = tuple(each for each in self.other_priors if first is not None and each[0] < first)
        return replace(self, prior_errors=errors, other_priors=others)


class _Setting(NamedTuple):
    name: str
    conditions: tuple[str, ...]
    uncertain: tuple[tuple[str, float], ...]  # those of them that are uncertain, with their values
    idle: tuple[str, ...]


def parameters_of(system: System, experiments: Sequence[Experiment]) -> Parameters:
    """A fitted quantity is left out of the experiments whose conditions set it. The result is shared."""
    uncertain = system.mechanism.uncertain
    for run in experiments if len(system.mechanism.equilibria) > 1 else ():
        _refuse_broken_cycles(system.mechanism, run)
    for run in experiments if uncertain else ():
        _refuse_uncertain_columns(system.mechanism, run)
    settings = (
        _Setting(
            run.name,
            run.given,
            tuple((name, run.conditions[name]) for name in uncertain if name in run.conditions) if uncertain else (),
            run.idle,
        )
        for run in experiments
    )
    return _parameters(system, tuple(settings))


@functools.lru_cache(maxsize=16)
def _parameters(system: System, experiments: tuple[_Setting, ...]) -> Parameters:
    mechanism = system.mechanism
    positive = positive_factors(mechanism)
    fitted = [each for each in mechanism.quantities.values() if each.fitted]
    fitted = [replace(each, lower=0.0) if each.name in positive else each for each in fitted]
    shared = [each for each in fitted if not each.local and any(each.name not in run.conditions for run in experiments)]
    chosen = list(shared)
    names = [each.name for each in shared]
    of_experiment = []
    for run in experiments:
        own = [each for each in fitted if each.local and each.name not in run.conditions]
        own += _measured(mechanism, run)
        used = [index for index, each in enumerate(shared) if each.name not in (*run.conditions, *run.idle)]
        of_experiment.append(np.array([*used, *range(len(chosen), len(chosen) + len(own))], dtype=np.int64))
        chosen += own
        names += [f"{each.name}@{run.name}" for each in own]
    _refuse_unstated(mechanism, experiments)
    laws = [formula for reaction in mechanism.reactions for formula in (reaction.constant, reaction.rate)]
    in_rates = names_behind(mechanism, [*laws, *mechanism.equations.values()])
    kinds = [POSITIVE if each.lower >= 0 else SIGNED if each.name in in_rates else FREE for each in chosen]
    return Parameters(
        names,
        [each.name for each in chosen],
        np.array([np.nan if each.value is None else each.value for each in chosen]),
        np.array([each.lower for each in chosen], dtype=float),
        np.array([each.upper for each in chosen], dtype=float),
        np.array(kinds, dtype=np.int64),
        of_experiment,
        np.array([_gaussian(each)[0] for each in chosen]),
        np.array([_gaussian(each)[1] for each in chosen]),
        tuple((j, each.prior) for j, each in enumerate(chosen) if each.prior and not each.prior.is_gaussian),
    )


def _gaussian(quantity: Quantity) -> tuple[float, float]:
    """The centre and the error of its prior."""
    if quantity.prior and quantity.prior.is_gaussian:
        return quantity.prior.centre, quantity.prior.width
    value = quantity.value or 0.0
    return value, quantity.known_to.of(value) if quantity.known_to else np.inf


def _measured(mechanism: Mechanism, run: _Setting) -> Iterator[Quantity]:
    """The run's `uncertain` values, each as a quantity to be fitted. A percentage of nothing is exact."""
    for name, quantity in mechanism.quantities.items():
        value = dict(run.uncertain).get(name, None if quantity.fitted else quantity.value)
        if quantity.uncertain and value is not None and quantity.uncertain.of(value) > 0:
            lower = max(quantity.lower, 0.0) if name in nonnegative(mechanism) else quantity.lower
            upper = max(quantity.upper, value)
            yield replace(quantity, value=value, known_to=quantity.uncertain, lower=min(lower, value), upper=upper)


def _refuse_broken_cycles(mechanism: Mechanism, run: Experiment) -> None:
    if fault := contradiction(mechanism, run.conditions, run.varying):
        raise FitError(f"{mechanism.source}: with the values of {run.name}, {fault}")


def _refuse_uncertain_columns(mechanism: Mechanism, run: Experiment) -> None:
    for name in filter(run.varying.__contains__, mechanism.uncertain):
        raise FitError(
            f"{mechanism.source}: {name} is called uncertain, but it has a value for each row of {run.name}. If they "
            f"all share one error, as that of a stock, write '{name} = factor*stated' and 'factor = 1', call factor "
            "uncertain, and head the column 'stated'."
        )


def _refuse_unstated(mechanism: Mechanism, experiments: tuple[_Setting, ...]) -> None:
    for name, quantity in mechanism.quantities.items():
        if quantity.uncertain and quantity.fitted and not any(name in run.conditions for run in experiments):
            raise FitError(
                f"{mechanism.source}: {name} is called uncertain, but neither the mechanism nor the data state its "
                f"value. Give one, as in '{name} = 1', or take it out of the uncertain line to have it fitted freely."
            )
