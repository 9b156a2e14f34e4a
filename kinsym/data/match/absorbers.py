"""The species that `dark` and `same_spectrum` name, in the mechanism's own spelling."""

from __future__ import annotations

from kinsym.base.errors import OptionError
from kinsym.base.option_values import name_and_range
from kinsym.base.text import did_you_mean
from kinsym.data.experiment import Vocabulary
from kinsym.data.match.columns import look_up


def dark_in(entries: tuple[str, ...], vocabulary: Vocabulary) -> tuple[str, ...]:
    dark = []
    for entry in entries:
        name, where = (entry, None) if entry in vocabulary.species else name_and_range(entry)
        dark.append(_species(name, vocabulary, "dark") + (f"={where[0]:.15g}:{where[1]:.15g}" if where else ""))
    if dark and set(dark) >= set(vocabulary.species):
        raise OptionError("dark names every species, so nothing is left to absorb. Leave out those that do.")
    return tuple(dict.fromkeys(dark))


def groups_in(groups: tuple[tuple[str, ...], ...], vocabulary: Vocabulary) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(_species(name, vocabulary, "same_spectrum") for name in group) for group in groups)


def _species(name: str, vocabulary: Vocabulary, option: str) -> str:
    found = look_up(name, vocabulary)
    if found and not found[1] and found[0] in vocabulary.species:
        return found[0]
    hint = did_you_mean(name, vocabulary.species) or f" The species are {', '.join(vocabulary.species)}."
    if option == "dark" and name.rpartition("=")[0] in vocabulary.species:
        hint = f" Write a range as in {name.rpartition('=')[0]}=600:650."
    raise OptionError(f"{option} names '{name}', which is not a species.{hint}")
