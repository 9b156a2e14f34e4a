"""From a Mechanism to one that says the same with fewer kinds of statement. Each leaves alone one that has none.

A transform adds species and named formulas, under names that begin with a line break, and never adds a value.
"""

from __future__ import annotations

from kinsym.language.mechanism import Mechanism
from kinsym.symbolic.transforms.changing import with_one_agenda, with_values_as_states
from kinsym.symbolic.transforms.equilibria import with_totals
from kinsym.symbolic.transforms.rates import with_rates_as_states
from kinsym.symbolic.transforms.settling import with_settling_as_events
from kinsym.symbolic.transforms.signs import with_signs_checked
from kinsym.symbolic.transforms.vessels import with_vessel_as_reactions


def lowered(mechanism: Mechanism) -> Mechanism:
    mechanism = with_signs_checked(mechanism)
    for transform in (with_values_as_states, with_vessel_as_reactions, with_settling_as_events, with_totals):
        mechanism = transform(mechanism)
    return with_one_agenda(with_rates_as_states(mechanism))
