"""Standard errors from the normal matrix, for whatever the data determine and for nothing else."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinsym.arrays import Flags, Floats, Integers

_FLAT = 1e-12  # a direction whose squared effect is below this share of its parameters' own is not seen by the data
_LEANS = 1e-4  # a quantity that leans more than this on such a direction is not determined


@dataclass(frozen=True)
class Covariance:
    """In the parameters' own units."""

    root: Floats  # parameters x the directions that the data see; the covariance is root root'
    flat: Floats  # parameters x the directions that they do not; orthonormal once multiplied by `scales`
    scales: Floats

    def errors_of(self, slopes: Floats, by: Integers | slice = slice(None)) -> Floats:
        """For quantities with these derivatives by the parameters (the last axis). NaN where one is not determined."""
        leaning = np.linalg.norm(slopes @ self.flat[by], axis=-1) > _LEANS * np.linalg.norm(
            slopes / self.scales[by], axis=-1
        )
        return np.where(leaning, np.nan, np.linalg.norm(slopes @ self.root[by], axis=-1))

    @property
    def undetermined(self) -> Flags:
        return np.linalg.norm(self.flat * self.scales[:, None], axis=1) > _LEANS

    @property
    def errors(self) -> Floats:
        return np.where(self.undetermined, np.nan, np.linalg.norm(self.root, axis=1))

    @property
    def matrix(self) -> Floats:
        root = np.where(self.undetermined[:, None], np.nan, self.root)
        return root @ root.T if root.size else np.full((len(root), len(root)), np.nan)


def covariance_from_normal(normal: Floats, gross: Floats, variance: float) -> Covariance:
    """variance * inverse(normal). `gross` is the diagonal that rounding is relative to."""
    # A parameter with no effect at all has no scale; the smallest makes any dependence on it count.
    scales = np.sqrt(np.where(gross > 1e-280, gross, 1e-280))
    sizes, directions = np.linalg.eigh(normal / scales / scales[:, None])
    seen, directions = sizes > _FLAT, directions / scales[:, None]
    return Covariance(directions[:, seen] * np.sqrt(variance / sizes[seen]), directions[:, ~seen], scales)


def covariance_from_matrix(matrix: Floats) -> Covariance:
    """A method's own covariance, with NaN on the diagonal for what it does not know."""
    unknown = ~(matrix.diagonal() > 0)
    errors = np.sqrt(np.where(unknown, 1.0, matrix.diagonal()))
    sizes, directions = np.linalg.eigh(np.where(unknown | unknown[:, None], 0.0, matrix / errors / errors[:, None]))
    scales = np.where(unknown, 1e-140, 1 / errors)
    root = errors[:, None] * directions * np.sqrt(np.maximum(sizes, 0.0))
    return Covariance(root, np.diag(1 / scales)[:, unknown], scales)
