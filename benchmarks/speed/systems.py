"""Reaction systems, stated once and independently of kinsym's parser, in a form that every solver can take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinsym.base.arrays import Floats

Step = tuple[str, str, float]  # reactants and products, one word for each molecule; the rate constant


@dataclass(frozen=True, eq=False)
class System:
    scheme: str  # kinsym's text, less the values of the constants
    species: list[str]
    initial: Floats
    names: list[str]  # of the constants
    constants: Floats
    slopes: Callable[[Any, Any], list[Any]]  # of concentrations and constants, be they numbers or symbols

    def text(self, factors: Floats | float = 1.0, sign: str = "~") -> str:
        """The mechanism file, with the constants at `factors` times their true values."""
        values = zip(self.names, (self.constants * factors).tolist(), strict=True)
        return "\n".join([self.scheme, *(f"{name} {sign} {value!r}" for name, value in values), ""])

    def fixing(self, *fixed: str) -> System:
        """The same system with these constants known."""
        values = dict(zip(self.names, self.constants.tolist(), strict=True))
        names = [name for name in self.names if name not in fixed]

        def slopes(concentrations: Any, constants: Any) -> list[Any]:
            return self.slopes(concentrations, list((values | dict(zip(names, constants, strict=True))).values()))

        scheme = "\n".join([self.scheme, *(f"{name} = {values[name]!r}" for name in fixed)])
        return System(scheme, self.species, self.initial, names, np.array([values[name] for name in names]), slopes)


def mass_action(steps: Sequence[Step], initial: dict[str, float]) -> System:
    sides = [(left.split(), right.split()) for left, right, _ in steps]
    species = list(dict.fromkeys(name for left, right in sides for name in left + right))
    place = {name: index for index, name in enumerate(species)}
    names = [f"k{number}" for number in range(1, len(steps) + 1)]
    reactants = [[place[name] for name in left] for left, _ in sides]
    changes = [{place[name]: right.count(name) - left.count(name) for name in left + right} for left, right in sides]

    def slopes(concentrations: Any, constants: Any) -> list[Any]:
        totals: list[Any] = [0.0] * len(species)
        for step, rate in enumerate(constants):
            for index in reactants[step]:
                rate = rate * concentrations[index]
            for index, change in changes[step].items():
                totals[index] += change * rate
        return totals

    lines = [f"{' + '.join(left)} -> {' + '.join(right)} : {k}" for (left, right), k in zip(sides, names, strict=True)]
    lines += [f"[{name}]0 = {value!r}" for name, value in initial.items()]
    amounts = np.array([initial.get(name, 0.0) for name in species])
    return System("\n".join(lines), species, amounts, names, np.array([step[2] for step in steps]), slopes)


def random_network(species: int, reactions: int, decades: float, seed: int) -> System:
    return mass_action(*random_steps(species, reactions, decades, seed))


def random_steps(species: int, reactions: int, decades: float, seed: int) -> tuple[list[Step], dict[str, float]]:
    """First- and second-order steps that keep the number of molecules, with constants spread over `decades`."""
    random = np.random.default_rng(seed)
    names = [f"X{index}" for index in range(species)]
    # The chain brings in every species, and no two steps share their reactants, which keeps the constants apart.
    products = dict(zip(names, names[1:], strict=False))
    while len(products) < reactions:
        a, b, c, d = random.choice(names, 4, replace=False)
        products[" ".join(sorted([a, b]))] = f"{c} {d}"
    steps = [(left, right, 10 ** random.uniform(-0.5, decades - 0.5)) for left, right in products.items()]
    return steps, {name: round(random.uniform(0.5, 1.5), 3) for name in names}


NO_OXIDATION = System(
    scheme="d[x]/dt = k*(126.2 - x)*(91.9 - x)^2 - K*x^2",
    species=["x"],
    initial=np.zeros(1),
    names=["k", "K"],
    constants=np.array([4.57709e-6, 2.79624e-4]),
    slopes=lambda x, k: [k[0] * (126.2 - x[0]) * (91.9 - x[0]) ** 2 - k[1] * x[0] ** 2],
)

ROBERTSON = mass_action([("A", "B", 0.04), ("B B", "B C", 3e7), ("B C", "A C", 1e4)], {"A": 1.0})

CONSECUTIVE = mass_action([("A", "B", 3e-3), ("B", "C", 1.5e-3)], {"A": 1.0})

SECOND_ORDER = mass_action([("A B", "C", 2e-3), ("C", "D", 1e-3)], {"A": 1.0, "B": 1.5})

# The air pollution model POLLU, in ppm and minutes, with the constants published in the Test Set for IVP Solvers.
POLLU = mass_action(
    [
        ("NO2", "NO O3P", 0.35),
        ("NO O3", "NO2", 26.6),
        ("HO2 NO", "NO2 OH", 1.23e4),
        ("HCHO", "HO2 HO2 CO", 8.6e-4),
        ("HCHO", "CO", 8.2e-4),
        ("HCHO OH", "HO2 CO", 1.5e4),
        ("ALD", "MEO2 HO2 CO", 1.3e-4),
        ("ALD OH", "C2O3", 2.4e4),
        ("C2O3 NO", "NO2 MEO2 CO2", 1.65e4),
        ("C2O3 NO2", "PAN", 9e3),
        ("PAN", "C2O3 NO2", 0.022),
        ("MEO2 NO", "CH3O NO2", 1.2e4),
        ("CH3O", "HCHO HO2", 1.88),
        ("NO2 OH", "HNO3", 1.63e4),
        ("O3P", "O3", 4.8e6),
        ("O3", "O1D", 3.5e-4),
        ("O3", "O3P", 0.0175),
        ("O1D", "OH OH", 1e8),
        ("O1D", "O3P", 4.44e11),
        ("SO2 OH", "SO4 HO2", 1.24e3),
        ("NO3", "NO", 2.1),
        ("NO3", "NO2 O3P", 5.78),
        ("NO2 O3", "NO3", 0.0474),
        ("NO3 NO2", "N2O5", 1.78e3),
        ("N2O5", "NO3 NO2", 3.12),
    ],
    {"NO": 0.2, "O3": 0.04, "HCHO": 0.1, "CO": 0.3, "ALD": 0.01, "SO2": 0.007},
)
