"""One sample, given to `discover` or to 20 separate fits."""

import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas

import kinsym
from benchmarks.discovery.samples import sample, with_noise
from kinsym.discovery import discover
from kinsym.discovery.families import files_of


class Outcome(NamedTuple):
    truth: str
    names: list[str]
    plausible: list[str]
    seconds: float
    first_by_bic: str


def data_of(seed, noise, number):
    drawn = sample(number, seed)
    rng = np.random.default_rng([seed, number, 1])
    return drawn["truth"], pandas.DataFrame(with_noise(drawn["runs"], noise, rng))


def discovered(seed, noise, number):
    truth, data = data_of(seed, noise, number)
    start = time.process_time()
    found = discover(data, family="catalytic", workers=1, progress=False)
    seconds = time.process_time() - start
    by_bic = min(found._ranks, key=lambda rank: (rank.name not in found.plausible, rank.score))
    return Outcome(truth, found.names, found.plausible, seconds, by_bic.name)


def fitted_separately(seed, noise, number):
    """The seconds that `fit` takes for all 20, each with its own search for starts, but with no errors or findings."""
    data = data_of(seed, noise, number)[1]
    start = time.process_time()
    for path in files_of("catalytic"):
        text = "\n".join(line for line in path.read_text().splitlines() if not line.startswith("observe"))
        with suppress(kinsym.FitError):
            kinsym.fit(text, data, workers=1, progress=False)
    return time.process_time() - start
