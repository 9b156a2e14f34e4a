"""Python functions -> LLVM's intermediate code -> object code that stands without numba.

`numba.njit` would optimise and assemble each small function, and again inside every caller. Here numba's front end only
translates, and the whole program is optimised and assembled once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from kinsym.base.forks import held_at_forks
from kinsym.native.kinds import signature_of
from kinsym.native.loader import ObjectCode, host_machine
from kinsym.native.toolchain import require_jit
from kinsym.native.translation import Translation

held_at_forks(global_compiler_lock._lock)  # the user's own threads may compile with numba too


def build(functions: Mapping[str, Callable[..., Any]], level: int = 3) -> ObjectCode:
    """Compile each function with C's calling convention, and export it under its key."""
    require_jit()
    with global_compiler_lock:
        machine = host_machine()
        linked = _linked(functions)
        for value in (*linked.functions, *linked.global_variables):
            if not value.is_declaration and value.name not in functions:
                value.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=level)
        tuning.loop_vectorization = tuning.loop_interleaving = False  # the loops that matter are over packs already
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(linked, passes)
        imports = [each.name for each in linked.functions if each.is_declaration and not each.name.startswith("llvm.")]
        return ObjectCode(machine.emit_object(linked), list(functions), imports)


def _linked(functions: Mapping[str, Callable[..., Any]]) -> Any:
    texts = []
    seen: set[Any] = set()
    for name, function in functions.items():
        translation = Translation(function, signature_of(function))
        texts += [translation.entry(name), *translation.texts(seen)]
    linked, *others = map(llvm.parse_assembly, texts)
    for module in others:
        linked.link_in(module)
    linked.verify()
    return linked
