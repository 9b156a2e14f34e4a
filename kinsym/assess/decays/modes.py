"""The exponentials of a first-order scheme: x(t) = sum of a_i exp(z_i t), with their derivatives.

The z are the eigenvalues of K. They are taken from each set of species that can all reach each other, so a step that
does not lead back gives its constant exactly, also where two are equal. With right and left eigenvectors v and w,
dz = w' dK v.

An amplitude is the residue of R(z) x(0) at its eigenvalue, where R = (z - K)^-1, and its derivative that of
R (dK R x(0) + dx(0)) (Kato, Perturbation Theory for Linear Operators, chapters I.5 and II.2). The trapezoidal rule on a
circle gives these to rounding, and needs no eigenvectors, which equal eigenvalues may lack. The residue of
(z - z_i) R x(0) is then the amplitude of t exp(z_i t).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kinsym.assess.decays.scheme import NoDecays, Scheme
from kinsym.base.arrays import Floats

_ROUNDING = 1e-14  # of the size of its matrix: a smaller eigenvalue is zero
_REAL = 1e-6  # rounding splits a double eigenvalue by about the root of the machine's epsilon
_EQUAL = 1e-4  # rates that differ by less have amplitudes of 1e4 times the signal, which cancel
_NODES = 32  # on a circle that reaches a quarter of the way to the next eigenvalue, for an error of 4^-32
_NEGLIGIBLE = 1e-8  # of the amplitudes, times the rate


class Linearised(NamedTuple):
    """A scheme, and its derivatives with the parameters along a first axis."""

    at: Scheme
    matrix: Floats
    by_matrix: Floats
    by_start: Floats
    by_species: Floats


class Exponential(NamedTuple):
    members: list[int]  # of the eigenvalues that were given; none for the part that does not decay
    amplitudes: Floats  # by species
    derivatives: Floats  # parameters x species


def eigenvalues_of(scheme: Linearised) -> tuple[Any, Any]:
    """Those that are not zero, fastest first, and their derivatives. Of a complex pair, one."""
    found = list[Any]()
    for members in _connected_sets(scheme.matrix):
        block = scheme.matrix[np.ix_(members, members)]
        values, right = np.linalg.eig(block)
        moved = scheme.by_matrix[:, members][:, :, members]
        derivatives = np.einsum("ij,pjk,ki->ip", np.linalg.pinv(right), moved, right)
        values = np.where(np.abs(values.imag) < _REAL * np.abs(values), values.real, values)
        kept = (np.abs(values) > _ROUNDING * np.abs(block).sum(axis=0).max()) & (values.imag >= 0)
        found += zip(values[kept], derivatives[kept], strict=True)
    if not found:
        raise NoDecays("nothing in it decays")
    found.sort(key=lambda pair: -abs(pair[0].real))
    return np.array([value for value, _ in found]), np.array([row for _, row in found])


def _connected_sets(matrix: Floats) -> list[Any]:
    reaches = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reaches = reaches @ reaches
    return [np.flatnonzero(row) for row in np.unique(reaches & reaches.T, axis=0)]


def exponentials_of(scheme: Linearised, eigenvalues: Any, seen: list[int]) -> list[Exponential]:
    """In the species `seen`. Equal eigenvalues make one, and the last is the part that does not decay."""
    if eigenvalues.imag.any():
        raise NoDecays("two of its rates are complex, so the signal is a damped oscillation and no sum of decays")
    species = scheme.at.species[seen]
    if not (np.isfinite(species).all() and np.isfinite(scheme.at.start).all()):
        raise NoDecays("one of its concentrations is not a weighted sum of those that react")
    rates = eigenvalues.real
    groups: list[list[int]] = []
    for position in np.argsort(rates, kind="stable").tolist():
        if not groups or rates[position] - rates[groups[-1][-1]] > _EQUAL * abs(rates[position]):
            groups.append([])
        groups[-1].append(position)
    groups = [*sorted(map(sorted, groups)), []]
    centres = np.array([rates[members].mean() if members else 0.0 for members in groups])
    found = []
    for members, centre in zip(groups, centres, strict=True):
        gap = np.abs(centres[centres != centre] - centre).min()
        state, moved, secular = _residues(scheme, centre, gap / 4)
        spread = np.ptp(rates[members]) if members else 0.0
        size = np.abs(species @ state).max() + _NEGLIGIBLE * np.abs(species @ scheme.at.start).max()
        if np.abs(species @ secular).max() > (2 * spread + _NEGLIGIBLE * gap) * max(size, np.abs(state[:-1]).max()):
            raise NoDecays(
                "two of its rates coincide, so the signal holds a term t exp(-k t) and is no sum of decays"
                if members
                else "a concentration grows steadily, so the signal is no sum of decays"
            )
        found.append(Exponential(members, species @ state, moved @ species.T + scheme.by_species[:, seen] @ state))
    return found


def _residues(scheme: Linearised, centre: float, radius: float) -> tuple[Floats, Floats, Floats]:
    """The amplitude, its derivatives, and the amplitude of t exp(z t)."""
    offsets = radius * np.exp(2j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    identity = np.eye(len(scheme.matrix))
    resolvents = np.linalg.inv(offsets[:, None, None] * identity + (centre * identity - scheme.matrix))
    states = resolvents @ scheme.at.start
    moved = (np.einsum("pjk,nk->npj", scheme.by_matrix, states) + scheme.by_start) @ resolvents.mT
    weights = offsets / _NODES
    return (weights @ states).real, np.tensordot(weights, moved, 1).real, (weights * offsets @ states).real
