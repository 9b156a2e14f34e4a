"""PEtab problems, versions 1 and 2. The `petab` library is imported only when one is read or written.

`files` finds the tables, `version1` and `version2` read them as one kind of `Problem`, and `translation` turns that
into a Mechanism and its runs. `writer` goes the other way.
"""

from __future__ import annotations

import importlib
import os
from typing import Any

from kinsym.base.errors import MechanismError


def is_problem(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith((".yaml", ".yml"))


def library(module: str = "petab.v1") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MechanismError(
            "PEtab needs the package petab, which is kinsym's extra 'petab'. Run: pip install petab"
        ) from None
