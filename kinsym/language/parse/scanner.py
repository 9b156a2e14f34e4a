"""The tokenizer: a cursor on one line, from which the parsers ask for the token that may come next.

Tokens depend on where they stand (`2E1` and `H+` are one thing in a reaction and another in a formula), so a line is
not cut up beforehand.
"""

from __future__ import annotations

import math
import re
from typing import Literal, NamedTuple

from kinsym.base.errors import MechanismError
from kinsym.language.parse.source import Line, Place

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NAME_PART = rf"(?:[^\W{SUPERSCRIPTS}]|['′″₊₋‡°∞])"
NAME = re.compile(rf"(?![\d₀-₉½¼¾])[^\W{SUPERSCRIPTS}]{_NAME_PART}*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
QUOTED_IN_BRACKETS = re.compile(r'\[ *"')
_QUOTED_OR_COMMENT = re.compile(r'"[^"]*"|"|#')
_CLOSING = {"(": ")", "[": "]", "{": "}"}

# The private-use characters are what Word's autocorrect makes of --> and <=>.
FORWARD = "-->|->|[→⟶➔\uf0e0]"
REVERSIBLE = "<==>|<=>|<-->|<->|[⇌⇋⇄⇆↔⟷⇔\uf0f3]"
ARROW = re.compile(f"{REVERSIBLE}|{FORWARD}")
# Letters, marks and symbols beyond ASCII belong to names; arrows, operators and control characters do not.
_WIDE = r"[^\x00-\xa0×∅\u2190-\u21ff\u2794\u27f0-\u27ff\ud800-\uf8ff]"
STARTS_NAME = re.compile(rf'[A-Za-z_*(\[{{"]|{_WIDE}')
_BODY = re.compile(rf"(?:[A-Za-z0-9_*.'^/@]|{_WIDE}|-(?!-?>))+")
_CHARGE = re.compile(r"\++(?:[•·.](?![0-9]))?(?:\((?:aq|s|l|g|ads)\))?")
_ENDS_SPECIES = re.compile(rf" *(?:$|[:,=;]|{ARROW.pattern})| +\+")
_TRIPLE_BOND = re.compile(r"(?<=[CN])#[CNO](?![a-z])")


class Mention(NamedTuple):
    """A name where it is written. A bare `name` may turn out to be a species or a quantity."""

    kind: Literal["name", "species", "concentration", "initial", "time"]
    name: str
    place: Place


class Scanner:
    """`text` is the line without its comment, and `shape` the same with whatever is in quotes blanked out."""

    def __init__(self, line: Line, names: frozenset[str] = frozenset(), trusting: bool = False) -> None:
        self.line = line
        self.names = names  # the file's own, which are never units
        self.trusting = trusting  # whether the h of 0.5/h is a unit, as it is in a file that has others
        self.knows_wavelength = False  # as only a `response` line does
        self.unit_words: list[str] = []
        self.words_on_trust = 0
        self.shape = _shape(line)
        self.text = line.text[: len(self.shape)]
        self.position = 0
        self.previous_end = 0
        self.mentions: list[Mention] = []
        self.move_to(0)

    def move_to(self, end: int) -> None:
        """End a token here, and pass over the spaces after it."""
        self.previous_end = end
        while self.text.startswith(" ", end):
            end += 1
        self.position = end

    @property
    def next_character(self) -> str:
        return self.text[self.position : self.position + 1]

    @property
    def rest(self) -> str:
        return self.text[self.position :]

    def sees(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self.shape, self.position)

    def take(self, pattern: re.Pattern[str]) -> str | None:
        match = self.sees(pattern)
        if match is None:
            return None
        self.move_to(match.end())
        return match.group()

    def accept(self, symbol: str) -> bool:
        found = self.text.startswith(symbol, self.position)
        if found:
            self.move_to(self.position + len(symbol))
        return found

    def accept_word(self, word: str) -> bool:
        match = self.sees(NAME)
        return match is not None and match.group() == word and self.accept(word)

    def expect(self, symbol: str, purpose: str) -> None:
        if not (self.accept_word(symbol) if symbol.isalpha() else self.accept(symbol)):
            raise self.expected(f"'{symbol}' {purpose}")

    def number(self, pattern: re.Pattern[str] = NUMBER) -> float | None:
        start = self.position
        digits = self.take(pattern)
        if digits is None:
            return None
        value = float(digits)
        if math.isinf(value) or (value == 0 and digits.lower().partition("e")[0].strip("0.")):
            raise self.since(start).error("this number is out of range. Keep between 1e-308 and 1e308.")
        return value

    def quoted(self) -> str | None:
        if self.next_character != '"':
            return None
        start = self.position
        self.move_to(self.text.index('"', start + 1) + 1)
        name = self.text[start + 1 : self.previous_end - 1]
        if not name.strip() or not name.isprintable():
            raise self.since(start).error("a name in quotes must be made of visible characters.")
        return name

    def closing_bracket(self, opening: int) -> int:
        """The position of the bracket that matches the one at `opening`."""
        left = self.shape[opening]
        right = _CLOSING[self.shape[opening]]
        depth = 0
        for position in range(opening, len(self.shape)):
            depth += (self.shape[position] == left) - (self.shape[position] == right)
            if depth == 0:
                return position
        raise Place(self.line, opening, opening + 1).error(f"this '{left}' is never closed. Add a '{right}'.")

    def since(self, start: int) -> Place:
        return Place(self.line, start, self.previous_end)

    def here(self) -> Place:
        """The next word."""
        end = self.text.find(" ", self.position)
        return Place(self.line, self.position, len(self.text) if end < 0 else end)

    def expected(self, wanted: str, advice: str = "") -> MechanismError:
        place = self.here()
        found = repr(place.text[:40]) if place.text else "the end of the line"
        return place.error(f"expected {wanted}, but found {found}. {advice}".rstrip())


def _shape(line: Line) -> str:
    pieces = []
    done = 0
    end = len(line.text)
    for match in _QUOTED_OR_COMMENT.finditer(line.text):
        if match.group() == "#":
            end = match.start()
            break
        if match.group() == '"':
            raise Place(line, match.start(), match.end()).error("this quotation mark is never closed. Add another.")
        pieces += [line.text[done : match.start()], '"' * len(match.group())]
        done = match.end()
    return ("".join(pieces) + line.text[done:end]).rstrip(" ")


class Species(NamedTuple):
    """As chemists write them: `H+`, `SO4^2-`, `E.S`, `A*`, `(CH3)3CCl`, `[Fe(CN)6]3-`, `t-BuCl`."""

    name: str
    place: Place
    quoted: bool = False


def parse_species(scanner: Scanner) -> Species:
    start = scanner.position
    if (name := scanner.quoted()) is not None:
        return Species(name, scanner.since(start), quoted=True)
    if not scanner.sees(STARTS_NAME):
        raise scanner.expected("a species", 'An unusual name goes in double quotes, such as "1-butene".')
    scanner.move_to(_charge_end(scanner, start, _body_end(scanner, start)))
    place = scanner.since(start)
    if place.text == "t":
        raise place.error("'t' is time. Give the species another name.")
    if " " in place.text or '"' in place.text or not place.text.isprintable():
        raise place.error("this is not the name of a species. A name with spaces goes in double quotes.")
    if _TRIPLE_BOND.match(scanner.line.text, place.end):
        raise place.error("'#' starts a comment. Put a space before it, or put a name that has it in double quotes.")
    return Species(place.text, place)


def _body_end(scanner: Scanner, position: int) -> int:
    while True:
        if body := _BODY.match(scanner.shape, position):
            position = body.end()
        if not scanner.shape.startswith(("(", "[", "{"), position):
            return position
        position = scanner.closing_bracket(position) + 1


def _charge_end(scanner: Scanner, start: int, end: int) -> int:
    """Plus signs after a name are its charge if no other species can follow them."""
    charge = _CHARGE.match(scanner.shape, end)
    if charge is None:
        return end
    if _ENDS_SPECIES.match(scanner.shape, charge.end()):
        return charge.end()
    if charge.group() == "+" and not scanner.shape.startswith((" ", "*"), charge.end()):
        return end
    name = scanner.text[start:end]
    raise Place(scanner.line, start, charge.end()).error(
        f"is this '+' a charge or a plus? Write '{name}+ + ...' for the ion, or '{name} + ...', with the spaces."
    )
