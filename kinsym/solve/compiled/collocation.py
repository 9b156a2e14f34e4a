"""The coefficients of Radau IIA collocation with s stages. `radau` has the notation."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from kinsym.base.arrays import Floats
from kinsym.solve.structs import RADAU_STAGES

S = RADAU_STAGES
PAIRS = S // 2
NODES = np.append((legendre.legroots([0] * (S - 1) + [-1, 1]).real[:-1] + 1) / 2, 1.0)
ALL_NODES = np.append(0.0, NODES)
_GAPS = ALL_NODES[:, None] - ALL_NODES + np.eye(S + 1)
# Z -> its divided differences, which are the polynomial's terms.
TO_DENSE = np.ascontiguousarray(np.tril(1 / np.cumprod(_GAPS, axis=1).T)[1:, 1:])


def _basis(x: float) -> tuple[Floats, Floats]:
    """The weights on Z of the polynomial and of its derivative at x, the latter by a complex step."""
    weights = np.cumprod(x + 1e-100j - ALL_NODES[:-1]) @ TO_DENSE
    return np.ascontiguousarray(weights.real), weights.imag * 1e100


_INVERSE = np.array([_basis(x)[1] for x in NODES])  # of A
_values, _vectors = np.linalg.eig(_INVERSE)
_upper = [k for k in np.argsort(-_values.real) if _values[k].imag > 0]
EIGENVALUES = _values[_upper]  # one of each conjugate pair
REAL_SHIFT = float(abs(EIGENVALUES[0]))  # stands in for them all, where one real matrix is factorised
FROM_PAIRS = np.column_stack([part for k in _upper for part in (_vectors[:, k].real, -_vectors[:, k].imag)])
TO_PAIRS = np.linalg.inv(FROM_PAIRS)
SLOPES_TO_PAIRS = TO_PAIRS @ _INVERSE  # Z -> the polynomial's derivative at the nodes, in that basis

# The defect is taken at the start of the step and, where the polynomial will be used, between the middle nodes.
PROBES = np.array([0.0, NODES[S // 2 - 1 : S // 2 + 1].mean()])
PROBE_VALUE, PROBE_DERIVATIVE = (np.array(weights) for weights in zip(*map(_basis, PROBES), strict=True))
