"""A comparison's mechanisms as .kin files that a fit or a design can go on from."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace

from kinsym.base.errors import OptionError
from kinsym.base.output import check_destination, write_together
from kinsym.language import write_mechanism
from kinsym.report.fitted_mechanism import fitted_mechanism, mechanism_of
from kinsym.report.folder import make_folder
from kinsym.report.record import Record
from kinsym.report.terminal import printable
from kinsym.report.view import View


def check_folder_for_schemes(folder: str | os.PathLike[str], inputs: Sequence[str]) -> None:
    name = os.path.normpath(os.path.expanduser(folder))
    if not os.path.lexists(name):
        check_destination(name)
    elif not os.path.isdir(name):
        raise OptionError(f"Cannot save the mechanisms into {folder}: it is a file. Give a folder's name.")
    for source in (each for each in inputs if each.lower().endswith(".kin")):
        if os.path.realpath(os.path.dirname(source)) == os.path.realpath(name):
            raise OptionError(f"Cannot save the mechanisms into {folder}: it holds {source}. Choose another folder.")


def save_schemes(
    record: Record, views: Sequence[View], folder: str | os.PathLike[str], inputs: Sequence[str]
) -> list[str]:
    check_folder_for_schemes(folder, inputs)
    folder = os.path.expanduser(folder)
    contents = {}
    for place, (stem, entry, view) in enumerate(zip(_stems(record), record["mechanisms"], views, strict=True), 1):
        about = record["schemes"][entry["name"]]["description"] if "schemes" in record else ""
        standing = f"Ranked {place} of {len(views)}, and {'plausible' if entry['plausible'] else 'ruled out'}."
        comments = "".join(f"# {printable(line)}\n" for line in (about, standing) if line)
        contents[os.path.join(folder, f"{stem}.kin")] = comments + starting_from_the_fit(view)
    make_folder(folder)
    write_together(contents, inputs)
    return list(contents)


def _stems(record: Record) -> list[str]:
    """The names, or the places where those would not do for files."""
    stems = [each["name"].removesuffix(".kin") for each in record["mechanisms"]]
    is_safe = all(re.fullmatch(r"\w[\w .=+-]{0,80}", stem) for stem in stems)
    if is_safe and len(set(map(str.casefold, stems))) == len(stems):
        return stems
    return [f"scheme-{place}" for place in range(1, len(stems) + 1)]


def starting_from_the_fit(view: View) -> str:
    """A value that is known beforehand keeps its line, since its start is the centre of that knowledge."""
    fitted = fitted_mechanism(view, None, with_units=True)
    quantities = dict(fitted.quantities)
    for name, stated in mechanism_of(view).quantities.items():
        if name in view.summary["parameters"] and view.summary["parameters"][name]["fitted"] or stated.local:
            value = stated.value if stated.known_to else quantities[name].value
            quantities[name] = replace(stated, value=value, declared=True)
    return write_mechanism(replace(fitted, quantities=quantities))
