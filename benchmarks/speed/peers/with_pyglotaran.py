"""pyglotaran's sequential decay, at its fastest: `link_clp` off, and no SVD of the result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import xarray
from glotaran.io import load_model, load_parameters
from glotaran.optimization.optimize import optimize
from glotaran.project import Scheme

from benchmarks.speed.blurred import MIDDLE, BlurredFit
from benchmarks.speed.timing import Trial, race
from benchmarks.speed.workloads import Answer, SpectralFit
from kinsym.base.arrays import Floats

MODEL = """
dataset_groups:
  default: {link_clp: false}
megacomplex:
  chain: {type: decay-sequential, compartments: [A, B, C], rates: [k1, k2, stable]}
dataset:
  run: {megacomplex: [chain]}
"""
BLURRED = """
dataset_groups:
  default: {link_clp: false}
megacomplex:
  chain: {type: decay-sequential, compartments: [s1, s2, s3, s4], rates: [k1, k2, k3, k4]}
irf:
  pulse: {RESPONSE, center: centre, width: width}
dataset:
  run: {megacomplex: [chain], irf: pulse}
"""
CHIRPED = "type: spectral-gaussian, dispersion_center: middle, center_dispersion_coefficients: [d1, d2, d3]"
METHODS = "TrustRegionReflection", "Dogbox", "Levenberg-Marquardt"
TOLERANCES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10


def fit_trial(work: SpectralFit) -> Trial:
    constants = work.problem.system.constants
    k1, k2 = constants * work.start
    starts = f"[[k1, {k1:.10e}], [k2, {k2:.10e}], [stable, 0.0, {{vary: false}}]]"
    model, parameters = load_model(MODEL, format_name="yml_str"), load_parameters(starts, format_name="yml_str")
    data = xarray.DataArray(work.values, [("time", work.problem.times), ("spectral", work.channels)])
    scheme = Scheme(model, parameters, {"run": data.to_dataset(name="data")}, add_svd=False, ftol=1e-6)
    return work.trial("pyglotaran", partial(_answer, scheme, ("k1", "k2"), constants))


def _answer(scheme: Scheme, names: Iterable[str], units: Floats | float = 1.0) -> Answer:
    """Its result always holds the standard errors and the spectra."""
    with warnings.catch_warnings(action="ignore"):
        result = optimize(scheme, verbose=False, raise_exception=True)
    found = [result.optimized_parameters.get(name) for name in names]
    values, errors = np.array([(each.value, each.standard_error) for each in found]).T / units
    return Answer(values, errors, result.data["run"].species_associated_spectra.values.T)


def blurred_trial(work: BlurredFit) -> Trial:
    """By whichever of its methods is quickest, each at the loosest tolerance that reaches the optimum."""
    trials = []
    for method in METHODS:
        for ftol in TOLERANCES:
            trial = work.trial("pyglotaran", _blurred_fit(work, method, ftol))
            if trial.valid:
                break
        trial.note = f"{method}, ftol {ftol:g} {trial.note}".strip()
        trials.append(trial)
    race(trials, rounds=2)
    return min(trials, key=lambda trial: (not trial.valid, trial.seconds))


def _blurred_fit(work: BlurredFit, method: str, ftol: float) -> Callable[[], Answer]:
    response, fixed = "type: gaussian", {}
    if work.chirped:
        response, fixed = CHIRPED, {"middle": MIDDLE}
    if work.backsweep:
        response += ", backsweep: true, backsweep_period: period"
        fixed["period"] = work.backsweep
    rows = [f"[{name}, {value:.10e}]" for name, value in work.starts.items()]
    rows += [f"[{name}, {value:.10e}, {{vary: false}}]" for name, value in fixed.items()]
    model = load_model(BLURRED.replace("RESPONSE", response), format_name="yml_str")
    parameters = load_parameters(f"[{', '.join(rows)}]", format_name="yml_str")
    data = xarray.DataArray(work.values, [("time", work.times), ("spectral", work.wavelengths)]).to_dataset(name="data")
    scheme = Scheme(model, parameters, {"run": data}, add_svd=False, ftol=ftol, optimization_method=method)
    return partial(_answer, scheme, work.starts)
