"""How often a fit with no starting values finds the optimum: `python -m benchmarks.no_starts`.

The mechanisms are random, with 2 to 6 steps of first and second order and constants from 0.01 to 100. The data are
simulated by scipy: a random choice of the species at 40 times, with 1 % noise. A mechanism is kept if those data
determine every constant to 30 %. The sum of squares to reach is that of scipy's fit from the true constants.

Since k = 1 is the very middle of that range, all is done again with the times taken as hours and written in seconds.

With `--kinds` it fits the problems of `benchmarks.unstarted` instead: responses, titrations, vessels and events.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from string import ascii_uppercase as NAMES

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

import kinsym
from benchmarks.unstarted import pulses, statements

TIMES = np.geomspace(3e-3, 300, 40)
NOISE = 0.01
LARGEST_ERROR = 0.3
SAME_SSQ = 1e-4
HOUR = 3600.0


@dataclass
class Network:
    steps: list  # (reactants, products), each a tuple of species' numbers
    initial: np.ndarray

    def __post_init__(self):
        self.changes = np.zeros((len(self.initial), len(self.steps)))
        for column, (reactants, products) in enumerate(self.steps):
            np.add.at(self.changes[:, column], list(products), 1)
            np.add.at(self.changes[:, column], list(reactants), -1)
        self.first, self.second = np.array([(*reactants, -1)[:2] for reactants, _ in self.steps]).T

    def text(self):
        lines = [" -> ".join(" + ".join(NAMES[each] for each in side) for side in step) for step in self.steps]
        return "\n".join(lines + [f"[{NAMES[k]}]0 = {value}" for k, value in enumerate(self.initial) if value])

    def solve(self, constants, times=TIMES):
        padded = np.ones(len(self.initial) + 1)

        def slopes(state, _):
            padded[:-1] = state
            return self.changes @ (constants * padded[self.first] * padded[self.second])

        with warnings.catch_warnings(action="ignore"):
            solved, report = odeint(
                slopes, self.initial, [0, *times], rtol=1e-9, atol=1e-12, mxstep=5000, full_output=True
            )
        return solved[1:] * (1.0 if "successful" in report["message"] else np.nan)


def random_network(rng, size):
    """Every step conserves mass, and every reactant is there at the start or is made by an earlier step."""
    masses = [4] * int(rng.integers(1, 3))
    initial, steps = [1.0, round(rng.uniform(0.3, 3), 2)][: len(masses)], []

    def product(mass, other_than):
        known = [k for k, each in enumerate(masses) if each == mass and k not in other_than]
        if known and rng.random() < 0.4:
            return int(rng.choice(known))
        masses.append(mass)
        return len(masses) - 1

    while len(steps) < size:
        if steps and rng.random() < 0.25:
            step = steps[rng.integers(len(steps))][::-1]
        else:
            reactants = tuple(sorted(rng.integers(len(masses), size=rng.integers(1, 3)).tolist()))
            mass, pieces = sum(masses[k] for k in reactants), 1 + (rng.random() < 0.25)
            step = reactants, tuple(sorted(product(mass / pieces, reactants) for _ in range(pieces)))
        if step not in steps:
            steps.append(step)
    return Network(steps, np.array(initial + [0.0] * (len(masses) - len(initial))))


@dataclass
class Case:
    network: Network
    truth: np.ndarray
    measured: list
    readings: np.ndarray

    def residuals(self, logarithms):
        solved = self.network.solve(np.exp(np.clip(logarithms, -40, 40)))
        return np.nan_to_num(solved[:, self.measured] - self.readings, nan=1e3).clip(-1e3, 1e3).ravel()

    def identifiable(self):
        centre = np.log(self.truth)
        here = self.residuals(centre)
        slopes = np.array([self.residuals(centre + 1e-3 * axis) - here for axis in np.eye(len(centre))]) / 1e-3
        directions, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
        variances = directions**2 @ np.maximum(strengths, 1e-12) ** -2
        return NOISE * variances.max() ** 0.5 < LARGEST_ERROR

    def scipy_ssq(self, start):
        """In the logarithms of the constants, which serves scipy better than the constants themselves."""

        def slopes(logarithms):
            here = self.residuals(logarithms)
            return np.array([self.residuals(logarithms + 1e-5 * axis) - here for axis in np.eye(len(start))]).T / 1e-5

        return 2 * least_squares(self.residuals, np.log(start), slopes, max_nfev=200).cost

    def data(self, unit=1.0):
        return kinsym.Data(TIMES * unit, self.readings, [NAMES[k] for k in self.measured])


def random_case(seed, number):
    rng, size = np.random.default_rng([seed, number]), 2 + number % 5
    while True:
        network, truth = random_network(rng, size), 10 ** rng.uniform(-2, 2, size)
        species = len(network.initial)
        measured = sorted(rng.choice(species, rng.integers(1, species + 1), replace=False).tolist())
        exact = network.solve(truth)[:, measured]
        case = Case(network, truth, measured, exact + rng.normal(0, NOISE, exact.shape))
        if np.abs(network.changes).sum(axis=1).all() and np.isfinite(exact).all() and case.identifiable():
            return case


def measure(case):
    """Whether the search reached the optimum, its seconds, the same for scipy from k = 1, and both again in seconds."""
    goal = case.scipy_ssq(case.truth) * (1 + SAME_SSQ)
    model, data = kinsym.parse(case.network.text()), case.data()
    kinsym.fit(model, data, starts=1)  # compiles
    began = time.perf_counter()
    searched = kinsym.fit(model, data).ssq
    between = time.perf_counter()
    single = case.scipy_ssq(np.ones(len(case.truth)))
    ended = time.perf_counter()
    in_seconds = kinsym.fit(model, case.data(HOUR)).ssq, case.scipy_ssq(np.full(len(case.truth), HOUR))
    return searched <= goal, between - began, single <= goal, ended - between, *(ssq <= goal for ssq in in_seconds)


def solved_and_seconds(problem, given):
    problem.is_solved_by(problem.reference)  # compiles
    began = time.process_time()
    result = problem.fit(given, workers=1)
    return problem.is_solved_by(result), time.process_time() - began


def by_kind(wanted, count, seed):
    """Returns the least share of successes."""
    print("| Kind | Starts | Solved | Median seconds | Most |\n|---|---|---|---|---|")
    shares = []
    for name, make in (pulses.KINDS | statements.KINDS).items():
        if wanted and name not in wanted:
            continue
        problems = [make(np.random.default_rng([seed, number])) for number in range(count)]
        for label in ("none", "rough") if problems[0].rough else ("none",):
            rows = [solved_and_seconds(each, each.rough if label == "rough" else None) for each in problems]
            solved, seconds = np.array(rows).T
            times = f"{np.median(seconds):.2f} | {seconds.max():.2f}"
            print(f"| {name} | {label} | {solved.sum():.0f} of {count} | {times} |", flush=True)
            shares.append(solved.mean())
    return min(shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, help="200, or 20 of each kind")
    parser.add_argument("--kinds", nargs="*", choices=[*pulses.KINDS, *statements.KINDS], help="all, if none is named")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.kinds is not None:
        return int(by_kind(arguments.kinds, arguments.count or 20, arguments.seed) < 0.9)
    cases = [random_case(arguments.seed, number) for number in range(arguments.count or 200)]
    rows, sizes = np.array([measure(case) for case in cases]), np.array([len(case.truth) for case in cases])
    print(
        "| Steps | Count | kinsym | scipy from k = 1 | Time, kinsym / scipy | In seconds: kinsym | scipy from k = 1 |"
    )
    print("|---|---|---|---|---|---|---|")
    for label, chosen in [*((size, rows[sizes == size]) for size in np.unique(sizes)), ("all", rows)]:
        ours, _, theirs, _, *in_seconds = (f"{share:.1%}".replace("%", " %") for share in chosen.mean(axis=0))
        ratio = np.median(chosen[:, 1] / chosen[:, 3])
        print("|", " | ".join([str(label), str(len(chosen)), ours, theirs, f"{ratio:.2f}", *in_seconds]), "|")
    for case, row in zip(cases, rows, strict=True):
        if not (row[0] and row[4]):
            print("Missed:", case.network.text().replace("\n", "; "))
    return int(rows[:, [0, 4]].mean(axis=0).min() < 0.95)


if __name__ == "__main__":
    raise SystemExit(main())
