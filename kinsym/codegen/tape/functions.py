"""A routine for each function that a tape may call. All have one signature, and each is made when it is asked for."""

from __future__ import annotations

import builtins
import inspect
import math
from collections.abc import Callable
from typing import Any

from kinsym.codegen import special
from kinsym.codegen.tape import ENTRY, FUNCTIONS
from kinsym.native.dialect import compiled
from kinsym.native.struct import Vector

# They call one another, so each gets a copy that sees the others as compiled.
_SPECIAL: dict[str, Any] = {"math": math, "__name__": __name__}
for _name, _plain in inspect.getmembers(special, inspect.isfunction):
    _copy = type(_plain)(_plain.__code__, _SPECIAL)
    _copy.__annotations__ = _plain.__annotations__
    _SPECIAL[_name] = compiled(_copy)


def __getattr__(entry: str) -> Callable[..., int]:
    name = entry.removeprefix(ENTRY)
    if name not in FUNCTIONS:
        raise AttributeError(entry)
    function = _SPECIAL.get(name) or getattr(math, name, None) or getattr(builtins, name)

    def of_one(a: float, b: float, c: float, result: Vector, scratch: Vector) -> int:
        result[0] = function(a)
        return 0

    def of_two(a: float, b: float, c: float, result: Vector, scratch: Vector) -> int:
        result[0] = function(a, b)
        return 0

    def of_three(a: float, b: float, c: float, result: Vector, scratch: Vector) -> int:
        result[0] = function(a, b, c)
        return 0

    def of_scratch(a: float, b: float, c: float, result: Vector, scratch: Vector) -> int:
        result[0] = function(a, int(b), scratch)
        return 0

    return of_scratch if name == "convolution" else (of_one, of_two, of_three)[FUNCTIONS[name] - 1]
