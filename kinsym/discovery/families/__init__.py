"""A family is a folder of .kin files. Those beside this file are shipped, and a user's own is read in the same way."""

from __future__ import annotations

import os
import re
from functools import lru_cache
from pathlib import Path

from kinsym.base.errors import MechanismError, OptionError
from kinsym.base.text import did_you_mean, listed
from kinsym.exchange import load_mechanism
from kinsym.language import Mechanism, parse_mechanism

FAMILIES = ("catalytic", "enzyme", "binding", "first-order")
_DEFINED = re.compile(r"\s*(observe(?=\s)|[^\s=~#]+(?=\s*[=~]))")  # what a line gives a value to


def files_of(family: str | os.PathLike[str]) -> list[Path]:
    """M2 comes before M10. A shipped family's name wins over a folder's, which can be written './enzyme'."""
    if not isinstance(family, str | os.PathLike):
        raise OptionError(f"family must be {listed(FAMILIES, last='or')}, or the path of a folder of .kin files.")
    folder = Path(__file__).with_name(str(family)) if family in FAMILIES else Path(family).expanduser()
    if not os.path.isdir(folder):
        raise OptionError(
            f"There is no family or folder '{os.fspath(family)}'.{did_you_mean(family, FAMILIES)} "
            f"Give {listed(FAMILIES, last='or')}, or a folder of .kin files."
        )
    files = [each for each in folder.glob("*.[kK][iI][nN]") if not each.name.startswith(".")]
    if len(files) < 2:
        raise OptionError(f"A family needs two or more .kin files, and {folder} has {len(files)}. For one, use fit.")
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(9), path.stem))


def schemes_of(family: str | os.PathLike[str], added: str) -> dict[str, Mechanism]:
    read = _shipped if family in FAMILIES else load_mechanism
    return {path.stem: with_lines(read(path), added) for path in files_of(family)}


_shipped = lru_cache(maxsize=None)(load_mechanism)


def with_lines(scheme: Mechanism, added: str) -> Mechanism:
    """A line that gives a value takes the place of the scheme's own, and an `observe` line that of all its own."""
    if not added:
        return scheme
    replaced = set(map(_defined, added.splitlines())) - {None}
    kept = ["" if _defined(line) in replaced else line for line in scheme.text.splitlines()]
    try:
        return parse_mechanism("\n".join([*kept, added]), scheme.source)
    except MechanismError as error:
        raise MechanismError(f"With the lines of add, {error}") from None


def _defined(line: str) -> str | None:
    return found[1] if (found := _DEFINED.match(line)) else None


def description_of(scheme: Mechanism) -> str:
    """Its first line, if that is a comment. Any words before a colon name its kind."""
    first = scheme.text.lstrip().partition("\n")[0]
    return first.lstrip("# ").strip() if first.startswith("#") else ""
