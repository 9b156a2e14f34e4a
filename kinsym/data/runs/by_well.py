"""A table whose rows are labelled by well, and whose columns are what was measured in each."""

from __future__ import annotations

from dataclasses import replace

from kinsym.base.text import counted, listed
from kinsym.data import headings
from kinsym.data.experiment import Vocabulary
from kinsym.data.match import Input, Run, split
from kinsym.data.match.columns import Roles, assign_roles
from kinsym.data.runs.amounts import Amount
from kinsym.data.runs.blanks import Blanks
from kinsym.data.runs.by_column import place, steady_temperatures
from kinsym.data.runs.columns import Column, signal_of
from kinsym.data.runs.descriptions import described
from kinsym.data.runs.statements import Statement
from kinsym.data.wells import Well, is_temperature, well_in


def has_wells_in_rows(source: Input, vocabulary: Vocabulary) -> bool:
    """Blocks named P1 and P2 look like wells too, so the columns must not look like runs."""
    names = set(source.data.experiment or ())
    if 2 * sum(bool(_plate_and_well(name)[1]) for name in names) <= len(names):
        return False
    roles = assign_roles(source.data._channels, vocabulary)
    others = _unmatched(source, roles)
    if any(well_in(str(source.data._channels[position])) for position in others):
        return False
    return source.options.plate is not None or bool(roles.signals) or len(others) == 1


def split_by_well(source: Input, vocabulary: Vocabulary) -> list[Run]:
    source.used.update(("plate", "runs") if source.options.runs != "sheets" else ("plate",))
    roles = _roles(source, vocabulary)
    steady = steady_temperatures(source, roles.conditions, vocabulary)
    roles = replace(roles, conditions=[match for match in roles.conditions if match.name not in steady])
    plates: dict[str, list[tuple[Column, Run]]] = {}
    for run in split(source, vocabulary, False, roles):
        plate, well = _plate_and_well(run.label)
        column = Column(-1, run.label.removeprefix(f"{plate}, "), well, rows=run.rows)
        # As statements, so that they are compared with the map's and tell the blanks apart.
        own = {name: Amount(value, run.condition_units[name]) for name, value in run.experiment.conditions.items()}
        where = f"{source.data._origin.name}, {run.label}"
        column.over = [Statement(name, str(amount), where) for name, amount in (steady | own).items()]
        run.experiment.conditions = {}
        run.block = plate
        run.label = f"{plate}:{column.name}" if plate else column.name
        plates.setdefault(plate, []).append((column, run))
    runs = [run for plate, wells in plates.items() for run in _of_plate(plate, wells, source, vocabulary)]
    source.note(f"Each well is a run: {counted(len(runs), 'run')}.")
    if source.options.plate is not None and len(plates) > 1:
        source.doubts.append(
            f"{source.data._origin.name} has wells under each of {listed([repr(each) for each in plates], 4)}, and a "
            "well is taken to hold the same on each. If it does not, give each plate its own file and map in a study."
        )
    return runs


def _of_plate(plate: str, wells: list[tuple[Column, Run]], source: Input, vocabulary: Vocabulary) -> list[Run]:
    kept = described([column for column, _ in wells], source, vocabulary)
    runs = [(column, run) for column, run in wells if not (column.description.blank or column.description.left_out)]
    for column, run in runs:
        place(run, column, plate)
    roles = runs[0][1].roles
    if roles.spectral and len(kept) > len(runs):
        raise source.error("blanks cannot be subtracted from spectra. Leave those wells out, and give reference.")
    for at, match in enumerate(roles.signals):
        blanks = Blanks([replace(column, position=match.column) for column in kept], plate, slice(None), source)
        for column, run in runs:
            blanks.subtract_from(run, column, at)
        blanks.note()
    return [run for _, run in runs]


def _plate_and_well(name: str) -> tuple[str, Well | None]:
    """From 'A1', or 'plate 2, A1'."""
    plate, _, last = name.rpartition(", ")
    found = well_in(last)
    return plate, found[0] if found else None


def _unmatched(source: Input, roles: Roles) -> list[int]:
    """The columns that may hold readings, though they are not named as in the mechanism."""
    taken = {match.column for match in roles.signals + roles.conditions} | set(roles.deviations.values())
    return [
        position
        for position, heading in enumerate(map(str, source.data._channels))
        if position not in taken and not (is_temperature(heading) or headings.is_counter(heading))
        if headings.deviation_of(heading) is None
    ]


def _roles(source: Input, vocabulary: Vocabulary) -> Roles:
    """One column of readings under any heading is what `measured` names."""
    channels = source.data._channels
    roles = assign_roles(channels, vocabulary)
    others = _unmatched(source, roles)
    if not roles.signals and len(others) == 1:
        column = Column(others[0], str(channels[others[0]]), None)
        signal = signal_of(column, "", source, vocabulary)
        found = assign_roles((*channels[: signal.column], signal.name, *channels[signal.column + 1 :]), vocabulary)
        deviations = roles.deviations | found.deviations
        unmatched = [each for each in found.unmatched if each in roles.unmatched]
        return replace(found, signals=[signal], deviations=deviations, unmatched=unmatched)
    if (asked := source.options.measured) is not None:
        names = [match.name for match in roles.signals]
        if names and set(names) != {asked.strip("[]")}:
            raise source.error(
                f"measured is '{asked}', but the headings say that the wells hold {listed(names)}. Leave it out, and "
                "drop any column that is not to be fitted with columns."
            )
        source.used.add("measured")
    return roles
