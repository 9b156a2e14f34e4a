"""The numbers that `compiled.quadrature` works with: Gauss rules, and a measured response with its tree of rules."""

from __future__ import annotations

import numpy as np

from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import DataError
from kinsym.base.logged import Logged
from kinsym.solve.response.structs import GaussRule

_ROUNDED = 0.03  # of an interval: times so near an even grid are a histogram's channels, written with few digits
_MOST_POINTS = 8  # of a lattice, for each reading. Sparser readings are quicker one by one
_LEAST_READINGS = 50  # fewer do not repay a lattice's compilation


def normalised(name: str, response: Logged) -> Logged:
    """Straight lines that stand for the readings, with an area of 1.

    They fall to zero one interval beyond each end. So each bin of a histogram counts in full, and the derivative by the
    shift is continuous.
    """
    times = _evened(response.times)
    knots = np.concatenate([[2 * times[0] - times[1]], times, [2 * times[-1] - times[-2]]])
    heights = np.concatenate([[0.0], response.values, [0.0]])
    bins = np.gradient(knots)
    area = heights @ bins
    if not area > 0:
        raise DataError(f"The response {name} has no area above zero. Check its column, its sign and its baseline.")
    heights = _sharpened(knots, heights, bins)
    present = np.flatnonzero(heights)
    kept = slice(present[0] - 1, present[-1] + 2)
    return Logged(knots[kept].copy(), heights[kept] / area)


def _evened(times: Floats) -> Floats:
    even = np.linspace(times[0], times[-1], len(times))
    return even if np.abs(times - even).max() <= _ROUNDED * (even[1] - even[0]) else times


def on_lattice(knots: Floats, times: Floats) -> tuple[float, Integers, Floats] | None:
    """If the knots are even and the times follow them: their spacing, and a parabola's stencil for each time."""
    spacing = float(knots[-1] - knots[0]) / (len(knots) - 1)
    if len(times) < _LEAST_READINGS or not np.allclose(np.diff(knots), spacing, rtol=1e-9, atol=0):
        return None
    places = (times - times[0]) / spacing
    nearest = np.rint(places)
    if np.abs(places - nearest).max() > _ROUNDED or not 2 <= nearest[-1] <= _MOST_POINTS * len(times):
        return None
    middles = np.clip(nearest, 1, nearest[-1] - 1)
    off = places - middles
    shares = np.column_stack([off * (off - 1) / 2, 1 - off**2, off * (off + 1) / 2])
    return spacing, middles.astype(np.int64), shares


def _sharpened(knots: Floats, heights: Floats, bins: Floats) -> Floats:
    """Joining points h apart adds h^2/6 to a pulse's variance, which would shorten the short lifetimes.

    The readings of the decay are binned as those of the response are, so nothing should be added. One step of diffusion
    backwards takes it out again. No bin gives a neighbour more than half of what it has, so none goes below zero.
    """
    spare = np.maximum(heights, 0.0) * bins / 2
    flows = np.clip(np.diff(heights) * np.diff(knots) / 12, -spare[1:], spare[:-1])
    flows[[0, -1]] = 0.0
    sharpened: Floats = heights - np.diff(flows, prepend=0.0, append=0.0) / bins
    return np.where(heights < 0, sharpened, np.maximum(sharpened, 0.0))


def legendre(count: int) -> GaussRule:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return GaussRule(count=count, nodes=(nodes + 1) / 2, weights=weights / 2)


def hermite(count: int) -> GaussRule:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return GaussRule(count=count, nodes=nodes, weights=weights / weights.sum())


def chebyshev(terms: int) -> tuple[Floats, Floats]:
    """Rising points in (0, 1), and the matrix that turns samples there into a series."""
    angles = np.pi * (np.arange(terms, 0, -1) - 0.5) / terms
    transform = np.cos(np.outer(np.arange(terms), angles)) * 2 / terms
    transform[0] /= 2
    return (1 + np.cos(angles)) / 2, transform


def tree(knots: Floats, heights: Floats, terms: int) -> tuple[int, Floats, Floats, Floats]:
    """The number of leaves; and for each node, points with their weights for the response and for its slope.

    Node i has the children 2 i and 2 i + 1. Its rule integrates the polynomial through its own Chebyshev points.
    """
    leaves = 1 << (len(knots) - 2).bit_length()
    spare = np.arange(1, leaves + 2 - len(knots))
    knots = np.append(knots, knots[-1] + (knots[-1] - knots[0]) * spare / leaves)
    heights = np.append(heights, np.zeros(len(spare)))
    points, transform = chebyshev(terms)
    gauss = legendre(terms)
    nodes = np.zeros((2 * leaves, terms))
    weights = np.zeros((2, 2 * leaves, terms))
    lengths = np.diff(knots)[:, None]
    rises = np.diff(heights)[:, None]
    nodes[leaves:] = knots[:-1, None] + lengths * gauss.nodes
    weights[0, leaves:] = (heights[:-1, None] + rises * gauss.nodes) * lengths * gauss.weights
    weights[1, leaves:] = rises * gauss.weights
    count = leaves
    while count := count // 2:
        edges = knots[:: leaves // count]
        lengths = np.diff(edges)[:, None]
        children = slice(2 * count, 4 * count)
        across = 2 * (nodes[children].reshape(count, -1) - edges[:-1, None]) / lengths - 1
        polynomials = np.polynomial.chebyshev.chebvander(across, terms - 1)
        moments = np.einsum("knq,nqj->knj", weights[:, children].reshape(2, count, -1), polynomials)
        nodes[count : 2 * count] = edges[:-1, None] + lengths * points
        weights[:, count : 2 * count] = moments @ transform
    return leaves, nodes, weights[0], weights[1]
