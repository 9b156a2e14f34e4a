"""Standard errors from the normal matrix, for whatever the data determine and for nothing else.

The covariance is the variance times the inverse of J'J on the directions that the data see, kept as a *root* R with
covariance R R'. A quantity with gradient g has the error |g'R| (the delta method), unless g leans on a flat direction
or follows an open one.

`open_ends` finds the directions along which the data set a limit on one side only.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinsym.base.arrays import Flags, Floats, Integers
from kinsym.optimise.rank import LEANS, Directions, row_norms

# A quantity is lost to an open direction if both hold.
_FOLLOWS = 0.1  # this share of its terms' changes along the direction does not cancel
_DOMINATES = 0.7  # this share of its error, about half of the variance, comes from there
# Their squares stay within the range of a float.
HUGE = 1e150
_TINY = 1e-140


class OpenDirection(NamedTuple):
    """A way along which the fit stays as good: what each parameter stands for is multiplied by x to its power."""

    powers: Floats
    step: Floats  # one standard error that way
    sizes: Floats  # see `Coordinates`; 0 for the parameters that take no part
    faint: bool = False  # whether the optimum is real all the same, so that only the 95 % interval is open
    ends: Floats | None = None  # the limit of each parameter that way; none at a fold


@dataclass(frozen=True)
class Covariance:
    """In the parameters' own units."""

    root: Floats  # parameters x the directions that the data see; the covariance is root root'
    flat: Floats  # parameters x the directions that they do not; orthonormal once multiplied by `scales`
    scales: Floats
    open_directions: tuple[OpenDirection, ...] = ()

    def errors_of(
        self, derivatives: Floats, by: Integers | slice = slice(None), besides: Floats | float = 0.0
    ) -> Floats:
        """For quantities with these derivatives by the parameters (the last axis). NaN where one is not determined.

        `besides` is a variance that they have from elsewhere.
        """
        norm = np.linalg.norm
        spread = derivatives @ self.root[by]
        errors = np.sqrt(np.einsum("...k,...k->...", spread, spread) + besides)
        lost = np.zeros(errors.shape, dtype=bool)
        if self.flat.size:
            with np.errstate(over="ignore"):
                whole = np.minimum(norm(derivatives / self.scales[by], axis=-1), HUGE)
                lost = norm(derivatives @ self.flat[by], axis=-1) > LEANS * whole
        for powers, step, sizes, *_ in self.open_directions:
            change = np.abs(derivatives @ (powers * sizes)[by])
            follows = change > _FOLLOWS * (np.abs(derivatives) @ np.abs(sizes[by]))
            dominated = np.abs(derivatives @ step[by]) > _DOMINATES * errors
            lost = lost | (follows & dominated)
        return np.where(lost, np.nan, errors)

    @cached_property
    def in_valley(self) -> Flags:
        return Directions(self.root, self.flat, self.scales).undetermined

    @cached_property
    def undetermined(self) -> Flags:
        if not self.open_directions:
            return self.in_valley
        return np.any([self.in_valley, *(direction.powers != 0 for direction in self.open_directions)], axis=0)

    @cached_property
    def errors(self) -> Floats:
        return np.where(self.undetermined, np.nan, row_norms(self.root))

    @property
    def matrix(self) -> Floats:
        root = np.where(self.undetermined[:, None], np.nan, self.root)
        return root @ root.T if root.size else np.full((len(root), len(root)), np.nan)


def covariance_from_matrix(matrix: Floats, directions: Directions | None = None) -> Covariance:
    """A method's own covariance, with NaN on the diagonal for what it does not know.

    Whatever it says, nothing is known along the flat ones of `directions`.
    """
    unknown = ~np.isfinite(matrix.diagonal()) | (matrix.diagonal() < 0)
    errors = np.sqrt(np.where(unknown, 0.0, matrix.diagonal()))
    units = np.where(errors > 0, errors, 1.0)
    correlation = np.where(unknown | unknown[:, None], 0.0, matrix / units / units[:, None])
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    root = errors[:, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))
    if directions is None:
        directions = Directions(root, np.empty((len(root), 0)), 1 / np.maximum(np.linalg.norm(root, axis=1), _TINY))
    unknown &= ~directions.undetermined
    scales = np.where(unknown, _TINY, directions.scales)
    return Covariance(root, np.hstack([directions.flat, np.diag(1 / scales)[:, unknown]]), scales)
