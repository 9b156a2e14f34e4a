"""One Python function -> LLVM's intermediate code, by numba's front end.

`numba.njit` runs some thirty passes over each function, tries every overload of numpy and of Python's containers at
each call, and optimises and assembles the result at once. The dialect has scalars and pointers only, so here it gets
just the steps that it needs: reading the bytecode, single assignment, type inference and lowering.
"""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import (
    bytecode,
    callconv,
    cgutils,
    compiler,
    cpu,
    funcdesc,
    interpreter,
    lowering,
    ssa,
    targetconfig,
    typing,
)
from numba.core.ir_utils import build_definitions
from numba.core.registry import cpu_target
from numba.core.typed_passes import PreLowerStripPhis, type_inference_stage
from numba.core.typing import cmathdecl, mathdecl
from numba.cpython import builtins, iterators, mathimpl, numbers, rangeobj, tupleobj  # noqa: F401  # they register
from numba.np import arrayobj  # noqa: F401

from kinsym.native.intrinsics import BUILT_IN, Intrinsic
from kinsym.native.ranges import LOOPING, Counter, Range

_WHOLE_POWER = types.float64(types.float64, types.int64)


class Translation:
    """To numba's lowering it is a code library. It only collects, so that each function is parsed and linked once."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self.signature = signature
        self._modules: list[ir.Module] = []
        self._callees: dict[Any, None] = {}
        target = _target()
        with targetconfig.ConfigStack().enter(compiler.Flags()), target.push_code_library(self):
            steps, typed = _typed(function, signature, target)
            self.fndesc = funcdesc.PythonFunctionDescriptor.from_specialized_function(
                steps, typed.typemap, typed.return_type, typed.calltypes, target.mangler, False, False, ()
            )
            _Lower(target, self, self.fndesc, steps, {}).lower()

    def create_ir_module(self, name: str) -> ir.Module:
        return _target().create_module(name)

    def add_ir_module(self, module: ir.Module) -> None:
        self._modules.append(module)

    def add_linking_library(self, callee: Any) -> None:
        self._callees[callee] = None

    @functools.cached_property
    def _texts(self) -> list[str]:
        return list(map(str, self._modules))

    def texts(self, seen: set[Any]) -> Iterator[str]:
        """Its code and that of all that it calls, but for what has been seen."""
        if self not in seen:
            seen.add(self)
            yield from self._texts
            for callee in self._callees:
                if isinstance(callee, Translation):
                    yield from callee.texts(seen)
                elif callee not in seen:  # numba writes some arithmetic, such as complex division, in Python
                    seen.add(callee)
                    yield callee.get_llvm_str()

    def emit_call(self, context: Any, builder: Any, arguments: Any) -> Any:
        context.add_linking_libs([self])
        return self._call(context, builder, arguments)

    def _call(self, context: Any, builder: Any, arguments: Any) -> Any:
        return context.call_internal_no_propagate(builder, self.fndesc, self.signature, arguments)[1]

    def entry(self, name: str) -> str:
        """The code that calls it under this name, with C's convention."""
        target = _target()
        module = self.create_ir_module(name)
        returned, *taken = map(target.get_value_type, (self.signature.return_type, *self.signature.args))
        entry = ir.Function(module, ir.FunctionType(returned, taken), name)
        builder = ir.IRBuilder(entry.append_basic_block())
        builder.ret(self._call(target, builder, entry.args))
        return str(module)


def _typed(function: Callable[..., Any], signature: Any, target: Any) -> tuple[Any, Any]:
    """numba's form of the function, and its types."""
    identity = bytecode.FunctionIdentity.from_function(function)
    steps = ssa.reconstruct_ssa(interpreter.Interpreter(identity).interpret(bytecode.ByteCode(identity)))
    steps._definitions = build_definitions(steps.blocks)
    typed = type_inference_stage(target.typing_context, target, steps, signature.args, signature.return_type)
    steps = PreLowerStripPhis()._strip_phi_nodes(steps)
    steps._definitions = build_definitions(steps.blocks)
    return steps, typed


