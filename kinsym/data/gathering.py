"""Gather experiments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kinsym.data.experiment import Experiment, Source, Spectra, Study, Table, Vocabulary
from kinsym.data.matching import assign_roles
from kinsym.data.reading import read
from kinsym.options import Options, resolve_options


def gather(source: Any, vocabulary: Vocabulary, given: Mapping[str, Any]) -> tuple[Study, Options]:
    options, study = resolve_options(given), Study([])
    for data in map(read, source if isinstance(source, list | tuple) else [source]):
        roles = assign_roles(data._channels, vocabulary)
        groups: dict[Any, list[int]] = {}
        for row, values in enumerate(data.values):
            label = ",".join(f"{match.name}={values[match.column]:g}" for match in roles.conditions)
            groups.setdefault(data.experiment[row] if data.experiment else label, []).append(row)
        low, high = options.wavelengths or (-np.inf, np.inf)
        spectral = [pair for pair in roles.spectral if not (pair[0] < low or pair[0] > high)]
        for label, rows in groups.items():
            values = data.values[rows]
            run = Experiment(label or data.name or f"run{len(study.experiments) + 1}", data.times[rows])
            run.conditions = (options.set or {}) | data.set
            run.conditions |= {match.name: float(values[0, match.column]) for match in roles.conditions}
            if roles.signals:
                names = [match.name for match in roles.signals]
                run.table = Table(names, values.take([match.column for match in roles.signals], axis=1))
            if spectral:
                run.spectra = Spectra(np.array([w for w, _ in spectral]), values.take([c for _, c in spectral], axis=1))
            study.experiments.append(run)
        study.sources.append(Source(data._origin.name))
    return study, options
