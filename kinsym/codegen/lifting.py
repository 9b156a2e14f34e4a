"""Separate a mechanism's structure from its values, so that changing a value never recompiles."""

from __future__ import annotations

from dataclasses import replace

from kinsym.language.formula import Call, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, NoiseLaw, Quantity, changed_statements

LITERAL = "\nnumber "  # leads the names given to numbers; no user's name holds a line break
_LARGEST_WRITTEN_POWER = 8  # whole powers up to this stay in the structure, and compile to multiplications


def lift(mechanism: Mechanism) -> tuple[Mechanism, dict[str, float | None]]:
    """The mechanism with no values left in it but whole powers, and the values by name."""
    values = {name: each.value for name, each in mechanism.quantities.items() if each.formula is None}

    def lifted(formula: Formula) -> Formula:
        match formula:
            case Number(value):
                name = f"{LITERAL}{len(values) - named + 1}"
                values[name] = value
                return Name(name)
            case Call("^", (base, exponent)):
                return Call("^", (lifted(base), power(exponent)))
            case Call(function, arguments):
                return Call(function, tuple(map(lifted, arguments)))
        return formula

    def power(formula: Formula) -> Formula:
        whole = isinstance(formula, Number) and formula.value in range(1, _LARGEST_WRITTEN_POWER + 1)
        return formula if whole else lifted(formula)

    named = len(values)
    reactions = tuple(
        replace(
            reaction,
            constant=reaction.constant and lifted(reaction.constant),
            orders={species: power(order) for species, order in reaction.orders.items()},
            rate=reaction.rate and lifted(reaction.rate),
        )
        for reaction in mechanism.reactions
    )
    # Whatever is not named here is kept, so that a new field is part of the structure and of the cache's key.
    structure = replace(
        mechanism,
        text="",
        source="",
        units=None,
        warnings=(),
        quantities={
            name: Quantity(name, formula=each.formula and lifted(each.formula))
            for name, each in mechanism.quantities.items()
        },
        reactions=reactions,
        equations={name: lifted(formula) for name, formula in mechanism.equations.items()},
        assigned={name: lifted(formula) for name, formula in mechanism.assigned.items()},
        begin=mechanism.begin and lifted(mechanism.begin),
        doses=tuple(replace(dose, time=lifted(dose.time), amount=lifted(dose.amount)) for dose in mechanism.doses),
        noise={name: NoiseLaw(lifted(law.deviation)) for name, law in mechanism.noise.items()},
        **changed_statements(mechanism, lifted),
    )
    # Declaring an initial value may move its name, and that is no change of structure.
    quantities = structure.quantities | {name: Quantity(name) for name in values}
    return replace(structure, quantities=dict(sorted(quantities.items()))), dict(sorted(values.items()))
