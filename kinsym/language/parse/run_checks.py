"""What equilibria, the vessel, events, settling, inputs and the response must satisfy together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

from kinsym.language.formula import Call, Concentration, Formula, Number
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, names_behind, nodes_behind, varies
from kinsym.language.parse.draft import Draft
from kinsym.language.parse.formulas import Written
from kinsym.language.parse.source import did_you_mean
from kinsym.language.parse.statements import Assignment, Definition, Fitted, assignments_in, formulas_in
from kinsym.language.signs import has_signed_total, nonnegative


def check_run(mechanism: Mechanism, draft: Draft) -> None:
    _check_equilibria(mechanism, draft)
    _check_vessel(mechanism, draft)
    _check_inputs(mechanism, draft)
    _check_assignments(mechanism, draft)
    _check_sizes(mechanism, draft)
    _check_wavelength(mechanism, draft)
    _check_derivatives(mechanism, draft)


def _check_equilibria(mechanism: Mechanism, draft: Draft) -> None:
    equilibrated = {name for each in mechanism.equilibria for name in mechanism.shifts(each)}

    def first_equilibrated(formula: Formula) -> str | None:
        nodes = nodes_behind(mechanism, [formula])
        return next((n.species for n in nodes if isinstance(n, Concentration) and n.species in equilibrated), None)

    for equilibrium, constant in draft.equilibria:
        shifts = mechanism.shifts(equilibrium)
        if not shifts:
            raise constant.place.error(
                "this equilibrium cannot shift: each species in it is held, given by a formula, or on both sides. "
                "Remove it, or let a species change."
            )
        if name := next((name for name in shifts if name in draft.equations), None):
            raise draft.equations[name].target.place.error(
                f"the equilibrium on line {constant.place.line.number} already changes {name}. To add a term to its "
                f"equation, write '0 -> {name} : rate = ...'."
            )
        if name := first_equilibrated(equilibrium.constant):
            raise constant.place.error(
                f"an equilibrium constant cannot depend on {name}, which equilibria set. Use the total that was put "
                "in, or write the step with rate constants."
            )
        for given in (name for name in equilibrium.reactants | equilibrium.products if name in mechanism.assigned):
            if name := first_equilibrated(mechanism.assigned[given]):
                raise draft.assigned[given].target.place.error(
                    f"{given} is in the equilibrium on line {constant.place.line.number}, so its formula cannot use "
                    f"{name}, which equilibria set. Remove the formula: kinsym works out the mass balances."
                )


def _check_vessel(mechanism: Mechanism, draft: Draft) -> None:
    needing = [line.place for line in draft.flows] + [line.volume.place for line in draft.events if line.volume]
    if needing and draft.vessel is None:
        raise needing[0].error("this changes the volume, so the volume is needed. Add a line such as 'vessel V = 1'.")
    if draft.vessel and draft.vessel.name in mechanism.observables:
        raise draft.vessel.place.error(
            f"{draft.vessel.name} is an observable. Give the volume a name of its own, and observe that."
        )
    for line in draft.flows:
        if line.end and _comes_before(line.end.formula, line.start.formula):
            raise line.end.place.error("this flow ends before it starts. Write 'from' the start 'to' the end.")


def _comes_before(first: Formula, second: Formula) -> bool:
    if isinstance(first, Number) and isinstance(second, Number):
        return first.unit == second.unit and first.value < second.value
    return False


def _check_inputs(mechanism: Mechanism, draft: Draft) -> None:
    used = names_behind(mechanism, mechanism.formulas()) if draft.logged else set()
    for name, place in draft.logged.items():
        quantity = mechanism.quantities[name]
        if draft.vessel and draft.vessel.name == name:
            raise place.error(f"{name} is the volume, which follows from the flows. Make a flow the input.")
        if quantity.fitted or quantity.formula or quantity.local or quantity.uncertain:
            raise place.error(
                f"{name} is read from the data, so it cannot be fitted, uncertain or given by a formula. "
                f"For runs with no such column, give a number, as in '{name} = 298'."
            )
        if name not in used:
            advice = did_you_mean(name, mechanism.parameters) or " Use it in a formula, or remove it."
            raise place.error(f"nothing uses '{name}'.{advice}")


def _check_assignments(mechanism: Mechanism, draft: Draft) -> None:
    for line in (*draft.flows, *draft.events, draft.settling):
        seen = set()
        for assignment in assignments_in(line):
            name = draft.names.species_name(assignment.target)
            is_carried = any(assignment is each for each in getattr(line, "carries", ()))
            if (name, is_carried) in seen:
                raise assignment.target.place.error(f"this line gives {name} twice. Keep one.")
            seen.add((name, is_carried))
            if name in mechanism.species:
                _check_species(mechanism, name, assignment, is_carried or assignment.adds)
            else:
                _check_value(mechanism, draft, name, assignment)


def _check_species(mechanism: Mechanism, name: str, assignment: Assignment, is_added: bool) -> None:
    place = assignment.target.place
    if name in mechanism.assigned:
        advice = "nothing can be added to it." if is_added else "it cannot be set. Set a value in that formula."
        raise place.error(f"{name} is given by a formula, so {advice}")
    if name in mechanism.held and is_added:
        raise place.error(f"{name} is held, so nothing can be added to it. To hold it at a new value, use 'set'.")
    value = assignment.value.formula
    may_be_negative = assignment.adds or name in mechanism.equations or has_signed_total(mechanism, name)
    if isinstance(value, Number) and value.value < 0 and not may_be_negative:
        raise assignment.value.place.error(f"the concentration of {name} cannot be negative.")


def _check_value(mechanism: Mechanism, draft: Draft, name: str, assignment: Assignment) -> None:
    place = assignment.target.place
    if name in mechanism.observables:
        raise place.error(
            f"{name} is what is measured, so it cannot be set. Set a value of another name, and observe that."
        )
    quantity = mechanism.quantities[name]
    if name in mechanism.logged:
        raise place.error(
            f"{name} is read from the data, so it cannot be set. Set another value that stands beside it."
        )
    if quantity.formula is not None and varies(mechanism, quantity.formula):
        raise place.error(
            f"line {draft.definitions[name].target.place.line.number} gives {name} at all times, by a formula that "
            "varies, so it cannot be set. Set a value in that formula."
        )
    value = assignment.value.formula
    if isinstance(value, Number) and value.value < 0 and (role := nonnegative(mechanism).get(name)):
        raise assignment.value.place.error(f"{name} is {role}, and cannot be negative.")
    is_volume = mechanism.vessel is not None and mechanism.vessel.volume == name
    if not (quantity.declared or is_volume or name in names_behind(mechanism, mechanism.formulas())):
        known = [*mechanism.species, *(each for each in mechanism.quantities if each != name)]
        raise place.error(f"no species or value named '{name}'.{did_you_mean(name, known)}")


def _check_sizes(mechanism: Mechanism, draft: Draft) -> None:
    """Of those that are formulas of fixed values. A name's own sign is checked where it is given."""
    sizes: list[tuple[Written | None, str, bool]] = []  # each with whether it may be zero
    sizes += [(constant, "an equilibrium constant", True) for _, constant in draft.equilibria]
    sizes += [(line.rate, "a flow rate", True) for line in draft.flows]
    sizes += [(line.delay, "a delay", True) for line in draft.events]
    sizes += [(line.volume, "an added volume", True) for line in draft.events]
    if line := draft.response:
        sizes += [(line.width, "a width", True), (line.period, "a period", False), (line.backsweep, "a period", False)]
    if draft.vessel and isinstance(given := draft.definitions.get(draft.vessel.name), Definition):
        sizes.append((given.value, "the volume at the start", False))
    for written, role, may_be_zero in sizes:
        value = written and _fixed_value(mechanism, draft, written)
        if written and isinstance(value, float) and (value < 0 or (value == 0 and not may_be_zero)):
            must = "cannot be negative" if may_be_zero else "must be above zero"
            raise written.place.error(f"{role} {must}, and this is {value:g}.")


