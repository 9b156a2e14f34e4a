"""Which formulas may be formed from convolved concentrations, and which must be convolved themselves."""

from __future__ import annotations

from kinsym.language.formula import Call, Concentration, Formula, Name
from kinsym.language.mechanism import Mechanism, definition_of, nodes_behind, varies

RATE_STATE = "\nrate of\n"  # before a species: the state that the response turns into its convolved rate of change


def is_proportional(mechanism: Mechanism, formula: Formula) -> bool:
    """To concentrations, with constant weights. Such a formula may be taken before the convolution or after it."""
    if isinstance(formula, Name | Concentration):
        definition = definition_of(mechanism, formula)
        return is_proportional(mechanism, definition) if definition else isinstance(formula, Concentration)
    if not isinstance(formula, Call):
        return False
    parts = formula.arguments
    if formula.function in ("+", "neg"):
        return all(is_proportional(mechanism, part) for part in parts)
    varying = [part for part in parts if varies(mechanism, part)]
    is_product = formula.function == "*" or (formula.function == "/" and not varies(mechanism, parts[1]))
    return is_product and len(varying) == 1 and is_proportional(mechanism, varying[0])


def has_proportional_rate(mechanism: Mechanism, species: str) -> bool:
    """Whether d[species]/dt is such a formula."""
    if formula := mechanism.assigned.get(species):
        parts = {node.species for node in nodes_behind(mechanism, [formula]) if isinstance(node, Concentration)}
        return is_proportional(mechanism, formula) and all(has_proportional_rate(mechanism, each) for each in parts)
    laws = [reaction.rate_law() for reaction in mechanism.reactions if species in mechanism.changes(reaction)]
    laws += [mechanism.equations[species]] if species in mechanism.equations else []
    return all(is_proportional(mechanism, law) for law in laws)
