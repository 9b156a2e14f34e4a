"""The unit of readings whose headings state none, where the initial values in the data do."""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.base.units import Measured, Unit
from kinsym.data.experiment import BareReadings, Values, Vocabulary
from kinsym.data.match import Run
from kinsym.data.units import is_molar


def bare_readings(runs: list[Run], vocabulary: Vocabulary) -> BareReadings | None:
    """Each is taken in the unit of its species' initial value, or of that of what it is made from."""
    if not any(any(run.condition_units.values()) or run.experiment.units for run in runs):
        return None
    aliases = dict(vocabulary.values.aliases)
    bare = {}
    for table in (run.experiment.table for run in runs if run.experiment.table):
        for name, unit in zip(table.names, table.units or [None] * len(table.names), strict=True):
            if (species := aliases.get(name, name)) in vocabulary.species:
                if is_molar(unit):
                    return None  # that column sets the working unit
                if unit is None:
                    bare[name] = species
    headed: dict[str, list[str]] = {}
    for run in runs:
        for name, unit in (run.condition_units | run.experiment.units).items():
            if unit and name.startswith("[") and name in run.experiment.given and is_molar(unit):
                headed.setdefault(name[1:-2], []).append(unit)
    if not bare or not headed:
        return None
    nearest = [each for species in bare.values() for each in _nearest(species, headed, vocabulary.values)]
    units = [unit for species in nearest or headed for unit in headed[species]]
    is_clear = len({Unit.labelled(unit).size for unit in units}) == 1
    if not nearest:  # a catalyst's unit says nothing of the readings, if other values have units of their own
        typed = (each for run in runs for each in run.experiment.conditions.values() if isinstance(each, Measured))
        is_clear &= not vocabulary.values.has_concentrations and not any(is_molar(each.unit) for each in typed)
    return BareReadings(tuple(bare), units[0], f"[{next(iter(nearest or headed))}]0", is_clear)


def _nearest(species: str, headed: dict[str, list[str]], values: Values) -> list[str]:
    return next(filter(None, ([each for each in level if each in headed] for level in _sources(species, values))), [])


def _sources(species: str, values: Values) -> Iterator[list[str]]:
    """Itself, what it is made from, what that is made from, and so on. The E that ES gives back is no source of P."""
    level = [species]
    seen = {species}
    while level:
        yield level
        steps = [(used, made) for used, made in values.steps if not set(made).isdisjoint(level)]
        found = dict.fromkeys(name for used, _ in steps for name in used if name not in seen)
        seen.update(found, *(made for _, made in steps))
        level = list(found)
