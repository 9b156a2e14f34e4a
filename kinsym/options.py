"""Every option of a fit. Each has one name as a keyword, a flag and a study key."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    # Estimating
    method: str = "gauss-newton"
    derivatives: str = "exact"
    solver: str = "auto"  # auto, integrate, explicit, stiff
    rtol: float = 1e-8
    max_iterations: int | None = None
    starts: int | None = None
    seed: int = 0
    intervals: str = "linear"
    samples: int = 200
    set: dict[str, float] | None = None
    # Weights
    sigma: Any = None
    absolute_sigma: bool = False
    # What is known about the spectra
    dark: tuple[str, ...] = ()
    known: Any = None
    nonnegative: bool = False
    path_length: float = 1.0
    baseline: str | None = None  # shared (True), each
    separate_spectra: bool = False
    # Successive Bayesian estimation, and AGDC
    order: str = "direct"
    passes: int = 1
    prior: Any = None
    prior_type: int = 1
    series: str = "auto"  # auto, wavelength, experiment
    absorptivities: Any = None
    # Preparing
    wavelengths: tuple[float, float] | None = None
    time_window: tuple[float, float] | None = None
    reference: Any = None
    smooth: int | None = None
    spectral_derivative: int = 0
    # Reading
    times: Any = None
    time_unit: str | None = None
    # Running many fits
    workers: int | None = None
    executor: Any = None
    scheduler: str | None = None
    progress: bool | None = None
