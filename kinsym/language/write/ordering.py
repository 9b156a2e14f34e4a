"""The order of a written mechanism's lines.

Species and parameters are numbered by first appearance, so a line is held back until the names before its own have
appeared. Otherwise the lines keep the order in which they are given.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from kinsym.language.formula import Concentration, Formula, Name, walk
from kinsym.language.mechanism import Mechanism, initial_name

_IN_SEQUENCE = ("reaction", "observe", "hold", "dose", "equilibrium", "input", "flow", "event")
_BLOCKS = {
    **dict.fromkeys(("equilibrium", "rule", "hold"), "reaction"),
    **dict.fromkeys(("begin", "settling", "flow", "event", "response"), "dose"),
    "input": "vessel",
    "local": "observe",
    "uncertain": "noise",
}
_REMARK_COLUMN = 40


class Entry(NamedTuple):
    kind: str
    text: str
    leaves: list[Formula]  # the names and species in it, as written
    remark: str = ""


def leaves_of(formulas: Iterable[Formula | None]) -> list[Formula]:
    nodes = (node for formula in formulas if formula is not None for node in walk(formula))
    return [node for node in nodes if isinstance(node, Name | Concentration)]


def lay_out(entries: list[Entry], mechanism: Mechanism) -> str:
    lines: list[str] = []
    block = None
    ordered = _in_order(entries, mechanism)
    if ordered != entries:
        # The initial values as one block at the top are tidier than a few of them among the reactions.
        initials_first = sorted(entries, key=lambda entry: entry.kind != "initial")
        ordered = initials_first if _in_order(initials_first, mechanism) == initials_first else ordered
    for entry in ordered or entries:
        previous = block
        block = _BLOCKS.get(entry.kind, entry.kind)
        if lines and block != previous:
            lines.append("")
        lines.append(f"{entry.text:<{_REMARK_COLUMN}}  {comment(entry.remark)}" if entry.remark else entry.text)
    return "\n".join(lines) + "\n"


def comment(remark: str) -> str:
    """One line, whatever the remark holds."""
    return "# " + " ".join("".join(letter if letter.isprintable() else " " for letter in remark).split())


class _Sequence:
    """Names that must first appear in a given order. `ranks` maps each leaf that shows one to its place."""

    def __init__(self, ranks: dict[Formula, int]) -> None:
        self.ranks = ranks
        self.shown = 0

    def _new(self, entry: Entry) -> list[int]:
        return list(dict.fromkeys(rank for leaf in entry.leaves if (rank := self.ranks.get(leaf, -1)) >= self.shown))

    def allows(self, entry: Entry) -> bool:
        return all(rank == due for due, rank in enumerate(self._new(entry), start=self.shown))

    def show(self, entry: Entry) -> None:
        self.shown += len(self._new(entry))


def _in_order(entries: list[Entry], mechanism: Mechanism) -> list[Entry] | None:
    species: dict[Formula, int] = {}
    for rank, name in enumerate(mechanism.species):
        species[Concentration(name)] = species[Name(initial_name(name))] = rank
    written = {leaf for entry in entries for leaf in entry.leaves}
    parameters = [Name(name) for name in mechanism.parameters if Name(name) in written]
    sequences = (_Sequence(species), _Sequence({leaf: rank for rank, leaf in enumerate(parameters)}))
    ordered: list[Entry] = []
    pending = list(entries)
    while pending:
        index = _next(pending, sequences)
        if index is None:
            return None
        ordered.append(pending.pop(index))
        for sequence in sequences:
            sequence.show(ordered[-1])
    return ordered


def _next(pending: list[Entry], sequences: tuple[_Sequence, ...]) -> int | None:
    waiting = set()
    for index, entry in enumerate(pending):
        if entry.kind in waiting:
            continue
        if all(sequence.allows(entry) for sequence in sequences):
            return index
        if entry.kind in _IN_SEQUENCE:
            waiting.add(entry.kind)
    return None
