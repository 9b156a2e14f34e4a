"""Standard errors from the normal matrix, for whatever the data determine and for nothing else."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinsym.arrays import Flags, Floats, Integers
from kinsym.estimate.directions import LEANS, Directions


class Runaway(NamedTuple):
    """A way to infinity along which the fit stays as good: each parameter is multiplied by x to its power."""

    powers: Floats
    step: Floats  # one standard error that way
    sizes: Floats  # of the parameters that take part, and 0 for the others
    faint: bool = False  # whether the optimum is real all the same, so that only the 95 % interval is open


@dataclass(frozen=True)
class Covariance:
    """In the parameters' own units."""

    root: Floats  # parameters x the directions that the data see; the covariance is root root'
    flat: Floats  # parameters x the directions that they do not; orthonormal once multiplied by `scales`
    scales: Floats
    runaways: tuple[Runaway, ...] = ()

    def errors_of(self, slopes: Floats, by: Integers | slice = slice(None), besides: Floats | float = 0.0) -> Floats:
        """For quantities with these derivatives by the parameters (the last axis). NaN where one is not determined.

        `besides` is a variance that they have from elsewhere.
        """
        norm = np.linalg.norm
        errors = np.sqrt(norm(slopes @ self.root[by], axis=-1) ** 2 + besides)
        lost = np.zeros(errors.shape, dtype=bool)
        if self.flat.size:
            with np.errstate(over="ignore"):
                whole = np.minimum(norm(slopes / self.scales[by], axis=-1), 1e150)
                lost = norm(slopes @ self.flat[by], axis=-1) > LEANS * whole
        for powers, step, sizes, _ in self.runaways:
            follows = np.abs(slopes @ (powers * sizes)[by]) > 0.1 * (np.abs(slopes) @ np.abs(sizes[by]))
            lost = lost | follows & (np.abs(slopes @ step[by]) > 0.7 * errors)
        return np.where(lost, np.nan, errors)

    @property
    def in_valley(self) -> Flags:
        return Directions(self.root, self.flat, self.scales).undetermined

    @property
    def undetermined(self) -> Flags:
        return np.any([self.in_valley, *(runaway.powers != 0 for runaway in self.runaways)], axis=0)

    @property
    def errors(self) -> Floats:
        return np.where(self.undetermined, np.nan, np.linalg.norm(self.root, axis=1))

    @property
    def matrix(self) -> Floats:
        root = np.where(self.undetermined[:, None], np.nan, self.root)
        return root @ root.T if root.size else np.full((len(root), len(root)), np.nan)


def _root_of(matrix: Floats) -> tuple[Floats, Flags]:
    """A root of a method's own covariance, and the parameters that it has no variance for."""
    unknown = ~np.isfinite(matrix.diagonal()) | (matrix.diagonal() < 0)
    errors = np.sqrt(np.where(unknown, 0.0, matrix.diagonal()))
    scales = np.where(errors > 0, errors, 1.0)
    sizes, directions = np.linalg.eigh(np.where(unknown | unknown[:, None], 0.0, matrix / scales / scales[:, None]))
    return errors[:, None] * directions * np.sqrt(np.maximum(sizes, 0.0)), unknown


def covariance_from_matrix(matrix: Floats, directions: Directions | None = None) -> Covariance:
    """A method's own covariance, with NaN on the diagonal for what it does not know.

    Whatever it says, nothing is known along the flat ones of `directions`.
    """
    root, unknown = _root_of(matrix)
    if directions is None:
        directions = Directions(root, np.empty((len(root), 0)), 1 / np.maximum(np.linalg.norm(root, axis=1), 1e-140))
    unknown &= ~directions.undetermined
    scales = np.where(unknown, 1e-140, directions.scales)
    return Covariance(root, np.hstack([directions.flat, np.diag(1 / scales)[:, unknown]]), scales)
