"""Table II of Bellman, Jacquez, Kalaba and Schwimmer (1967)."""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kinsym
from benchmarks.papers.markdown import section

MECHANISMS = Path(__file__).parents[2] / "mechanisms"
PRINTED = [(1e-6, 1e-4), (3.413e-6, 2.554e-3), (4.589e-6, 3.683e-4), (4.578e-6, 2.808e-4), (4.577e-6, 2.797e-4)]


def table_two(output: Path) -> str:
    model, data = kinsym.load(MECHANISMS / "no_oxidation.kin"), kinsym.read(MECHANISMS / "no_oxidation.csv")
    history = kinsym.fit(model, data, method="quasilinearization").history
    figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
    times, rows = np.linspace(0, 40, 200), []
    for number, (printed, entry) in enumerate(zip(PRINTED, history, strict=False)):
        ours = np.array(list(entry["parameters"].values()))
        rows.append([number, *(f"{each:.4g}" for each in printed), *(f"{each:.6g}" for each in ours)])
        rows[-1].append(f"{np.abs(ours / printed - 1).max():.1e}")
        curve = model.simulate(times, entry["parameters"]).concentrations
        axes.plot(times, curve, "--" if number == 4 else "-", label=f"iteration {number}")
    axes.plot(data.times, data.values, "ko", markersize=4, label="Bodenstein and Lindner")
    axes.set(xlabel="time", ylabel="x", title="Quasilinearization: the solution with each iterate's constants")
    axes.legend()
    figure.savefig(output / "papers-quasilinearization.png", dpi=110)
    headings = ["iteration", "k, paper", "K, paper", "k", "K", "largest relative gap"]
    return section("Quasilinearization: Table II", "The oxidation of NO, from the paper's start.", headings, rows)
