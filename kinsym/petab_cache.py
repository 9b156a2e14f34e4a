"""Translated PEtab problems, kept beside the compiled code: importing the library takes longer than most fits."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
from pathlib import Path

from kinsym.base.errors import OptionError
from kinsym.base.output import write_atomically
from kinsym.exchange.petab.translation import Translation, translate
from kinsym.native.cache import folder, source_digest

_CHECKSUM = hashlib.sha256().digest_size


def translation_of(path: str | os.PathLike[str]) -> Translation:
    """A kept one serves only while every file of the problem is as it was."""
    key = f"{source_digest(translate.__module__)}\n{os.path.abspath(path)}\n{os.fspath(path)}"
    entry = folder() / f"{hashlib.sha256(key.encode(errors='backslashreplace')).hexdigest()[:40]}.petab"
    if (kept := _read(entry)) is not None:
        return kept
    translation = translate(path)
    with contextlib.suppress(OSError, OptionError):  # a folder that cannot be written costs only time
        body = pickle.dumps(translation)
        entry.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        write_atomically(entry, hashlib.sha256(body).digest() + body)
    return translation


def _read(entry: Path) -> Translation | None:
    with contextlib.suppress(OSError, ImportError):  # another numpy may not find what the entry's arrays need
        stored = entry.read_bytes()
        if stored[:_CHECKSUM] == hashlib.sha256(stored[_CHECKSUM:]).digest():
            kept: Translation = pickle.loads(stored[_CHECKSUM:])
            if all(_digest(Path(name)) == digest for name, digest in kept.digests.items()):
                return kept
    return None


def _digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
