"""Under a response, an observed d[X]/dt is the convolved rate, and not the rate law of the convolved concentrations.

The two agree only for first-order steps. Otherwise a state Q with dQ/dt = d[X]/dt stands for it in the observables, and
the response convolves the slope of Q in the place of Q.
"""

from __future__ import annotations

from dataclasses import replace

from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, Quantity, definition_of, initial_name, nodes_behind, with_formulas
from kinsym.language.proportional import RATE_STATE, has_proportional_rate
from kinsym.symbolic.transforms.changing import state_of


def with_rates_as_states(mechanism: Mechanism) -> Mechanism:
    if not (mechanism.response and (states := _states_for_rates(mechanism))):
        return mechanism

    def written_out(formula: Formula) -> Formula:
        """The kinetics may use a formula that is also observed, and must keep the rate itself."""
        if isinstance(formula, Call):
            return Call(formula.function, tuple(map(written_out, formula.arguments)))
        if isinstance(formula, Name) and not states.keys().isdisjoint(nodes_behind(mechanism, [formula])):
            return written_out(definition_of(mechanism, formula) or formula)
        return formula

    def as_seen(formula: Formula) -> Formula:
        if formula in states:
            return Concentration(states[formula])
        return Call(formula.function, tuple(map(as_seen, formula.arguments))) if isinstance(formula, Call) else formula

    kinetics = with_formulas(mechanism, written_out)
    seen = with_formulas(mechanism, as_seen)
    starts = {name: Quantity(name, formula=Number(0.0)) for name in map(initial_name, states.values())}
    return replace(
        kinetics,
        species=(*mechanism.species, *states.values()),
        equations=kinetics.equations | {state: rate for rate, state in states.items()},
        quantities=seen.quantities | starts,
        noise=seen.noise,
    )


def _states_for_rates(mechanism: Mechanism) -> dict[Formula, str]:
    observed = [*map(Name, mechanism.observables), *(law.deviation for law in mechanism.noise.values())]
    # By now a value that changes looks like a concentration, though it is not convolved.
    has_values = any(name.startswith(state_of("")) for name in mechanism.species)
    states: dict[Formula, str] = {}
    for node in nodes_behind(mechanism, observed):
        match node:
            case Call("d/dt", (Concentration(name),)) if has_values or not has_proportional_rate(mechanism, name):
                states[node] = RATE_STATE + name
    return states
