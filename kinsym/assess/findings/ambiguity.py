"""Other answers that fit as well: twin solutions, other optima, and pure spectra that are not unique.

Twins come from `optimise.twins`, and other optima from the search. The pure spectra are unique only if the
concentrations, as columns over time, are linearly independent; otherwise the data are rank deficient.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kinsym.assess.fit import Finding, Fit
from kinsym.base.arrays import Flags, Floats
from kinsym.base.text import listed
from kinsym.objective.spectra.mixture import Mixture
from kinsym.optimise.coordinates import coordinates_of, names_outside
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.processes import processes_of
from kinsym.optimise.rank import span_of
from kinsym.optimise.twins import SAME, exchanged_twins, negative_share

_MOST_TWINS = 5  # that are counted; past that the message says "at least"
_MOST_RIVALS = 3  # that are spelled out
_MOST_NAMES = 8
_APART = 2  # standard errors: outside the 95 % interval


def twin_solutions(fit: Fit) -> Iterator[Finding]:
    symmetric = fit.options.prior is None
    exchanged = exchanged_twins(fit.objective, fit.estimate, _MOST_TWINS + 1) if symmetric else []
    distinct = [each for each in exchanged if _differing(fit, each).any()]
    twins = [each for each in distinct if not _is_relabelled(fit, each.values)]
    if twins:
        yield Finding("twin-solution", _of_twins(fit, twins))
    shown = [fit.estimate, *distinct]
    rivals = list[Estimate]()
    for rival in fit.estimate.rivals if len(distinct) <= _MOST_TWINS else []:
        if _is_new(fit, rival, shown) and all(_apart(fit, rival.values, each.values).any() for each in rivals):
            rivals.append(rival)
    if rivals:
        yield Finding("twin-solution", _of_rivals(fit, rivals))


def _is_new(fit: Fit, rival: Estimate, shown: list[Estimate]) -> bool:
    """Not if each run has the values of one of those shown, as when one well of a plate has its twin's."""
    apart = np.array([_apart(fit, rival.values, each.values) for each in shown])
    return any(apart[:, own].any(axis=1).all() for own in fit.objective.parameters.of_experiment)


def _is_relabelled(fit: Fit, twin: Floats) -> bool:
    """Whether it is the same solution with two terms or species under each other's names."""
    objective = fit.precise
    states = len(objective.system.kernels.states)
    if not states:
        processes = processes_of(objective.system)
        changed = np.abs(twin - fit.values) > SAME * np.abs(fit.values)
        rates = set().union(*processes.names()) & set(np.array(objective.parameters.quantities)[changed])
        permuted = np.allclose(np.sort(twin), np.sort(fit.values), SAME, 0)
        return permuted or rates.isdisjoint(names_outside(processes.mechanism, processes.exponentials))
    here, there = (
        np.concatenate([each.values[:, :states] for each in objective.trajectories(values, derivatives=False)])
        for values in (fit.values, twin)
    )
    slack = SAME * np.abs(here).max(axis=0)
    if (np.abs(here - there) <= slack).all():
        return False
    return all((np.abs(there - here[:, [k]]) <= slack[k]).all(axis=0).any() for k in range(states))


def _differing(fit: Fit, other: Estimate) -> Flags:
    coordinates = coordinates_of(fit.objective, fit.values)
    sizes = np.maximum(np.abs(coordinates.sizes), np.abs(coordinates.sizes_at(other.values)))
    return (np.abs(other.values - fit.values) > SAME * sizes) & ~fit.covariance.in_valley


def _apart(fit: Fit, one: Floats, other: Floats) -> Flags:
    """By more than the errors already admit. What has no error is reported as undetermined, and does not count."""
    return np.abs(one - other) > np.maximum(_APART * fit.errors, SAME * np.maximum(np.abs(one), np.abs(other)))


def _settings(fit: Fit, values: Floats, which: Flags, most: int = _MOST_NAMES) -> str:
    settings = [f"{fit.names[j]} = {values[j]:.4g}" for j in np.flatnonzero(which)]
    return ", ".join(settings[:most]) + (", ..." if len(settings) > most else "")


def _side_by_side(fit: Fit, others: list[Estimate], differing: list[Flags]) -> tuple[list[str], str]:
    """The values of each, and the reported ones. Where there are many, each has only those in which it differs."""
    if (anywhere := np.any(differing, axis=0)).sum() <= _MOST_NAMES:
        differing = [anywhere] * len(others)
    named = np.any([which & (which.cumsum() <= _MOST_NAMES) for which in differing], axis=0)
    settings = [_settings(fit, other.values, which) for other, which in zip(others, differing, strict=True)]
    return settings, _settings(fit, fit.values, named, len(named)) + ", ..." * bool((anywhere & ~named).any())


