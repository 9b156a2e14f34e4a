"""The problems and the fits. Apart from the NO oxidation's measured table, all data are simulated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.speed import systems
from benchmarks.speed.peers import bare_numpy
from benchmarks.speed.peers.with_scipy import by_sensitivity_equations
from benchmarks.speed.problem import Problem, Solution, Solve, concentrations
from benchmarks.speed.timing import Trial
from kinsym.base.arrays import Floats

MECHANISMS = Path(__file__).parents[2] / "mechanisms"
SAME_OPTIMUM = 0.01  # standard errors
SAME_ERRORS = 0.03  # relative. With spectra, Kaufman's Jacobian and the whole one give errors up to 2 % apart
SAME_SPECTRA = 1e-3  # of the highest peak


class Answer(NamedTuple):
    """What a user gets, and so what every timed fit must give."""

    values: Floats
    errors: Floats
    spectra: Floats | None = None  # species x wavelengths


def checked_trial(solver: str, call: Callable[[], Answer], best: Answer) -> Trial:
    found = call()
    distance = float(np.abs((found.values - best.values) / best.errors).max())
    faults = []
    if not (gap := np.abs(found.errors / best.errors - 1).max()) <= SAME_ERRORS:
        faults.append(f"standard errors off by {gap:.1%}")
    if best.spectra is not None:
        gap = (
            np.inf if found.spectra is None else np.abs(found.spectra - best.spectra).max() / np.abs(best.spectra).max()
        )
        faults += [] if gap <= SAME_SPECTRA else [f"spectra off by {gap:.1%}"]
    return Trial(solver, call, distance=distance, note=", ".join(faults), valid=distance <= SAME_OPTIMUM and not faults)


@dataclass(eq=False)
class Fit(ABC):
    name: str
    problem: Problem
    start: Floats  # as factors of the true constants
    values: Floats
    channels: Any
    options: dict[str, Any]  # what kinsym has to be told

    @abstractmethod
    def linearise(self, factors: Floats) -> tuple[Floats, Floats, float]:
        """J'J and -J'r in ln k, and the variance of a residual, at a tight tolerance."""

    @cached_property
    def optimum(self) -> tuple[Floats, Floats]:
        """The best factors and the standard errors of their logarithms, by Gauss-Newton from the truth."""
        factors = self.problem.truth
        for _ in range(30):
            curvature, descent, variance = self.linearise(factors)
            covariance = np.linalg.inv(curvature)
            step, errors = covariance @ descent, np.sqrt(variance * np.diag(covariance))
            factors = factors * np.exp(step)
            if np.abs(step / errors).max() < SAME_OPTIMUM / 100:
                return factors, errors
        raise RuntimeError(f"no reference optimum for {self.name}")

    def spectra_at(self, factors: Floats) -> Floats | None:
        return None

    def trial(self, solver: str, call: Callable[[], Answer]) -> Trial:
        """The call gives factors of the true constants."""
        best, errors = self.optimum
        return checked_trial(solver, call, Answer(best, best * errors, self.spectra_at(best)))


class TableFit(Fit):
    @property
    def sigma(self) -> Floats:
        return np.array([self.options.get("sigma", {}).get(name, 1.0) for name in self.channels])

    def linearise(self, factors: Floats) -> tuple[Floats, Floats, float]:
        states, sensitivities = self.problem.radau(factors, 1e-8)
        residuals = ((self.values - states * self.problem.scales) / self.sigma).ravel()
        jacobian = (sensitivities * (self.problem.scales / self.sigma)[:, None]).reshape(len(residuals), -1)
        return jacobian.T @ jacobian, jacobian.T @ residuals, residuals @ residuals / (len(residuals) - len(factors))


class SpectralFit(Fit):
    def profiles(self, tolerance: float) -> Solve:
        """The quickest way for numpy and scipy to the absorbing species' profiles and their derivatives."""
        if self.problem.system is systems.CONSECUTIVE:
            return self._closed_form
        solve = by_sensitivity_equations(self.problem, tolerance)
        absorbing = self.absorbing

        def profiles(factors: Floats) -> Solution:
            states, sensitivities = solve(factors)
            return states[:, absorbing], sensitivities[:, absorbing]

        return profiles

    def _closed_form(self, factors: Floats) -> Solution:
        """With free spectra, two exponentials and a constant fit exactly as A, B and C do."""
        rates = self.problem.system.constants * factors
        decays = np.exp(np.outer(self.problem.times, np.append(-rates, 0.0)))
        return decays, (decays * self.problem.times[:, None])[..., None] * (np.eye(3, 2) * -rates)

    @property
    def absorbing(self) -> list[int]:
        return _absorbing(self.problem.system, self.options)

    @property
    def freedom(self) -> int:
        return self.values.size - len(self.absorbing) * len(self.channels) - len(self.start)

    def answer(self, factors: Floats, curvature: Floats, squares: float, amplitudes: Floats) -> Answer:
        """From J'J in ln k, and the spectra that go with `profiles`."""
        errors = factors * np.sqrt(squares / self.freedom * np.linalg.inv(curvature).diagonal())
        if self.problem.system is not systems.CONSECUTIVE:
            return Answer(factors, errors, amplitudes / self.problem.scales[self.absorbing, None])
        k1, k2 = self.problem.system.constants * factors
        mixing = np.array([[1, 1, 1], [0, 1 - k2 / k1, 1], [0, 0, 1]]) / self.problem.system.initial[0]
        return Answer(factors, errors, mixing @ amplitudes)

    def spectra_at(self, factors: Floats) -> Floats:
        states = self.problem.radau(factors, 1e-8)[0] * self.problem.scales
        return np.linalg.lstsq(states[:, self.absorbing], self.values)[0]

    def linearise(self, factors: Floats) -> tuple[Floats, Floats, float]:
        curvature, descent, explained, _ = bare_numpy.normal_equations(*self.profiles(1e-11)(factors), self.values)
        return curvature, descent, (np.vdot(self.values, self.values) - explained) / self.freedom


