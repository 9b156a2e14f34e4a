"""Spectra that the user supplies: known ones, starting ones, a blank."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError, OptionError
from kinsym.base.options import DEFAULTS, Options
from kinsym.base.text import did_you_mean
from kinsym.data import headings
from kinsym.data.experiment import Source, Vocabulary
from kinsym.data.match.columns import look_up
from kinsym.data.measurements import Data, float_array
from kinsym.data.read import files, reading_options
from kinsym.data.read.reader import read_curves

# What a fit exports beside its species. These belong to one experiment, and the next fit finds its own.
_NOT_A_SPECIES = re.compile(r"(artefact'{0,2}|baseline)(@.*| [(\[].*)?")


@dataclass
class SpectrumLoader:
    """Puts spectra on the data's wavelengths, reading each file once."""

    options: Options = DEFAULTS
    sources: list[Source] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # in the headings of what `by_species` last gave
    _read: dict[Any, tuple[Floats, list[tuple[str, Floats]]]] = field(default_factory=dict)

    def by_species(
        self, given: Any, species: Sequence[str], wavelengths: Floats, grids: Sequence[Floats], option: str
    ) -> dict[str, Floats]:
        """`grids` are the wavelengths that a bare array may be on; its length picks one."""
        vocabulary = Vocabulary(tuple(species), (), tuple(species), ())

        def named(heading: str) -> str | None:
            found = look_up(heading, vocabulary) or look_up(heading, vocabulary, True)
            return found[0] if found else None

        if isinstance(given, Mapping) and not any(headings.is_axis(str(key)) for key in given):
            offered = [(str(key), item) for key, item in given.items()]
        else:
            tables = map(self._curves, given if isinstance(given, list | tuple) and given else [given])
            offered = [(heading, (axis, curve)) for axis, curves in tables for heading, curve in curves]
        spectra = {}
        self.units = {}
        for heading, item in offered:
            if (name := named(heading)) is None and _NOT_A_SPECIES.fullmatch(heading) and len(offered) > 1:
                continue
            if name is None:
                hint = did_you_mean(heading, species) or " Head each column with its species, or give A=file.csv."
                raise OptionError(f"{option} has a spectrum for '{heading}', which is not a species.{hint}")
            if name in spectra:
                raise OptionError(f"{option} has two spectra for {name}. Keep one.")
            titles = [heading]
            if isinstance(item, Mapping) and all(isinstance(key, Real) for key in item):
                item = (list(item), list(item.values()))
            elif _is_table(item):
                axis, curves = self._curves(item)
                own = [(title, curve) for title, curve in curves if len(curves) == 1 or named(title) == name]
                item = (axis, own[0][1]) if len(own) == 1 else item
                titles += [title for title, _ in own]
            stated = (headings.name_and_unit(title)[1] for title in titles if title not in (name, f"[{name}]"))
            if unit := next(filter(None, stated), None):
                self.units[name] = unit
            spectra[name] = self.one(item, wavelengths, grids, f"The {option} spectrum of {name}")
        return spectra

    def one(self, given: Any, wavelengths: Floats, grids: Sequence[Floats], what: str) -> Floats:
        if _is_table(given):
            axis, curves = self._curves(given)
            if len(curves) != 1:
                raise DataError(f"{what} must be one spectrum, but {len(curves)} were given. Keep one.")
            return _interpolate(axis, curves[0][1], wavelengths, what)
        array = float_array(given, what)
        if np.isinf(array).any() or np.isnan(array).all():
            raise DataError(f"{what} must hold finite numbers.")
        if array.ndim == 0:
            return np.full(len(wavelengths), float(array))
        if array.ndim == 2 and 2 in array.shape:
            axis, curve = array if len(array) == 2 else array.T
            return _interpolate(axis, curve, wavelengths, what)
        for grid in grids:
            if array.shape == grid.shape:
                return array if np.isnan(grid).all() else _interpolate(grid, array, wavelengths, what)
        raise DataError(
            f"{what} has the shape {array.shape}, but the data have {len(grids[0])} wavelengths. "
            "Give a value for each, or a pair (wavelengths, values)."
        )

    def _curves(self, given: Any) -> tuple[Floats, list[tuple[str, Floats]]]:
        key = files.path_of(given) if files.is_path(given) else id(given)
        if key not in self._read:
            axis, curves, origin = read_curves(given, reading_options(self.options))
            self._read[key] = axis, curves
            if files.is_path(given):
                notes = [*origin.notes, "Interpolated linearly to the data's wavelengths."]
                self.sources.append(Source(origin.name, origin.sha256, notes))
        return self._read[key]


def _is_table(given: Any) -> bool:
    if isinstance(given, str) and not os.path.exists(given):
        return headings.quantity(given) is None
    if files.is_path(given) or isinstance(given, Data | Mapping) or hasattr(given, "columns"):
        return True
    # A pandas Series by wavelength, as against one that is only numbered from 0.
    return hasattr(given, "to_frame") and len(given) > 0 and given.index[0] != 0


def _interpolate(axis: Floats, curve: Floats, wavelengths: Floats, what: str) -> Floats:
    if np.isnan(wavelengths).any():
        raise DataError(f"{what} cannot be used, as the data state no wavelength. Head the column with it: 420.")
    present = ~np.isnan(axis + curve)
    axis, which = np.unique(axis[present], return_inverse=True)
    if not axis.size:
        raise DataError(f"{what} holds no values.")
    curve = np.bincount(which, curve[present]) / np.bincount(which)
    rounding = 1e-9 * np.abs(axis).max()
    if wavelengths.min() < axis[0] - rounding or wavelengths.max() > axis[-1] + rounding:
        raise DataError(
            f"{what} covers {axis[0]:g} to {axis[-1]:g}, but is needed from {wavelengths.min():g} to "
            f"{wavelengths.max():g} (with the margin of any smoothing), and is never extrapolated. "
            "Narrow the fit with wavelengths."
        )
    return np.interp(wavelengths, axis, curve)
