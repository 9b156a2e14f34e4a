"""The reaction of both spectroscopic papers, A -> B -> C with k = (1, 0.5), simulated without kinsym."""

from __future__ import annotations

import numpy as np

import kinsym

TRUTH = np.array([1.0, 0.5])


def model(k1: float = 1.5, k2: float = 0.3, initial: float = 1.0) -> kinsym.Model:
    return kinsym.parse(f"A -> B -> C\n[A]0 = {initial}\nk1 ~ {k1}\nk2 ~ {k2}")


def concentrations(times: np.ndarray) -> np.ndarray:
    (k1, k2), a = TRUTH, np.exp(-TRUTH[0] * times)
    b = k1 / (k2 - k1) * (a - np.exp(-k2 * times))
    return np.column_stack([a, b, 1 - a - b])


def pure_spectra(count: int) -> np.ndarray:
    """Two overlapping Gaussian bands for each species, scaled to a maximum of 1. The paper's own are not published."""
    position = np.linspace(0, 1, count)
    centres, heights = np.array([[0.08, 0.55], [0.3, 0.9], [0.7, 0.2]]), np.array([[1, 0.5], [1, 0.7], [1, 0.4]])
    spectra = (heights[:, :, None] * np.exp(-(((position - centres[:, :, None]) / 0.17) ** 2))).sum(axis=1)
    return spectra / spectra.max(axis=1, keepdims=True)


def simulated(times: np.ndarray, spectra: np.ndarray, noise: float, seed: int) -> kinsym.Data:
    exact = concentrations(times) @ spectra
    values = exact + np.random.default_rng(seed).normal(0, noise, exact.shape)
    return kinsym.Data(times, values, np.arange(1.0, spectra.shape[1] + 1))


def constants(result: kinsym.Result) -> np.ndarray:
    return np.array(list(result.values.values()))


def errors(result: kinsym.Result) -> np.ndarray:
    return np.array(list(result.errors.values()), dtype=float)
