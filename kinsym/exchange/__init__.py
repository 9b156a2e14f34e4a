"""Mechanisms from files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from kinsym.base.decoding import decode
from kinsym.base.errors import MechanismError
from kinsym.exchange.petab import is_problem
from kinsym.language import limits
from kinsym.language.editing import with_fitted
from kinsym.language.mechanism import Mechanism
from kinsym.language.parse.builder import parse_mechanism
from kinsym.language.parse.source import did_you_mean


def load_mechanism(path: str | os.PathLike[str], fit: Sequence[str] = ()) -> Mechanism:
    """Read a .kin or SBML file. The values that `fit` names become the starts of fitted parameters."""
    if is_problem(path):
        raise MechanismError(
            f"{os.fspath(path)}: a PEtab problem is more than a mechanism, and can only be fitted, by itself. "
            "To have its mechanism, export that fit as .kin."
        )
    text = read_text(path)
    source = os.fspath(path)
    if source.lower().endswith((".xml", ".sbml")) or text.lstrip().startswith(("<?xml", "<sbml", "<!")):
        from kinsym.exchange.sbml import parse_sbml

        return parse_sbml(text, source, fit)
    mechanism = parse_mechanism(text, source)
    return with_fitted(mechanism, fit) if fit else mechanism


def read_text(path: str | os.PathLike[str]) -> str:
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            raw = file.read(limits.SBML_BYTES + 1)
    except FileNotFoundError:
        raise MechanismError(f"{name}: no such file.{_near(Path(name))}") from None
    except (OSError, ValueError) as error:
        raise MechanismError(f"{name}: cannot be read ({getattr(error, 'strerror', None) or error}).") from None
    if len(raw) > limits.SBML_BYTES:
        raise MechanismError(f"{name}: more than {limits.SBML_BYTES // 10**6} MB, too large for a mechanism.")
    text = decode(raw)[0]
    if "\0" in text or text.startswith("{\\rtf"):
        raise MechanismError(f"{name}: this is not a text file. From a word processor, save it as plain text.")
    return text


def _near(path: Path) -> str:
    try:
        return did_you_mean(path.name, os.listdir(path.parent))
    except OSError:
        return ""
