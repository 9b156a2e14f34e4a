"""Object code -> addresses in this process."""

from __future__ import annotations

import contextlib
import functools
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from kinsym.base.forks import held_at_forks

# Any thread may be within LLVM, if only to free what the garbage collector found.
with contextlib.suppress(AttributeError):
    held_at_forks(llvm.ffi.lib._lock._lock)

_engines: list[Any] = []  # an engine owns its code, which must outlive every address handed out


class ObjectCode(NamedTuple):
    code: bytes
    exports: list[str]
    imports: list[str]


NO_CODE = ObjectCode(b"", [], [])


@functools.cache
def host() -> tuple[str, str, str]:
    """The triple, processor and features that code is compiled for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some platforms cannot tell
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def host_machine() -> Any:
    triple, processor, features = host()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(processor, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True)


def load(compiled: ObjectCode) -> dict[str, int]:
    if not compiled.code:
        return {}
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_machine())
    if not all(llvm.address_of_symbol(name) for name in compiled.imports):
        # Where the C library lacks a function, numba brings its own.
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
    engine.add_object_file(llvm.ObjectFileRef.from_data(compiled.code))
    engine.finalize_object()
    _engines.append(engine)
    return {name: engine.get_function_address(name) for name in compiled.exports}
