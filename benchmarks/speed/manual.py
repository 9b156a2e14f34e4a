"""Carry a run's tables into docs/speed.md, each between its marks: `<!-- fits times -->` and `<!-- end -->`."""

from __future__ import annotations

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "speed.md"
_MARKED = re.compile(r"^<!-- ([\w ]+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)


def update_manual(tables: dict[str, str]) -> list[str]:
    """Returns the sections that the page has no place for. The tables of those that were not run stay as they are."""
    text = PAGE.read_text(encoding="utf-8")

    def filled(found: re.Match[str]) -> str:
        return f"<!-- {found[1]} -->\n\n{tables[found[1]]}\n\n<!-- end -->" if found[1] in tables else found[0]

    PAGE.write_text(_MARKED.sub(filled, text), encoding="utf-8")
    return sorted({name.split()[0] for name in tables} - {name.split()[0] for name in _MARKED.findall(text)})