def _of_twins(fit: Fit, twins: list[Estimate]) -> str:
    differing = [_differing(fit, twin) for twin in twins[:2]]
    settings, reported = _side_by_side(fit, twins[:2], differing)
    others = "; ".join(settings)
    more = len(twins) - 2
    if len(twins) == 1:
        opening = f"A twin solution with the rates exchanged fits equally well: {others}"
    else:
        rest = "" if not more else f"; and {'at least ' * (len(twins) > _MOST_TWINS)}{more} more"
        opening = f"Twin solutions with the rates exchanged fit equally well: {others}{rest}"
    runs = fit.objective.parameters.of_experiment
    moved = [differing[0][own].sum() for own in runs]
    # Spectra, and values that two runs share, would have to be exchanged in all at once.
    separate = not fit.objective.mixtures and np.count_nonzero(moved) > 1 and sum(moved) == differing[0].sum()
    each = " Each run may have its twin's values, whatever the others have." * bool(separate)
    return f"{opening} (reported: {reported}).{each} {_how_to_choose(fit, twins)}"


def _how_to_choose(fit: Fit, twins: list[Estimate]) -> str:
    if not fit.objective.mixtures:
        return (
            "These data cannot say which rate belongs to which step. Measure another species, or fix or bound a "
            "parameter from what you know."
        )
    here, *there = (
        [name for name, share in negative_share(fit.objective, each.values).items() if share]
        for each in [fit.estimate, *twins]
    )
    if here and not all(there):
        return (
            f"The reported spectrum of {listed(here)} is partly negative, and a twin's is not: "
            "that twin is the likelier. "
            "Start from its values, or leave the starts to kinsym with '?'."
        )
    if not here and all(there):
        twin = "The twin" if len(twins) == 1 else "Every twin"
        names = listed(list(dict.fromkeys(name for each in there for name in each)), last="or")
        return f"{twin} needs a partly negative spectrum for {names}, so the reported solution is the likelier."
    return (
        "Only the pure spectra differ, and their signs do not decide. Give an intermediate's spectrum with known, "
        "or measure one step on its own."
    )


def _of_rivals(fit: Fit, rivals: list[Estimate]) -> str:
    shown = rivals[:_MOST_RIVALS]
    settings, reported = _side_by_side(fit, shown, [_apart(fit, each.values, fit.values) for each in shown])
    others = "; ".join(f"{text}, sum of squares {each.loss:.5g}" for text, each in zip(settings, shown, strict=True))
    count = "Another optimum fits" if len(rivals) == 1 else f"{len(rivals)} other optima fit"
    return (
        f"{count} about as well: {others} (reported: {reported}, sum of squares {fit.ssq:.5g}). "
        "The errors describe only the one reported. Bound a parameter from what you know, measure another species, "
        "or add a run under other conditions."
    )


def spectra_not_unique(fit: Fit) -> Iterator[Finding]:
    objective = fit.precise
    messages = dict[str, list[str]]()
    for mixture, projection in zip(objective.mixtures, fit.projections, strict=True):
        for message in _of_mixture(fit, mixture, projection.columns[:, : mixture.unknown]):
            messages.setdefault(message, []).extend(
                objective.experiments[part.experiment].name for part in mixture.parts
            )
    for message, runs in messages.items():
        where = f"In {listed(runs, 4)}: " if len(runs) < len(objective.experiments) else ""
        yield Finding("spectra-not-unique", where + message)


def _of_mixture(fit: Fit, mixture: Mixture, columns: Floats) -> Iterator[str]:
    names = np.array(mixture.names[: mixture.unknown], dtype=object)
    whole = span_of(columns)
    absent = ~whole.inverse.any(axis=1)
    # It is told of the wavelengths that are worst off. A species is not in question where it is dark.
    free = [~absent] if mixture.dark is None else ~np.unique(mixture.dark, axis=0) & ~absent
    spans = [whole] if mixture.dark is None else [span_of(columns * each) for each in free]
    lacking = [int(each.sum()) - span.orthonormal.shape[1] for each, span in zip(free, spans, strict=True)]
    worst = int(np.argmax(lacking))
    if (mixed := ~spans[worst].determined & free[worst]).any():
        settled = " A dark range settles them only at its own wavelengths." * (min(lacking) < lacking[worst])
        yield _of_mixed(fit, names[mixed].tolist(), lacking[worst]) + settled
    if species := [name for name in names[absent] if name not in mixture.artefacts]:
        yield (
            f"The data hold no spectrum of {listed(species, last='or')}, whose concentration "
            f"{'never changes' if fit.options.reference is not None else 'is zero throughout'}. "
            "Check the initial concentrations, or name such species as dark."
        )
    if len(species) < absent.sum():
        yield "The data hold no spectrum of the artefact, for no reading lies within the pulse. Leave artefact out."


def _of_mixed(fit: Fit, names: list[str], lacking: int) -> str:
    independent = len(names) - lacking
    number = "one" if lacking == 1 else lacking
    spectra = "its spectrum" if lacking == 1 else "their spectra"
    constants = "" if fit.covariance.undetermined.any() else " The rate constants are not affected."
    if fit.options.reference is not None:
        constants += " With a reference subtracted, only differences between spectra are left."
    return (
        f"The spectra of {listed(names, _MOST_NAMES)} are not unique: their concentrations are tied to each other, "
        f"so the data show only {independent} mixture{'s' * (independent != 1)} of these {len(names)}.{constants} "
        f"Name {number} of them as dark or give {spectra} "
        "with known, or add a run with the initial concentrations in other proportions."
    )
