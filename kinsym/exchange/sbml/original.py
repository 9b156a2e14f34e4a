"""The mechanism's own text within its SBML, for one with a vessel, whose flows SBML can only spell out as reactions.

A checksum of the document goes with it. Once anything has changed the file, the text is ignored and the SBML is read.
"""

from __future__ import annotations

import hashlib
import re
from urllib.parse import quote, unquote

_SEAL = re.compile(r'sha256="(\w*)"')


def original(text: str) -> dict[str, str]:
    """Facts for the model's annotation."""
    return {"text": quote(text, safe=" +-*/=:,[]()~^"), "sha256": ""}


def sealed(document: str) -> str:
    return _SEAL.sub(f'sha256="{_checksum(document)}"', document, count=1)


def original_text(document: str, facts: dict[str, str]) -> str | None:
    return unquote(facts["text"]) if "text" in facts and facts.get("sha256") == _checksum(document) else None


def _checksum(document: str) -> str:
    """Whatever the line endings."""
    return hashlib.sha256(" ".join(_SEAL.sub("", document, count=1).split()).encode(errors="replace")).hexdigest()
