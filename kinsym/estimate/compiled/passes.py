"""The two passes over a spectral matrix.

The other factor has only a few columns, a shape on which a general matrix product runs several times below the speed of
memory. Here they go four at a time, and the residuals are formed a row at a time, so their sum of squares is exact.
"""

from __future__ import annotations

from kinsym.estimate.layout import Factors
from kinsym.native.dialect import compiled, filled, packs, prefetch, total
from kinsym.native.struct import LANES
from kinsym.solve.layout import DONE


def project(factors: Factors) -> int:
    """right += left' data"""
    whole, last = factors.columns // LANES, factors.rows - 1
    for group in range(factors.groups):
        k = 4 * group
        right = factors.right
        first, second, third, fourth = packs(right[k]), packs(right[k + 1]), packs(right[k + 2]), packs(right[k + 3])
        for pair in range(last // 2 + 1):  # two rows at a time; an odd last row is paired with itself, times zero
            t, u = 2 * pair, min(2 * pair + 1, last)
            x, y, a, b, share = factors.data[t], factors.data[u], factors.left[t], factors.left[u], float(u - t)
            a0, a1, a2, a3 = a[k], a[k + 1], a[k + 2], a[k + 3]
            b0, b1, b2, b3 = share * b[k], share * b[k + 1], share * b[k + 2], share * b[k + 3]
            for e in range(whole):
                p, q = packs(x)[e], packs(y)[e]
                prefetch(packs(y), whole + 2 * e)
                first[e], second[e] = first[e] + a0 * p + b0 * q, second[e] + a1 * p + b1 * q
                third[e], fourth[e] = third[e] + a2 * p + b2 * q, fourth[e] + a3 * p + b3 * q
            for w in range(whole * LANES, factors.columns):
                for j in range(k, k + 4):
                    right[j, w] += a[j] * x[w] + share * b[j] * y[w]
    return DONE


@compiled
def _find_residuals(factors: Factors, t: int) -> None:
    whole, right, row, out = factors.columns // LANES, factors.right, factors.left[t], packs(factors.residuals)
    source = packs(factors.data[t])
    for group in range(factors.groups):
        k = 4 * group
        first, second, third, fourth = packs(right[k]), packs(right[k + 1]), packs(right[k + 2]), packs(right[k + 3])
        a, b, c, d = row[k], row[k + 1], row[k + 2], row[k + 3]
        for e in range(whole):
            out[e] = source[e] - a * first[e] - b * second[e] - c * third[e] - d * fourth[e]
        source = out
    for w in range(whole * LANES, factors.columns):
        factors.residuals[w] = factors.data[t, w]
        for k in range(4 * factors.groups):
            factors.residuals[w] -= row[k] * right[k, w]


def misfit(factors: Factors) -> int:
    """With R = data - left right: ssq = |R|^2 and pull = R right'."""
    right, residuals, factors.ssq = factors.right, packs(factors.residuals), 0.0
    for t in range(factors.rows):
        _find_residuals(factors, t)
        following = packs(factors.data[min(t + 1, factors.rows - 1)])
        for group in range(factors.groups):
            k, pull = 4 * group, factors.pull[t]
            first, second, third, fourth = (
                packs(right[k]),
                packs(right[k + 1]),
                packs(right[k + 2]),
                packs(right[k + 3]),
            )
            a = b = c = d = squares = filled(0.0)
            for e in range((factors.columns + LANES - 1) // LANES):
                r = residuals[e]
                prefetch(following, e)
                a, b, c, d = a + r * first[e], b + r * second[e], c + r * third[e], d + r * fourth[e]
                squares += r * r
            pull[k], pull[k + 1], pull[k + 2], pull[k + 3] = total(a), total(b), total(c), total(d)
            factors.ssq += total(squares) if group == 0 else 0.0
    return DONE
