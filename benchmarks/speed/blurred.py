"""Spectra of four states in a row, seen through a Gaussian response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

from benchmarks.speed.named_fit import NamedFit
from kinsym.base.arrays import Floats

CHAIN = "s1 -> s2 -> s3 -> s4 -> 0\n[s1]0 = 1\n"
RATES = "k1", "k2", "k3", "k4"
CHIRP = "d1", "d2", "d3"
MIDDLE = 550.0  # the chirp is a polynomial in the distance from this wavelength, in hundreds


@dataclass(eq=False)
class BlurredFit(NamedFit):
    times: Floats
    wavelengths: Floats
    values: Floats
    backsweep: float | None = None

    @property
    def chirped(self) -> bool:
        return CHIRP[0] in self.starts

    def decays(self, values: Mapping[str, float]) -> Floats:
        """Wavelengths x times x rates, or 1 x times x rates. With free spectra, these fit exactly as the states do."""
        distance = (self.wavelengths - MIDDLE) / 100 if self.chirped else np.zeros(1)
        centres = np.polynomial.polynomial.polyval(distance, [values.get(name, 0.0) for name in ("centre", *CHIRP)])
        x = (self.times - centres[:, None])[..., None]
        k, width = np.array([values[name] for name in RATES]), values["width"]
        decays = np.exp((k * width) ** 2 / 2 - k * x + log_ndtr(x / width - k * width))
        if period := self.backsweep:
            decays += (np.exp(-k * (x + period)) + np.exp(-k * (period / 2 - x))) / -np.expm1(-k * period)
        return decays

    def residuals(self, values: Mapping[str, float]) -> Floats:
        basis = np.linalg.qr(self.decays(values))[0]
        columns = self.values.T[..., None]
        return columns - basis @ (basis.transpose(0, 2, 1) @ columns)

    def spectra_at(self, values: Mapping[str, float]) -> Floats:
        amplitudes = np.linalg.pinv(self.decays(values)) @ self.values.T[..., None]
        return np.linalg.solve(_shares(values).T, amplitudes[..., 0].T)

    def simulate(self, truth: Mapping[str, float], spectra: Floats, noise: float) -> None:
        """`spectra` are the states', as wavelengths x states."""
        amplitudes = spectra @ _shares(truth)
        exact = (self.decays(truth) @ amplitudes[..., None])[..., 0].T
        self.values = np.ascontiguousarray(np.random.default_rng(4).normal(exact, noise))


def _shares(values: Mapping[str, float]) -> Floats:
    """Of each decay in each state, as states x rates."""
    k = np.array([values[name] for name in RATES])
    modes = np.linalg.eig(np.diag(-k) + np.diag(k[:-1], -1))
    vectors = modes.eigenvectors[:, np.argsort(modes.eigenvalues)]  # the rates fall along the row
    return vectors * np.linalg.inv(vectors)[:, 0]


def _bands(wavelengths: Floats, centres: list[float], width: float) -> Floats:
    return np.exp(-(((wavelengths[:, None] - centres) / width) ** 2))


def photosystem(folder: Path | None) -> BlurredFit:
    """Streak camera data from the folder's data.csv, with time down and wavelengths across; or else simulated ones."""
    scheme = CHAIN + "response gaussian(centre, width), backsweep 13200"
    starts = {"k1": 0.2, "k2": 0.06, "k3": 0.02, "k4": 2e-4, "centre": -83.0, "width": 1.5}
    if folder:
        table = np.genfromtxt(folder / "data.csv", delimiter=",")
        times, wavelengths, values = table[1:, 0].copy(), table[0, 1:].copy(), table[1:, 1:].copy()
    else:
        times, wavelengths, values = np.linspace(-101, 99.5, 923), np.linspace(626, 789, 49), np.empty(0)
    name = f"Photosystem I {len(times)} x {len(wavelengths)}, {'measured' if folder else 'simulated'}"
    work = BlurredFit(name, scheme, starts, times, wavelengths, values, backsweep=13200.0)
    if not folder:
        truth = {"k1": 0.225, "k2": 0.068, "k3": 0.0212, "k4": 1.6e-4, "centre": -83.85, "width": 1.61}
        work.simulate(truth, _bands(wavelengths, [688, 705, 722, 680], 22) * [5000, 3500, 2500, 150], noise=44)
    return work


def chirped() -> BlurredFit:
    terms = (f"{name}*((wavelength - {MIDDLE:g})/100)^{power}" for power, name in enumerate(CHIRP, 1))
    scheme = CHAIN + f"response gaussian(centre + {' + '.join(terms)}, width)"
    names = *RATES, "centre", "width", *CHIRP
    starts = dict(zip(names, [2.0, 0.2, 0.02, 1e-3, 0.28, 0.08, 0.3, -0.05, 0.01], strict=True))
    truth = dict(zip(names, [2.5, 0.3, 0.01, 8e-4, 0.3, 0.06, 0.35, -0.08, 0.012], strict=True))
    times, wavelengths = np.r_[np.linspace(-1, 3, 161), np.geomspace(3.1, 3000, 174)], np.linspace(420, 765, 346)
    work = BlurredFit("Cubic chirp 335 x 346, simulated", scheme, starts, times, wavelengths, np.empty(0))
    spectra = _bands(wavelengths, [480, 540, 620, 700], 50) - _bands(wavelengths, [600, 650, 470, 520], 30) / 2
    work.simulate(truth, spectra, noise=0.005)
    return work
