"""Every example in the README and the manual runs, in order, in a scratch folder with a copy of mechanisms/."""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import matplotlib
import pytest

import kinsym
from kinsym.cli import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NAMED = re.compile(r"# ([\w-]+\.(?:kin|toml))\s*\n")
IN_PROCESS = re.compile(r"(?:python3? -m )?kinsym ([^|;&<>$*`]*)(?:> ?([\w./-]+))?")
WORD = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[+-]?\d+)?(?!\w)|\w+")
COUNT = re.compile(r"\d+ (?:iterations?|of \d+ starts)")  # these differ between processors


def page_name(page):
    return page.name


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "mechanisms", tmp_path / "mechanisms")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    matplotlib.use("agg")
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    try:
        for block in BLOCK.finditer(text):
            language, body, line = block[2], textwrap.dedent(block[3]), text.count("\n", 0, block.start()) + 1
            if named := NAMED.match(body):
                Path(named[1]).write_text(body, encoding="utf-8")
            if language == "kin":
                kinsym.parse(body)
            elif language == "python":
                exec(compile("\n" * line + body, str(page), "exec"), namespace)
            elif language == "console":
                for command, shown in commands_in(body):
                    check_command(command, shown, capsys, f"{page.name}:{line}")
    finally:
        if "matplotlib.pyplot" in sys.modules:
            sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!https?:)([\w./-]+\.\w+|[\w./-]+/)(?:#[\w-]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_loose_comparison_can_fail():
    real = "Converged (7 iterations).\nk1   1.002   ± 0.005\nk2   3.0e-1"
    assert first_missing("Converged (9 iterations).\n...\nk2 0.301", real) is None
    assert first_missing("k1 1.2", real) == "1.2"
    assert first_missing("k2 0.3\nk1 1.0", real) == "k1"


def commands_in(body):
    for part in re.split(r"^\$ ", body.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, _, shown = part.partition("\n")
        yield command.strip(), shown


def check_command(command, shown, capsys, place):
    if found := IN_PROCESS.fullmatch(command):
        capsys.readouterr()
        status = run(shlex.split(found[1], comments=True))
        out, err = capsys.readouterr()
        if found[2]:
            Path(found[2]).write_text(out, encoding="utf-8")
    else:
        done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8", timeout=120)
        status, out, err = done.returncode, done.stdout, done.stderr
    assert status == 0 or shown.strip(), (
        f"{place}: '{command}' ended with {status}, which the page does not show:\n{err}"
    )
    missing = first_missing(shown, out + err)
    assert missing is None, f"{place}: the page shows '{missing}', but '{command}' printed:\n{out}{err}"


def first_missing(shown, real):
    """What is shown must come in the real output, in order. Numbers may differ by 2 %."""
    remaining = iter(WORD.findall(COUNT.sub("", real)))
    words = WORD.findall(COUNT.sub("", shown))
    return next((word for word in words if not any(alike(word, other) for other in remaining)), None)


def alike(word, other):
    try:
        return word == other or math.isclose(float(word), float(other), rel_tol=0.02, abs_tol=1e-14)
    except ValueError:
        return False
