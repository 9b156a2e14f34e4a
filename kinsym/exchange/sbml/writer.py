"""A Mechanism as SBML Level 3: a compartment of size 1, where amounts and concentrations are equal, and any vessel.

The XML is built here and checked by libsbml, whose own writer keeps only 15 digits of a number.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from kinsym.base.errors import MechanismError
from kinsym.exchange.sbml.conventions import FUNCTIONS, STOPPING_POWER, annotate
from kinsym.exchange.sbml.document import describe, first_fault, library
from kinsym.exchange.sbml.mathml import math_element
from kinsym.exchange.sbml.original import original, sealed
from kinsym.exchange.sbml.trees import Trees
from kinsym.exchange.sbml.units import UnitDefinitions
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time, walk
from kinsym.language.formula.algebra import ONE, ZERO, add, call, divide, multiply, negate, power, subtract
from kinsym.language.formula.conditions import as_steps
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, Quantity, Reaction, initial_name, mixed_species, varies, without_noise
from kinsym.language.statements import Equilibrium, Event, Setting, Vessel
from kinsym.language.write import write_mechanism

_CORE = "http://www.sbml.org/sbml/level3/version{}/core"
_LISTS = "FunctionDefinitions UnitDefinitions Compartments Species Parameters InitialAssignments Rules Reactions Events"
_BEYOND_ANY_PRIORITY = 1e12  # and small enough to count from in ones


def write_sbml(mechanism: Mechanism) -> str:
    """SBML text that simulates as the mechanism does, and reads back with its names, starts and bounds."""
    libsbml = library()
    if not mechanism.from_fit:
        _check_no_statistics(mechanism)
    else:
        mechanism = replace(without_noise(mechanism), response=None)
    _check_statements(mechanism)
    _check_times(mechanism)
    export = _Export(mechanism)
    core = _CORE.format(export.trees.version)
    root = Element("sbml", {"xmlns": core, "xmlns:sbml": core, "level": "3", "version": str(export.trees.version)})
    root.append(export.model())
    indent(root)
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="us-ascii").decode()}\n'
    document = libsbml.readSBMLFromString(text)
    for advisory in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        document.setConsistencyChecks(advisory, False)
    document.checkConsistency()
    if fault := first_fault(document):
        raise MechanismError(f"{mechanism.source}: this mechanism cannot be written as valid SBML. {describe(fault)}")
    return sealed(text) if mechanism.vessel else text


def _check_no_statistics(mechanism: Mechanism) -> None:
    """These statements direct a fit. Only once that is done may they be left out."""
    quantities = mechanism.quantities.values()
    found = [f"'noise {name}'" for name in mechanism.noise]
    found += [f"the uncertainty of {each.name}" for each in quantities if each.known_to]
    found += [f"'uncertain {each.name}'" for each in quantities if each.uncertain]
    if found:
        raise MechanismError(
            f"{mechanism.source}: SBML has no way to say {', '.join(found)}. "
            "Take that out, save the mechanism as .kin, or export the result of a fit."
        )


def _check_statements(mechanism: Mechanism) -> None:
    found = [f"'input {name}'" for name in mechanism.logged]
    found += ["'begin at steady state'"] * bool(mechanism.settling) + ["'response'"] * bool(mechanism.response)
    found += [
        f"the dilution of {name}, beside d[{name}]/dt,"
        for name in mechanism.equations
        if name in mixed_species(mechanism)
    ]
    if mechanism.begin and not all(event.at_start for event in mechanism.events):
        found.append("'not at the start' beside 'begin at'")
    if any(each.leads for each in mechanism.events) and any(
        each.condition or each.delay or each.early_values for each in mechanism.events
    ):
        found.append("'before all else' beside 'when', 'after' or 'with values from then'")
    if found:
        raise MechanismError(
            f"{mechanism.source}: {', '.join(found)} cannot be written as SBML. "
            "Take that out, or save the mechanism as .kin."
        )


def _check_times(mechanism: Mechanism) -> None:
    times = [("'begin at'", mechanism.begin), *(("a dose at", dose.time) for dose in mechanism.doses)]
    times += [("an event at", event.time) for event in mechanism.events]
    times += [("a flow from", flow.start) for flow in mechanism.flows]
    for what, time in times:
        if time is not None and (value := value_of(time, mechanism.quantities) or 0) < 0:
            raise MechanismError(
                f"{mechanism.source}: {what} {value:g} cannot be written as SBML, whose time starts at 0. "
                "Shift the times so that nothing happens before 0."
            )


class _Export:
    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        self.trees = Trees(mechanism)
        self.ids = self.trees.ids
        self.unit_size = self.ids.fresh("fixed" if mechanism.vessel else "vessel")
        self.compartment = self.ids.of[mechanism.vessel.volume] if mechanism.vessel else self.unit_size
        self.lists = {name: Element(f"listOf{name}") for name in _LISTS.split()}
        self.units = UnitDefinitions(mechanism, self.lists["UnitDefinitions"], self.ids.fresh)
        self.ranks = {name: rank for rank, name in enumerate(mechanism.parameters, start=1)}
        used = {node.name for formula in mechanism.formulas() for node in walk(formula) if isinstance(node, Name)}
        # SBML has no symbol for an initial value, so one that formulas use becomes a parameter.
        self.unused_initials = set(map(initial_name, mechanism.species)) - used
        self._set_species = {each.name for event in mechanism.events for each in event.settings}
        self._set_species.update(dose.species for dose in mechanism.doses)
        self._volume = mechanism.vessel.volume if mechanism.vessel else ""
        self.begin = mechanism.begin and self.trees.of(self._constant(mechanism.begin))

    def model(self) -> Element:
        mechanism = self.mechanism
        self._add("Compartments", "compartment", id=self.unit_size, spatialDimensions="3", size="1", constant="true")
        for name in mechanism.species:
            self._species(name)
        for name, quantity in mechanism.quantities.items():
            if name not in self.unused_initials:
                self._parameter(quantity)
        for index, reaction in enumerate(mechanism.reactions, start=1):
            self._reaction(f"reaction{index}", reaction, self.begin)
        for index, equilibrium in enumerate(mechanism.equilibria, start=1):
            self._reaction(f"equilibrium{index}", _as_reaction(equilibrium), None).set("fast", "true")
        if mechanism.vessel:
            self._flows(mechanism.vessel)
        self._events()
        for name in self.trees.functions:
            variables, body = FUNCTIONS[name]
            self._add("FunctionDefinitions", "functionDefinition", id=name).append(math_element(body, variables))
        units = self.units.of_model()
        model = Element("model", {"id": self.ids.fresh("mechanism"), **units})
        model.extend(element for element in self.lists.values() if len(element))
        annotate(model, self.units.facts() | (original(write_mechanism(mechanism)) if mechanism.vessel else {}))
        return model

    def _add(self, group: str, tag: str, **attributes: str) -> Element:
        return SubElement(self.lists[group], tag, attributes)

    def _named(self, group: str, tag: str, name: str, facts: dict[str, str], **attributes: str) -> Element:
        key = self.ids.of[name]
        element = self._add(group, tag, id=key, name=name, **attributes)
        annotate(element, facts if key == name else {"name": name, **facts})
        return element

    def _species(self, name: str) -> None:
        mechanism = self.mechanism
        key = self.ids.of[name]
        initial = mechanism.quantities.get(initial_name(name))
        own = initial if initial is not None and initial.name in self.unused_initials else None
        is_held = name in mechanism.held
        is_amount = name in self.trees.amounts
        compartment = self.compartment if is_amount else self.unit_size
        element = self._named("Species", "species", name, self._facts(own) if own else {}, compartment=compartment)
        element.set("hasOnlySubstanceUnits", _boolean(is_amount))
        element.set("boundaryCondition", _boolean(is_held or name in mechanism.equations or initial is None))
        element.set("constant", _boolean(is_held and name not in {*self._set_species, *mechanism.following}))
        if name in mechanism.following and initial is not None and initial.formula is not None:
            self._rule("assignmentRule", key, self.trees.of(initial.formula))
        elif own is not None and own.value is not None:
            element.set("initialConcentration", repr(float(own.value)))
        elif (formula := own.formula if own else Name(initial.name) if initial else None) is not None:
            self._initial(key, Call("*", (formula, Name(self._volume))) if is_amount else formula)
        if name in mechanism.assigned:
            self._rule("assignmentRule", key, self.trees.of(mechanism.assigned[name]))
        elif name in mechanism.equations:
            self._rule("rateRule", key, self.trees.once_begun(self.trees.of(mechanism.equations[name]), self.begin))

    def _parameter(self, quantity: Quantity) -> None:
        name, formula = quantity.name, quantity.formula
        is_changing = name in self.mechanism.changing
        is_initial = name.endswith("]0") and varies(self.mechanism, Name(name))  # by its formula, and not in truth
        constant = _boolean(not is_changing and (formula is None or is_initial))
        if name == self._volume:
            kind, field, attributes = ("Compartments", "compartment"), "size", {"spatialDimensions": "3"}
        else:
            kind, field, attributes = ("Parameters", "parameter"), "value", self.units.of_value(name)
        element = self._named(*kind, name, self._facts(quantity), **attributes, constant=constant)
        if formula is not None and (is_changing or is_initial):
            self._initial(self.ids.of[name], formula)
        elif formula is not None:
            self._rule("assignmentRule", self.ids.of[name], self.trees.of(formula))
        elif quantity.value is not None:
            element.set(field, repr(float(quantity.value)))

    def _initial(self, key: str, formula: Formula) -> None:
        self._add("InitialAssignments", "initialAssignment", symbol=key).append(math_element(self.trees.of(formula)))

    def _constant(self, formula: Formula) -> Formula:
        """Where a formula cannot vary, a changing value stands for its start."""
        if not varies(self.mechanism, formula):
            return formula
        start = self._hidden("at_start", constant="true")
        self._initial(self.ids.of[start.name], formula)
        return start

    def _hidden(self, stem: str, **attributes: str) -> Name:
        """A parameter that the mechanism does not have."""
        key = self.ids.fresh(stem)
        self.ids.of[f"\n{key}"] = key
        self._add("Parameters", "parameter", id=key, **attributes)
        return Name(f"\n{key}")

    def _facts(self, quantity: Quantity) -> dict[str, str]:
        flags = {"local": quantity.local, "observed": quantity.name in self.mechanism.observables}
        bounds = {"lower": quantity.lower, "upper": quantity.upper}
        return {
            **({"fitted": str(self.ranks[quantity.name])} if quantity.fitted else {}),
            **{name: "true" for name, is_set in flags.items() if is_set},
            **{name: repr(float(bound)) for name, bound in bounds.items() if math.isfinite(bound)},
            **({} if quantity.declared else {"declared": "false"}),
        }

    def _rule(self, tag: str, key: str, tree: Formula) -> None:
        self._add("Rules", tag, variable=key).append(math_element(tree))

    def _reaction(self, stem: str, reaction: Reaction, begin: Formula | None) -> Element:
        reversible = _boolean(reaction.rate is not None)
        element = self._add("Reactions", "reaction", id=self.ids.fresh(stem), reversible=reversible)
        if self.trees.version == 1:
            element.set("fast", "false")
        annotate(element, {} if reaction.rate is None else {"law": "whole"})
        for tag, counts in (("listOfReactants", reaction.reactants), ("listOfProducts", reaction.products)):
            side = Element(tag)
            for name, count in counts.items():
                attributes = {"species": self.ids.of[name], "stoichiometry": repr(float(count)), "constant": "true"}
                SubElement(side, "speciesReference", attributes)
            element.extend([side] if counts else [])
        factors = _factors(reaction)
        named = [node.species for factor in factors for node in walk(factor) if isinstance(node, Concentration)]
        if others := [name for name in dict.fromkeys(named) if name not in reaction.reactants | reaction.products]:
            modifiers = SubElement(element, "listOfModifiers")
            for name in others:
                SubElement(modifiers, "modifierSpeciesReference", species=self.ids.of[name])
        law = Call("times", (Name(self.compartment), *map(self.trees.of, factors)))
        SubElement(element, "kineticLaw").append(math_element(self.trees.once_begun(law, begin)))
        return element

    def _flows(self, vessel: Vessel) -> None:
        volume = Name(vessel.volume)
        gains = []
        for flow in vessel.flows:
            rate = multiply(call("step", subtract(Time(), self._constant(flow.start))), flow.rate)
            if flow.end is not None:
                rate = multiply(subtract(ONE, call("step", subtract(Time(), self._constant(flow.end)))), rate)
            gains.append(negate(rate) if flow.drains else rate)
            moved = {name: Concentration(name) for name in self.trees.amounts} if flow.drains else flow.carries
            for name, concentration in moved.items():
                sides = ({name: 1.0}, {}) if flow.drains else ({}, {name: 1.0})
                stem = f"{'drain' if flow.drains else 'feed'}_{self.ids.of[name]}"
                self._reaction(stem, Reaction(*sides, rate=divide(multiply(rate, concentration), volume)), None)
        if gains:
            self._rule("rateRule", self.compartment, self.trees.of(add(*gains)))

    def _events(self) -> None:
        mechanism = self.mechanism
        events = {f"event{index}": event for index, event in enumerate(mechanism.events, start=1)}
        for index, dose in enumerate(mechanism.doses, start=1):
            added = Setting(dose.species, True, Call("+", (Concentration(dose.species), self._constant(dose.amount))))
            events[f"dose{index}"] = Event(time=dose.time, settings=(added,))
        if _hides_the_start(mechanism, events.values()):
            events = self._watched_later(events)
        for stem, event in (_ranked(events) if mechanism.events else events).items():
            self._event(stem, event)

    def _watched_later(self, events: dict[str, Event]) -> dict[str, Event]:
        """Until what is timed for the start is done, a condition is false, or if it does not count there, as it was."""
        watching = self._hidden("watching", value="0", constant="false")
        is_watched = Call(">", (watching, Number(0.5)))
        gated = {}
        for stem, event in events.items():
            if event.condition:
                condition = Call("and", (event.condition, is_watched))
                if not event.at_start:
                    held = Call(">", (self._constant(as_steps(event.condition)), Number(0.5)))
                    condition = Call("or", (condition, Call("and", (held, Call("not", (is_watched,))))))
                gated[stem] = replace(event, condition=condition)
        last = Event(time=self.mechanism.begin or ZERO, settings=(Setting(watching.name, False, ONE),))
        return events | gated | {"watch": last}

    def _event(self, stem: str, event: Event) -> None:
        early = _boolean(event.early_values)
        element = self._add("Events", "event", id=self.ids.fresh(stem), useValuesFromTriggerTime=early)
        flags = {"initialValue": _boolean(not event.at_start), "persistent": _boolean(event.persistent)}
        for tag, formula in (("trigger", self._trigger(event)), ("delay", event.delay), ("priority", event.priority)):
            if formula is not None:
                SubElement(element, tag, flags if tag == "trigger" else {}).append(math_element(self.trees.of(formula)))
        assignments = SubElement(element, "listOfEventAssignments")
        for name, value in self._assignments(event).items():
            assignment = SubElement(assignments, "eventAssignment", variable=self.ids.of[name])
            assignment.append(math_element(self.trees.of(value)))

    def _assignments(self, event: Event) -> dict[str, Formula]:
        """By name, with the vessel's species as amounts. A volume that is set outright keeps the concentrations."""
        before = Name(self._volume)
        if event.volume:
            amounts = {name: multiply(Concentration(name), before) for name in self.trees.amounts}
            mixed = {
                name: add(amounts[name], multiply(event.volume, each))
                for name, each in event.carries.items()
                if name in amounts
            }
            return {self._volume: add(before, event.volume), **mixed}
        new = {each.name: each.value for each in event.settings}
        for name in self.trees.amounts:
            if name in new or self._volume in new:
                new[name] = multiply(new.get(name, Concentration(name)), new.get(self._volume, before))
        return new

    def _trigger(self, event: Event) -> Formula | None:
        if event.time:
            return Call(">=", (Time(), self._constant(event.time)))
        if (begin := self.mechanism.begin) and event.condition:  # nothing is watched before then
            return Call("and", (event.condition, Call(">=", (Time(), self._constant(begin)))))
        return event.condition


