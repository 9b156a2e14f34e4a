"""What compiled code is written with: `@compiled` functions over Structs, pointers and packs.

Importing this module imports numba, so only modules that are about to be compiled do.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils

from kinsym.native.intrinsics import Intrinsic
from kinsym.native.kinds import (
    PACK,
    WORD,
    Pointer,
    broadcast,
    matrix_type,
    pack_type,
    packs_type,
    signature_of,
    vector_type,
    wide_type,
)
from kinsym.native.struct import LANES
from kinsym.native.translation import Translation

Function = TypeVar("Function", bound=Callable[..., Any])
Pack = Any  # LANES doubles that add and multiply together
Packs = Any  # a pointer to packs

# Makes a function that compiled code can call, defined by its types and its LLVM instructions.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = Intrinsic


def compiled(function: Function) -> Function:
    """Make a function callable from compiled code, with the annotated types. It is translated when first called for."""
    signature = signature_of(function)
    translation = functools.cache(lambda: Translation(function, signature))

    def typer(typing: Any, *arguments: Any) -> Any:
        return signature, lambda context, builder, _, values: translation().emit_call(context, builder, values)

    typer.__name__ = function.__name__
    return cast(Function, intrinsic(typer))


@intrinsic
def packs(typing: Any, numbers: Any) -> Any:
    """A Vector, or all the rows of a Matrix, as packs."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.extract_value(arguments[0], 0) if numbers == matrix_type else arguments[0]
        return builder.bitcast(start, packs_type.llvm)

    return packs_type(numbers), lower


@intrinsic
def wide_packs(typing: Any, numbers: Any) -> Any:
    """A Vector as packs of WIDE_LANES."""
    pointer = Pointer("WidePacks", wide_type, wide_type.llvm)
    return pointer(vector_type), lambda context, builder, signature, arguments: builder.bitcast(
        arguments[0], pointer.llvm
    )


@intrinsic
def wide_zeros(typing: Any) -> Any:
    return wide_type(), lambda context, builder, signature, arguments: wide_type.llvm(None)


@intrinsic
def flat(typing: Any, matrix: Any) -> Any:
    """All the rows of a Matrix as one Vector."""
    return vector_type(matrix_type), lambda context, builder, signature, arguments: builder.extract_value(
        arguments[0], 0
    )


@intrinsic
def from_index(typing: Any, pointer: Any, index: Any) -> Any:
    """What `pointer[index:]` would be."""
    return pointer(pointer, types.int64), lambda context, builder, _, given: builder.gep(given[0], [given[1]])


@intrinsic
def address(typing: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda context, builder, signature, arguments: builder.ptrtoint(arguments[0], WORD)


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """Start fetching an element that will soon be read. It need not exist."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        hint = ir.IntType(32)
        where = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [where.type, hint, hint, hint])
        fetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(fetch, [where, hint(0), hint(2), hint(1)])

    return types.none(pointer, types.int64), lower


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    """A pack with this value in every lane."""
    return pack_type(types.float64), lambda context, builder, signature, arguments: broadcast(builder, arguments[0])


@intrinsic
def with_first(typing: Any, pack: Any, value: Any) -> Any:
    return pack_type(pack_type, types.float64), lambda context, builder, _, given: builder.insert_element(
        *given, WORD(0)
    )


@intrinsic
def magnitude(typing: Any, pack: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(PACK, [PACK]), f"llvm.fabs.v{LANES}f64")
        return builder.call(fabs, arguments)

    return pack_type(pack_type), lower


@intrinsic
def total(typing: Any, pack: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [builder.extract_element(arguments[0], WORD(lane)) for lane in range(pack.llvm.count)]
        while len(lanes) > 1:
            lanes = [builder.fadd(a, b) for a, b in zip(lanes[::2], lanes[1::2], strict=True)]
        return lanes[0]

    return types.float64(pack), lower


@intrinsic
def call(typing: Any, routine: Any, *arguments: Any) -> Any:
    """Call the Routine at an address. The arguments must have exactly the types that it was compiled for."""

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = given[1:]
        shape = ir.FunctionType(WORD, [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], shape.as_pointer()), values)

    return types.int64(types.int64, *arguments), lower
