"""What a Solver needs for a mechanism with equilibria. The kernels solve them: see `kinsym.codegen.speciation`."""

from __future__ import annotations

from kinsym.codegen import speciation
from kinsym.codegen.kernels import Kernels
from kinsym.native.routine import Library
from kinsym.solve import sparsity
from kinsym.solve.structs import DIVERGED, NO_EQUILIBRIUM, Solver

CHECK = Library("kinsym.solve.equilibria.compiled", "the check of equilibria", "check")


def equip(solver: Solver, kernels: Kernels) -> None:
    solver.scratch, solver.speciations = speciation.new_scratch(kernels.mixtures)
    rows = [kernels.formulas.index(name) for mixture in kernels.mixtures for name in mixture["species"]]
    solver.equilibrated = sparsity.integers(rows)
    solver.equilibrated_count = len(rows)
    solver.check_equilibria = CHECK.addresses["check"]


def cause_of_failure(solver: Solver, kernels: Kernels, status: int) -> str | None:
    """If it lay with the equilibria."""
    if status not in (DIVERGED, NO_EQUILIBRIUM):
        return None
    cause = speciation.cause_of_failure(kernels.mixtures, solver.speciations)
    if cause is None and status == NO_EQUILIBRIUM:
        cause = (
            f"there is no equilibrium, since [{kernels.formulas[solver.culprit]}] would have to be negative. "
            "Look for a negative initial value or dose, or a rate law that goes on when its reactant has run out."
        )
    return cause and f"at t = {solver.t:.6g} " * bool(0.0 < abs(solver.t) < float("inf")) + cause