@functools.cache
def _without_overloaded_methods(registry: Any) -> Any:
    """The dialect has no use for them, and the first would load all that numba has, with scipy's linear algebra."""
    plain = copy.copy(registry)
    plain.attributes = [each for each in registry.attributes if not hasattr(each, "_overload_func")]
    return plain


class _Typing(typing.BaseContext):
    def init(self) -> None:
        self._functions_met: dict[Any, Any] = dict(BUILT_IN)
        self._resolved: dict[Any, Any] = {}

    def load_additional_registries(self) -> None:
        self.install_registry(mathdecl.registry)
        self.install_registry(cmathdecl.registry)

    def install_registry(self, registry: Any) -> None:
        super().install_registry(_without_overloaded_methods(registry))

    def resolve_value_type(self, value: Any) -> Any:
        if isinstance(value, Intrinsic):
            return value
        if not callable(value):
            return super().resolve_value_type(value)
        if value not in self._functions_met:
            self._functions_met[value] = super().resolve_value_type(value)
        return self._functions_met[value]

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        """The same few questions are asked thousands of times. No answer here depends on a literal's value."""
        if isinstance(function, Intrinsic):
            return function.get_call_type(self, arguments, keywords)
        if keywords or isinstance(function, str):
            return super().resolve_function_type(function, arguments, keywords)
        key = (function, *map(types.unliteral, arguments))
        if key not in self._resolved:
            self._resolved[key] = super().resolve_function_type(function, key[1:], keywords)
        return self._resolved[key]


class _Target(cpu.CPUContext):
    def __init__(self) -> None:
        """It shares numba's own tables, which is where an overload is entered once numba has compiled it."""
        vars(self).update(vars(cpu_target.target_context))
        self.typing_context = _Typing()
        # Without reference counts or exceptions, the object code needs nothing of numba's when it runs.
        self.enable_nrt = False
        self.error_model = callconv.create_error_model("numpy", self)

    def load_additional_registries(self) -> None:
        self.install_registry(mathimpl.registry)

    def get_function(self, function: Any, signature: Any, _firstcall: bool = True) -> Any:
        if isinstance(function, Intrinsic):
            lower = function.lowerings[signature]
        elif isinstance(function, str) and signature.args and isinstance(signature.args[0], Range | Counter):
            lower = LOOPING[function]
        else:
            return super().get_function(function, signature, _firstcall)
        return lambda builder, arguments, loc=None: lower(self, builder, signature, arguments)

    def pair_first(self, builder: Any, pair: Any, kind: Any) -> Any:
        return builder.extract_value(pair, 0)

    def pair_second(self, builder: Any, pair: Any, kind: Any) -> Any:
        return builder.extract_value(pair, 1)

    def post_lowering(self, module: Any, library: Any) -> None:
        """numba would link its memory manager."""


class _Lower(lowering.Lower):
    def emit_environment_object(self) -> None:
        """There are no Python objects."""

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        """With nothing for a debugger."""
        return cgutils.alloca_once(self.builder, kind, name=name, zfill=False)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        """numba would first try its operands as literals, in three ways that all fail."""
        context = self.context
        signature = self.fndesc.calltypes[expression]
        operands = list(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        if operation is operator.pow and signature == _WHOLE_POWER:
            return context.cast(
                self.builder, _power().emit_call(context, self.builder, operands), types.float64, result
            )
        function = context.typing_context.resolve_value_type(operation)
        apply = context.get_function(
            function, context.typing_context.resolve_function_type(function, signature.args, {})
        )
        return context.cast(self.builder, apply(self.builder, operands), signature.return_type, result)


def _whole_power(base: float, exponent: int) -> float:
    """By repeated squaring, as numba's is, which would take its whole compiler."""
    result = 1.0
    left = abs(exponent)
    while left:
        if left & 1:
            result *= base
        left >>= 1
        base *= base
    return 1.0 / result if exponent < 0 else result


@functools.cache
def _power() -> Translation:
    return Translation(_whole_power, _WHOLE_POWER)


@functools.cache
def _target() -> Any:
    target = _Target()
    target.refresh()
    return target
