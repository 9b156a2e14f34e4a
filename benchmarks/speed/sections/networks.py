"""A random stiff network of 400 species, beside scipy's BDF with the exact Jacobian."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import kinsym
from benchmarks.speed import systems
from benchmarks.speed.entrant import loosest
from benchmarks.speed.table import Report, fastest
from kinsym.base.arrays import Floats

SPECIES = 400
REACTIONS = 1200
TIMES = np.geomspace(1e-4, 10, 20)
WANTED_ERROR = 1e-6
TOLERANCES = tuple(10 ** (-third / 3) for third in range(12, 31))  # 1e-4 to 1e-10


class _Network:
    """Mass action in whole arrays. A first-order step has a 1 for its second reactant."""

    def __init__(self, steps: list[systems.Step], species: list[str]) -> None:
        place = {name: index for index, name in enumerate(species)}
        sides = [[[place[name] for name in side.split()] for side in step[:2]] for step in steps]
        self.constants = np.array([step[2] for step in steps])
        self.first, self.second = np.array([[*left, len(species)][:2] for left, _ in sides]).T
        changes = np.zeros((len(species), len(steps)))
        for step, (left, right) in enumerate(sides):
            np.subtract.at(changes[:, step], left, 1)
            np.add.at(changes[:, step], right, 1)
        self.changes = sparse.csr_array(changes)

    def slopes(self, _: float, concentrations: Floats) -> Floats:
        factors = np.append(concentrations, 1.0)
        return self.changes @ (self.constants * factors[self.first] * factors[self.second])

    def jacobian(self, form: str, _: float, concentrations: Floats) -> Any:
        factors = np.append(concentrations, 1.0)
        partials = self.constants * factors[[self.second, self.first]]
        places = np.tile(np.arange(len(self.constants)), 2), np.r_[self.first, self.second]
        by_factor = sparse.csr_array((partials.ravel(), places), (len(self.constants), len(factors)))
        matrix = (self.changes @ by_factor)[:, :-1]
        return matrix.toarray() if form == "dense" else matrix.tocsc()


def run(report: Report) -> None:
    steps, initial = systems.random_steps(SPECIES, REACTIONS, decades=6, seed=0)
    system = systems.mass_action(steps, initial)
    network = _Network(steps, system.species)
    model = kinsym.parse(system.text())
    columns = [model.species.index(name) for name in system.species]

    def with_scipy(method: str, form: str, absolute: Floats | float, tolerance: float) -> Floats:
        settings = {"jac": partial(network.jacobian, form), "rtol": tolerance, "atol": tolerance * absolute}
        return solve_ivp(network.slopes, (0, TIMES[-1]), system.initial, method, TIMES, **settings).y.T

    reference = with_scipy("LSODA", "dense", 1e-3, 1e-11)
    peaks = np.maximum(reference.max(axis=0), system.initial)

    def ours(tolerance: float) -> Floats:
        return model.simulate(TIMES, rtol=tolerance).concentrations[:, columns]

    trials = [loosest("kinsym", ours, reference, peaks, WANTED_ERROR, TOLERANCES)]
    tolerances = [each for each in TOLERANCES if each < WANTED_ERROR]  # BDF's error is many times its tolerance
    for form in ("dense", "sparse"):
        theirs = partial(with_scipy, "BDF", form, peaks)
        trials.append(loosest(f"scipy's BDF, {form}", theirs, reference, peaks, WANTED_ERROR, tolerances))
        tolerances = [each for each in tolerances if each <= (trials[-1].tolerance or 0.0)]  # both take the same steps
    work = f"{SPECIES} species in {REACTIONS} random reactions, solve"
    report.time(work, trials)
    report.faster(work, 3, trials[0], fastest(trials, "scipy"), "scipy's BDF")
