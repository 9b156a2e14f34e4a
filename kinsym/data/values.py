"""The names that a mechanism offers to the data, and what it says of its own values."""

from __future__ import annotations

from collections.abc import Sequence

from kinsym.data.experiment import Values, Vocabulary
from kinsym.language.formula import Call, Concentration, Formula, Name, Time, walk
from kinsym.language.mechanism import Mechanism, nodes_behind, only_for_noise, temperatures_in
from kinsym.language.units.conversion import stated_units


def vocabulary_of(mechanism: Mechanism, formulas: Sequence[str]) -> Vocabulary:
    """`formulas` are those that vary in time. The names that kinsym adds begin with a line break."""
    unmeasured = only_for_noise(mechanism)
    formulas = [name for name in formulas if name not in unmeasured and not name.startswith("\n")]
    settable = tuple(name for name, quantity in mechanism.quantities.items() if quantity.formula is None)
    kelvins = [each.name for each in temperatures_in(mechanism) if isinstance(each, Name) and each.name in settable]
    return Vocabulary(
        signals=tuple(dict.fromkeys([*mechanism.species, *mechanism.observables, *formulas])),
        settable=settable,
        species=mechanism.species,
        observables=mechanism.observables,
        kelvins=tuple(kelvins),
        with_noise=tuple(mechanism.noise),
        inputs=mechanism.logged,
        response=mechanism.response.column if mechanism.response else None,
        values=values_of(mechanism),
    )


def values_of(mechanism: Mechanism) -> Values:
    stated = [each for each in mechanism.quantities.values() if each.declared and each.formula is None]
    laws = [*(reaction.rate_law() for reaction in mechanism.reactions), *mechanism.equations.values()]
    nodes = set(nodes_behind(mechanism, laws))
    changes = list(map(mechanism.changes, mechanism.reactions))
    changing = {*mechanism.equations, *(name for each in changes for name in each)}
    balanced = [(tuple(each.reactants), tuple(each.products)) for each in mechanism.equilibria]
    in_equilibria = {name for sides in balanced for side in sides for name in side}
    scheduled = mechanism.begin, mechanism.doses, mechanism.events, mechanism.vessel, mechanism.logged
    uses_time = any(isinstance(node, Time) for formula in mechanism.formulas() for node in walk(formula))
    units = stated_units(mechanism) if mechanism.units else []
    formulas = {name: mechanism.quantities[name].formula for name in mechanism.observables}
    return Values(
        fixed=tuple((each.name, each.value) for each in stated if not each.fitted and each.value is not None),
        units=tuple((each.name, str(each.unit)) for each in stated if each.unit and not each.fitted),
        fitted=tuple(each.name for each in stated if each.fitted and not each.uncertain),
        aliases=tuple((name, each.species) for name, each in formulas.items() if isinstance(each, Concentration)),
        signed=tuple(mechanism.equations),
        driving=tuple(
            name
            for name in mechanism.species
            if name in in_equilibria or (name in changing and Concentration(name) in nodes)
        ),
        timed=any((*scheduled, mechanism.settling, mechanism.response))
        or any(isinstance(node, Time) for node in nodes),
        own_beginning=bool(mechanism.begin),
        steps=tuple(
            (tuple(name for name in net if net[name] < 0), tuple(name for name in net if net[name] > 0))
            for net in changes
        )
        + tuple(balanced),
        has_concentrations=any({"amount", "length"} <= unit.dimension.keys() for unit in units),
        rates=tuple(name for name in mechanism.observables if reads_a_rate(mechanism, Name(name))),
        instant=bool(mechanism.equilibria) and not (laws or any(scheduled) or mechanism.response or uses_time),
        has_response=mechanism.response is not None,
    )


def reads_a_rate(mechanism: Mechanism, formula: Formula) -> bool:
    return any(map(is_derivative, nodes_behind(mechanism, [formula])))


def is_derivative(formula: Formula) -> bool:
    return isinstance(formula, Call) and formula.function == "d/dt"
