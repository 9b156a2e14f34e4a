import _thread
import os
import signal
import subprocess
import sys
import threading

import pytest

from kinsym.native import cache, toolchain
from kinsym.native.loader import ObjectCode

LONG = 60  # seconds; only a failing test waits this long


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("os.environ['NUMBA_DISABLE_JIT'] = '1'", "NUMBA_DISABLE_JIT is set"),
        ("sys.modules['numba'] = None", "the numba that is installed (ModuleNotFoundError"),
        ("import numba; del numba.core.cpu.CPUContext", "CPUContext"),
        ("import numba; numba.core.ssa.reconstruct_ssa = lambda: None", "pip install"),
    ],
)
def test_a_numba_that_cannot_compile_gets_one_line(damage, message, tmp_path):
    (tmp_path / "m.kin").write_text("A -> B : 1\n[A]0 = 1")
    program = f"import os, sys; {damage}; import kinsym.cli; kinsym.cli.main()"
    command = [sys.executable, "-c", program, "simulate", str(tmp_path / "m.kin"), "--times", "0,1"]
    done = subprocess.run(command, env=os.environ | {"KINSYM_CACHE": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr and done.stderr.count("\n") == 1


def test_a_fault_elsewhere_is_not_blamed_on_numba():
    with pytest.raises(ZeroDivisionError):
        toolchain.compiling(lambda: 1 / 0)


def test_ctrl_c_leaves_the_compiler_to_finish_and_its_work_is_used(tmp_path, monkeypatch):
    monkeypatch.setenv("KINSYM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "load", lambda code: {"size": len(code.code)})
    release, made = threading.Event(), []

    def make():
        _thread.interrupt_main()
        release.wait(LONG)
        made.append(ObjectCode(b"code", [], []))
        return made[-1], {}

    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            cache.cached(str(tmp_path), "a test", make)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert made == []
    release.set()
    assert cache.cached(str(tmp_path), "a test", make) == ({"size": 4}, {}) and len(made) == 1
