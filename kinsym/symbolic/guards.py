"""The inner parts of the rates that can make them change at short notice.

A rate law may look level right up to a narrow pulse or a pole, so that no estimate of a step's error sees it coming.
The argument of an exponential, or a denominator, does show it from afar. `kinsym.solve.compiled.guards` follows these.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from kinsym.symbolic import functions
from kinsym.symbolic.guard_kinds import ANGLE, ARGUMENT, CORNER, DIVISOR, POLE
from kinsym.symbolic.intermediates import Intermediate, calls_in, depends_on, symbols_in
from kinsym.symbolic.mixtures import Mixture

_SATURATING = (sp.exp, sp.erf, functions.tanh, functions.sinh, functions.cosh, sp.atan, sp.asinh)
_PERIODIC = (sp.sin, sp.cos, sp.tan)
_TRANSCENDENTAL = (*_SATURATING, *_PERIODIC, sp.log)
_HASTE = 3  # a step from a turning point then ends so far short of the next that the outer guard sees it coming
_GENTLE_POWER = 8


def guards_of(
    rates: list[sp.Expr],
    time: sp.Symbol,
    states: set[sp.Symbol],
    switches: set[sp.Symbol],
    mixtures: Sequence[Mixture] = (),
) -> dict[sp.Expr, int]:
    """Each with its kind. One in a term that is switched off is zero."""
    moving = {time, *states}
    known: dict[tuple[object, ...], dict[sp.Expr, int]] = {}  # those within each intermediate

    def within(
        node: sp.Expr, gate: sp.Expr, above: frozenset[sp.Symbol], haste: sp.Expr
    ) -> Iterator[tuple[sp.Expr, int]]:
        """`above` are the variables of the transcendental factors that the node is multiplied by.

        `haste` is how much faster than its own angle a sine in here can change the rate. In time alone it needs none,
        since the guards around it are bounded over the whole step.
        """
        if not (calls_in(node) and depends_on(node, moving)):
            return
        if isinstance(node, Intermediate):
            if (key := (node, gate, above, haste)) not in known:
                known[key] = dict(within(node.definition, gate, above, haste))
            yield from known[key].items()
        elif node.is_Mul:
            gate = gate * sp.Mul(*(each for each in node.args if not each.is_number and symbols_in(each) <= switches))
            above = above.union(*(symbols_in(each) & moving for each in calls_in(node, *_TRANSCENDENTAL)))
        elif isinstance(node, functions.equilibrated) and _may_peak(mixtures, node):
            yield gate * _partition(mixtures[node.mixture], node), DIVISOR
        elif isinstance(node, _PERIODIC):
            yield gate * (haste if depends_on(node, states) else 1) * node.args[0], ANGLE
        elif isinstance(node, _SATURATING):
            yield gate * node.args[0], ARGUMENT
            haste *= _HASTE
        elif isinstance(node, functions.magnitude | functions.larger | functions.smaller):
            yield gate * (node.args[0] - sum(node.args[1:])), CORNER
        elif node.is_Pow and node.exp.is_negative:
            removable = calls_in(node.base, *_TRANSCENDENTAL) or depends_on(node.base, above)
            yield gate * node.base, DIVISOR if removable else POLE
            haste *= _HASTE
        elif isinstance(node, functions.power) and depends_on(node.args[1], moving):
            yield gate * node.args[1], ARGUMENT
            haste *= _HASTE
        elif isinstance(node, sp.log | functions.power) and not depends_on(node, states):
            yield gate * node.args[0], DIVISOR
        if isinstance(node, sp.Pow | functions.power) and not depends_on(node.args[1], moving):
            haste *= (1 + (node.args[1] / _GENTLE_POWER) ** 2) ** sp.Rational(1, 4)  # a peak's width goes as 1/sqrt(n)
            may_peak = node.args[0].is_Add or depends_on(node, {time})  # as a plain concentration does not
            if may_peak and (steep := _steep_logarithm(*node.args[:2])) != 0:
                yield gate * steep, ARGUMENT
        for argument in node.args:
            yield from within(argument, gate, above, haste)

    return dict(each for rate in rates for each in within(rate, sp.S.One, frozenset(), sp.S.One))


def _steep_logarithm(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """A high power is an exponential of this. It is zero for a gentle one."""
    if exponent.is_number:
        is_steep = sp.Integer(int(bool(abs(exponent) >= _GENTLE_POWER)))
    else:
        is_steep = functions.step(exponent**2 - _GENTLE_POWER**2)
    return is_steep * exponent * sp.log(functions.magnitude(base))


def thresholds_of(jump: sp.Expr, position: sp.Symbol) -> list[sp.Expr]:
    """What is zero where a step() or floor() leaves its position. It is doubled, to be no other kind of guard too."""
    level = jump.args[0]
    gaps = [level - position, level - position - 1] if isinstance(jump, functions.floor) else [level]
    return [2 * gap for gap in gaps]


def _may_peak(mixtures: Sequence[Mixture], node: functions.equilibrated) -> bool:
    """As a middle form does, at the end point of a titration. That takes two equilibria."""
    return bool(mixtures) and len(mixtures[node.mixture].species) - len(mixtures[node.mixture].laws) > 1


def _partition(mixture: Mixture, node: functions.equilibrated) -> sp.Expr:
    """The denominator of a species' formula, such as 1 + [H+]/K1 + K2/[H+]. It stays level as a moiety runs out."""
    laws = zip(node.given, mixture.sums, strict=False)
    moieties = [(total, law[node.species]) for total, law in laws if law[node.species] > 0 <= min(law)]
    species = functions.equilibrated(node.mixture, node.species, -1, -1, *node.given)
    present = sp.Mul(*(functions.step(total) for total, _ in moieties))
    if mixture.spares and moieties:  # which overlap, so that the least of them sets the species' size
        return present / (species * sp.Add(*(1 / total for total, _ in moieties)))
    return present * sp.Mul(*(total**count for total, count in moieties)) / species
