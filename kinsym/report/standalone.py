"""A mechanism's kernels as a Python module that needs numpy and no kinsym.

Users' names enter it only as escaped string literals.
"""

from __future__ import annotations

import textwrap
from importlib import resources

from kinsym.base.errors import MechanismError
from kinsym.codegen.lifting import LITERAL
from kinsym.language.mechanism import Mechanism, beyond_reactions
from kinsym.solve.system import System


def standalone_module(system: System) -> str:
    mechanism = system.mechanism
    _refuse_what_needs_the_solver(mechanism)
    kernels = system.kernels
    template = resources.files("kinsym.report").joinpath("templates/module.py.txt").read_text(encoding="utf-8")
    documentation, functions = template.split("# KERNELS\n")
    generated = (
        kernels.source.split('"""', 2)[2].lstrip().replace("import math\n", "import functools\nimport math\n", 1)
    )
    tables = {
        "SPECIES": kernels.states,
        "OBSERVED": kernels.formulas,
        "PARAMETERS": mechanism.parameters,
        "VALUES": {name: kernels.inputs[name] for name in mechanism.quantities if name in kernels.inputs},
        "_INPUTS": list(kernels.inputs),
        "_NUMBERS": {name: value for name, value in kernels.inputs.items() if name.startswith(LITERAL)},
        "_COLUMNS": kernels.columns,
        "_CHANGES": [(state, rate, n) for rate, column in enumerate(kernels.changes) for state, n in column],
        "_COUNTING": kernels.counting,
        "_TRACED": kernels.traced,
        "_DOSED": [dose.species for dose in mechanism.doses],
    }
    assignments = "".join(f"{name} = {_literal(value)}\n" for name, value in tables.items())
    return f"{documentation}{generated}\n\n{assignments}{functions}"


def _refuse_what_needs_the_solver(mechanism: Mechanism) -> None:
    if found := beyond_reactions(mechanism):
        raise MechanismError(
            f"{mechanism.source}: a Python module holds only rate equations, and this mechanism has "
            f"{' and '.join(found)}. Save it as .kin, or call kinsym's simulate from your program."
        )


def _literal(value: list[object] | dict[str, object] | object) -> str:
    if len(whole := ascii(value)) < 100:
        return whole
    if isinstance(value, dict):
        return "{\n" + "".join(f"    {key!a}: {_literal(item)},\n" for key, item in value.items()) + "}"
    if isinstance(value, list) and any(isinstance(item, str) for item in value):
        return "[\n" + "".join(f"    {item!a},\n" for item in value) + "]"
    return "\n    ".join(textwrap.wrap(whole, 110, break_long_words=False, break_on_hyphens=False))
