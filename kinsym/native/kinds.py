"""The dialect's types: how annotations name them, and what their fields, indices and arithmetic compile to.

Importing this module registers them with numba.
"""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import models, register_model

from kinsym.native.struct import LANES, WIDE_LANES, Struct

WORD = ir.IntType(64)
REAL = ir.DoubleType()
PACK = ir.VectorType(REAL, LANES)


class Plain(types.Type):
    """A numba type that is one LLVM value."""

    def __init__(self, name: str, llvm: ir.Type) -> None:
        super().__init__(name)
        self.llvm = llvm


class StructPointer(Plain):
    def __init__(self, struct: str) -> None:
        super().__init__(struct, WORD.as_pointer())


class Pointer(Plain):
    def __init__(self, name: str, element: types.Type, llvm: ir.Type) -> None:
        super().__init__(name, llvm.as_pointer())
        self.element = element


@register_model(Plain)
@register_model(StructPointer)
@register_model(Pointer)
class _PlainModel(models.PrimitiveModel):
    def __init__(self, manager: Any, plain: Plain) -> None:
        super().__init__(manager, plain, plain.llvm)


pack_type = Plain("Pack", PACK)
wide_type = Plain("WidePack", ir.VectorType(REAL, WIDE_LANES))
vector_type = Pointer("Vector", types.float64, REAL)
packs_type = Pointer("Packs", pack_type, PACK)
matrix_type = Plain("Matrix", ir.LiteralStructType([REAL.as_pointer(), WORD]))
_KINDS = {
    "int": types.int64,
    "Routine": types.int64,
    "float": types.float64,
    "complex": types.complex128,
    "bool": types.boolean,
    "None": types.none,
    "Pack": pack_type,
    "Packs": packs_type,
    "Vector": vector_type,
    "Matrix": matrix_type,
    "Indices": Pointer("Indices", types.int64, WORD),
}


def numba_type(kind: str) -> types.Type:
    if kind.startswith("list["):
        element = StructPointer(kind[5:-1])
        return Pointer(f"{element.name}_list", element, element.llvm)
    return _KINDS[kind] if kind in _KINDS else StructPointer(kind)


def signature_of(function: Callable[..., Any]) -> Any:
    kinds = {name: getattr(kind, "__name__", str(kind)) for name, kind in function.__annotations__.items()}
    return numba_type(kinds["return"])(*(numba_type(kinds[name]) for name in inspect.signature(function).parameters))


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructPointer

    def generic_resolve(self, struct: StructPointer, name: str) -> types.Type | None:  # type: ignore[override]
        field = Struct.classes[struct.name].layout.get(name)
        return numba_type(field[1]) if field else None


def _field(context: Any, builder: Any, struct: StructPointer, pointer: Any, name: str) -> tuple[Any, types.Type]:
    slot, kind = Struct.classes[struct.name].layout[name]
    held = numba_type(kind)
    return builder.bitcast(builder.gep(pointer, [WORD(slot)]), context.get_value_type(held).as_pointer()), held


@lower_getattr_generic(StructPointer)
def _get_field(context: Any, builder: Any, struct: StructPointer, pointer: Any, name: str) -> Any:
    address, held = _field(context, builder, struct, pointer, name)
    value = builder.load(address)
    if isinstance(held, Plain):  # only Python sets references, so LLVM may keep them in registers across stores
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(StructPointer)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    address, held = _field(context, builder, signature.args[0], arguments[0], name)
    if isinstance(held, Plain):
        raise TypeError(f"compiled code cannot re-point {name}")
    builder.store(context.cast(builder, arguments[1], signature.args[1], held), address)


_PAIR = types.UniTuple(types.int64, 2)


def _indexing(container: types.Type, index: types.Type) -> tuple[types.Type, types.Type] | None:
    """The types of the index and of what it selects."""
    if isinstance(container, Pointer):
        return types.int64, container.element
    if container == matrix_type:
        return (_PAIR, types.float64) if isinstance(index, types.BaseTuple) else (types.int64, vector_type)
    return None


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        found = _indexing(*arguments)
        return found[1](arguments[0], found[0]) if found else None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        found = _indexing(*arguments[:2])
        return types.none(arguments[0], *found) if found else None


def _element(builder: Any, signature: Any, container: Any, index: Any) -> Any:
    if signature.args[0] != matrix_type:
        return builder.gep(container, [index], inbounds=True)
    row, column = cgutils.unpack_tuple(builder, index) if signature.args[1] == _PAIR else (index, WORD(0))
    offset = builder.add(builder.mul(row, builder.extract_value(container, 1)), column)
    return builder.gep(builder.extract_value(container, 0), [offset], inbounds=True)


@lower_builtin(operator.getitem, Plain, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _element(builder, signature, *arguments)
    return address if signature.return_type == vector_type else builder.load(address, align=8)


@lower_builtin(operator.setitem, Plain, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _element(builder, signature, *arguments[:2]), align=8)


def broadcast(builder: Any, value: Any, pack: Any = PACK) -> Any:
    if value.type == pack:
        return value
    first = builder.insert_element(pack(ir.Undefined), value, WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), pack.count)(None))


class _PackArithmetic(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        pack = next((each for each in arguments if each in (pack_type, wide_type)), None)
        return pack and pack(*(each if each == pack else types.float64 for each in arguments))


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (broadcast(builder, each, signature.return_type.llvm) for each in arguments)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for each in operators:
        infer_global(each)(_PackArithmetic)
        for operands in ((Plain, Plain), (Plain, types.float64), (types.float64, Plain)):
            lower_builtin(each, *operands)(lower)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
