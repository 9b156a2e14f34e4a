"""Functions that are defined by their types and their LLVM instructions, among them Python's commonest built-ins.

numba has `min`, `max` and `int` as overloads, each use of which runs its whole compiler.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import models, register_model

from kinsym.native.ranges import new_range

_serials = itertools.count()


class Intrinsic(types.Callable, types.Dummy):
    """`define(typing, *argument types)` gives a signature, and `lower(context, builder, signature, arguments)`.

    The arguments are cast to the signature's types. It is its own numba type.
    """

    def __init__(self, define: Callable[..., Any]) -> None:
        super().__init__(f"{define.__name__}#{next(_serials)}")
        self.define = define
        self.lowerings: dict[Any, Callable[..., Any]] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            raise TypeError(f"compiled code cannot pass keywords to {self.define.__name__}")
        signature, lower = self.define(context, *map(types.unliteral, arguments))
        if len(signature.args) != len(arguments):
            raise TypeError(f"{self.define.__name__} takes {len(signature.args)} arguments, not {len(arguments)}")
        self.lowerings[signature] = lower
        return signature

    def get_call_signatures(self) -> Any:
        return list(self.lowerings), True

    def get_impl_key(self, signature: Any) -> Any:
        return self


register_model(Intrinsic)(models.OpaqueModel)


def _extreme(beats: Callable[..., Any]) -> Intrinsic:
    """As in Python, the first stands unless a later one beats it. So a NaN stays only if it comes first."""

    def extreme(typing: Any, *kinds: Any) -> Any:
        common = typing.unify_types(*kinds)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = context.get_function(beats, types.boolean(common, common))
            return functools.reduce(lambda a, b: builder.select(compare(builder, (b, a)), b, a), arguments)

        return common(*[common] * len(kinds)), lower

    return Intrinsic(extreme)


def _conversion(to: Any) -> Intrinsic:
    def conversion(typing: Any, kind: Any) -> Any:
        return to(to), lambda context, builder, signature, arguments: arguments[0]

    return Intrinsic(conversion)


def _truth(typing: Any, kind: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if kind == types.boolean:
            return arguments[0]
        differs = context.get_function(operator.ne, types.boolean(kind, kind))
        return differs(builder, (arguments[0], context.get_constant_null(kind)))

    return types.boolean(kind), lower


BUILT_IN: dict[Any, Intrinsic] = {
    min: _extreme(operator.lt),
    max: _extreme(operator.gt),
    int: _conversion(types.int64),
    float: _conversion(types.float64),
    bool: Intrinsic(_truth),
    range: Intrinsic(new_range),
}
