"""Each test has fresh processes compile a mechanism, in a cache that already holds the solver."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from kinsym.native import cache

PROGRAM = """
import json, sys, kinsym
{before}
value = kinsym.load("m.kin").simulate([1]).concentrations[0, 0]
print(json.dumps([value, sorted({{"numba", "sympy", "scipy"}} & set(sys.modules))]))
"""
FIRST_ORDER = pytest.approx(np.exp(-1))


class Bench:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.write("A -> 0 : rate = 1*[A]*step(2)")  # a step() takes sympy

    def write(self, reaction):
        (self.folder / "m.kin").write_text(f"{reaction}\n[A]0 = 1\n")

    def start(self, before=""):
        command, environment = [sys.executable, "-c", PROGRAM.format(before=before)], {"KINSYM_CACHE": str(self.cache)}
        return subprocess.Popen(command, cwd=self.folder, env=os.environ | environment, stdout=subprocess.PIPE)

    def run(self, before=""):
        """The result, and whether anything was compiled."""
        return self.finish(self.start(before))

    def finish(self, process):
        value, imported = json.loads(process.communicate(timeout=200)[0])
        return value, bool(imported)

    def mechanism_entry(self):
        return next(path for path in self.cache.glob("*.bin") if b"closed_form" in path.read_bytes())


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("warm"))
    assert bench.run() == (FIRST_ORDER, True)
    return bench.cache


@pytest.fixture
def bench(warm, tmp_path):
    shutil.copytree(warm, tmp_path / "cache")
    return Bench(tmp_path)


def test_a_changed_value_compiles_nothing_and_a_changed_step_is_never_stale(bench):
    bench.write("A -> 0 : rate = 2*[A]*step(3)  # faster")
    assert bench.run() == (pytest.approx(np.exp(-2)), False)
    bench.write("2 A -> 0 : rate = 1*[A]*step(2)")
    assert bench.run() == (pytest.approx(np.exp(-2)), True)


def test_cached_integrators_need_no_compiler():
    program = (
        "import sys, kinsym; model = kinsym.parse('A + B -> C -> D : 1, 2\\n[A]0 = 1\\n[B]0 = 1');"
        "[model.simulate([1], solver=each) for each in ('explicit', 'stiff')]; sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=False)
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_a_truncated_entry_is_built_once_by_four_processes(bench):
    entry = bench.mechanism_entry()
    entry.write_bytes(entry.read_bytes()[:-100])
    outcomes = [bench.finish(process) for process in [bench.start() for _ in range(4)]]
    assert [value for value, _ in outcomes] == [FIRST_ORDER] * 4
    assert sum(compiled for _, compiled in outcomes) == 1


def test_a_kill_while_writing_does_no_harm(bench):
    bench.mechanism_entry().unlink()
    with bench.start("import os, pathlib; pathlib.Path.replace = lambda *_: os._exit(9)") as process:
        assert process.wait(200) == 9
    assert bench.run() == (FIRST_ORDER, True)


def test_a_cache_that_cannot_be_written_only_costs_time(bench):
    shutil.rmtree(bench.cache)
    bench.cache.write_text("a file where the folder should be")
    assert bench.run() == (FIRST_ORDER, True)


def test_an_upgrade_changes_the_key(tmp_path, monkeypatch):
    package = shutil.copytree(cache._PACKAGE, tmp_path / "kinsym")
    monkeypatch.setattr(cache, "_PACKAGE", package)
    digest = cache.source_digest.__wrapped__
    for module, used in [("codegen.compiler", "codegen/special.py"), ("solve.compiled.radau", "solve/structs.py")]:
        before = digest(f"kinsym.{module}")
        (package / used).write_text((package / used).read_text() + "\n# changed")
        assert digest(f"kinsym.{module}") != before
    import numba

    assert numba.__version__ in cache._toolchain()
