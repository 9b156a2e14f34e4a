"""Tables 2 and 3 of Gonzalez-Hernandez, Canedo and Grande-Martin (2013), from their starts.

The paper gives no concentration, times or noise. These are 5e-4 M, 40 times over 8 h, and 1e-4.
"""

from __future__ import annotations

import numpy as np

import kinsym
from benchmarks.papers.consecutive import TRUTH, constants, model, simulated
from benchmarks.papers.markdown import section

INITIAL = 5e-4
TABLE_1 = np.array([[1200.0, 1400, 1700], [1100, 1200, 900], [1600, 700, 500]])
CLOSE = [[1205, 1395, 1695], [1095, 1195, 905], [1605, 705, 505]]
TWO_PERCENT = [[1225, 1375, 1715], [1110, 1180, 915], [1375, 710, 510]]
ONE_WAVELENGTH = [[1250], [1050], [1700]]
# The method, its starts, and the constants that the paper reached. Experiment 7's first start is missing: 0.9 is 8's.
EXPERIMENTS = {
    "1": ("agdc-m1", (2.0, 1.0), CLOSE, (1.706, 0.320)),
    "2": ("agdc-m1", (1.1, 0.4), ONE_WAVELENGTH, (1.097, 0.376)),
    "3": ("agdc-m1", (1.1, 0.4), [[1500], [1400], [1900]], (0.966, 0.024)),
    "4": ("agdc-m2a", (0.1, 0.05), CLOSE, (1.006, 0.499)),
    "5": ("agdc-m2a", (0.1, 0.05), [[1500, 1200, 1600], [1400, 1400, 1000], [1900, 500, 700]], (1.626, 0.248)),
    "6": ("agdc-m2a", (0.1, 0.05), TWO_PERCENT, (1.028, 0.508)),
    "7": ("agdc-m2b", (0.9, 0.6), [*CLOSE[:2], [1695, 705, 505]], (1.114, 0.479)),
    "8": ("agdc-m2b", (0.9, 0.6), ONE_WAVELENGTH, (0.948, 0.378)),
    "Table 3": ("agdc", (2.0, 1.0), TWO_PERCENT, (1.01, 0.497)),
}


def tables() -> str:
    rows = []
    for name, (method, start, absorptivities, printed) in EXPERIMENTS.items():
        truth = TABLE_1[:, : len(absorptivities[0])]
        data = simulated(np.linspace(0.2, 8, 40), INITIAL * truth, 1e-4, 1)
        given = dict(zip("ABC", np.array(absorptivities, dtype=float), strict=True))
        result = kinsym.fit(model(*start, INITIAL), data, method=method, absorptivities=given)
        spectra = np.array([result.spectra[species].values for species in "ABC"])
        worst = max(np.abs(constants(result) / TRUTH - 1).max(), np.abs(spectra / truth - 1).max())
        pairs = [f"{k1:.3f}, {k2:.3f}" for k1, k2 in (printed, constants(result))]
        found = [", ".join(f"{each:.0f}" for each in spectra.ravel()), f"{100 * worst:.2f}", f"{result.ssq:.2e}"]
        rows.append([name, method, *pairs, *found, len(result.history) - 1, "yes" if result.converged else "no"])
    headings = [
        "experiment",
        "method",
        "k, paper",
        "k",
        "absorptivities",
        "worst error, %",
        "ssq",
        "steps",
        "converged",
    ]
    remark = (
        "Simulated data; the truth is k = 1, 0.5 and Table 1. The starts are as printed, though experiment 6's 1375 is "
        "14 % off where the text says 2 %."
    )
    return section("AGDC: Tables 2 and 3", remark, headings, rows)
