"""A wide pack as two packs side by side: two stages, or the real and imaginary parts of a complex pack."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from kinsym.native.dialect import intrinsic
from kinsym.native.kinds import PACK, broadcast, pack_type, wide_type
from kinsym.native.struct import LANES, WIDE_LANES

_FIRST = range(LANES)
_SECOND = range(LANES, WIDE_LANES)


def _picked(builder: Any, lanes: Iterable[int], first: Any, second: Any = None) -> Any:
    """The second's lanes are numbered after the first's."""
    numbers = list(lanes)
    return builder.shuffle_vector(first, second or first, ir.VectorType(ir.IntType(32), len(numbers))(numbers))


@intrinsic
def joined(typing: Any, first: Any, second: Any) -> Any:
    """Of two packs, or of two floats that fill one each."""
    return wide_type(first, second), lambda context, builder, _, given: _picked(
        builder, range(WIDE_LANES), *(broadcast(builder, each) for each in given)
    )


@intrinsic
def doubled(typing: Any, pack: Any) -> Any:
    return wide_type(pack_type), lambda context, builder, _, given: _picked(builder, [*_FIRST, *_FIRST], *given)


@intrinsic
def swapped(typing: Any, wide: Any) -> Any:
    return wide_type(wide_type), lambda context, builder, _, given: _picked(builder, [*_SECOND, *_FIRST], *given)


@intrinsic
def folded(typing: Any, wide: Any) -> Any:
    """The sum of the halves' magnitudes."""

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(PACK, [PACK]), f"llvm.fabs.v{LANES}f64")
        return builder.fadd(*(builder.call(fabs, [_picked(builder, half, *given)]) for half in (_FIRST, _SECOND)))

    return pack_type(wide_type), lower
