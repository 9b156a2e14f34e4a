"""Python functions -> object code that stands without numba."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import llvmlite.binding as llvm
from numba import cfunc

from kinsym.native.dialect import JIT_OPTIONS, signature_of
from kinsym.native.loader import ObjectCode, host_machine


def build(functions: Mapping[str, Callable[..., Any]]) -> ObjectCode:
    """Compile each function with C's calling convention, and export it under its key."""
    linked = llvm.parse_assembly("")
    for name, function in functions.items():
        entry = cfunc(signature_of(function), **JIT_OPTIONS)(function)
        module = llvm.parse_assembly(entry.inspect_llvm())
        for value in (*module.functions, *module.global_variables):
            if value.name == entry.native_name:
                value.name = name
            elif not value.is_declaration:
                value.linkage = llvm.Linkage.internal
        linked.triple, linked.data_layout = module.triple, module.data_layout
        linked.link_in(module)
    machine = host_machine()
    _prune(linked, machine)
    imports = [each.name for each in linked.functions if each.is_declaration and not each.name.startswith("llvm.")]
    return ObjectCode(machine.emit_object(linked), list(functions), imports)


def _prune(module: Any, machine: Any) -> None:
    """Drop numba's code for reporting exceptions, which nothing here raises."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1)))
