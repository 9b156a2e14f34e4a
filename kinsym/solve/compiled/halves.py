"""A wide pack as two packs side by side: two stages, or the real and imaginary parts of a complex pack."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from kinsym.native.dialect import intrinsic
from kinsym.native.kinds import broadcast, wide_type
from kinsym.native.struct import LANES, WIDE_LANES

_LANE_NUMBERS = ir.VectorType(ir.IntType(32), WIDE_LANES)


@intrinsic
def joined(typing: Any, first: Any, second: Any) -> Any:
    """Of two packs, or of two floats that fill one each."""

    def lower(context: Any, builder: Any, signature: Any, halves: Any) -> Any:
        return builder.shuffle_vector(
            *(broadcast(builder, each) for each in halves), _LANE_NUMBERS([*range(WIDE_LANES)])
        )

    return wide_type(first, second), lower


@intrinsic
def swapped(typing: Any, wide: Any) -> Any:
    lanes = _LANE_NUMBERS([*range(LANES, WIDE_LANES), *range(LANES)])
    return wide_type(wide_type), lambda context, builder, _, given: builder.shuffle_vector(given[0], given[0], lanes)
