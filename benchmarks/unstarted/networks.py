"""Enzyme mechanisms of 5 to 8 constants, and oscillators. Only the search is on trial, so kinsym simulates."""

import numpy as np

import kinsym
from benchmarks.unstarted.problem import Problem, with_starts
from benchmarks.unstarted.statements import decades, simulated

MICHAELIS = "E + S <=> ES : kon, koff\n[E]0 = 0.05\n[S]0 = 1\n"
SUBSTRATES = [{"[S]0": amount} for amount in (0.3, 1, 3, 10)]
INHIBITED = [{"[S]0": substrate, "[I]0": inhibitor} for substrate in (1, 5) for inhibitor in (0, 0.3, 2)]


def progress_curves(rng, steps, typical, runs):
    """The product, with 0.5 % noise. Each constant is within a factor of 10 of its typical value."""
    text = MICHAELIS + steps
    truth = {name: value * decades(rng, -1, 1) for name, value in ({"kon": 20, "koff": 10} | typical).items()}
    model = with_starts(text, truth)
    times = np.geomspace(0.02, 60, 40)
    data = []
    for conditions in runs:
        run = model.simulate(times, conditions)
        exact = run.concentrations[:, [run.species.index("P")]]
        data.append(kinsym.Data(times, rng.normal(exact, 0.005 * exact.max()), ["P"], set=conditions))
    return Problem(text, truth, data)


def competitive(rng):
    steps = "ES -> E + P : kcat\nE + I <=> EI : ki, k_i\n[I]0 = 0"
    return progress_curves(rng, steps, {"kcat": 5, "ki": 2, "k_i": 0.2}, INHIBITED)


def reversible(rng):
    steps = "ES <=> EP : k2, k_2\nEP <=> E + P : k3, k_3"
    return progress_curves(rng, steps, {"k2": 10, "k_2": 3, "k3": 10, "k_3": 5}, SUBSTRATES)


def slow_binding(rng):
    steps = "ES -> E + P : kcat\nE + I <=> EI : ki, k_i\nEI <=> EJ : kj, k_j\n[I]0 = 0"
    return progress_curves(rng, steps, {"kcat": 5, "ki": 10, "k_i": 5, "kj": 0.5, "k_j": 0.03}, INHIBITED)


def mixed_with_decay(rng):
    steps = "ES -> E + P : kcat\nE + I <=> EI : ki, k_i\nES + I <=> ESI : ku, k_u\nE -> D : kd\n[I]0 = 0"
    typical = {"kcat": 5, "ki": 3, "k_i": 1, "ku": 1, "k_u": 1, "kd": 0.05}
    return progress_curves(rng, steps, typical, INHIBITED)


def oscillation(rng, text, typical, duration, seen):
    truth = {name: value * decades(rng, -0.1, 0.1) for name, value in typical.items()}
    return simulated(rng, text, truth, np.linspace(0, duration * rng.uniform(1, 3), 200), seen, 0.02)


def lotka(rng):
    text = "X -> 2 X : k1\nX + Y -> 2 Y : k2\nY -> 0 : k3\n[X]0 = 1\n[Y]0 = 0.5"
    return oscillation(rng, text, {"k1": 1.5, "k2": 1, "k3": 3}, 25, ["X", "Y"])


def brusselator(rng):
    text = "0 -> X : k1\nX -> Y : k2\n2 X + Y -> 3 X : k3\nX -> 0 : k4\n[X]0 = 1\n[Y]0 = 1"
    return oscillation(rng, text, {"k1": 1, "k2": 3.5, "k3": 1, "k4": 1}, 35, ["X", "Y"])


def glycolysis(rng):
    """Sel'kov's model, with one species seen."""
    text = "0 -> F : v\nF -> A : k1\n2 A + F -> 3 A : k2\nA -> 0 : k3\n[F]0 = 1\n[A]0 = 1"
    return oscillation(rng, text, {"v": 0.6, "k1": 0.05, "k2": 1, "k3": 1}, 50, ["A"])


def oregonator(rng):
    text = "Y -> X : k1\nX + Y -> 0 : k2\nX -> 2 X + Z : k3\n2 X -> 0 : k4\nZ -> Y : k5\n"
    text += "[X]0 = 0.1\n[Y]0 = 0.1\n[Z]0 = 0.1"
    return oscillation(rng, text, {"k1": 0.5, "k2": 100, "k3": 10, "k4": 5, "k5": 0.5}, 40, ["X", "Z"])


ENZYMES = {each.__name__: each for each in (competitive, reversible, slow_binding, mixed_with_decay)}
OSCILLATORS = {each.__name__: each for each in (lotka, brusselator, glycolysis, oregonator)}