def _hides_the_start(mechanism: Mechanism, events: Collection[Event]) -> bool:
    """Whether something is timed for the very start, and so comes before conditions that SBML would look at first."""
    start = value_of(mechanism.begin or ZERO, mechanism.quantities)
    times = [value_of(event.time, mechanism.quantities) for event in events if event.time and not event.delay]
    return any(event.condition for event in events) and any(time in (start, None) for time in times)


def _ranked(events: dict[str, Event]) -> dict[str, Event]:
    """SBML leaves open the order of events that have no priority. Here they go as written, after those that have."""
    if len(events) == 1:
        return events
    given = [event.priority for event in events.values() if event.priority is not None]
    numbers = [each.value if isinstance(each, Number) else -_BEYOND_ANY_PRIORITY for each in given]
    floor = math.floor(min(numbers, default=len(events) + 1))
    ranks = {
        stem: (_BEYOND_ANY_PRIORITY if event.leads else floor) - place
        for place, (stem, event) in enumerate(events.items(), start=1)
    }
    return {
        stem: replace(event, priority=event.priority or Number(float(ranks[stem]))) for stem, event in events.items()
    }


def _as_reaction(equilibrium: Equilibrium) -> Reaction:
    """One whose rate is zero there."""
    left, right = (
        [power(Concentration(name), Number(count)) for name, count in side.items()]
        for side in (equilibrium.reactants, equilibrium.products)
    )
    rate = subtract(multiply(equilibrium.constant, *left), multiply(*right))
    return Reaction(equilibrium.reactants, equilibrium.products, rate=rate)


def _factors(reaction: Reaction) -> list[Formula]:
    factors = [formula for formula in (reaction.constant, reaction.rate) if formula is not None]
    for name, order in reaction.orders.items():
        is_whole = isinstance(order, Number) and order.value >= 1 and float(order.value).is_integer()
        function = STOPPING_POWER if name in reaction.reactants and not is_whole else "^"
        factors.append(Concentration(name) if order == Number(1.0) else Call(function, (Concentration(name), order)))
    return factors


def _boolean(value: bool) -> str:
    return "true" if value else "false"
