"""What compiled code is written with: `@compiled` functions over Structs, pointers and packs.

Importing this module imports numba, so only modules that are about to be compiled do.
"""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, register_model

from kinsym.native.struct import LANES, WIDE_LANES, Struct
from kinsym.native.translate import Translation

Function = TypeVar("Function", bound=Callable[..., Any])
Pack = Any  # LANES doubles that add and multiply together
Packs = Any  # a pointer to packs

_WORD, _REAL = ir.IntType(64), ir.DoubleType()
_PACK = ir.VectorType(_REAL, LANES)


class _Plain(types.Type):
    """A numba type that is one LLVM value."""

    def __init__(self, name: str, llvm: ir.Type) -> None:
        super().__init__(name)
        self.llvm = llvm


class _StructPointer(_Plain):
    def __init__(self, struct: str) -> None:
        super().__init__(struct, _WORD.as_pointer())


class _Pointer(_Plain):
    def __init__(self, name: str, element: types.Type, llvm: ir.Type) -> None:
        super().__init__(name, llvm.as_pointer())
        self.element = element


@register_model(_Plain)
@register_model(_StructPointer)
@register_model(_Pointer)
class _PlainModel(models.PrimitiveModel):
    def __init__(self, manager: Any, plain: _Plain) -> None:
        super().__init__(manager, plain, plain.llvm)


_pack = _Plain("Pack", _PACK)
_wide = _Plain("WidePack", ir.VectorType(_REAL, WIDE_LANES))
_vector = _Pointer("Vector", types.float64, _REAL)
_packs = _Pointer("Packs", _pack, _PACK)
_matrix = _Plain("Matrix", ir.LiteralStructType([_REAL.as_pointer(), _WORD]))
_KINDS = {
    "int": types.int64,
    "Routine": types.int64,
    "float": types.float64,
    "bool": types.boolean,
    "None": types.none,
    "Pack": _pack,
    "Packs": _packs,
    "Vector": _vector,
    "Matrix": _matrix,
    "Indices": _Pointer("Indices", types.int64, _WORD),
}


def _numba_type(kind: str) -> types.Type:
    if kind.startswith("list["):
        element = _StructPointer(kind[5:-1])
        return _Pointer(f"{element.name}_list", element, element.llvm)
    return _KINDS[kind] if kind in _KINDS else _StructPointer(kind)


def signature_of(function: Callable[..., Any]) -> Any:
    kinds = {name: getattr(kind, "__name__", str(kind)) for name, kind in function.__annotations__.items()}
    return _numba_type(kinds["return"])(*(_numba_type(kinds[name]) for name in inspect.signature(function).parameters))


def compiled(function: Function) -> Function:
    """Make a function callable from compiled code, with the annotated types. It is translated when first called for."""
    signature = signature_of(function)
    translation = functools.cache(lambda: Translation(function, signature))

    def typer(typing: Any, *arguments: Any) -> Any:
        translated = translation()

        def lower(context: Any, builder: Any, given: Any, values: Any) -> Any:
            casts = zip(cgutils.unpack_tuple(builder, values[0]), given.args[0], signature.args, strict=True)
            return translated.emit_call(context, builder, [context.cast(builder, *each) for each in casts])

        return signature.return_type(types.StarArgTuple.from_types(arguments)), lower

    typer.__name__ = function.__name__
    return cast(Function, intrinsic(typer))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructPointer

    def generic_resolve(self, struct: _StructPointer, name: str) -> types.Type | None:  # type: ignore[override]
        field = Struct.classes[struct.name].layout.get(name)
        return _numba_type(field[1]) if field else None


def _field(context: Any, builder: Any, struct: _StructPointer, pointer: Any, name: str) -> tuple[Any, types.Type]:
    slot, kind = Struct.classes[struct.name].layout[name]
    held = _numba_type(kind)
    return builder.bitcast(builder.gep(pointer, [_WORD(slot)]), context.get_value_type(held).as_pointer()), held


@lower_getattr_generic(_StructPointer)
def _get_field(context: Any, builder: Any, struct: _StructPointer, pointer: Any, name: str) -> Any:
    address, held = _field(context, builder, struct, pointer, name)
    value = builder.load(address)
    if isinstance(held, _Plain):  # only Python sets references, so LLVM may keep them in registers across stores
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_StructPointer)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    address, held = _field(context, builder, signature.args[0], arguments[0], name)
    if isinstance(held, _Plain):
        raise TypeError(f"compiled code cannot re-point {name}")
    builder.store(context.cast(builder, arguments[1], signature.args[1], held), address)


_PAIR = types.UniTuple(types.int64, 2)