def _fixed_value(mechanism: Mechanism, draft: Draft, written: Written) -> float | None:
    formula = draft.names.resolve(written)
    behind = names_behind(mechanism, [formula])
    if any(mechanism.quantities[name].fitted or name in mechanism.changing for name in behind):
        return None
    # Values with units are not yet converted, so arithmetic on them means nothing.
    parts = [*nodes_behind(mechanism, [formula]), *(mechanism.quantities[name] for name in behind)]
    if any(getattr(each, "unit", None) for each in parts) and any(isinstance(each, Call) for each in parts):
        return None
    return value_of(formula, mechanism.quantities)


def _check_wavelength(mechanism: Mechanism, draft: Draft) -> None:
    if draft.response is None or isinstance(draft.definitions.get("wavelength"), Definition | Fitted):
        return
    for written in formulas_in(draft.response):
        if "wavelength" in names_behind(mechanism, [draft.names.resolve(written)]):
            raise draft.names.quantities["wavelength"].error(
                "this would be a fitted value: 'wavelength' is the wavelength only in the 'response' line. "
                "Write this formula there."
            )


def _check_derivatives(mechanism: Mechanism, draft: Draft) -> None:
    """No rate of change may be needed to work itself out."""
    asked = set(_differentiated(mechanism, mechanism.formulas()))
    needs = {name: set(_needed_for_rate(mechanism, name)) for name in mechanism.species} if asked else {}
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        rates = [chain.rate for chain in draft.chains if chain.rate] + [each.value for each in draft.equations.values()]
        written = next(
            each
            for each in (*rates, *draft.formulas())
            if not set(cycle).isdisjoint(_differentiated(mechanism, [draft.names.resolve(each)]))
        )
        path = " needs ".join(f"d[{name}]/dt" for name in cycle)
        raise written.place.error(f"this is circular: {path}. Write the rate law itself in its place.") from None


def _differentiated(mechanism: Mechanism, formulas: Iterable[Formula | None]) -> Iterator[str]:
    for node in nodes_behind(mechanism, formulas):
        match node:
            case Call("d/dt", (Concentration(species),)):
                yield species


def _needed_for_rate(mechanism: Mechanism, species: str) -> Iterator[str]:
    """The species whose rates of change this one's is made of."""
    if species in mechanism.assigned:
        nodes = nodes_behind(mechanism, [mechanism.assigned[species]])
        yield from (node.species for node in nodes if isinstance(node, Concentration))
        return
    if species in mechanism.held:
        return
    coupled = {species}
    pending = list(mechanism.equilibria)
    formulas = [mechanism.equations.get(species)]
    while joined := [each for each in pending if not coupled.isdisjoint(mechanism.shifts(each))]:
        pending = [each for each in pending if each not in joined]
        coupled.update(*map(mechanism.shifts, joined))
        formulas += [each.constant for each in joined]
    formulas += [each.rate for each in mechanism.reactions if not coupled.isdisjoint(mechanism.changes(each))]
    for flow in mechanism.flows:
        formulas += (
            [] if flow.drains else [flow.rate, *(each for name, each in flow.carries.items() if name in coupled)]
        )
    yield from _differentiated(mechanism, formulas)