def _absorbing(system: systems.System, options: dict[str, Any]) -> list[int]:
    return [index for index, name in enumerate(system.species) if name not in options.get("dark", ())]


def simulated_table(problem: Problem, start: Floats, noise: float, weighted: bool = True) -> TableFit:
    """Every species measured, with `noise` times its peak (or, unweighted, the highest peak) as its sigma."""
    sigma = noise * (problem.peaks if weighted else problem.peaks.max())
    exact = concentrations(problem.system, problem.times)
    values = exact + sigma * np.random.default_rng(1).standard_normal(exact.shape)
    species = problem.system.species
    options = {"sigma": dict(zip(species, sigma.tolist(), strict=True))} if weighted else {}
    return TableFit(problem.name, problem, start, values, species, options)


@cache
def no_oxidation() -> TableFit:
    table = np.loadtxt(MECHANISMS / "no_oxidation.csv", delimiter=",", skiprows=1)
    problem = Problem("NO oxidation", systems.NO_OXIDATION, table[:, 0].copy(), stiff=False)
    start = np.array([1e-6, 1e-4]) / problem.system.constants
    return TableFit(problem.name, problem, start, table[:, 1:].copy(), ["x"], {})


@cache
def robertson(times: int = 40) -> TableFit:
    problem = Problem("Robertson", systems.ROBERTSON, np.geomspace(1e-4, 1e5, times), stiff=True)
    return simulated_table(problem, np.array([2.5, 1 / 3, 2]), noise=0.01)


@cache
def pollu() -> Problem:
    return Problem("POLLU", systems.POLLU, np.linspace(3, 60, 20), stiff=True)


def pollu_fit() -> TableFit:
    """23 of the 25 constants: the data cannot separate k16 to k19, the fate of photolysed ozone, so two are fixed."""
    problem = Problem("POLLU (23 constants)", systems.POLLU.fixing("k16", "k18"), pollu().times, stiff=True)
    return simulated_table(problem, np.resize([1.2, 1 / 1.2], 23), noise=1e-4)


def spectra(times: int, wavelengths: int, second_order: bool = False) -> SpectralFit:
    """Three overlapping bands of height 1, with 1 % noise."""
    system = systems.SECOND_ORDER if second_order else systems.CONSECUTIVE
    name = f"{'Second-order spectra' if second_order else 'Spectra'} {times} x {wavelengths}"
    problem = Problem(name, system, np.linspace(0, 4000, times), stiff=False)
    options = {"dark": ["B"]} if second_order else {}
    channels = np.linspace(300, 700, wavelengths)
    bands = np.exp(-0.5 * ((channels - np.array([[420], [500], [580]])) / 50) ** 2)
    values = concentrations(system, problem.times)[:, _absorbing(system, options)] @ bands
    values += 0.01 * np.random.default_rng(2).standard_normal(values.shape)
    return SpectralFit(name, problem, np.array([2.5, 0.5]), values, channels, options)
