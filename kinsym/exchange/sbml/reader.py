"""SBML to a Mechanism. The model is written out as .kin text and parsed, so both front ends pass the same checks."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kinsym.exchange.sbml.conventions import annotation_of
from kinsym.exchange.sbml.document import Refusal, library, open_document, within_limits
from kinsym.exchange.sbml.events import read_events
from kinsym.exchange.sbml.fast_reactions import SPEED_UP, read_fast_reactions
from kinsym.exchange.sbml.original import original_text
from kinsym.exchange.sbml.reactions import read_reaction
from kinsym.exchange.sbml.symbols import Symbols, is_fast
from kinsym.exchange.sbml.values import Values
from kinsym.language.cycles import contradiction
from kinsym.language.editing import freed, with_fitted, with_values
from kinsym.language.formula import Call, Formula, Name, Number, walk
from kinsym.language.formula.algebra import ONE, ZERO
from kinsym.language.mechanism import Mechanism, Quantity, Reaction, initial_name
from kinsym.language.parse.builder import parse_mechanism
from kinsym.language.signs import nonnegative, underlying
from kinsym.language.statements import Setting
from kinsym.language.units.working import WorkingUnits
from kinsym.language.write import write_mechanism
from kinsym.language.write.ordering import comment


def parse_sbml(text: str, source: str = "<text>", fit: Sequence[str] = ()) -> Mechanism:
    """Its values are fixed, except those that `fit` names."""
    names = [fit] if isinstance(fit, str) else list(fit)
    document = open_document(text, source)  # owns the model, so it must outlive the reading
    model = document.getModel()
    facts = annotation_of(model)
    if (own := original_text(text, facts)) is not None:
        return replace(_with_only_fitted(parse_mechanism(own, f"{source} (as .kin)"), names), source=source)
    has_only_values = _made_species_if_none(model)
    values = _values_of(model, source, names)
    with values.symbols.reading(model):
        mechanism = _with_something_to_show(_without_spare_symbols(mechanism_of(values), values), has_only_values)
        mechanism = freed(_in_order_of_use(mechanism, values.ranks), names)
        for formula in mechanism.formulas():
            within_limits(formula)
    if facts.keys() & {"time", "concentration"}:
        mechanism = replace(mechanism, units=WorkingUnits(facts.get("time"), facts.get("concentration"), pinned=True))
    title = comment(f"From the SBML model {model.getName() or model.getId() or os.path.basename(source)}.")
    kin = (
        f"{title}\n# Species are concentrations. No unit is converted.\n\n{write_mechanism(mechanism, values.remarks)}"
    )
    return replace(parse_mechanism(kin, f"{source} (as .kin)"), source=source, signed=True)


def _made_species_if_none(model: Any) -> bool:
    """In a model with nothing else to follow or observe, what events set gets a rate of 0, and so becomes a species."""
    is_observed = any("observed" in annotation_of(each) for each in model.getListOfParameters())
    if model.getNumSpecies() or is_observed:
        return False
    is_still = not any(rule.isRate() for rule in model.getListOfRules())
    for event in model.getListOfEvents():
        for key in (each.getVariable() for each in event.getListOfEventAssignments()):
            if (model.getParameter(key) or model.getCompartment(key)) and model.getRuleByVariable(key) is None:
                rule = model.createRateRule()
                rule.setVariable(key)
                rule.setMath(library().parseL3Formula("0"))
    return is_still


def _values_of(model: Any, source: str, fit: Sequence[str]) -> Values:
    """Where a changing value and its start need a name each, one that is fitted leaves its own to the start."""
    values = Values(Symbols(model, source), fit)
    fitted = values.renamed.intersection([*fit, *values.ranks])
    keys = [key for key, name in values.symbols.names.items() if name in fitted]
    return Values(Symbols(model, source, with_start=keys), fit) if keys else values


def _with_only_fitted(mechanism: Mechanism, names: Sequence[str]) -> Mechanism:
    if not names:
        return mechanism
    starts = {name: mechanism.quantities[name].value for name in mechanism.parameters if name not in names}
    return with_fitted(with_values(mechanism, {name: v for name, v in starts.items() if v is not None}), names)


def mechanism_of(values: Values, starts_at_zero: bool = True) -> Mechanism:
    """With a quantity for every id, and not yet checked as text is."""
    mechanism = _with_negative_settings(_with_negative_starts(_mechanism(values, starts_at_zero)))
    if fault := contradiction(mechanism):
        raise Refusal(f"its fast reactions cannot all be at rest. {fault} Make one of them an ordinary reaction.")
    return mechanism


def _mechanism(values: Values, starts_at_zero: bool) -> Mechanism:
    symbols = values.symbols
    doses, events = read_events(values, starts_at_zero)
    changed = {
        participant.species
        for index in range(len(symbols.reactions))
        for participant in symbols.participants(index)
        if participant.scale is not None and participant.coefficient
    }
    still = [name for name in values.species if name not in changed and name not in values.equations | values.assigned]
    dosed = {dose.species for dose in doses} | {setting.name for event in events for setting in event.settings}
    dosed.update(symbols.state(key) for key in symbols.changing if key in symbols.names)
    held = dict.fromkeys(name for name in still if name not in dosed)
    reactions: list[Reaction] = []
    equilibria, stopped = read_fast_reactions(values, held, events)
    for index, element in enumerate(symbols.reactions):
        if is_fast(element) and index not in stopped:
            continue
        with symbols.reading(element):
            found = read_reaction(index, values, held, SPEED_UP if index in stopped else ONE)
        values.remarks.update(
            dict.fromkeys(range(len(reactions), len(reactions) + len(found)), element.getName() or element.getId())
        )
        reactions += found
    begin = symbols.translate(symbols.begin) if symbols.begin is not None else None
    if begin is not None and (values.varies(begin) or (values.value(begin) or 0) < 0):
        raise Refusal("the time that its rates wait for must be constant, and not before 0.")
    return Mechanism(
        species=tuple(values.species),
        quantities=values.quantities,
        reactions=tuple(reactions),
        equations=values.equations | {name: ZERO for name in still if name in dosed},
        assigned=values.assigned,
        observables=tuple(values.observables),
        held=tuple(held),
        begin=begin,
        doses=tuple(doses),
        equilibria=tuple(equilibria),
        events=tuple(events),
        signed=True,
        source=symbols.source,
    )


def _without_spare_symbols(mechanism: Mechanism, values: Values) -> Mechanism:
    """A reaction's rate, a stoichiometry or a volume of 1 is a quantity only if some formula uses it."""
    symbols = values.symbols
    quantities = mechanism.quantities
    optional = {
        name
        for key, name in symbols.names.items()
        if (kind := symbols.elements[key].getElementName()) in ("reaction", "speciesReference")
        or (kind == "compartment" and name in quantities and quantities[name].value == 1)
    }
    optional.difference_update(mechanism.changing)
    kept = {name: quantity for name, quantity in quantities.items() if name not in optional}
    pending = replace(mechanism, quantities=kept).formulas()
    while pending:
        for node in walk(pending.pop()):
            if isinstance(node, Name) and node.name not in kept:
                kept[node.name] = quantities[node.name]
                pending += filter(None, [kept[node.name].formula])
    kept = {name: quantity for name, quantity in quantities.items() if name in kept}
    return replace(mechanism, quantities=kept)


