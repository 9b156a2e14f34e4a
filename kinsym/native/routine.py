"""Our own compiled routines, each built or loaded when it is first needed."""

from __future__ import annotations

import ctypes
import functools
import importlib
from collections.abc import Callable

from kinsym.native.ahead import start_helpers
from kinsym.native.cache import Description, cached, source_digest
from kinsym.native.loader import ObjectCode

_TAKES_A_STRUCT = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class Library:
    """The named functions of a module written in `kinsym.native.dialect`. Each returns an int.

    `level` is LLVM's, of optimisation. 1 takes half as long as 3, and is for code that runs no slower with it.
    """

    def __init__(self, module: str, what: str, *functions: str, level: int = 3) -> None:
        self.module = module
        self.what = what
        self.functions = functions
        self.level = level

    @property
    def content(self) -> str:
        return f"{self.module} {self.functions} {self.level} {source_digest(self.module)}"

    @functools.cached_property
    def addresses(self) -> dict[str, int]:
        return cached(self.content, self.what, self._make_with_help)[0]

    @functools.cached_property
    def entries(self) -> dict[str, Callable[[int], int]]:
        """For calling from Python those that take one Struct, given as its `address`. The GIL is released."""
        return {name: _TAKES_A_STRUCT(address) for name, address in self.addresses.items()}

    def _make_with_help(self) -> tuple[ObjectCode, Description]:
        start_helpers(self)
        return self.make()

    def make(self) -> tuple[ObjectCode, Description]:
        from kinsym.native.build import build

        module = importlib.import_module(self.module)
        return build({name: getattr(module, name) for name in self.functions}, self.level), {}
