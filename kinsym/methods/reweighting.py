"""Noise that has to be found from the fit: fit, estimate the noise, and fit again until it settles.

The first fit is plain least squares, which needs nothing known of the noise. The names that only `noise` lines use are
started from its residuals, and are parameters like any other from then on. At the end the starts are tried once more
under the noise that was found, which may favour another optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.base.errors import FitError
from kinsym.base.options import Options
from kinsym.base.text import counted, listed
from kinsym.data.prepare.weights import is_estimated
from kinsym.methods import METHODS
from kinsym.methods.noise_lines import started, without_typed_zeros
from kinsym.objective.noise import SPECTRA, Group, Noise, columns_of
from kinsym.objective.noise.likelihood import Likelihood, Piece, Sample
from kinsym.objective.noise.lognormal import Lognormal
from kinsym.objective.noise.relative import floor_of
from kinsym.objective.objective import Objective
from kinsym.objective.parameters import parameters_of
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.iteration import unusable_start
from kinsym.optimise.marquardt import minimise
from kinsym.optimise.samples import samples_of, shares_of, stated_sigma

_MOST_ROUNDS = 100
_ROUGH_ROUNDS = 3
_SETTLED = 1e-6  # of each deviation
_WANDERING = 1e-3  # of each deviation, once the rounds have stopped closing in
_STILL = 1e-4  # variances, times the square of those further rounds: two noise laws may fit equally, and alternate
_FEWEST_READINGS = 3
_LEAST_FREEDOM = 0.5
_EXACT = 1e-10  # of the largest reading: a smaller deviation is rounding
_NOISELESS = 1e-8  # of the readings' size: a fit is converged no further than this
_BETTER = 0.01  # variances
_OVERSTATED = 4.0  # times the signal's sum of squares: the solver's error is then taken for at most twice what it is
_MOST_DESCENTS = 4  # each may shrink the deviations a millionfold
_PATIENCE = 12  # rounds, after which each goes only half way, and the constants alone need settle


def with_noise_found(
    posed: Objective, options: Options, best_estimate: Callable[[Objective, Options], Estimate]
) -> tuple[Objective, Estimate]:
    if not posed.noise.groups:
        return posed, best_estimate(posed, options)
    plain = as_white(posed, posed.noise.groups)
    first = best_estimate(plain, options)
    exact = first.loss <= max(_NOISELESS, plain.kinetics.precision()) ** 2 * plain.squared_norm
    if exact and not (posed.noise.known_scale or posed.noise.estimates_unit or is_estimated(options.sigma)):
        return _without_noise(posed, plain, first)
    kept = without_typed_zeros(posed, plain, first.values)
    samples = samples_of(plain, first.values, posed.noise.groups)
    objective, estimate = _settled(*started(_reweighted(kept, samples, first=True), plain, first.values), options)
    kinetic = np.isin(objective.parameters.names, plain.parameters.names)
    # Another method makes no search that was not asked for, and the search knows nothing of a prior.
    searches = options.method == "gauss-newton" or ("search" in first.extras and options.prior is None)
    if searches and objective.noise.of(SPECTRA).name != "flicker":
        objective, estimate, first = _from_the_starts_again(objective, estimate, first, kinetic, options, best_estimate)
    # A history of series is that of the last round alone, but it too began at the first fit's start.
    of_series = any(each.errors is not None for each in estimate.history[-1:])
    earlier = first.history[:1] if of_series else first.history
    estimate.history = [*(_among(each, estimate.values, kinetic) for each in earlier), *estimate.history[1:]]
    estimate.extras = first.extras | estimate.extras | _record(objective, options)
    estimate.remarks += _remarks(posed, objective)
    return objective, estimate


def with_noise_roughly(posed: Objective, iterations: int) -> tuple[Objective, Estimate]:
    """From starts that are the optimum of plain least squares, for a first idea of the likelihood. It is unfinished."""
    plain = as_white(posed, posed.noise.groups)
    values = plain.parameters.start
    samples = samples_of(plain, values, posed.noise.groups)
    kept = without_typed_zeros(posed, plain, values)
    objective, values = started(_reweighted(kept, samples, first=True), plain, values)
    for _ in range(_ROUGH_ROUNDS):
        values = minimise(objective, values, most_iterations=iterations, settled=_BETTER / objective.points).values
        objective = _reweighted(objective, samples_of(objective, values))
    loss = objective.loss(values)
    return objective, Estimate(values, loss, False, [Iterate(values, loss)])


def with_noise_as_stated(
    posed: Objective, options: Options, best_estimate: Callable[[Objective, Options], Estimate]
) -> tuple[Objective, Estimate]:
    """For a likelihood that leaves nothing to be found between fits. It is maximised from the starts themselves."""
    start = posed.parameters.start
    if not any(group.likelihood.modelled for group in posed.noise.groups):
        return posed, best_estimate(posed, options)
    if np.isnan(start).any():
        return _after_a_search(posed, options, best_estimate)
    if options.starts in (None, 1):
        return _from_values(posed, start, options)
    objective, estimate = _after_a_search(posed, options, best_estimate)
    with suppress(FitError):  # the starts may have no likelihood at all
        rival = _from_values(posed, start, options)
        if objective.loss(rival[1].values) < estimate.loss - _BETTER:
            rival[1].extras = estimate.extras | rival[1].extras
            return rival
    return objective, estimate


def _after_a_search(
    posed: Objective, options: Options, best_estimate: Callable[[Objective, Options], Estimate]
) -> tuple[Objective, Estimate]:
    objective, estimate = with_noise_found(posed, options, best_estimate)
    if objective.points == posed.points:
        return objective, estimate
    objective, whole = _from_values(posed, estimate.values, options)  # with the zeros that were left out
    whole.extras = estimate.extras | whole.extras
    return objective, whole


def _from_values(posed: Objective, values: Floats, options: Options) -> tuple[Objective, Estimate]:
    """The loss is measured from the size of the first residuals, so from far away it may fall below zero and stall."""
    if posed.loss(values) == math.inf:
        raise unusable_start(posed, values)
    history: list[Iterate] = []
    for _ in range(_MOST_DESCENTS):
        with np.errstate(invalid="ignore"):
            objective, estimate = _settled(_reweighted(posed, samples_of(posed, values), first=True), values, options)
        if estimate.loss > 0:
            break
        history += [each._replace(loss=math.nan) for each in list(estimate.history)[:-1]]
        values = estimate.values
    estimate.history = [*history, *estimate.history]
    estimate.extras |= _record(objective, options)
    return objective, estimate


def _from_the_starts_again(
    objective: Objective,
    estimate: Estimate,
    first: Estimate,
    kinetic: Flags,
    options: Options,
    best_estimate: Callable[[Objective, Options], Estimate],
) -> tuple[Objective, Estimate, Estimate]:
    """The same three, or those of a better optimum. Gauss-Newton looks for it; another method must get there itself."""
    other_method = options.method != "gauss-newton"
    modelled = [group for group in objective.noise.groups if group.likelihood.modelled]
    searchable = as_white(objective, modelled) if modelled else objective
    try:
        again = best_estimate(searchable, replace(options, method="gauss-newton"))
    except FitError:  # the starts may have no likelihood at all
        again = first
    values = estimate.values.copy()
    values[kinetic] = again.values
    here = minimise(objective, estimate.values, near=True).loss if other_method else estimate.loss
    if not objective.loss(values) < here - _BETTER * objective.variance(here, 0):
        return objective, estimate, first
    if other_method:
        again = best_estimate(searchable, options)
        values[kinetic] = again.values
    objective, estimate = _settled(objective, values, options)
    if other_method and not again.converged:
        estimate = replace(estimate, converged=False, trouble=again.trouble)
    return objective, estimate, again


def _among(iterate: Iterate, values: Floats, kinetic: Flags) -> Iterate:
    """An iterate of the first fit, with the final parameters of the noise. Its loss is to be found under those."""
    values = values.copy()
    values[kinetic] = iterate.values
    return iterate._replace(values=values, loss=math.nan)


def _without_noise(posed: Objective, plain: Objective, exact: Estimate) -> tuple[Objective, Estimate]:
    if names := posed.system.mechanism.noise_parameters():
        raise FitError(
            f"{posed.system.mechanism.source}: the data are fitted exactly, so they have no noise to find "
            f"{listed(names)} from. Leave out the noise lines, or fix their values with '='."
        )
    return plain, exact


def _remarks(posed: Objective, objective: Objective) -> Iterator[str]:
    if floors := objective.noise.floors:
        yield (
            f"The small readings of {listed(list(floors), 6)} are far noisier than their share, so the relative sigma "
            "was given a floor, estimated from the residuals. noise='proportional' asks for that directly."
        )
    if zeros := posed.points - objective.points:
        yield (
            f"Where the model is exactly 0, a reading of 0 says nothing of the constants and would draw the noise line "
            f"to 0, so it is not counted ({counted(zeros, 'reading')})."
        )


def _record(objective: Objective, options: Options) -> dict[str, Any]:
    groups = objective.noise.groups
    record: dict[str, Any] = {
        "noise": [
            {"columns": names, "stated": each.modelled, "limits": each.censored} | each.described()
            for names, each in groups
        ]
    }
    if is_estimated(options.sigma):
        tables = [group for group in groups if group.names != (SPECTRA,) and not group.likelihood.fixed]
        record["sigma"] = {names[0]: likelihood.scale for names, likelihood in tables}
    return record


def as_white(objective: Objective, groups: Sequence[Group]) -> Objective:
    """With these groups as white noise of the weights that they have now, and no parameters for `noise` lines."""
    held = dict.fromkeys(objective.system.mechanism.noise_parameters(), 1.0)
    experiments = [replace(run, conditions=held | run.conditions) for run in objective.experiments]
    kept = tuple(group for group in objective.noise.groups if all(group is not each for each in groups))
    for run in experiments if not kept else ():
        if (table := run.table) and table.sigma is None:
            logarithmic = [isinstance(objective.noise.of(name), Lognormal) for name in table.names]
            sizes = np.where(logarithmic, table.values / np.nanmax(table.values, axis=0), 1.0)
            run.table = replace(table, sigma=np.nan_to_num(sizes, nan=1.0)) if any(logarithmic) else table
    noise = replace(objective.noise, groups=kept)
    if not kept and not objective.parameters.prior_count:
        noise = Noise(known_scale=noise.known_scale and noise.least_squares and objective.noise.least_squares)
    parameters = parameters_of(objective.system, experiments)
    start = objective.parameters.start[np.isin(objective.parameters.names, parameters.names)]
    return objective.replaced(experiments, noise, parameters=replace(parameters, start=start))


def _settled(objective: Objective, values: Floats, options: Options) -> tuple[Objective, Estimate]:
    earlier = None
    for number in range(_MOST_ROUNDS):
        estimate = METHODS[options.method].estimate(objective, values, options)
        slow = number >= _PATIENCE
        if not estimate.converged and (slow or options.max_iterations is not None):
            return objective, estimate
        allowed = _STILL * objective.variance(estimate.loss, 0) * (number + 1 - _PATIENCE) ** 2
        if slow and objective.loss(values) - estimate.loss < allowed:
            return objective, estimate
        values = (values + estimate.values) / 2 if slow else estimate.values
        following = _reweighted(objective, samples_of(objective, values))
        sizes, later = _sizes(objective), _sizes(following)
        if np.allclose(sizes, later, rtol=_SETTLED, atol=0) or _only_wanders(earlier, sizes, later):
            return objective, estimate
        earlier = sizes
        if estimate.converged and not slow and _is_only_described(objective, following):
            return following, estimate
        objective, before = following, objective
    estimate.converged = False
    estimate.trouble = (
        "The weights did not settle, for they and the fit kept moving each other. Give sigma in numbers, or describe "
        "the noise by a noise line in the mechanism."
    )
    return before, estimate


def _only_wanders(earlier: Floats | None, sizes: Floats, later: Floats) -> bool:
    """Whether the weights barely change, but no less than before. A constant on a plateau leaves them so unsteady."""
    if earlier is None or not np.allclose(sizes, later, rtol=_WANDERING, atol=0):
        return False
    scales = np.where(sizes != 0, np.abs(sizes), np.inf)
    return bool(np.nanmax(np.abs(later - sizes) / scales) >= np.nanmax(np.abs(sizes - earlier) / scales))


def _is_only_described(objective: Objective, following: Objective) -> bool:
    """Whether all that changed is the record of what `noise` lines give, which the loss takes from the mechanism.

    That record also sets how closely a fit converges, so it must not have overstated the signal.
    """
    if not any(group.likelihood.modelled for group in objective.noise.groups):
        return False
    same_loss = np.allclose(_sizes(objective, False), _sizes(following, False), rtol=_SETTLED, atol=0)
    return same_loss and objective.squared_norm <= _OVERSTATED * following.squared_norm


def _sizes(objective: Objective, modelled: bool = True) -> Floats:
    """All that a round may change, with or without the columns that have a `noise` line."""
    sigmas = [
        np.broadcast_to(1.0 if block.sigma is None else block.sigma, block.values.shape)[:, columns]
        for block in objective.study.blocks()
        for name, columns in columns_of(block).items()
        if modelled or not objective.noise.of(name).modelled
    ]
    own = [getattr(group.likelihood, name, 0.0) for group in objective.noise.groups for name in ("correlation", "gain")]
    return np.concatenate([*(each.ravel() for each in sigmas), own, [objective.noise.unit or 0.0]])


def _reweighted(objective: Objective, samples: list[Sample], first: bool = False) -> Objective:
    noise, samples = _with_floors(objective, samples)
    groups = []
    sigmas: dict[tuple[int, str], Floats] = {}
    for (names, likelihood), sample in zip(noise.groups, samples, strict=True):
        with np.errstate(all="ignore"):
            if first and likelihood.modelled:
                likelihood, sample = _typical(likelihood, sample)
            likelihood = likelihood.estimated(sample)
            for piece in sample.pieces:
                sigmas[piece.experiment, piece.name] = likelihood.sigma(piece)
        if likelihood.count and not (likelihood.fixed and likelihood.takes_sigma):
            _refuse_degenerate(sample, [sigmas[piece.experiment, piece.name] for piece in sample.pieces])
        groups.append(Group(names, likelihood))
    unit = noise.unit
    if noise.estimates_unit:
        if samples[0].freedom < _LEAST_FREEDOM:
            raise FitError(
                "The readings are too few to show their own noise, so they cannot be weighed against the values "
                "that are known to ± something. Give the noise with sigma and absolute_sigma."
            )
        squares = sum(float(groups[0].likelihood.squares(piece).sum()) for piece in samples[0].pieces)
        unit = max(squares / samples[0].freedom, _EXACT**2 * objective.squared_norm / objective.points)
    experiments = [replace(run) for run in objective.experiments]
    for index, run in enumerate(experiments):
        for kind, block in (("table", run.table), ("spectra", run.spectra)):
            if block is None:
                continue
            parts = {name: sigmas[index, name] for name in columns_of(block)}
            sigma = np.empty((max(map(len, parts.values())), block.values.shape[1]))
            for name, columns in columns_of(block).items():
                sigma[:, columns] = parts[name]
            sigma = np.where((sigma > 0) & (sigma < np.inf), sigma, 1.0)  # as where nothing was read
            setattr(run, kind, block if block.sigma is None and (sigma == 1).all() else replace(block, sigma=sigma))
    return objective.replaced(experiments, replace(noise, groups=tuple(groups), unit=unit))


def _with_floors(objective: Objective, samples: list[Sample]) -> tuple[Noise, list[Sample]]:
    noise = objective.noise
    if all(block.shares is None for block in objective.study.blocks()):
        return noise, samples

    def block_of(piece: Piece) -> Any:
        run = objective.experiments[piece.experiment]
        return run.spectra if piece.name == SPECTRA else run.table

    relative: dict[str, list[Piece]] = {}
    for piece in (piece for sample in samples for piece in sample.pieces):
        likelihood = noise.of(piece.name)
        if shares_of(block_of(piece), piece.name).any() and likelihood.takes_sigma and not likelihood.modelled:
            relative.setdefault(piece.name, []).append(piece)
    with np.errstate(all="ignore"):
        floors = {name: floor_of(pieces, name in noise.floors) for name, pieces in relative.items()}
    noise = replace(noise, floors={name: floor for name, floor in floors.items() if floor > 0})

    def restated(piece: Piece) -> Piece:
        stated = stated_sigma(block_of(piece), piece.name, piece.fitted, noise)
        return piece._replace(stated=stated) if piece.name in noise.floors else piece

    return noise, [sample._replace(pieces=list(map(restated, sample.pieces))) for sample in samples]


def _typical(likelihood: Likelihood, sample: Sample) -> tuple[Likelihood, Sample]:
    """One deviation for a column whose `noise` line has no values yet."""
    pieces = [piece._replace(stated=np.ones((1, 1))) for piece in sample.pieces]
    ratios = np.concatenate([(likelihood.standardised(piece)[piece.freedom > 0]) for piece in pieces])
    ratios = ratios[np.isfinite(ratios)]
    scale = (math.sqrt(ratios @ ratios / len(ratios)) if len(ratios) else 0.0) or 1.0
    pieces = [piece._replace(stated=np.full((1, 1), scale)) for piece in pieces]
    return replace(likelihood, scale=scale), sample._replace(pieces=pieces)


def _refuse_degenerate(sample: Sample, sigmas: list[Floats]) -> None:
    what = "The spectra" if sample.names == (SPECTRA,) else f"Column {', '.join(sample.names[:6])}"
    uncensored = (p.freedom > 0 if p.censored is None else (p.freedom > 0) & (p.censored == 0) for p in sample.pieces)
    if sum(map(np.count_nonzero, uncensored)) < _FEWEST_READINGS or not sample.freedom > 0.01:
        raise FitError(f"{what} has too few readings to estimate its variance from. Give it a sigma instead.")
    largest = max(np.nanmax(np.abs(piece.observed)) for piece in sample.pieces)
    if not max(np.nanmax(each) for each in sigmas) > _EXACT * largest:
        raise FitError(f"{what} is fitted exactly, so its variance cannot be estimated. Give it a sigma instead.")
