"""What the options assume of the pure spectra, and the assumptions that cannot hold together."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kinsym.base.errors import FitError, OptionError
from kinsym.base.option_values import name_and_range
from kinsym.base.options import Options
from kinsym.data.experiment import Spectra, Study
from kinsym.data.prepare.ranges import within
from kinsym.language.mechanism import Mechanism
from kinsym.objective.spectra.model import ARTEFACTS, DarkRange, SpectralModel


def spectral_model(options: Options, mechanism: Mechanism, study: Study) -> SpectralModel:
    """The options name species in the mechanism's own spelling."""
    differences = bool(options.spectral_derivative or options.background) or options.reference is not None
    model = SpectralModel(options.dark, options.baseline, options.nonnegative, options.separate_spectra, differences)
    if not (options.dark or options.same_spectrum or options.artefact or mechanism.response):
        return model
    model = model._replace(
        groups=_joined(options.same_spectrum, mechanism.species),
        artefact=options.artefact,
        chirped=_is_chirped(mechanism),
    )
    entries = [(entry, None) if entry in mechanism.species else name_and_range(entry) for entry in options.dark]
    model = model._replace(
        dark=tuple(each for name, where in entries if not where for each in model.group_of(name)),
        dark_ranges=tuple(DarkRange(name, *where) for name, where in entries if where),
    )
    blocks = [run.spectra for run in study.experiments if run.spectra]
    _check_ranges(model, blocks)
    for spectra in blocks:
        _check_known(model, spectra)
    if model.artefact:
        _check_artefact(mechanism)
    if model.chirped:
        _check_chirp(options, mechanism, study)
    return model


def _is_chirped(mechanism: Mechanism) -> bool:
    if mechanism.response is None:
        return False
    from kinsym.solve.response import has_chirp

    return has_chirp(mechanism)


def _joined(groups: Iterable[Iterable[str]], species: Iterable[str]) -> tuple[tuple[str, ...], ...]:
    """a=b and b=c are a=b=c. Each is in the mechanism's order."""
    apart: list[set[str]] = []
    for group in map(set, groups):
        linked = [other for other in apart if other & group]
        apart = [other for other in apart if other not in linked] + [group.union(*linked)]
    return tuple(tuple(name for name in species if name in group) for group in apart)


def _check_ranges(model: SpectralModel, blocks: list[Spectra]) -> None:
    for name, low, high in model.dark_ranges:
        if not any(within(spectra.wavelengths, low, high).any() for spectra in blocks):
            raise OptionError(
                f"dark has {name} from {low:g} to {high:g}, but no wavelength that is fitted lies there. "
                "Correct the range, or leave it out."
            )


def _check_known(model: SpectralModel, spectra: Spectra) -> None:
    dark = {*model.dark, *(each.species for each in model.dark_ranges)}
    for name, spectrum in spectra.known.items():
        for other in model.group_of(name):
            if other == name and name in dark and name not in model.dark:
                raise OptionError(f"{name} is dark over a range and also has a known spectrum. Keep one of the two.")
            if other != name and other in dark:
                raise OptionError(
                    f"same_spectrum gives {other} the known spectrum of {name}, but dark names one of them too. "
                    "Keep one of the two."
                )
            if not np.array_equal(spectra.known.get(other, spectrum), spectrum, equal_nan=True):
                raise OptionError(
                    f"same_spectrum joins {name} and {other}, but their known spectra differ. Give only one of them."
                )


def _check_artefact(mechanism: Mechanism) -> None:
    if mechanism.response is None or mechanism.response.width is None:
        raise OptionError(
            f"artefact has the shape of a Gaussian response, and {mechanism.source} has none. "
            "Add a line such as 'response gaussian(centre, width)', or leave artefact out."
        )
    if taken := [name for name in ARTEFACTS if name in mechanism.species]:
        raise OptionError(f"artefact gives a spectrum the name {taken[0]}, which a species has. Rename that species.")


def _check_chirp(options: Options, mechanism: Mechanism, study: Study) -> None:
    cause = f"{mechanism.source}: the response depends on the wavelength"
    for run in study.experiments:
        if run.table:
            raise FitError(
                f"{cause}, and the column '{run.table.names[0]}' of {run.name} has none. "
                "Fit spectra alone, or take wavelength out of the response."
            )
        if run.spectra and np.isnan(run.spectra.wavelengths).any():
            raise FitError(
                f"{cause}, and {run.name} states none. Head its column with the wavelength, "
                "or take wavelength out of the response."
            )
    if options.spectral_derivative:
        raise OptionError(
            f"{cause}, so a derivative along the wavelength is no mixture of pure spectra: it also holds the rise. "
            "Leave out spectral_derivative."
        )
