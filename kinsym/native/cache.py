"""Compiled code on disk, named by everything that went into it.

An entry is one file, written atomically and led by its own checksum, so a reader needs no lock and a damaged entry is
simply built again. A folder that cannot be written costs only the time to compile.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from kinsym.native import toolchain
from kinsym.native.loader import ObjectCode, host, load

Description = dict[str, Any]
_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORTED = re.compile(rb"^ *from kinsym\.([\w.]+) import (\w*)", re.MULTILINE)
_VERSION_FILES = {"numba": "_version.py", "llvmlite": "_version.py", "sympy": "release.py"}
_LOCK_PATIENCE = 120.0  # seconds; past it, compiling twice is better than waiting
_made: dict[Path, tuple[ObjectCode, Description]] = {}  # compiled here, and not yet loaded
_loaded: dict[str, tuple[dict[str, int], Description]] = {}


def folder() -> Path:
    if chosen := os.environ.get("KINSYM_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("kinsym", appauthor=False)


@functools.cache
def source_digest(module: str) -> str:
    """A digest of one of our modules and of all those that it imports, found without importing any."""
    digest = hashlib.sha256()
    seen = set()
    pending = [module.removeprefix("kinsym."), "native.build"]
    while pending:
        name = pending.pop()
        place = _PACKAGE.joinpath(*name.split("."))
        path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
        if name not in seen and path.is_file():
            seen.add(name)
            source = path.read_bytes()
            digest.update(source)
            for package, first in _IMPORTED.findall(source):
                pending += [package.decode(), f"{package.decode()}.{first.decode()}"]
    return digest.hexdigest()


@functools.cache
def _toolchain() -> str:
    with toolchain.in_use():
        parts = [*host(), sys.implementation.cache_tag]
    for package, file in _VERSION_FILES.items():
        spec = importlib.util.find_spec(package)
        with contextlib.suppress(OSError):
            parts.append(Path(spec.origin).with_name(file).read_text() if spec and spec.origin else "")
    return "\n".join(parts)


def _key(content: str) -> str:
    return hashlib.sha256(f"{_toolchain()}\n{content}".encode(errors="backslashreplace")).hexdigest()[:40]


def _path(content: str) -> Path:
    return folder() / f"{_key(content)}.bin"


def holds(content: str) -> bool:
    """Whether it can be had without compiling."""
    return _key(content) in _loaded or os.path.isfile(_path(content))


def cached(
    content: str, what: str, make: Callable[[], tuple[ObjectCode, Description]]
) -> tuple[dict[str, int], Description]:
    """The addresses and description that `make` gives for this content, from memory, from disk or made now.

    A terminal is told `what` is being compiled, unless that is empty.
    """
    key = _key(content)
    if key not in _loaded:
        path = _path(content)
        code, description = _read(path) or _make_once(path, what, make)
        with toolchain.in_use():
            if key not in _loaded:
                _loaded[key] = load(code), description
            _made.pop(path, None)
    return _loaded[key]


def fill(content: str, make: Callable[[], tuple[ObjectCode, Description]]) -> None:
    """Make an entry for other processes, unless one has it or is making it."""
    path = _path(content)
    with _locked(path, patience=0.0) as is_ours:
        if is_ours and not _read(path):
            _write(path, *make())


def _make_once(
    path: Path, what: str, make: Callable[[], tuple[ObjectCode, Description]]
) -> tuple[ObjectCode, Description]:
    def make_and_store() -> tuple[ObjectCode, Description]:
        if path not in _made:  # by another thread, or by a call that Ctrl-C left
            if what and sys.stderr is not None and sys.stderr.isatty():
                print(f"Compiling {what} (first run only)...", file=sys.stderr, flush=True)
            _made[path] = make()
            _write(path, *_made[path])
        return _made[path]

    # The file's lock is the outer one: filelock stands still during a fork, which waits for the toolchain.
    with _locked(path):
        return _read(path) or toolchain.compiling(make_and_store)  # another process may have made it while we waited


@contextlib.contextmanager
def _locked(path: Path, patience: float = _LOCK_PATIENCE) -> Iterator[bool]:
    from filelock import FileLock

    is_ours = False
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            held.enter_context(FileLock(path.with_suffix(".lock"), timeout=patience))
            is_ours = True
        yield is_ours


def _checksum(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


def _read(path: Path) -> tuple[ObjectCode, Description] | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum = stored[:32]
    body = stored[32:]
    if checksum != _checksum(path, body):
        return None
    header, _, code = body.partition(b"\n")
    exports, imports, description = json.loads(header)
    return ObjectCode(code, exports, imports), description


def _write(path: Path, code: ObjectCode, description: Description) -> None:
    body = json.dumps([code.exports, code.imports, description]).encode() + b"\n" + code.code
    draft = path.with_suffix(f".{os.getpid()}.part")
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(_checksum(path, body) + body)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
