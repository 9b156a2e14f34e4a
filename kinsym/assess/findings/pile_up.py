"""Whether the data see a species that repeated pulses would pile up."""

from __future__ import annotations

from kinsym.assess.fit import Finding, Fit
from kinsym.solve.response.end_products import piling_up


def never_decays(fit: Fit) -> list[Finding]:
    objective = fit.objective
    seen = [name for run in objective.experiments if run.table for name in run.table.names]
    if any(run.spectra for run in objective.experiments):
        seen += [name for name in objective.system.mechanism.species if name not in objective.spectral.dark]
    return [Finding("never-decays", message) for message in piling_up(objective.system, seen)]
