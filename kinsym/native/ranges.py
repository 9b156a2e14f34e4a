"""`for i in range(...)` as a plain counter.

numba's own range counts its length first and can raise, which takes five times the instructions. Loops are most of our
code, so translating those, and optimising them away again, would be much of the first run.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

_WORD = ir.IntType(64)


class Counter(types.SimpleIteratorType):
    llvm = ir.LiteralStructType([_WORD.as_pointer(), _WORD, _WORD])  # the next value's place, the stop and the step


class Range(types.SimpleIterableType):
    llvm = ir.LiteralStructType([_WORD] * 3)  # start, stop and step


@register_model(Counter)
@register_model(Range)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Counter | Range) -> None:
        super().__init__(manager, kind, kind.llvm)


_RANGE = Range("Range", Counter("Counter", types.int64))


def new_range(typing: Any, *kinds: Any) -> Any:
    if not all(isinstance(kind, types.Integer | types.Boolean) for kind in kinds):
        raise TypeError(f"range takes whole numbers, not {kinds}")

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        limits = [_WORD(0), *given] if len(given) == 1 else given
        return cgutils.make_anonymous_struct(builder, [*limits, _WORD(1)][:3])

    return _RANGE(*[types.int64] * len(kinds)), lower


def _begin(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start, stop, step = cgutils.unpack_tuple(builder, arguments[0], 3)
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, start), stop, step])


def _advance(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The next value, and whether it is in the range."""
    place, stop, step = cgutils.unpack_tuple(builder, arguments[0], 3)
    value = builder.load(place)
    builder.store(builder.add(value, step, flags=["nsw"]), place)
    rising = builder.icmp_signed(">", step, _WORD(0))
    within = builder.select(rising, builder.icmp_signed("<", value, stop), builder.icmp_signed(">", value, stop))
    return cgutils.make_anonymous_struct(builder, [value, within])


LOOPING = {"getiter": _begin, "iternext": _advance}
