"""One file for each solver. Those of optional packages are imported only if the package is there."""

from __future__ import annotations

from importlib import metadata

OPTIONAL = ("kinsym", "pydiffsol", "casadi", "heyoka", "libroadrunner", "pyglotaran")

left_out: set[str] = set()


def installed(package: str) -> bool:
    try:
        metadata.version(package)
    except metadata.PackageNotFoundError:
        return False
    return package not in left_out
