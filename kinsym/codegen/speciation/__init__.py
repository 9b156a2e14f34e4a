"""The solver that kernels call for the species of equilibria. It is compiled once, and reads a mixture from tables.

Kernels and solver meet in the kernels' scratch, where each mixture has a stretch: a header, the totals and factors
that are given, and then the concentrations, their first derivatives and one set of second derivatives.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.codegen.special import SCRATCH
from kinsym.native.routine import Library
from kinsym.native.struct import Indices, Matrix, Struct, Vector, aligned_zeros

SOLVER = Library("kinsym.codegen.speciation.compiled", "the solver of equilibria", "solve", "curve")

# The header: the addresses of those routines and of their Struct, which a double holds exactly, and the OUTCOME.
SOLVE, CURVE, STRUCT, OUTCOME, HEADER = range(5)
# Of the last call. Only one that SOLVED leaves a start for the next.
UNTRIED, SOLVED, NO_TOTAL, BAD_FACTOR, UNBOUNDED, UNSOLVED = range(6)


class Stretch(NamedTuple):
    """Where each part begins in the scratch."""

    header: int
    given: int
    concentrations: int
    slopes: int  # species by given
    curvatures: int
    end: int


class Speciation(Struct):
    """See `kinsym.codegen.speciation.compiled` for the notation, and `whole_tableau` for the first tables."""

    species: int
    totals: int
    variables: int  # the basis species, then the factors
    spares: int
    first_tableau: Matrix
    first_multiples: Matrix
    first_basis: Indices
    first_divisor: float
    scales: Vector
    # Parts of the scratch.
    header: Vector
    given: Vector
    concentrations: Vector
    slopes: Matrix
    curvatures: Vector

    places: Indices  # among the given: of the totals in use, then of the factors, then of the spare totals
    multiples: Matrix  # each spare total in terms of those in use
    tableau: Matrix
    basis: Indices
    divisor: float
    powers: Matrix  # P
    variable_logs: Vector  # ln z
    logs: Vector  # ln c
    amounts: Vector  # c, with the seeds and the loans in it
    targets: Vector  # T', with the same
    seeds: Vector  # their part of T'
    lent: Vector  # and theirs
    loans: Vector  # by species
    factors: Matrix  # of G
    step: Vector  # in ln z
    line: Vector  # the same in ln c
    responses: Matrix  # for each given value, d ln z by it
    steepness: float  # of the logarithm of one side of a balance
    is_seeded: int  # whether the seeds have any effect
    iterations: int  # of the last call
    fault: int  # the run's last outcome beyond NO_TOTAL, which an integrator's further trials do not hide
    culprit: int  # the BAD_FACTOR among the given, or the UNBOUNDED species
    bad_factor: float


def stretches(sizes: Sequence[tuple[int, int]]) -> list[Stretch]:
    """For mixtures with so many species and given values."""
    found: list[Stretch] = []
    for species, given in sizes:
        lengths = [found[-1].end if found else SCRATCH, HEADER, given, species, species * given, species]
        found.append(Stretch(*np.cumsum(lengths).tolist()))
    return found


def new_scratch(mixtures: Sequence[Mapping[str, Any]]) -> tuple[Floats, list[Speciation]]:
    """The scratch holds the addresses of the Structs, so these must be kept as long as it is."""
    places = stretches([(len(each["species"]), len(each["given"])) for each in mixtures])
    scratch = aligned_zeros(places[-1].end if places else SCRATCH)
    return scratch, [_speciation(each, scratch, place) for each, place in zip(mixtures, places, strict=True)]


def _speciation(mixture: Mapping[str, Any], scratch: Floats, place: Stretch) -> Speciation:
    species = len(mixture["species"])
    totals = len(mixture["basis"])
    given = len(mixture["given"])
    spares = len(mixture["spares"])
    variables = given - spares
    speciation = Speciation(
        species=species,
        totals=totals,
        variables=variables,
        spares=spares,
        first_multiples=np.array(mixture["spares"], dtype=float),
        places=aligned_zeros(given).view(np.int64),
        multiples=aligned_zeros(spares, totals),
        first_tableau=np.array(mixture["tableau"], dtype=float),
        first_basis=np.array(mixture["basis"], dtype=np.int64),
        first_divisor=float(mixture["divisor"]),
        scales=np.array(mixture["scales"], dtype=float),
        header=scratch[place.header : place.given],
        given=scratch[place.given : place.concentrations],
        concentrations=scratch[place.concentrations : place.slopes],
        slopes=scratch[place.slopes : place.curvatures].reshape(species, given),
        curvatures=scratch[place.curvatures : place.end],
        tableau=aligned_zeros(variables, species + totals),
        basis=aligned_zeros(totals).view(np.int64),
        powers=aligned_zeros(variables, species),
        factors=aligned_zeros(totals, totals),
        responses=aligned_zeros(given, variables),
        **{name: aligned_zeros(variables) for name in ("variable_logs", "step", "targets", "seeds", "lent")},
        **{name: aligned_zeros(species) for name in ("logs", "amounts", "loans", "line")},
    )
    speciation.header[[SOLVE, CURVE, STRUCT]] = SOLVER.addresses["solve"], SOLVER.addresses["curve"], speciation.address
    return speciation


def cause_of_failure(mixtures: Sequence[Mapping[str, Any]], speciations: Sequence[Speciation]) -> str | None:
    """Why the last run failed, if the fault lay with the equilibria."""
    for mixture, speciation in zip(mixtures, speciations, strict=True):
        outcome = speciation.fault if speciation.header[OUTCOME] != UNTRIED else SOLVED
        if outcome == BAD_FACTOR:
            value = speciation.bad_factor
            return (
                f"{mixture['given'][speciation.culprit]} is {'not a number' if np.isnan(value) else f'{value:.6g}'}, "
                "so there is no equilibrium. It must be zero or more: check its formula, or give it a lower bound."
            )
        if outcome == UNBOUNDED:
            return (
                f"[{mixture['species'][speciation.culprit]}] would be infinite at equilibrium. "
                "Look among its equilibria for a constant or a held concentration that is zero or far too large."
            )
        if outcome == UNSOLVED:
            return (
                f"the equilibrium of {', '.join(mixture['species'])} could not be found. "
                "Check the sizes of its constants and concentrations."
            )
    return None
