"""Long sums of species that many rates use, as RO2 is in an atmospheric mechanism.

Written in the species, the rates' partials would make a dense block in the Jacobian. So the rates are differentiated by
the pool, and the pool by its species, and the solvers apply the chain rule.
"""

from __future__ import annotations

import functools
from collections import Counter

import sympy as sp

from kinsym.symbolic.intermediates import Intermediate, intermediates_in

_FEWEST = 12  # species in a pool, and rates that use it. A smaller block costs no more than the further kernel does


def pools_of(rates: list[sp.Expr], states: set[sp.Symbol]) -> list[Intermediate]:
    @functools.cache
    def behind(intermediate: Intermediate) -> set[Intermediate]:
        return {intermediate}.union(*map(behind, intermediates_in(intermediate.definition)))

    held = list(map(intermediates_in, rates))
    uses = Counter(each for direct in held for each in set().union(*map(behind, direct)))
    pools = []
    pending = list(dict.fromkeys(each for direct in held for each in direct))
    seen = set(pending)
    for each in pending:
        if min(uses[each], len(each.symbols & states)) >= _FEWEST and _is_polynomial(each):
            pools.append(each)
        else:
            inner = [other for other in intermediates_in(each.definition) if other not in seen]
            seen.update(inner)
            pending += inner
    return pools


def _is_polynomial(intermediate: Intermediate) -> bool:
    """Anything else may have no value where a rate is switched off, or need the limit of the whole rate."""
    return all(call.is_Pow and call.exp.is_Integer and call.exp > 0 for call in intermediate.calls)
