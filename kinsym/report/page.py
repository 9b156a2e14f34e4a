"""HTML: the report, and what a notebook shows. jinja2 escapes everything that is put into a template."""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from kinsym.base.errors import MechanismError
from kinsym.base.options import Options
from kinsym.report import wording
from kinsym.report.fitted_mechanism import mechanism_of
from kinsym.report.record import Record
from kinsym.report.terminal import printable
from kinsym.report.view import NotAvailable, View

if TYPE_CHECKING:
    from kinsym.report.answer import Section as Part
    from kinsym.report.mathematics.outline import Outline

_MOST_TYPESET = 60  # reactions or equations
_ALWAYS_LISTED = ("method", "derivatives", "solver", "rtol", "intervals", "seed")


def report_page(view: View) -> str:
    from kinsym.report.gallery import groups_of

    record = view.record
    return _render(
        "report.html",
        title=wording.title(record),
        summary=record,
        groups=groups_of(view),
        options=_options(record.get("options") or {}),
        **_mechanism(view),
    )


def answer_page(title: str, sections: Sequence[Part], sources: Sequence[Record]) -> str:
    from kinsym.report.gallery import pictures_of

    drawn = [(section, pictures_of(section.panels())) for section in sections]
    return _render("answer.html", title=title, sections=drawn, sources=sources)


def result_fragment(summary: Record) -> str:
    return _render("result.html", summary=summary)


def model_fragment(outline: Outline) -> str:
    return _render("model.html", **_typeset(outline, ["reactions", "equations", "values"]))


def _mechanism(view: View) -> dict[str, Any]:
    from kinsym.report.mathematics.outline import Grid, Outline, Section
    from kinsym.symbolic.display import Mathematics

    try:
        outline = Outline(Mathematics(mechanism_of(view)), str)
    except (NotAvailable, MechanismError):  # a saved result's text is still shown
        return {"sections": []}
    typeset = _typeset(outline, ["reactions", "equations", "balance"])
    for section in outline.part("values"):  # the table of constants has those that keep one value
        rows = [row for row in getattr(section.block, "rows", []) if row[0] in outline.mechanism.changing]
        if section.title != "Values":
            typeset["sections"].append(section)
        elif rows:
            typeset["sections"].append(Section("Values that change", block=Grid(rows, "<<")))
    return typeset


def _typeset(outline: Outline, parts: list[str]) -> dict[str, Any]:
    from kinsym.report.mathematics.mathml import Typesetter

    sections = [section for part in parts for section in outline.part(part)]
    return {"sections": sections, "typesetter": Typesetter(outline.mechanism), "most": _MOST_TYPESET}


def _options(options: Record) -> list[tuple[str, str]]:
    """The main ones, and whichever differ from their defaults."""
    defaults = {each.name: each.default for each in fields(Options)}
    return [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for name, value in options.items()
        if name in _ALWAYS_LISTED or value not in (defaults.get(name), [])
    ]


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(wording=wording, **values)


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("kinsym.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, finalize=_visible)


def _visible(value: Any) -> Any:
    if isinstance(value, str) and not isinstance(value, Markup):
        return "\n".join(printable(line.expandtabs(4)) for line in value.replace("\r\n", "\n").split("\n"))
    return value
