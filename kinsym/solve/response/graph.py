"""Which species of a first-order scheme lead to which."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Flags
from kinsym.codegen.kernels import Kernels


def ancestry(kernels: Kernels) -> Flags:
    """[i, j] says whether j leads to i, in any number of steps or none. Any source is one more species, at the end."""
    n = len(kernels.states)
    size = n + any(source == n for _, source in kernels.linear)
    leads_to = np.eye(size)
    for rate, source in kernels.linear:
        for to, _ in kernels.changes[rate]:
            leads_to[to, source] = 1
    for _ in range(size.bit_length()):
        leads_to = np.sign(leads_to @ leads_to)
    return leads_to > 0
