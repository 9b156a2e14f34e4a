"""A section of the report."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def section(title: str, remark: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return f"## {title}\n\n{remark}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
