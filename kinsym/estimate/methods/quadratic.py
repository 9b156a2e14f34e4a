"""Linear least squares from its normal equations, whatever the parameters' units and the matrix's rank."""

from __future__ import annotations

import numpy as np

from kinsym.arrays import Flags, Floats

_FLAT = 1e-12  # a direction whose squared effect is below this share of its parameters' own is not seen by the data
_LEANS = 1e-4  # a parameter that leans more than this on such a direction is not determined


class Directions:
    """The eigenvectors of a normal matrix that has been scaled to a unit diagonal, or by `gross`."""

    def __init__(self, normal: Floats, gross: Floats | None = None) -> None:
        diagonal = normal.diagonal() if gross is None else gross
        self.scales = np.sqrt(np.where(diagonal > 1e-280, diagonal, np.inf))
        sizes, axes = np.linalg.eigh(normal / self.scales / self.scales[:, None])
        seen = sizes > _FLAT
        self.sizes, self.axes, self._flat = sizes[seen], axes[:, seen], axes[:, ~seen]
        self.rank = len(self.sizes)
        self.root = self.axes / np.sqrt(self.sizes) / self.scales[:, None]  # the inverse is root root'

    @property
    def undetermined(self) -> Flags:
        return np.linalg.norm(self._flat, axis=1) > _LEANS

    def solve(self, right: Floats) -> Floats:
        """The solution that does not move along any direction that the data do not see."""
        return self.root @ (self.root.T @ right)


def bounded_minimum(values: Floats, gradient: Floats, normal: Floats, lower: Floats, upper: Floats) -> Floats:
    """`values` plus the step that minimises step'normal step - 2 gradient'step within the bounds."""
    directions = Directions(normal)
    moved = values + directions.solve(gradient)
    if np.all((lower <= moved) & (moved <= upper)):
        return moved
    from scipy.optimize import lsq_linear

    target, free = directions.root.T @ gradient, np.isfinite(directions.scales) & (lower < upper)
    scales = directions.scales[free] / np.linalg.norm(target)
    factor = (directions.axes[free] * np.sqrt(directions.sizes)).T
    limits = (lower - values)[free] * scales, (upper - values)[free] * scales
    found = lsq_linear(factor, target / np.linalg.norm(target), limits, method="bvls", tol=1e-13)
    moved = values.copy()
    moved[free] = np.choose(
        found.active_mask.astype(int) + 1, [lower[free], values[free] + found.x / scales, upper[free]]
    )
    return np.clip(moved, lower, upper)


def promised_gain(step: Floats, gradient: Floats, normal: Floats) -> float:
    return float(step @ (2 * gradient - normal @ step))
