"""When a kernel leaves its tape for generated code of its own.

Every kernel starts on the evaluator of tapes, which needs no compiling. Generated code is quicker, but is worth having
only if the job is long, and how long is seldom known: a fit may take five solves or a million. So a kernel earns its
code once the work that this would have saved equals the work of compiling it. Whatever the job, the two together are
then at most twice the least possible. It is the well-known rule for when to stop renting skis.

Work is counted in operations of a tape, about a nanosecond each, and never read from the clock. The two give the same
digits, so neither the moment of the change nor what the cache holds shows in any result.
"""

from __future__ import annotations

import contextlib
import json
import math
import sys
from collections.abc import Mapping
from typing import Any

from kinsym.base.errors import KinsymError
from kinsym.codegen import tape
from kinsym.codegen.tape import Recording
from kinsym.native.cache import Description, cached, holds, source_digest
from kinsym.native.loader import ObjectCode

# The others run seldom, and the solvers read the registers of `guards`.
_EARNERS = ("rates", "pools", "signals", "closed_form", "first_order")

# What it takes, in such operations, to:
_LOADING = 3e6  # load code that the cache holds
_STARTING = 1.5e8  # import numba
_BUILDING = 1e7  # compile a kernel, or a function that it calls, however short
_COMPILING = 8e5  # compile one operation
_LONG = 3000  # operations in a kernel, at which each takes twice that
_CALL = 4  # operations that the evaluator spends on any tape, however short


class Routines:
    """Those of one structure, for all its solvers on all threads."""

    def __init__(self, tapes: Mapping[str, Recording]) -> None:
        self.tapes = tapes
        self.generated: dict[str, int] = {}

    def attach(self, kernel: Any, name: str) -> None:
        kernel.name = name
        kernel.tape = tape.new_tape(self.tapes[name])
        kernel.routine = self.generated.get(name) or tape.EVALUATOR.addresses["evaluate"]
        if name in _EARNERS and name not in self.generated:
            kernel.due = self._calls_to_repay(name, _LOADING)

    def review(self, kernel: Any) -> None:
        """Give a kernel that is due its code, or a later time to ask. Another process may compile it meanwhile."""
        if not 0 < kernel.due <= kernel.tape.calls:
            return
        name = kernel.name
        earned = self._calls_to_repay(name, self._price(name))
        content = f"{name} {json.dumps(self.tapes[name])} {source_digest('kinsym.codegen.source')}"
        if kernel.tape.calls < earned and not holds(content):
            kernel.due = min(2 * kernel.tape.calls, earned)
            return
        with contextlib.suppress(KinsymError):  # where numba cannot compile, the tape still serves
            addresses, _ = cached(content, "this mechanism, for a long job", lambda: self._compile(name))
            kernel.routine = self.generated[name] = addresses[name]
        kernel.due = 0

    def _price(self, name: str) -> float:
        recording = self.tapes[name]
        length = _size(recording)
        overhead = _STARTING * ("numba" not in sys.modules) + _BUILDING * (1 + len(recording["functions"]))
        return overhead + _COMPILING * length * (1 + length / _LONG)

    def _calls_to_repay(self, name: str, work: float) -> int:
        return math.ceil(work / (_CALL + _size(self.tapes[name])))

    def _compile(self, name: str) -> tuple[ObjectCode, Description]:
        from kinsym.codegen.source import compile_functions

        return compile_functions(self.tapes, [name]), {}


def _size(recording: Recording) -> int:
    """In operations. A product in a table counts as one."""
    products = len(recording["pairs"]) // 4 + len(recording["triples"]) // 5 + len(recording["squares"]) // 4
    return tape.length(recording) + products
