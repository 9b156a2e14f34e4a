"""Every installed solver of rate equations, entered for a problem."""

from __future__ import annotations

import importlib
from functools import cache

from benchmarks.speed.entrant import Entrant
from benchmarks.speed.peers import installed
from benchmarks.speed.problem import Problem

PACKAGES = ("kinsym", "scipy", "pydiffsol", "casadi", "heyoka", "libroadrunner")


@cache
def entrants(problem: Problem) -> list[Entrant]:
    modules = [importlib.import_module(f"benchmarks.speed.peers.with_{name}") for name in PACKAGES if installed(name)]
    return [entrant for module in modules for entrant in module.entrants(problem)]
