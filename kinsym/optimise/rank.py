"""Numerical rank: which changes of the parameters the data can see at all, and which columns are independent.

Both are judged with each column scaled to unit length, so that units do not matter. The normal matrix is split by its
eigenvectors into the directions that are *seen* and those that are *flat*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.objective.objective import Objective
from kinsym.objective.plate import LARGE, Plate, mostly_zeros
from kinsym.objective.workspace import Linearisation

FLAT = 1e-12  # a direction whose squared effect is below this share of its parameters' own is not seen by the data
LEANS = 1e-4  # a quantity that leans more than this on such a direction is not determined
NO_EFFECT = 1e-280  # on the diagonal; less is about to underflow
_TOLERANCE = 1e-8  # of the integration: its square must be far below FLAT
_DIFFERENCE_ERROR = 30  # of a finite difference, in relative steps
_ABSENT = 1e-18  # of the longest column: such a one must not be scaled up into a component
_RANK = 1e-10  # of the largest singular value
_DETERMINED = 1e-6  # how near the diagonal of C+ C must be to 1


def row_norms(matrix: Floats) -> Floats:
    """With no second matrix of its size."""
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


class Directions(NamedTuple):
    """In the parameters' own units."""

    root: Floats  # parameters x the directions that the data see; root root' inverts the normal matrix there
    flat: Floats  # parameters x the directions that they do not; orthonormal once multiplied by `scales`
    scales: Floats

    @property
    def undetermined(self) -> Flags:
        if not self.flat.size:
            return np.zeros(len(self.scales), dtype=bool)
        return row_norms(self.flat * self.scales[:, None]) > LEANS

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    def root_times(self, factor: float) -> Floats:
        """That of a large plate stays mostly zeros."""
        if self.root.size < LARGE:
            return self.root * factor
        scaled = mostly_zeros(*self.root.shape)
        np.multiply(self.root, factor, out=scaled, where=self.root != 0)
        return scaled

    def solve(self, right: Floats) -> Floats:
        """A solution of the normal equations. Off a plate, it moves along no direction that the data do not see."""
        return self.root @ (self.root.T @ right)


def directions_of(
    normal: Floats, unprojected: Floats | None = None, flat: float = FLAT, plate: Plate | None = None
) -> Directions:
    """`unprojected` is the diagonal that rounding is relative to, if that is not the matrix's own."""
    diagonal = normal.diagonal() if unprojected is None else unprojected
    usable = np.isfinite(diagonal) & (diagonal > NO_EFFECT)
    # A parameter with no effect at all has no scale; the smallest makes any dependence on it count.
    scales = np.sqrt(np.where(usable, diagonal, NO_EFFECT))
    if plate:
        return _directions_on(plate, normal, scales, usable, flat)
    sizes, directions = np.linalg.eigh(np.where(usable & usable[:, None], normal, 0.0) / scales / scales[:, None])
    seen = sizes > flat
    directions = directions / scales[:, None]
    return Directions(directions[:, seen] / np.sqrt(sizes[seen]) * usable[:, None], directions[:, ~seen], scales)


def _directions_on(plate: Plate, normal: Floats, scales: Floats, usable: Flags, flat: float) -> Directions:
    """Each run's block D is split by itself. Then come the shared parameters, with the local ones following them.

    With B the border, a change v of those takes the whole along u = (v, -D+ B v), and u'Nu is Schur's complement.
    """

    def scaled(rows: Integers, columns: Integers) -> Floats:
        rows, columns = rows[..., :, None], columns[..., None, :]
        return np.where(usable[rows] & usable[columns], normal[rows, columns], 0.0) / scales[rows] / scales[columns]

    border = np.arange(plate.shared)
    following = np.eye(plate.size, plate.shared)
    complement = scaled(border, border)
    blocks = []
    for own in plate.stacks:
        sizes, axes = np.linalg.eigh(scaled(own, own))
        roots = axes / np.sqrt(np.where(sizes > flat, sizes, np.inf))[:, None, :]
        pulls = roots.mT @ scaled(own, border)
        following[own] = -roots @ pulls
        complement -= np.einsum("rki,rkj->ij", pulls, pulls)
        blocks.append((np.repeat(own, own.shape[1], axis=0), axes.mT.reshape(-1, own.shape[1]), sizes.ravel()))
    basis, triangle = np.linalg.qr(following)
    inverse = np.linalg.inv(triangle)
    sizes, axes = np.linalg.eigh(inverse.T @ complement @ inverse)
    blocks.append((np.tile(np.arange(plate.size), (plate.shared, 1)), (basis @ axes).T, sizes))
    seen = []
    unseen = []
    for rows, axes, sizes in blocks:
        axes = axes / scales[rows]
        kept = sizes > flat
        seen.append((rows[kept], axes[kept] * usable[rows[kept]] / np.sqrt(sizes[kept, None])))
        unseen.append((rows[~kept], axes[~kept]))
    return Directions(_columns(plate.size, seen), _columns(plate.size, unseen), scales)


def _columns(size: int, groups: list[tuple[Integers, Floats]]) -> Floats:
    """Each group has, for each of its columns, the rows that are not zero and what they hold."""
    matrix = mostly_zeros(size, sum(len(rows) for rows, _ in groups))
    first = 0
    for rows, entries in groups:
        matrix[rows, first + np.arange(len(rows))[:, None]] = entries
        first += len(rows)
    return matrix


def most_precise(objective: Objective) -> Objective:
    """The objective with the best derivatives there are. Inexact ones make a flat valley look like a shallow bowl."""
    kinetics = objective.kinetics
    if kinetics.exact:
        return objective if kinetics.rtol <= _TOLERANCE else objective.solved_with(_TOLERANCE, kinetics.allowance)
    return objective.replaced(exact=True, rtol=min(kinetics.rtol, _TOLERANCE))


def seen_by(objective: Objective, linearisation: Linearisation) -> Directions:
    """The directions of one of this objective's linearisations, allowing for the error of finite differences."""
    kinetics = objective.kinetics
    error = 0.0 if kinetics.exact else _DIFFERENCE_ERROR * kinetics.system.difference_step(kinetics.precision())
    return directions_of(linearisation.normal, linearisation.unprojected, max(FLAT, error**2), objective.plate)


def loss_after_step(linearisation: Linearisation, moving: Flags, plate: Plate | None = None) -> float:
    """What one Gauss-Newton step in these parameters predicts. It is exact for those that only scale or shift."""
    root = directions_of(linearisation.normal, np.where(moving, linearisation.unprojected, 0.0), plate=plate).root
    gain = np.where(moving, linearisation.gradient, 0.0) @ root
    return linearisation.loss - float(gain @ gain)


class Span(NamedTuple):
    """Of the columns of C: C = orthonormal @ coordinates, and C+ = inverse @ orthonormal.T."""

    orthonormal: Floats
    coordinates: Floats
    inverse: Floats

    @property
    def determined(self) -> Flags:
        """The columns that no mixture of the others can stand in for."""
        return np.abs(np.einsum("ij,ji->i", self.inverse, self.coordinates) - 1) < _DETERMINED


def span_of(columns: Floats) -> Span:
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    if not norms.size:
        return Span(columns, np.empty((0, 0)), np.empty((0, 0)))
    norms = np.where(norms > _ABSENT * norms.max(), norms, np.inf)
    u, s, vt = np.linalg.svd(columns / norms, full_matrices=False)
    rank = np.count_nonzero(s > _RANK * s[0])
    return Span(u[:, :rank], u[:, :rank].T @ columns, vt[:rank].T / s[:rank] / norms[:, None])
