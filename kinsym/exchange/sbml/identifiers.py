"""SBML ids for a mechanism's names."""

from __future__ import annotations

import re
import unicodedata

from kinsym.exchange.sbml.conventions import FUNCTIONS
from kinsym.language.mechanism import Mechanism

ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# Legal ids, but simulators that go through infix text take them for constants.
_MISREAD = {"time", "pi", "exponentiale", "avogadro", "inf", "infinity", "nan", "notanumber", "true", "false"}
_SPELLED = {"+": "_plus", "-": "_minus", "*": "_star", "'": "_prime"}


class Identifiers:
    """A name that is a legal id is its own."""

    def __init__(self, mechanism: Mechanism) -> None:
        names = [*mechanism.species, *mechanism.quantities]
        self.of = {name: name for name in names if _is_usable(name)}
        self._taken = {*self.of, *FUNCTIONS}
        for name in names:
            if name not in self.of:
                self.of[name] = self.fresh(_transliterated(name))

    def fresh(self, stem: str) -> str:
        key = stem
        count = 1
        while key in self._taken or not _is_usable(key):
            count += 1
            key = f"{stem}_{count}"
        self._taken.add(key)
        return key


def _is_usable(name: str) -> bool:
    return ID.fullmatch(name) is not None and name.lower() not in _MISREAD and name not in FUNCTIONS


def _transliterated(name: str) -> str:
    letters = []
    for letter in unicodedata.normalize("NFKD", name):
        description = unicodedata.name(letter, "").split()
        letters.append(description[-1].lower() if description[:1] == ["GREEK"] else _SPELLED.get(letter, letter))
    stem = re.sub(r"[^A-Za-z0-9]+", "_", "".join(letters)).strip("_")
    return stem if ID.fullmatch(stem) else f"x_{stem}"
