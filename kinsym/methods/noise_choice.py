"""The registry of likelihoods, and the noise that the options and the mechanism name."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import OptionError
from kinsym.base.options import Options
from kinsym.base.text import did_you_mean
from kinsym.data.experiment import Study
from kinsym.data.prepare.weights import is_estimated
from kinsym.language.mechanism import Mechanism
from kinsym.objective.noise import SPECTRA, Group, Noise, columns_of
from kinsym.objective.noise.correlated import Correlated
from kinsym.objective.noise.estimated import ByWavelength
from kinsym.objective.noise.flicker import Flicker
from kinsym.objective.noise.laplace import Laplace, LogLaplace
from kinsym.objective.noise.likelihood import Likelihood
from kinsym.objective.noise.lognormal import Lognormal
from kinsym.objective.noise.poisson import Poisson
from kinsym.objective.noise.proportional import Proportional
from kinsym.objective.noise.robust import Robust
from kinsym.objective.parameters import Parameters

LIKELIHOODS = {each.name: each for each in (Likelihood, Proportional, Poisson, Correlated, Robust, Flicker)}
_DISTRIBUTIONS = {"normal": Likelihood, "lognormal": Lognormal, "laplace": Laplace, "loglaplace": LogLaplace}
_PLAIN = {known: Noise(known_scale=known) for known in (False, True)}
_FIRST_UNIT = 1e-6  # of the readings' mean square: a variance to begin from, at which the readings outweigh the priors


def noise_of(options: Options, mechanism: Mechanism, study: Study, parameters: Parameters) -> Noise:
    """With its own parameters still to be estimated. 'auto' counts as white here."""
    priors = parameters.prior_count > 0
    estimate = is_estimated(options.sigma)
    special = any(block.shares is not None or block.censored is not None for block in study.blocks())
    if options.noise in ("white", "auto") and not (estimate or special or priors or mechanism.noise):
        return _PLAIN[options.absolute_sigma]
    readings = _readings(study)
    limited = {
        name for name, blocks in readings.items() if any(marks is not None and marks.any() for _, marks in blocks)
    }
    members: dict[tuple[type[Likelihood], str], list[str]] = {}
    for name, word in _words(options.noise, list(readings), mechanism).items():
        law = mechanism.noise.get(name)
        kind = _DISTRIBUTIONS[law.distribution] if law else LIKELIHOODS.get(word, Likelihood)
        if estimate and name == SPECTRA and kind is Likelihood:
            kind = ByWavelength
        own = law or estimate or (isinstance(options.noise, Mapping) and word not in ("white", "auto"))
        members.setdefault((kind, name if own or (name == SPECTRA and not kind.takes_sigma) else ""), []).append(name)
    if options.absolute_sigma and not any(kind.takes_sigma for kind, _ in members):
        raise OptionError(f"absolute_sigma cannot apply: noise='{next(iter(members))[0].name}' takes no sigma.")
    # One Gaussian group leaves its scale to the variance, so that the sum of squares keeps the data's units.
    pooled = len(members) == 1 and not (estimate or limited or set(mechanism.noise) & set(readings))
    groups = []
    for (kind, _), names in members.items():
        modelled = names[0] in mechanism.noise
        fixed = options.absolute_sigma or modelled or not kind.takes_sigma or (pooled and kind.gaussian)
        likelihood = kind(fixed=fixed, modelled=modelled, censored=not limited.isdisjoint(names))
        _check(likelihood, names, readings, options)
        if (modelled or not kind.takes_sigma) and not study.weighed_by_range.isdisjoint(names):
            raise OptionError(
                f"{likelihood.source} gives each reading its weight, so weight or time_weight cannot. Keep one."
            )
        groups.append(Group(tuple(names), likelihood))
    estimated = any(group.likelihood.count for group in groups) or bool(mechanism.noise_parameters())
    likelihood = groups[0].likelihood
    if pooled and likelihood.gaussian and likelihood.takes_sigma and not options.absolute_sigma:
        mean_square = np.mean(
            [np.nanmean((b.values / (1 if b.sigma is None else b.sigma)) ** 2) for b in study.blocks()]
        )
        return Noise(tuple(groups), unit=_FIRST_UNIT * float(mean_square) if priors else None, estimates_unit=priors)
    return Noise(tuple(groups), known_scale=not estimated, unit=1.0)


def _readings(study: Study) -> dict[str, list[tuple[Floats, Floats | None]]]:
    """By column, each experiment's values and their marks for limits."""
    found: dict[str, list[tuple[Floats, Floats | None]]] = {}
    for block in study.blocks():
        for name, columns in columns_of(block).items():
            marks = None if block.censored is None else block.censored[:, columns]
            found.setdefault(name, []).append((block.values[:, columns], marks))
    return found


def _words(given: str | Mapping[str, str], names: list[str], mechanism: Mechanism) -> dict[str, str]:
    """What the option says of each column."""
    if isinstance(given, str):
        if given not in ("white", "auto") and set(names) <= set(mechanism.noise):
            raise OptionError(
                f"noise='{given}' cannot apply: the mechanism's noise lines cover every column. Keep one."
            )
        spectral = given == Flicker.name and SPECTRA in names
        return {name: "white" if spectral and name != SPECTRA else given for name in names}
    words = dict.fromkeys(names, "white")
    for key, word in given.items():
        name = key if key in words else SPECTRA if key == "absorbance" else key.removeprefix("[").removesuffix("]")
        if name not in words:
            hint = did_you_mean(key, names) or f" They have {', '.join(names[:12])}."
            raise OptionError(f"noise names '{key}', but the data have no such column.{hint}")
        if name in mechanism.noise:
            raise OptionError(f"noise names '{key}', whose noise the mechanism already gives. Keep one of the two.")
        words[name] = word
    return words


def _check(
    likelihood: Likelihood, names: list[str], readings: dict[str, list[tuple[Floats, Floats | None]]], options: Options
) -> None:
    source = likelihood.source
    if likelihood.censored and not likelihood.takes_limits:
        raise OptionError(
            f"{source} cannot take readings beyond a limit, such as '<0.1'. List such cells under missing, or use "
            "noise='white' or 'proportional'."
        )
    for name in names:
        stated = name in options.sigma if isinstance(options.sigma, Mapping) else options.sigma is not None
        by_column = isinstance(options.noise, Mapping) or likelihood.modelled
        alone = isinstance(options.sigma, Mapping) or not by_column or len(readings) == 1
        if stated and alone and (likelihood.modelled or not likelihood.takes_sigma):
            raise OptionError(f"{source} gives the deviations of {name}, and so does sigma. Keep one of the two.")
        prepared = options.reference is not None or options.smooth or options.spectral_derivative
        if prepared and name == SPECTRA and likelihood.name == Poisson.name:
            raise OptionError(f"{source} needs the raw counts. Leave out reference, smooth and spectral_derivative.")
        for values, _ in readings[name]:
            likelihood.check(name, values)
