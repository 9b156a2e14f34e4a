"""The instrument's response."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from kinsym.base.logged import Logged
from kinsym.solve.structs import Run


def add_response(system: Any, run: Run, logged: Mapping[str, Logged]) -> None:
    raise NotImplementedError
