"""A fit's mechanism with its estimates in place of its starts."""

from __future__ import annotations

from dataclasses import replace

from kinsym.base.text import number
from kinsym.language import Mechanism, parse_mechanism, with_values, write_mechanism
from kinsym.language.editing import in_units
from kinsym.language.mechanism import Quantity
from kinsym.language.units.conversion import stated_units
from kinsym.language.units.eyring import has_converted_eyring
from kinsym.language.units.working import WorkingUnits
from kinsym.report.record import Record, quoted_error
from kinsym.report.view import View


def mechanism_of(view: View) -> Mechanism:
    """As it was fitted."""
    if view.has_fit:
        return view.fit("the mechanism").objective.system.mechanism
    saved = view.part("mechanism")
    mechanism = parse_mechanism(saved["text"], saved["source"])
    if "concentration_unit" not in view.summary:  # an older result, for which nothing was converted
        return mechanism
    return in_units(mechanism, _units_of(view, mechanism))


def _units_of(view: View, mechanism: Mechanism) -> WorkingUnits:
    summary = view.summary
    units = mechanism.units or WorkingUnits()
    return replace(units, time=summary.get("time_unit"), concentration=summary.get("concentration_unit"))


def values_in(view: View, mechanism: Mechanism, index: int) -> dict[str, float]:
    """Every fixed and fitted value as it stands in one experiment."""
    run = view.experiments[index]
    parameters = view.summary["parameters"]
    values = {}
    for name, quantity in mechanism.quantities.items():
        if quantity.formula is None and name not in _varied_in(run):
            own = parameters.get(f"{name}@{run['name']}")
            entry = own or parameters.get(name) or {"value": quantity.value}
            values[name] = entry["value"] if own and quantity.uncertain else run["conditions"].get(name, entry["value"])
    return values


def _varied_in(run: Record) -> list[str]:
    """What has no one value there. It stays as the mechanism has it."""
    return [*(run.get("series") or {}).get("values", ()), *(run.get("logged") or ())]


def fitted_mechanism(view: View, experiment: str | None, with_units: bool = False) -> Mechanism:
    """A value that differs between the experiments is left open, so that none is taken for all in silence.

    `with_units` states the data's units even if the mechanism has none of its own.
    """
    mechanism = mechanism_of(view)
    chosen = view.chosen(experiment)
    each = [values_in(view, mechanism, index) for index in chosen]
    common = [name for name in each[0] if all(name in values for values in each)]
    differing = [name for name in common if any(values[name] != each[0][name] for values in each)]
    quantities = mechanism.quantities
    shared = {name: each[0][name] for name in common if name not in differing and each[0][name] is not None}
    changed = {
        name: value for name, value in shared.items() if quantities[name].fitted or value != quantities[name].value
    }
    fitted = with_values(mechanism, changed)
    left_open = {
        name: replace(quantities[name], value=None, fitted=True, declared=True, known_to=None) for name in differing
    }
    left_open |= {name: Quantity(name, declared=False) for name in differing if name in mechanism.logged}
    fitted = replace(fitted, quantities=fitted.quantities | left_open, from_fit=True)
    with_units = with_units and bool(view.summary.get("time_unit") or view.summary.get("concentration_unit"))
    if not fitted.units and (with_units or has_converted_eyring(fitted) or stated_units(fitted)):
        fitted = replace(fitted, units=_units_of(view, fitted))
    if fitted.units:  # its bare numbers, and the times to simulate it at, are in the data's units from now on
        fitted = replace(fitted, units=replace(fitted.units, pinned=True))
    remarks: dict[str | int, str] = dict.fromkeys(differing, "differs between the experiments")
    parameters = view.summary["parameters"]
    state = "fitted" if view.summary["converged"] else "fitted, NOT converged"
    for name in changed:
        entry = parameters.get(f"{name}@{view.experiments[chosen[0]]['name']}") or parameters.get(name) or {}
        if entry.get("fitted"):
            error = quoted_error(view.summary, entry)
            kind = "robust" if view.summary.get("intervals") == "robust" else "standard"
            remarks[name] = f"{state}; " + (
                "its error is not known" if error is None else f"{kind} error {number(error, 2)}"
            )
    return replace(fitted, text=write_mechanism(fitted, remarks))
