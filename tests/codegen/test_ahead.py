"""Other processes compile what is expected. The routines here are the smallest that kinsym has."""

import os
import subprocess
import sys

import pytest

from kinsym.native import ahead, cache
from kinsym.native.routine import Library

LONG = 120  # seconds; only a failing test waits this long
# It has no main guard, and counts the times that it is run.
SCRIPT = """
import os
from kinsym.native import ahead, cache
from kinsym.native.routine import Library
print("run", file=open("runs.txt", "a"), flush=True)
ahead.cores = lambda: 2
expected = Library("kinsym.objective.priors", "the priors", "add_priors", level=1)
ahead.expect(expected)
"""


def run(folder, rest):
    (folder / "script.py").write_text(SCRIPT + rest)
    environment = os.environ | {"KINSYM_CACHE": str(folder)}
    return subprocess.run([sys.executable, "script.py"], cwd=folder, env=environment, capture_output=True, text=True)


def test_a_helper_compiles_what_this_process_then_only_loads(tmp_path):
    rest = """
Library("kinsym.objective.noise.poisson", "a likelihood", "weigh_poisson").addresses
(helper,) = ahead._helpers
helper.wait()
expected.make = None
print(list(expected.addresses))
"""
    done = run(tmp_path, rest)
    assert (done.stdout, done.stderr) == ("['add_priors']\n", "")
    assert (tmp_path / "runs.txt").read_text() == "run\n"


def test_a_helper_ends_when_its_parent_is_gone(tmp_path):
    """Its routine would never be ready."""
    (tmp_path / "endless.py").write_text("import time; time.sleep(1000)")
    command = [sys.executable, "-c", ahead._PROGRAM, '[["endless", 3, "none"]]', str(tmp_path), *sys.path]
    with subprocess.Popen(command, env=os.environ | {"KINSYM_CACHE": str(tmp_path)}, stdout=subprocess.PIPE) as helper:
        try:
            assert helper.stdout.read(2) == b".."
            helper.stdout.close()  # as the end of the parent does, even by a kill
            assert helper.wait(LONG) == 0
        finally:
            helper.kill()


@pytest.mark.parametrize("obstacle", [None, "one core", "no cache", "embedded", "cached"])
def test_no_helper_is_started_in_vain(obstacle, tmp_path, monkeypatch):
    started = []
    library = Library("kinsym.objective.priors", "the priors", "unseen")
    monkeypatch.setenv("KINSYM_CACHE", str(tmp_path / "absent" if obstacle == "no cache" else tmp_path))
    monkeypatch.setattr(ahead, "cores", lambda: 1 if obstacle == "one core" else 8)
    monkeypatch.setattr(ahead, "_start", started.append)
    monkeypatch.setattr(ahead, "_helpers", [])
    monkeypatch.setattr(ahead, "_expected", {library: None})
    if obstacle == "embedded":
        monkeypatch.setattr(sys, "executable", "/opt/spreadsheet")
    if obstacle == "cached":
        cache._path(library.content).touch()
    ahead.start_helpers(Library("", ""))
    assert len(started) == (obstacle is None)
