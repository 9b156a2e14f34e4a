"""`math` for generated code, with a `pow` that LLVM leaves alone.

LLVM turns pow(x, 0.5) into a root, and pow(x, 2.0) into a product. Now and then those differ in the last place from
the C library's pow, which is what a tape calls.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from kinsym.native.dialect import intrinsic
from kinsym.native.kinds import REAL


@intrinsic
def _library_pow(typing: Any, base: Any, exponent: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(REAL, [REAL, REAL]), "pow")
        for attribute in ("nobuiltin", "nounwind", "readnone"):  # equal calls may still be merged
            function.attributes.add(attribute)
        return builder.call(function, arguments)

    return types.float64(types.float64, types.float64), lower


MATH = ModuleType("unfolded_math")
vars(MATH).update({name: each for name, each in vars(math).items() if not name.startswith("_")}, pow=_library_pow)
