"""An error as a question with buttons, and a finding's remedies as buttons."""

from __future__ import annotations

import re
from typing import Any

from kinsym.app.allowed import DATA, PLAIN_OPTIONS
from kinsym.base.decoding import decode
from kinsym.base.errors import Choice, KinsymError, OptionError, choices_of
from kinsym.base.options import checked_options
from kinsym.data.inputs import PER_EXPERIMENT
from kinsym.data.read import files

_IN_STUDY = re.compile(r"\w+\.toml(?:, experiment (\d+))?: ")
# Every message that advises an option spells it so, as it would be typed.
_ADVICE = re.compile(r"\b([a-z_]+)(?:=| as )'([^']+)'|\b(?:with|use|or) (baseline|nonnegative)\b")
_IN_THE_PAGE = {  # advice that was written for the command line
    " (--save writes them as files)": "",
    "kinsym discover": "Discover",
    "to kinsym design": "to the terminal's command kinsym design",
    ". kinsym design": ". In a terminal, kinsym design",
    "a blank cell is left out of the fit": "a click on a reading leaves it out",
}
_LINES_SHOWN = 8
_LONGEST_LINE = 160
_LABELS = {("runs", "columns"): "Each column is a run"}


def question_of(error: KinsymError) -> dict[str, Any]:
    """Answers that are about one file apply to its experiment alone."""
    message = str(error)
    experiment = None
    if place := _IN_STUDY.match(message):
        message = message[place.end() :]
        experiment = place[1] and int(place[1]) - 1
    choices = [
        each._asdict() | {"experiment": experiment if each.option in PER_EXPERIMENT else None}
        for each in choices_of(error) or remedies_in(message)
    ]
    return {"message": shortened(message), "choices": choices}


def remedies_in(message: str) -> list[Choice]:
    found = []
    for name, value, switch in _ADVICE.findall(message):
        if switch:
            found.append(Choice(f"Use {switch}", switch, "shared" if switch == "baseline" else True))
        elif _is_sound(name, value):
            found.append(Choice(_LABELS.get((name, value), f"Use {name} = {value}"), name, value))
    return list(dict.fromkeys(found))


def shortened(message: str) -> str:
    """With the files under the names that the user knows, and with advice that suits the page."""
    for advice, instead in _IN_THE_PAGE.items():
        message = message.replace(advice, instead)
    return re.sub(rf"(?<![\w/]){DATA}(?:\d+/)?", "", message)


def first_lines(message: str, paths: list[str]) -> str:
    """Of the file that a question is about, if it is text."""
    named = [path for path in paths if message.startswith(shortened(path) + ":")] or paths
    if len(named) != 1:
        return ""
    with files.opened(named[0]) as file:
        head = b"" if files.is_workbook(file) else file.read(files.HEAD_BYTES)
    try:
        lines = decode(head)[0].splitlines()[:_LINES_SHOWN]
    except KinsymError:
        return ""
    return "\n".join(line[:_LONGEST_LINE] for line in lines)


def _is_sound(name: str, value: str) -> bool:
    try:
        return name in PLAIN_OPTIONS and bool(checked_options({name: value}))
    except OptionError:
        return False
