"""What is assumed of the pure spectra."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats
from kinsym.base.text import listed
from kinsym.data.prepare.ranges import within

ARTEFACTS = "artefact", "artefact'", "artefact''"


class DarkRange(NamedTuple):
    species: str
    low: float
    high: float


class SpectralModel(NamedTuple):
    """Species that have one spectrum are dark together."""

    dark: tuple[str, ...] = ()
    baseline: str | None = None
    nonnegative: bool = False
    separate: bool = False
    differences: bool = False  # a reference was subtracted or a derivative taken, so a negative value is no fault
    dark_ranges: tuple[DarkRange, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()  # of species that have one spectrum. None is in two
    artefact: int = 0  # its number of terms
    chirped: bool = False

    def group_of(self, species: str) -> tuple[str, ...]:
        return next((group for group in self.groups if species in group), (species,))

    def is_dark(self, species: str, wavelengths: Floats) -> Flags:
        """By its ranges, at each wavelength."""
        dark = np.zeros(len(wavelengths), dtype=bool)
        for each in self.dark_ranges:
            if each.species in self.group_of(species):
                dark |= within(wavelengths, each.low, each.high)
        return dark

    @property
    def remarks(self) -> list[str]:
        """For the report: the assumptions that its list of species does not show."""
        shared = [f"{listed(group)} are taken to have one spectrum." for group in self.groups]
        return shared + [f"{name} is taken as dark from {low:g} to {high:g}." for name, low, high in self.dark_ranges]

    @property
    def by_wavelength(self) -> str:
        """What gives each wavelength columns of its own, if anything does."""
        return "chirp" if self.chirped else "a species that is dark over a range" if self.dark_ranges else ""
