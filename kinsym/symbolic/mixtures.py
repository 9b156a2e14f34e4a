"""What a set of equilibria conserves, and how its species follow from a few of them. The algebra is exact.

Equilibria that share species form a *mixture*. With their stoichiometry N, its *totals* are T = A c, where the rows of
A are a basis of the vectors a with a N = 0. A vector with no negative entry is a *moiety*, such as a host in all its
forms. Moieties are preferred as totals, since a sum keeps its digits however small it is. Water's ions are in none.
An exchange such as A + B <=> C + D has more moieties than laws, and the *spare* ones are followed too: any may run out.

Mass action makes each species a product of powers of the *basis* species, one for each total, and of the *factors*:
the equilibrium constants, and the concentrations that are given from outside, such as a held pH.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, definition_of, net_change
from kinsym.language.statements import Equilibrium

Row = tuple[Fraction, ...]
Law = tuple[int, ...]  # a coefficient for each species

_LARGEST_DENOMINATOR = 10**6  # of a coefficient, so that 0.3333333333333333 is a third
_MOST_SPARES = 30  # each is one more equation to integrate
_MOST_MOIETIES = 400  # their number can grow exponentially, and those with the fewest species serve best


@dataclass(frozen=True)
class Factor:
    formula: Formula
    what: str  # in the user's words


@dataclass(frozen=True)
class Mixture:
    species: tuple[str, ...]
    laws: tuple[Law, ...]  # A
    moieties: tuple[Law, ...]  # also those that are not among the laws
    spares: dict[Law, Law]  # some of those, each with its multiples of the laws
    basis: tuple[int, ...]
    factors: tuple[Factor, ...]
    powers: tuple[Row, ...]  # for each factor, its power in each species

    @property
    def sums(self) -> list[Law]:
        """What is followed in time."""
        return [*self.laws, *self.spares]

    @property
    def totals(self) -> list[str]:
        """The hidden species that hold them."""
        return ["\n" + _sum_in_words(zip(self.species, law, strict=True)) for law in self.sums]

    @property
    def is_linear(self) -> bool:
        """Whether each species is a share of one total, whatever the size of that."""
        return self.laws == ((1,) * len(self.species),)


@dataclass(frozen=True)
class WithTotals(Mechanism):
    """Each species of these mixtures is assigned to a call of `equilibrated`, and has its totals in its place."""

    mixtures: tuple[Mixture, ...] = ()


def exactly(coefficient: float) -> Fraction:
    return Fraction(coefficient).limit_denominator(_LARGEST_DENOMINATOR)


def mixtures_of(mechanism: Mechanism) -> list[Mixture]:
    groups: list[tuple[set[str], list[int]]] = []
    for index, equilibrium in enumerate(mechanism.equilibria):
        if species := set(mechanism.shifts(equilibrium)):
            joined = [group for group in groups if not species.isdisjoint(group[0])]
            groups = [group for group in groups if group not in joined]
            members = sorted([index, *(each for _, indices in joined for each in indices)])
            groups.append((species.union(*(names for names, _ in joined)), members))
    return [
        _mixture(mechanism, [s for s in mechanism.species if s in names], [mechanism.equilibria[i] for i in indices])
        for names, indices in groups
    ]


def whole_tableau(mixture: Mixture) -> tuple[list[list[int]], int, list[int]]:
    """The powers as whole numbers, their common divisor, and a further divisor for each row.

    There is a row for each basis species, then for each factor. Beyond the species' columns stands the matrix that
    turns the totals into those of the basis. The divisor is the determinant of A's basis columns, with which a change
    of basis stays in whole numbers.
    """
    count = len(mixture.laws)
    rows = [[*law, *(int(i == k) for k in range(count))] for i, law in enumerate(mixture.laws)]
    solved, _, determinant = _reduced(rows, mixture.basis)
    divisor = int(abs(determinant))
    scales = [1] * count + [math.lcm(*(each.denominator for each in row)) for row in mixture.powers]
    whole = [*solved, *((*row, *[Fraction(0)] * count) for row in mixture.powers)]
    tableau = [[int(each * divisor * scale) for each in row] for row, scale in zip(whole, scales, strict=True)]
    return tableau, divisor, scales


def _net(equilibrium: Equilibrium) -> dict[str, Fraction]:
    return {name: exactly(count) for name, count in net_change(equilibrium).items()}


def _mixture(mechanism: Mechanism, species: list[str], equilibria: list[Equilibrium]) -> Mixture:
    """Each equilibrium is a row of N' ln c = E ln(factors), which is solved for the species outside the basis."""
    n = len(species)
    columns = [[_net(each).get(name, Fraction(0)) for name in species] for each in equilibria]
    kept = _independent(columns)
    steps = [columns[k] for k in kept]
    nets = [_net(equilibria[k]) for k in kept]
    outside = list(dict.fromkeys(name for net in nets for name in net if name not in species))
    parts = [(e, *part) for e, k in enumerate(kept) for part in _parts_of_constant(mechanism, equilibria[k])]
    factors = [factor for _, factor, _ in parts]
    factors += [Factor(_given(mechanism, name), f"[{name}]") for name in outside]
    rows = [
        [*step, *(power * (e == k) for k, _, power in parts), *(-net.get(name, 0) for name in outside)]
        for e, (step, net) in enumerate(zip(steps, nets, strict=True))
    ]
    moieties = _moieties(steps)

    def simplicity(j: int) -> tuple[int, int]:
        """Of a species as a member of the basis: free forms before complexes, and H+ before OH-."""
        return -sum(moiety[j] for moiety in moieties), sum(step[j] != 0 for step in steps)

    solved, formed, _ = _reduced(rows, sorted(range(n), key=simplicity))
    row_of = dict(zip(formed, solved, strict=True))
    basis = [j for j in range(n) if j not in row_of]
    balances = [_whole([-row_of[j][b] if j in row_of else Fraction(j == b) for j in range(n)]) for b in basis]
    candidates = [*moieties, *sorted(balances, key=_support)]
    powers = [tuple(row_of[j][n + k] if j in row_of else Fraction(0) for j in range(n)) for k in range(len(factors))]
    laws = [candidates[k] for k in _independent(candidates)]
    spares = _spares(laws, [each for each in moieties if each not in laws][:_MOST_SPARES])
    return Mixture(tuple(species), tuple(laws), tuple(moieties), spares, tuple(basis), tuple(factors), tuple(powers))


