"""Mechanisms to start from, each with a recipe for simulated data."""

from __future__ import annotations

from typing import Any, NamedTuple

import kinsym

_TWO_STEPS = "A -> B : k1\nB -> C : k2\n\nk1 ~ 2\nk2 ~ 0.1\n[A]0 = 1\n"


class Example(NamedTuple):
    text: str
    truth: dict[str, float]
    times: str
    settings: dict[str, Any]  # of simulate_data


EXAMPLES = {
    "First order": Example(
        "A -> B : k\n\nk ~ 1\n[A]0 = 1\nhalf_life = log(2)/k\n", {"k": 0.35}, "0:12:25", {"noise": 0.01}
    ),
    "Two steps": Example(_TWO_STEPS, {"k1": 1, "k2": 0.3}, "0:12:25", {"noise": 0.01}),
    "Two steps, seen in spectra": Example(
        _TWO_STEPS, {"k1": 1, "k2": 0.3}, "0:12:41", {"noise": 0.005, "spectra": "300:600:61"}
    ),
    "Second order": Example("A + B -> C : k\n\nk ~ 1\n[A]0 = 1\n[B]0 = 1.5\n", {"k": 0.4}, "0:12:25", {"noise": 0.01}),
    "Reversible": Example(
        "A <=> B : kf, kr\n\nkf ~ 1\nkr ~ 1\n[A]0 = 1\nK = kf/kr\n", {"kf": 0.5, "kr": 0.2}, "0:10:26", {"noise": 0.01}
    ),
    "Michaelis-Menten": Example(
        "S -> P : rate = Vmax*[S]/(Km + [S])\n\nVmax ~ 2\nKm ~ 10\n[S]0 = 20\n",
        {"Vmax": 1, "Km": 5},
        "0:45:31",
        {"noise": 0.15},
    ),
    "Binding titration": Example(
        "H + G <=> HG : equilibrium K\nobserve shift = free + change*[HG]/[H]0\n\n"
        "K ~ 10\nfree ~ 8\nchange ~ 1\n[H]0 = 1\n",
        {"K": 2.5, "free": 8.1, "change": 0.8},
        "0:6:21",
        {"noise": 0.005, "vary": "[G]0", "only": ["shift"]},
    ),
}


def simulated_table(name: str) -> str:
    example = EXAMPLES[name]
    data = kinsym.parse(example.text).simulate_data(example.times, example.truth, **example.settings)
    rows = [[data.vary or "time", *data.channels]]
    rows += [[time, *values] for time, values in zip(data.times, data.values, strict=True)]
    lines = [",".join(cell if isinstance(cell, str) else f"{cell:.5g}" for cell in row) for row in rows]
    return "\n".join(["# Simulated, with Gaussian noise", *lines, ""])
