"""The reading that a finding calls an outlier, as exclude_readings spells it."""

from __future__ import annotations

import numpy as np

from kinsym.app.traces import Stage
from kinsym.assess.findings.outliers import in_experiment


def reading_in(message: str, stage: Stage) -> str | None:
    """It is the one of which the finding would have said this."""
    for run in stage.runs:
        if stage.objective is None or run.index is None:
            continue
        experiment = stage.objective.experiments[run.index]
        for trace in stage.traces(run):
            for x, y, replicate in zip(*trace.kept, strict=True) if trace.where and trace.signal else ():
                if not message.startswith(opening := f"{trace.name} = {y:.7g} at "):
                    continue
                rows = np.flatnonzero(run.kept_times == x).tolist()
                places = (experiment.place_of(row, stage.study.time_unit) for row in rows)
                ending = f"{in_experiment(stage.objective, run.index)} is an outlier"
                if any(message.startswith(opening + place + ending) for place in places):
                    return f"{trace.where}@{x:.15g}" + f"#{replicate}" * bool(replicate)
    return None
