"""A problem written again as it was, but for new nominal values."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

from kinsym.base.errors import DataError
from kinsym.base.text import listed
from kinsym.exchange.petab import library
from kinsym.exchange.petab.files import Files, table_text

_KINDS = ("sbml", "condition", "experiment", "observable", "measurement", "mapping")


def copy_problem(
    source: str, digests: Mapping[str, str | None], values: Mapping[str, float], fixed: Collection[str], stem: str
) -> dict[str, str]:
    """The files by name, as `write_problem` gives them. Those of `values` that are `fixed` are no longer estimated."""
    files = Files(source)
    listing = files.listing
    key = "parameter_file" if files.version == 1 else "parameter_files"
    rows = {row.text("parameterId"): dict[str, object](row.cells) for row in files.rows(listing[key])}
    if others := [name for name in values if name not in rows]:
        raise DataError(
            f"{source}: {listed(others)} was set, and is not in its parameter table. Change the problem itself."
        )
    for name, value in values.items():
        rows[name]["nominalValue"] = value
        if name in fixed:
            rows[name]["estimate"] = 0 if files.version == 1 else "false"
    written = {f"{stem}_parameters.tsv": table_text(list(rows.values()))}
    listing[key] = next(iter(written)) if files.version == 1 else list(written)
    copies: dict[str, str] = {}

    def copied(name: str, kind: str) -> str:
        if name not in copies:
            count = sum(each.startswith(f"{stem}_{kind}") for each in copies.values())
            copies[name] = f"{stem}_{kind}{count + 1 if count else ''}.{'xml' if kind == 'model' else 'tsv'}"
            written[copies[name]] = _as_utf8(files.text(files.path(name)))
        return copies[name]

    parts: list[dict[str, Any]] = listing.get("problems", [listing])
    for part in parts:
        part.pop("visualization_files", None)
        for kind in _KINDS:
            if f"{kind}_files" in part:
                label = "model" if kind == "sbml" else f"{kind}s"
                part[f"{kind}_files"] = [copied(name, label) for name in part[f"{kind}_files"]]
    for model in listing.get("model_files", {}).values():
        model["location"] = copied(model["location"], "model")
    if changed := [path for path, digest in files.digests.items() if digests.get(path, digest) != digest]:
        raise DataError(f"{changed[0]} has changed since the fit. Fit again, and then export.")
    return written | {"": library("yaml").safe_dump(listing, sort_keys=False, allow_unicode=True)}


def _as_utf8(text: str) -> str:
    """It is written in that, whatever an XML declaration said."""
    return re.sub(r"""\A(\s*<\?xml[^>]*encoding=)["'][^"']*["']""", r'\1"UTF-8"', text)
