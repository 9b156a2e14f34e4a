"""How the wait for a new mechanism grows with its text: pooled sums, chains of formulas and large networks.

Each call parses, derives and solves a mechanism that no cache has seen. The networks are random, so that their
solutions take unlike numbers of steps. Those that are compared by size are therefore solved only for a moment.
"""

from __future__ import annotations

import random
import uuid
from collections.abc import Callable

import kinsym
from benchmarks.speed.peers import installed
from benchmarks.speed.table import Report
from benchmarks.speed.timing import Trial

ROUNDS = 2
MOMENT = 1e-4  # a tenth of the shortest lifetime
SLACK = 1.5  # on the ratio of the texts' lengths
REACH = 8  # a species reacts with those this near it in the list, as the products of one oxidation do


def run(report: Report) -> None:
    if not installed("kinsym"):
        return
    _trial("to warm up", network(80, 40, pool=36, uses=20, laws=1)).call()
    plain = _trial("kinsym, without the sum", network(1944, 610, uses=222))
    pooled = _trial("kinsym, with the sum", network(1944, 610, pool=117, uses=222))
    name = "A sum of 117 species in 222 of 1,944 rates"
    report.time(name, [plain, pooled], ROUNDS)
    report.within(name, 2, pooled, plain, "the same rates with one species in its place")
    _linear(report, "A sum of every species, in every rate", "species", 100, 400, every_species)
    _linear(report, "Formulas that each use the one before twice", "formulas", 6, 12, chain)
    _linear(report, "Mass action", "reactions", 2500, 10_000, lambda n: network(n, n // 5))
    _linear(report, "Mass action and one other law", "reactions", 2500, 10_000, lambda n: network(n, n // 5, laws=1))
    _linear(report, "Saturating laws", "reactions", 1000, 4000, lambda n: network(n, n // 5, laws=n))


def _linear(report: Report, name: str, what: str, few: int, many: int, text_of: Callable[[int], str]) -> None:
    small, large = (_trial(f"kinsym, {n:,} {what}", text_of(n), MOMENT) for n in (few, many))
    report.time(name, [small, large], ROUNDS)
    report.within(f"{name}, {many:,} {what}", SLACK * many / few, large, small, f"{few:,} {what}")


def _trial(name: str, text: str, end: float = 10) -> Trial:
    def first_solution() -> object:
        return kinsym.parse(f"{text}\nobserve new_{uuid.uuid4().hex} = [S0]").simulate([end])

    return Trial(name, first_solution)


def network(reactions: int, species: int, pool: int = 0, uses: int = 0, laws: int = 0) -> str:
    """Stiff, with constants over six decades. The first `uses` rates hold the sum RO2, or one species in its place."""
    draw = random.Random(0)
    stride = species // max(pool, 1)
    lines = []
    for i in range(reactions):
        a = i * stride % species if i < uses else i % species
        b, c, d = ((a + draw.randint(1, REACH)) % species for _ in range(3))
        if i < uses:
            lines.append(f"S{a} -> S{c} : rate = k{i}*{'RO2' if pool else f'[S{b}]'}*[S{a}]")
        elif i >= reactions - laws:
            lines.append(f"S{a} -> S{c} : rate = k{i}*[S{a}]/(1 + [S{a}] + [S{b}])")
        else:
            lines.append(f"S{a} + S{b} -> S{c} + S{d} : k{i}" if draw.random() < 0.5 else f"S{a} -> S{c} : k{i}")
        lines.append(f"k{i} = {10 ** draw.uniform(-3, 3):.3g}")
    lines += [f"[S{i}]0 = 1" for i in range(species)]
    return "\n".join(lines + ["RO2 = " + " + ".join(f"[S{i * stride}]" for i in range(pool))] * bool(pool))


def every_species(count: int) -> str:
    lines = [f"S{i} -> P{i} : rate = k{i}*RO2*[S{i}]\nk{i} = 1\n[S{i}]0 = 1" for i in range(count)]
    return "\n".join([*lines, "RO2 = " + " + ".join(f"[S{i}]" for i in range(count))])


def chain(count: int) -> str:
    lines = [f"f{i} = f{i - 1}/(1 + f{i - 1})" for i in range(1, count)]
    return "\n".join([f"S0 -> P : rate = f{count - 1}", "[S0]0 = 1", "f0 = [S0] + [S0]*[P]", *lines])