def _spares(laws: list[Law], moieties: list[Law]) -> dict[Law, Law]:
    """Those that are whole multiples of the laws, and so can take the place of one without rounding."""
    solved = _reduced(list(zip(*laws, *moieties, strict=True)), range(len(laws)))[0][: len(laws)]
    multiples = {moiety: [row[k] for row in solved] for k, moiety in enumerate(moieties, len(laws))}
    return {key: tuple(map(int, row)) for key, row in multiples.items() if all(a.denominator == 1 for a in row)}


def _parts_of_constant(mechanism: Mechanism, equilibrium: Equilibrium) -> list[tuple[Factor, int]]:
    """Each with its power. A quotient such as 1/Kd is taken apart, so that it has a derivative where Kd is zero."""
    what = f"the constant of {_in_words(equilibrium)}"
    formula = mechanism.seen_through(equilibrium.constant)
    match formula:
        case Call("/", (Name() as above, Name() as below)):
            if definition_of(mechanism, above) is None and definition_of(mechanism, below) is None:
                return [(Factor(above, f"the numerator of {what}"), 1), (Factor(below, f"the divisor of {what}"), -1)]
    return [(Factor(equilibrium.constant, what), 1)]


def _given(mechanism: Mechanism, species: str) -> Formula:
    """One that is integrated may stray just below zero."""
    concentration = Concentration(species)
    return concentration if species in mechanism.held else Call("max", (concentration, Number(0.0)))


def _moieties(steps: list[list[Fraction]]) -> list[Law]:
    """Those that contain no other, by Farkas's method: rows are paired off to cancel one step after another."""
    n = len(steps[0])
    found: list[Law] = [tuple(int(i == j) for j in range(n)) for i in range(n)]
    for step in steps:
        changes = {law: sum(a * count for a, count in zip(law, step, strict=True) if a) for law in found}
        gaining = [law for law in found if changes[law] > 0]
        losing = [law for law in found if changes[law] < 0]
        paired = [
            _whole([a * -changes[down] + b * changes[up] for a, b in zip(up, down, strict=True)])
            for up in gaining
            for down in losing
        ]
        found = _minimal([law for law in found if changes[law] == 0] + paired)
    return found


def _minimal(laws: list[Law]) -> list[Law]:
    kept: dict[frozenset[int], Law] = {}
    for law in sorted(laws, key=_support):
        members = frozenset(j for j, a in enumerate(law) if a)
        if len(kept) < _MOST_MOIETIES and not any(other <= members for other in kept):
            kept[members] = law
    return list(kept.values())


def _support(law: Law) -> int:
    return sum(a != 0 for a in law)


def _whole(row: Sequence[Fraction | int]) -> Law:
    multiple = math.lcm(*(each.denominator for each in row))
    whole = [int(each * multiple) for each in row]
    common = math.gcd(*whole)
    return tuple(each // common for each in whole)


def _independent(rows: Sequence[Sequence[Fraction | int]]) -> list[int]:
    """Those that do not depend on earlier ones."""
    return _reduced(list(zip(*rows, strict=True)), range(len(rows)))[1]


def _reduced(given: Sequence[Sequence[Fraction | int]], order: Iterable[int]) -> tuple[list[Row], list[int], Fraction]:
    """Gauss-Jordan elimination in these columns: the rows, the columns that had a pivot, and the pivots' product."""
    rows = [tuple(map(Fraction, row)) for row in given]
    pivots: list[int] = []
    product = Fraction(1)
    for column in order:
        found = next((i for i in range(len(pivots), len(rows)) if rows[i][column]), None)
        if found is None:
            continue
        row = rows.pop(found)
        product *= row[column]
        unit = tuple(each / row[column] for each in row)
        rows = [tuple(a - r[column] * b for a, b in zip(r, unit, strict=True)) if r[column] else r for r in rows]
        rows.insert(len(pivots), unit)
        pivots.append(column)
    return rows, pivots, product


def _in_words(equilibrium: Equilibrium) -> str:
    return " <=> ".join(_sum_in_words(side.items()) for side in (equilibrium.reactants, equilibrium.products))


def _sum_in_words(terms: Iterable[tuple[str, float]]) -> str:
    signed = [f"{'-' if a < 0 else '+'} {f'{abs(a):g} ' * (abs(a) != 1)}{name}" for name, a in terms if a]
    return " ".join(signed).removeprefix("+ ") or "0"
