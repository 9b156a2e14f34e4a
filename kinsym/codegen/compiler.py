"""Derive, write and compile one mechanism's kernels. Only a mechanism that is not in the cache gets here."""

from __future__ import annotations

from typing import Any

import sympy as sp

from kinsym.codegen.source import write_module
from kinsym.language.mechanism import Mechanism
from kinsym.native.build import build
from kinsym.native.cache import Description
from kinsym.native.dialect import compiled
from kinsym.native.loader import ObjectCode
from kinsym.symbolic import functions
from kinsym.symbolic.amplification import amplified_species
from kinsym.symbolic.equations import TIME
from kinsym.symbolic.program import Program
from kinsym.symbolic.transforms import lowered


def compile_kernels(structure: Mechanism) -> tuple[ObjectCode, Description]:
    program = Program(lowered(structure))
    module = write_module(program)
    namespace: dict[str, Any] = {"__name__": __name__}
    exec(compile(module.source, "<kinsym kernels>", "exec"), namespace)
    for name in module.helpers:
        namespace[name] = compiled(namespace[name])
    code = build({name: namespace[name] for name in program.functions})
    return code, {"source": module.source, "columns": module.columns, **_describe(program)}


def _describe(program: Program) -> Description:
    """The fields of `Kernels` that take sympy to find."""
    equations = program.equations
    index = {state: i for i, state in enumerate(equations.states.values())}
    outputs = {name: function.outputs for name, function in program.functions.items()}
    wavering = any(each.diff(TIME).has(TIME) for _, each in outputs.get("switches", []))
    return {
        "states": list(equations.states),
        "formulas": list(program.signals),
        "derived": list(program.derived),
        "constants": [what for what, _ in program.functions["constants"].outputs],
        "changes": [[(index[state], float(count)) for state, count in column.items()] for column in equations.changes],
        "dosed": [index[equations.states[dose.species]] for dose in equations.mechanism.doses],
        "traced": [index[state] for state in equations.traces],
        "linear": [(rate, index.get(species, len(index))) for rate, species in program.linear],
        "forced": wavering or any(each.has(TIME) for _, each in outputs.get("rates", [])),
        "wavering": wavering,
        "guards": list(program.guards.values()),
        "amplified": sorted(index[state] for state in amplified_species(equations, program.signals.values())),
        "singular": [name for name in ("constants", "rates", "signals") if _is_singular(outputs.get(name, []))],
        "counting": [int(isinstance(jump, functions.floor)) for jump in program.switches],
    }


def _is_singular(outputs: list[tuple[str, sp.Expr]]) -> bool:
    nodes = (node for _, output in outputs for node in output.atoms(sp.Pow, sp.log, functions.power))
    return any(not (node.is_Pow and node.exp.is_positive) for node in nodes)
