"""The option `initial`: each run's first readings as its initial concentrations."""

from __future__ import annotations

import numpy as np

from kinsym.base.text import listed
from kinsym.data.experiment import Table, Vocabulary
from kinsym.data.match import Run
from kinsym.data.prepare.conversion import unify_amounts


def take_first_readings(runs: list[Run], vocabulary: Vocabulary) -> None:
    """Of runs that are prepared. The new conditions have their readings' units, and are converted like any others."""
    if asking := [run for run in runs if run.input.options.initial]:
        for run in asking:
            run.condition_units = {}
            _set_initial_values(run, vocabulary)
        unify_amounts(asking, vocabulary)


def _set_initial_values(run: Run, vocabulary: Vocabulary) -> None:
    table = run.experiment.table
    if table is None:
        return
    values = vocabulary.values
    species = [dict(values.aliases).get(name, name) for name in table.names]
    settled = {*dict(values.fixed), *run.experiment.conditions}
    open_species = [name for name in dict.fromkeys(species) if f"[{name}]0" in set(vocabulary.settable) - settled]
    times = run.experiment.times
    read = times[~np.isnan(table.values).all(axis=1) & (times < np.inf)]
    if not (read >= 0).any():
        raise run.error("every reading is before time 0, so none is an initial value. Give the start as time_zero.")
    # Readings before time 0 are a baseline, unless the reaction may have begun by then.
    start = read.min() if values.own_beginning else read[read >= 0].min()
    taken = []
    for name in open_species:
        cells = np.outer(times == start, np.array(species) == name) & ~np.isnan(table.values)
        if cells.any():
            _take(run, table, name, cells, name in values.signed)
            taken.append(name)
        elif name in values.driving:
            raise run.error(f"{name} has no reading at the first time, {start:g}. Give its initial value with set.")
    if not taken:
        return
    if start != 0:
        _begin_at(run, start, taken, species, vocabulary)
    run.input.used.add("initial")
    names = listed([f"[{name}]0" for name in taken])
    run.input.note(
        f"The first readings give {names}. They are taken as exact unless the mechanism calls them uncertain, so the "
        "errors do not allow for their noise."
    )


def _take(run: Run, table: Table, name: str, cells: np.ndarray, signed: bool) -> None:
    if table.censored is not None and table.censored[cells].any():
        raise run.error(f"the first reading of {name} is beyond a limit. Give its initial value with set.")
    value = float(table.values[cells].mean())
    if value < 0 and not signed:
        run.input.note(f"A first reading of {name} is below zero, and is taken as zero.")
        value = 0.0
    run.experiment.conditions[f"[{name}]0"] = value
    run.condition_units[f"[{name}]0"] = table.units[cells.any(axis=0).argmax()] if table.units else None
    # The curve is made to pass through it, so it would count as a perfect fit.
    if np.count_nonzero(~np.isnan(table.values[:, cells.any(axis=0)])) > np.count_nonzero(cells) == 1:
        table.values = np.where(cells, np.nan, table.values)


def _begin_at(run: Run, start: float, taken: list[str], measured: list[str], vocabulary: Vocabulary) -> None:
    """A run may be restarted at its first reading only if that reading tells all that its future depends on."""
    values = vocabulary.values
    unknown = [name for name in dict.fromkeys((*values.driving, *measured)) if name not in taken]
    if unknown or values.timed or run.experiment.spectra:
        stated = {*dict(values.fixed), *run.experiment.conditions}
        if held := [f"[{name}]0" for name in unknown if name in measured and f"[{name}]0" in stated]:
            raise run.error(
                f"the first reading is at time {start:g}, but {listed(held)} is stated for time 0, so the run cannot "
                "be counted from that reading. Remove that value, so that the reading gives it, or leave out initial."
            )
        why = f"{listed(unknown)} would not be known then" if unknown else "other things are counted from time 0"
        raise run.error(
            f"the first reading is at time {start:g}, not 0, so it is no initial value: {why}. If the reaction began "
            "with that reading, give time_zero as 'first'. Otherwise leave out initial, and fit the value as local."
        )
    if (table := run.experiment.table) and (before := run.experiment.times < 0).any():
        # They show the state at time 0, which the run no longer goes back to.
        table.values = np.where(before[:, None], np.nan, table.values)
        run.input.note("Readings before time 0 are left out.")
    run.experiment.times = run.experiment.times - start
    run.input.note("Times are counted from each run's first reading.")
