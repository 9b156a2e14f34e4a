import os
import re
from pathlib import Path

import pytest

from benchmarks.browser import running_app

DECOY = "time,A\n0,1\n1,0.31415926\n2,0.1\n3,0.03\n"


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
def address(home):
    environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "HOME", "USERPROFILE"), str(home))
    environment["KINSYM_CACHE"] = os.path.abspath(os.environ["KINSYM_CACHE"])
    with running_app(cwd=home, env=environment) as printed:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{40}/", printed)
        yield printed
    assert os.name == "nt" or not list(home.glob("kinsym-app-*"))  # Windows' terminate gives no time to tidy
