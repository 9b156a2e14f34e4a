import numpy as np
import pytest

import kinsym

TIMES = np.linspace(0, 10, 21)
WAVELENGTHS = np.linspace(300, 500, 51)


@pytest.fixture
def table():
    """Simulated columns of a mechanism, at its starts unless `values` says otherwise."""

    def make(mechanism, columns, values=None, *, noise=0.01, times=TIMES, seed=0):
        model = kinsym.parse(mechanism)
        run = model.simulate(times, values, rtol=1e-11)
        signals = dict(zip(model.species, run.concentrations.T, strict=True)) | run.observables
        exact = np.column_stack([signals[name] for name in columns])
        return kinsym.Data(times, exact + noise * np.random.default_rng(seed).standard_normal(exact.shape), columns)

    return make


@pytest.fixture
def spectra():
    """Simulated spectra, with one Gaussian band for each species."""

    def make(mechanism, values=None, *, noise=0.003, times=TIMES, seed=0):
        concentrations = kinsym.parse(mechanism).simulate(times, values, rtol=1e-11).concentrations
        centres = np.linspace(340, 460, concentrations.shape[1])[:, None]
        exact = concentrations @ np.exp(-(((WAVELENGTHS - centres) / 35) ** 2))
        noisy = exact + noise * np.random.default_rng(seed).standard_normal(exact.shape)
        return kinsym.Data(times, noisy, list(WAVELENGTHS))

    return make


@pytest.fixture
def said():
    """The messages of a result's findings with one code, joined."""
    return lambda result, code: "\n".join(finding.message for finding in result.findings if finding.code == code)