def _in_order_of_use(mechanism: Mechanism, ranks: dict[str, float]) -> Mechanism:
    """The order in which a .kin file would show them, so that it can begin with its reactions."""
    rates = replace(mechanism, quantities={}).formulas()
    used = [node.name for formula in rates for node in walk(formula) if isinstance(node, Name)]
    initials = set(map(initial_name, mechanism.species))
    names = dict.fromkeys([*sorted(ranks, key=ranks.__getitem__), *used, *mechanism.quantities])
    ordered = sorted(names, key=lambda name: name in initials and name not in ranks)
    return replace(mechanism, quantities={name: mechanism.quantities[name] for name in ordered})


def _with_something_to_show(mechanism: Mechanism, has_only_values: bool) -> Mechanism:
    """In a model without species, what the rules give is what can be measured; failing that, the constants."""
    quantities = dict(mechanism.quantities)
    shown = list(mechanism.observables)
    if has_only_values:
        initials = set(map(initial_name, mechanism.species))
        shown = [name for name, each in quantities.items() if each.formula is not None and name not in initials]
    if not mechanism.species and not shown:
        shown = list(quantities)
        if not shown:
            raise Refusal("it has no species and no parameters.")
    for name in shown:
        if quantities[name].formula is None:
            if (value := quantities[name].value) is None:
                raise Refusal(f"'{name}' has no value and no formula.")
            quantities[name] = Quantity(name, formula=Number(value))
    return replace(mechanism, quantities=quantities, observables=tuple(shown))


def _with_negative_settings(mechanism: Mechanism) -> Mechanism:
    """As with negative starts."""
    quantities = dict(mechanism.quantities)
    judged = {*mechanism.species, *nonnegative(mechanism)}.difference(mechanism.equations)

    def unjudged(setting: Setting) -> Setting:
        if setting.name not in judged or not isinstance(setting.value, Number) or setting.value.value >= 0:
            return setting
        return replace(setting, value=_deficit(setting.name, setting.value.value, quantities, mechanism.species))

    events = [replace(event, settings=tuple(map(unjudged, event.settings))) for event in mechanism.events]
    return replace(mechanism, quantities=quantities, events=tuple(events))


def _deficit(stem: str, value: float, quantities: dict[str, Quantity], species: Sequence[str]) -> Formula:
    """A negative value, by a new one among the quantities."""
    name = f"{stem}_deficit"
    while name in quantities or name in species:
        name += "_"
    quantities[name] = Quantity(name, -value)
    return Call("neg", (Name(name),))


def _with_negative_starts(mechanism: Mechanism) -> Mechanism:
    """SBML lets any species start below zero. The language takes that only from a formula, which it does not judge."""
    quantities = dict(mechanism.quantities)
    for species in mechanism.species:
        if species in mechanism.assigned or species in mechanism.equations:
            continue
        name = initial_name(species)
        root = underlying(Name(name), quantities)
        if not isinstance(root, Name) or (value := quantities[root.name].value or 0) >= 0:
            continue
        formula: Formula = Call("*", (ONE, root))
        if root.name == name:
            formula = _deficit(species, value, quantities, mechanism.species)
        quantities[name] = Quantity(name, formula=formula)
    return replace(mechanism, quantities=quantities)
