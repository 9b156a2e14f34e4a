"""A result's record as a table for the terminal."""

from __future__ import annotations

import textwrap
from typing import Any


def result_text(record: dict[str, Any]) -> str:
    state = "converged" if record["converged"] else "NOT converged"
    lines = [f"{record['method']}: {state}; sum of squares {record['ssq']:.6g}, {record['dof']} degrees of freedom"]
    for name, entry in (record["parameters"] | record["derived"]).items():
        lines.append(f"  {name:14} {entry['value']!s:24} {entry['error']}")
    return "\n".join(lines + [textwrap.fill(finding["message"], 100) for finding in record["findings"]])
