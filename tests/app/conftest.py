import os
import re
from pathlib import Path

import pytest

from benchmarks.browser import running_app

DECOY = "time,A\n0,1\n1,0.31415926\n2,0.1\n3,0.03\n"
# Python runs this first in each of the app's processes. It notes any decoy that is opened.
WATCH = """
import os, sys

def note(event, arguments):
    if event == "open" and os.path.basename(str(arguments[0])).startswith("decoy"):
        if "kinsym-app-" not in os.path.abspath(arguments[0]):
            with open(os.environ["TOUCHED"], "a") as log:
                print(arguments[0], file=log)

sys.addaudithook(note)
"""


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[2] / "mechanisms"


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """Where the app is started, and keeps its own folder. Nobody hands over the decoys."""
    folder = tmp_path_factory.mktemp("home")
    for name in ("decoy.csv", "1"):
        (folder / name).write_text(DECOY)
    (folder / "decoy.kin").write_text("Decoy -> B\n")
    return folder


@pytest.fixture(scope="session")
def watching(tmp_path_factory):
    """The environment in which a process notes the decoys that it touches, in the file TOUCHED."""
    folder = tmp_path_factory.mktemp("watch")
    (folder / "sitecustomize.py").write_text(WATCH)
    paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "TOUCHED": str(folder / "touched")}


@pytest.fixture(scope="session")
def address(home, watching):
    environment = watching | dict.fromkeys(("TMPDIR", "TEMP", "HOME", "USERPROFILE"), str(home))
    environment["KINSYM_CACHE"] = os.path.abspath(os.environ["KINSYM_CACHE"])
    with running_app(cwd=home, env=environment) as printed:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{40}/", printed)
        yield printed
    assert os.name == "nt" or not list(home.glob("kinsym-app-*"))  # Windows' terminate gives no time to tidy
