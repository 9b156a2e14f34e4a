"""Convolutions by mpmath's quadrature, and a check of kinsym's values and sensitivities against them."""

import functools
import itertools

import mpmath as mp
import numpy as np

import kinsym

DIGITS = 80  # equal rates are split by 1e-17, which costs 34 digits in a chain of three, and a difference takes 15
_STEP = mp.mpf("1e-15")


def first_order(steps, start):
    """c(t) for steps (from, to, constant) between numbered species, where None is nothing. Sources come from a 1."""
    n = len(start)
    matrix = mp.zeros(n + 1)
    for source, to, constant in steps:
        if source is not None:
            matrix[source, source] -= constant
        if to is not None:
            matrix[to, n if source is None else source] += constant
    if any(source is None for source, _, _ in steps):
        return modes(matrix, [*start, 1], n)
    return modes(matrix[:n, :n], start, n)


def modes(matrix, start, shown):
    """Rates, and for each species their amplitudes."""
    split = matrix.copy()
    for i in range(len(start)):
        split[i, i] -= mp.mpf("1e-32") * (i + 1) + min(abs(split[i, i]), 1) * mp.mpf("1e-17") * i
    with mp.workdps(2 * DIGITS):
        rates, vectors = mp.eig(split)
        weights = mp.lu_solve(vectors, mp.matrix(start))
        return rates, [[vectors[i, m] * weights[m] for m in range(len(rates))] for i in range(shown)]


def total(expansion, function):
    rates, amplitudes = expansion
    terms = [function(rate) for rate in rates]
    return [mp.re(mp.fdot(row, terms)) for row in amplitudes]


@functools.cache
def _rule():
    return mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(4, 200)  # 24 points


def rule_between(edges):
    """One rule of mpmath's on each piece, so that the error is smooth and a difference may be taken."""
    return [((a + b + (b - a) * x) / 2, (b - a) / 2 * w) for a, b in itertools.pairwise(edges) for x, w in _rule()]


def integral(function, edges):
    return mp.fdot((function(u), weight) for u, weight in rule_between(edges))


@functools.lru_cache(8)
def _gaussian_rule(x, width, start, end, quickest):
    low = max(start, x - 10 * width)
    high = min(end, x + mp.hypot(max(low - x, 0), 10 * width))
    if high <= low:
        return []
    edges = mp.linspace(low, high, 4)
    while (edges[1] - edges[0]) * quickest > 12 and low == start:
        edges.insert(1, low + (edges[1] - low) / 4)
    scale = 1 / (width * mp.sqrt(2 * mp.pi))
    return [(u, scale * weight * mp.exp(-(((x - u) / width) ** 2) / 2)) for u, weight in rule_between(edges)]


def blurred(function, x, width, start=0, end=mp.inf, quickest=0):
    """The integral of function(u) against the Gaussian at x - u. Its fastest change after `start` is at this rate."""
    return mp.fdot((function(u), weight) for u, weight in _gaussian_rule(x, width, start, end, quickest))


def through_gaussian(expansion, x, width):
    quickest = max(map(abs, expansion[0]))
    return total(expansion, lambda z: blurred(lambda u: mp.exp(z * u), x, width, quickest=quickest))


def model_of(text, fitted):
    return kinsym.parse(text + "".join(f"\n{name} ~ 1" for name in fitted))


def check(text, values, times, exact, tolerance, logged=None, floor=1e-2, **options):
    """`exact(values)(t)` gives every species. Sensitivities are checked along a direction in which all values move.

    Errors are relative, down to `floor` times a species' peak.
    """
    model = model_of(text, values)
    found = model.simulate(times, values | (logged or {}), sensitivities=True, **options)
    shares = np.random.default_rng(1).uniform(0.5, 1.5, len(values))
    direction = {name: share * (value or 1.0) for share, (name, value) in zip(shares, values.items(), strict=True)}
    with mp.workdps(DIGITS):
        courses = [exact({n: mp.mpf(v) + h * direction[n] for n, v in values.items()}) for h in (0, _STEP)]
        here, moved = (np.array([list(course(mp.mpf(t))) for t in times]) for course in courses)
        slopes = ((moved - here) / _STEP).astype(float)
    here = here.astype(float)
    scale = np.abs(here) + floor * np.abs(here).max(axis=0) + 1e-30
    np.testing.assert_allclose((found.concentrations - here) / scale, 0, atol=tolerance)
    along = found.sensitivities @ [direction[name] for name in found.parameters]
    scale += np.abs(slopes) + floor * np.abs(slopes).max(axis=0)
    np.testing.assert_allclose((along - slopes) / scale, 0, atol=30 * tolerance)
    return found


def scheme(text, steps, start):
    """A mechanism, and its modes as a function of the values. Steps and the start name their values."""

    def expansion(v):
        return first_order([(a, b, v[k]) for a, b, k in steps], [v.get(amount, 0) for amount in start])

    return text, expansion


SINGLE = scheme("A -> 0 : k1\n[A]0 = a", [(0, None, "k1")], ["a"])
CHAIN = scheme("A -> B -> C -> 0\n[A]0 = a", [(0, 1, "k1"), (1, 2, "k2"), (2, None, "k3")], ["a", 0, 0])
BRANCHED = scheme("A -> B : k1\nA -> C : k2\n[A]0 = a", [(0, 1, "k1"), (0, 2, "k2")], ["a", 0, 0])
REVERSIBLE = scheme("A <=> B : k1, k2\nB -> 0 : k3\n[A]0 = a", [(0, 1, "k1"), (1, 0, "k2"), (1, None, "k3")], ["a", 0])
CYCLE = scheme("A -> B -> C -> A\n[A]0 = a", [(0, 1, "k1"), (1, 2, "k2"), (2, 0, "k3")], ["a", 0, 0])
SOURCE = scheme("0 -> A : k1\nA -> B : k2\n[A]0 = a", [(None, 0, "k1"), (0, 1, "k2")], ["a", 0])


def constants(*rates):
    return {f"k{i}": rate for i, rate in enumerate(rates, 1)} | {"a": 2.0}
