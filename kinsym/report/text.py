"""A result's summary as a table for the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from kinsym.base.text import number, with_error
from kinsym.report import wording
from kinsym.report.record import Record, fitted_in, quoted_error
from kinsym.report.terminal import columns, paragraph


def result_text(summary: Record) -> str:
    fixed = ", ".join(f"{name} = {value}" for name, value in wording.fixed_values(summary))
    findings = [paragraph(f"{each['code']}: {each['message']}", "- ", "  ") for each in summary.get("findings") or []]
    notes = [paragraph(f"{files}: {notes}", "- ", "  ") for files, notes in wording.reading_notes(summary)]
    return _joined(
        [*paragraph(wording.title(summary), others="  "), *paragraph(wording.verdict(summary))],
        _table(summary),
        paragraph(f"Fixed: {fixed}", others="  ") if fixed else [],
        [line for sentence in wording.statistics(summary) for line in paragraph(sentence, others="  ")],
        _section("How the data were read", notes),
        _section("Findings", findings) or ["No findings."],
    )


def batch_text(summaries: Mapping[str, Record | None]) -> str:
    """One row for each data set. None is one that could not be fitted."""
    done = {label: summary for label, summary in summaries.items() if summary}
    names = list(dict.fromkeys(name for summary in done.values() for name in fitted_in(summary)))
    rows = [["Data", *names, "Sum of squares", "Findings"]]
    for label, summary in summaries.items():
        if summary is None:
            rows.append([label, *[""] * len(names), "", "not fitted"])
            continue
        entries = [summary["parameters"].get(name) for name in names]
        values = [
            wording.with_unit(with_error(entry["value"], quoted_error(summary, entry)), entry) if entry else ""
            for entry in entries
        ]
        codes = dict.fromkeys(finding["code"] for finding in summary["findings"])
        rows.append([label, *values, number(summary["ssq"]), ", ".join(codes)])
    findings = [
        paragraph(f"{label}: {finding['message']}", "- ", "  ")
        for label, summary in done.items()
        for finding in summary["findings"]
    ]
    return _joined(columns(rows, "<" * len(rows[0]), "   "), _section("Findings", findings))


def _table(summary: Record) -> list[str]:
    fitted = wording.fitted_rows(summary)
    derived = wording.derived_rows(summary)
    lifetimes = wording.lifetime_rows(summary)
    error = wording.error_heading(summary)
    unit = "Unit" * any(row.unit for row in [*fitted, *derived, *lifetimes])
    rows: list[tuple[str, ...]] = [("Fitted", "Value", error, "", wording.interval_heading(summary), unit), *fitted]
    for heading, listed in (("Derived", derived), ("Lifetimes", lifetimes)):
        rows += [(), (heading, "Value", error), *listed] if listed else []
    return columns(rows, "<><><<", "   ")


def _section(heading: str, items: Iterable[list[str]]) -> list[str]:
    lines = [line for item in items for line in item]
    return [heading, *lines] if lines else []


def _joined(*blocks: list[str]) -> str:
    return "\n\n".join("\n".join(block) for block in blocks if block)
