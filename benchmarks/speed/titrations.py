"""Simulated titrations of 50 points. Their own models solve one mass balance for each point, by bisection."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from benchmarks.speed.named_fit import NamedFit
from kinsym.base.arrays import Floats

POINTS = 50

BINDING = """
H + G <=> HG : equilibrium K1
HG + G <=> HG2 : equilibrium K2
[H]0 = 1e-3
[G]0 = 0.1*added/(500 + added)
observe first = (a1*[H] + b1*[HG] + c1*[HG2])/[H]0
observe second = (a2*[H] + b2*[HG] + c2*[HG2])/[H]0
"""
ACID = """
H3A <=> H+ + H2A- : equilibrium 10^-pK1
H2A- <=> H+ + HA^2- : equilibrium 10^-pK2
HA^2- <=> H+ + A^3- : equilibrium 10^-pK3
0 <=> H+ + OH- : equilibrium 1e-14
[H3A]0 = total*25/(25 + added)
[OH-]0 = 0.1*added/(25 + added)
observe pH = -log10([H+])
"""

Model = Callable[[Mapping[str, float], Floats], dict[str, Floats]]


@dataclass(eq=False)
class Titration(NamedFit):
    model: Model
    table: dict[str, Floats]

    def residuals(self, values: Mapping[str, float]) -> Floats:
        return np.array([self.table[name] - each for name, each in self.model(values, self.table["added"]).items()])


def _root(rising: Callable[[Floats], Floats]) -> Floats:
    low, high = np.full(POINTS, 1e-30), np.ones(POINTS)
    for _ in range(64):
        middle = np.sqrt(low * high)
        is_above = rising(middle) > 0
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return middle


def _shifts(values: Mapping[str, float], added: Floats) -> dict[str, Floats]:
    def shares(guest: Floats) -> Floats:
        forms = np.cumprod([np.ones(POINTS), values["K1"] * guest, values["K2"] * guest], axis=0)
        return forms / forms.sum(axis=0)

    forms = shares(_root(lambda guest: guest + 1e-3 * np.arange(3) @ shares(guest) - 0.1 * added / (500 + added)))
    return {name: [values[form + n] for form in "abc"] @ forms for name, n in (("first", "1"), ("second", "2"))}


def _acidity(values: Mapping[str, float], added: Floats) -> dict[str, Floats]:
    def charge(protons: Floats) -> Floats:
        forms = np.cumprod([np.ones(POINTS), *(10 ** -values[f"pK{n}"] / protons for n in (1, 2, 3))], axis=0)
        anions = 25 * values["total"] * (np.arange(4) @ forms) / forms.sum(axis=0)
        return protons - 1e-14 / protons + (0.1 * added - anions) / (25 + added)

    return {"pH": -np.log10(_root(charge))}


def _table(model: Model, truth: Mapping[str, float], added: Floats, noise: float) -> dict[str, Floats]:
    random = np.random.default_rng(3)
    return {"added": added} | {name: random.normal(exact, noise) for name, exact in model(truth, added).items()}


def binding() -> Titration:
    truth = {"K1": 2000, "K2": 150, "a1": 9.8, "b1": 10.6, "c1": 11.4, "a2": 8.5, "b2": 8.1, "c2": 8.3}
    starts = {"K1": 500.0, "K2": 50.0, "a1": 10, "b1": 10.5, "c1": 11, "a2": 8.4, "b2": 8.2, "c2": 8.2}
    table = _table(_shifts, truth, np.linspace(0, 15, POINTS) ** 2, noise=0.002)
    return Titration(f"NMR titration, 1:2 binding, {POINTS} points", BINDING, starts, _shifts, table)


def triprotic_acid() -> Titration:
    truth = {"pK1": 3.13, "pK2": 4.76, "pK3": 6.4, "total": 0.02}
    starts = {"pK1": 2.5, "pK2": 4.0, "pK3": 7.0, "total": 0.018}
    table = _table(_acidity, truth, np.linspace(0, 20, POINTS), noise=0.01)
    return Titration(f"pH titration, triprotic acid, {POINTS} points", ACID, starts, _acidity, table)
