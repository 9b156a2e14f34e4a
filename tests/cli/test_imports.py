"""A plain fit from the shell does not wait for the import of what it does not use."""

import subprocess
import sys
from pathlib import Path

MECHANISMS = Path(__file__).parents[2] / "mechanisms"
UNUSED = "sympy", "numba", "xml", "kinsym.exchange.sbml", "kinsym.symbolic.equations", "kinsym.solve.response"


def test_a_cached_fit_imports_only_what_it_uses():
    files = [MECHANISMS / f"no_oxidation.{ending}" for ending in ("kin", "csv")]
    command = [sys.executable, "-X", "importtime", "-m", "kinsym", "fit", *files]
    for _ in range(2):  # the first fills the cache
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "kinsym.fitting" in imported
    assert not imported.intersection(UNUSED)