def _indexing(container: types.Type, index: types.Type) -> tuple[types.Type, types.Type] | None:
    """The types of the index and of what it selects."""
    if isinstance(container, _Pointer):
        return types.int64, container.element
    if container == _matrix:
        return (_PAIR, types.float64) if isinstance(index, types.BaseTuple) else (types.int64, _vector)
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
    if signature.args[0] != _matrix:
        return builder.gep(container, [index], inbounds=True)
    row, column = cgutils.unpack_tuple(builder, index) if signature.args[1] == _PAIR else (index, _WORD(0))
    offset = builder.add(builder.mul(row, builder.extract_value(container, 1)), column)
    return builder.gep(builder.extract_value(container, 0), [offset], inbounds=True)


@lower_builtin(operator.getitem, _Plain, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _element(builder, signature, *arguments)
    return address if signature.return_type == _vector else builder.load(address, align=8)


@lower_builtin(operator.setitem, _Plain, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _element(builder, signature, *arguments[:2]), align=8)


def _broadcast(builder: Any, value: Any, pack: Any = _PACK) -> Any:
    if value.type == pack:
        return value
    first = builder.insert_element(pack(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), pack.count)(None))


class _PackArithmetic(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        pack = next((each for each in arguments if each in (_pack, _wide)), None)
        return pack and pack(*(each if each == pack else types.float64 for each in arguments))


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (_broadcast(builder, each, signature.return_type.llvm) for each in arguments)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for each in operators:
        infer_global(each)(_PackArithmetic)
        for operands in ((_Plain, _Plain), (_Plain, types.float64), (types.float64, _Plain)):
            lower_builtin(each, *operands)(lower)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function that compiled code can call, defined by its types and its LLVM instructions."""
    return numba_intrinsic(definition)


@intrinsic
def packs(typing: Any, numbers: Any) -> Any:
    """A Vector, or all the rows of a Matrix, as packs."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.extract_value(arguments[0], 0) if numbers == _matrix else arguments[0]
        return builder.bitcast(start, _packs.llvm)

    return _packs(numbers), lower


@intrinsic
def wide_packs(typing: Any, numbers: Any) -> Any:
    """A Vector as packs of WIDE_LANES."""
    pointer = _Pointer("WidePacks", _wide, _wide.llvm)
    return pointer(_vector), lambda context, builder, signature, arguments: builder.bitcast(arguments[0], pointer.llvm)


@intrinsic
def wide_zeros(typing: Any) -> Any:
    return _wide(), lambda context, builder, signature, arguments: _wide.llvm(None)


@intrinsic
def flat(typing: Any, matrix: Any) -> Any:
    """All the rows of a Matrix as one Vector."""
    return _vector(_matrix), lambda context, builder, signature, arguments: builder.extract_value(arguments[0], 0)


@intrinsic
def from_index(typing: Any, pointer: Any, index: Any) -> Any:
    """What `pointer[index:]` would be."""
    return pointer(pointer, types.int64), lambda context, builder, _, given: builder.gep(given[0], [given[1]])


@intrinsic
def address(typing: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda context, builder, signature, arguments: builder.ptrtoint(arguments[0], _WORD)


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """Start fetching an element that will soon be read. It need not exist."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        hint, where = ir.IntType(32), builder.bitcast(builder.gep(arguments[0], [arguments[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [where.type, hint, hint, hint])
        fetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(fetch, [where, hint(0), hint(2), hint(1)])

    return types.none(pointer, types.int64), lower


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    """A pack with this value in every lane."""
    return _pack(types.float64), lambda context, builder, signature, arguments: _broadcast(builder, arguments[0])


@intrinsic
def with_first(typing: Any, pack: Any, value: Any) -> Any:
    return _pack(_pack, types.float64), lambda context, builder, _, given: builder.insert_element(*given, _WORD(0))


@intrinsic
def magnitude(typing: Any, pack: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_PACK, [_PACK]), f"llvm.fabs.v{LANES}f64")
        return builder.call(fabs, arguments)

    return _pack(_pack), lower


@intrinsic
def total(typing: Any, pack: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [builder.extract_element(arguments[0], _WORD(lane)) for lane in range(pack.llvm.count)]
        while len(lanes) > 1:
            lanes = [builder.fadd(a, b) for a, b in zip(lanes[::2], lanes[1::2], strict=True)]
        return lanes[0]

    return types.float64(pack), lower


@intrinsic
def call(typing: Any, routine: Any, *arguments: Any) -> Any:
    """Call the Routine at an address. The arguments must have exactly the types that it was compiled for."""

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given[1])
        shape = ir.FunctionType(_WORD, [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], shape.as_pointer()), values)

    return types.int64(types.int64, types.StarArgTuple.from_types([types.unliteral(each) for each in arguments])), lower
