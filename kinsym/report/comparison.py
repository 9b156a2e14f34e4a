"""A comparison's record as the sections of an answer: the table, then what it means."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from kinsym.base.text import listed, number, with_error
from kinsym.report import wording
from kinsym.report.answer import Block, Rows, Section, Verbatim
from kinsym.report.record import Record, fitted_in, quoted_error
from kinsym.report.view import View

if TYPE_CHECKING:
    from kinsym.report.plots.style import Panel

_MOST_LISTED = 25
_FEWEST_RULED_OUT = 3  # are listed, however many are plausible
_COLUMNS = {
    "parameters": ("parameters", "d"),
    "ssq": ("sum of squares", ".6g"),
    "aicc": ("AICc", ".1f"),
    "delta_aicc": ("dAICc", ".1f"),
    "weight": ("weight", ".3f"),
    "bic": ("BIC", ".1f"),
    "delta_bic": ("dBIC", ".1f"),
}


def title_of(record: Record) -> str:
    return f"{'Schemes' if 'coverage' in record else 'Mechanisms'} fitted to {record['n']} readings, best first"


def sections_of(record: Record, best: View) -> list[Section]:
    """`coverage` marks a discovery."""
    pictures = partial(_pictures, record, best)
    remarks = [*_species(record), *_failures(record)]
    if "coverage" not in record:
        blocks = [_table(record["mechanisms"]), *record["verdict"], *map(_test, record["f_tests"]), *remarks]
        return [Section("", blocks, pictures)]
    notes = [f"{files}: {words}" for files, words in wording.reading_notes(best.summary)]
    return [
        Section("", list(_ranking(record))),
        Section("Verdict", record["verdict"], pictures),
        Section("The first scheme", list(_first(record, best.summary))),
        Section("What was tried", [record["coverage"]["summary"], *remarks]),
        Section("What was assumed", [" ".join(record["assumptions"]), *notes]),
    ]


def _table(mechanisms: list[Record]) -> Rows:
    rows = [["mechanism", *(heading for heading, _ in _COLUMNS.values()), "findings"]]
    for each in mechanisms:
        numbers = ["-" if each[key] is None else format(each[key], style) for key, (_, style) in _COLUMNS.items()]
        rows.append([each["name"], *numbers, ", ".join(dict.fromkeys(found["code"] for found in each["findings"]))])
    return Rows(rows, "<" + ">" * len(_COLUMNS) + "<")


def _listed(mechanisms: list[Record]) -> dict[int, Record]:
    """By their places. All the plausible are among them, as the verdict may name any."""
    last = max((place for place, each in enumerate(mechanisms, 1) if each["plausible"]), default=0)
    return dict(enumerate(mechanisms[: max(last + _FEWEST_RULED_OUT, _MOST_LISTED)], 1))


def _ranking(record: Record) -> Iterator[Block]:
    mechanisms = record["mechanisms"]
    rows = [["", "plausible", "parameters", "sum of squares", "behind", "scheme"]]
    for place, each in _listed(mechanisms).items():
        behind = "-" if each["behind"] is None else f"{each['behind']:.1f}"
        numbers = str(each["parameters"]), number(each["ssq"], 4), behind
        name = "  ".join(filter(None, (each["name"], record["schemes"][each["name"]]["description"])))
        rows.append([str(place), "yes" if each["plausible"] else "no", *numbers, name])
    yield Rows(rows, "><>>><")
    if unlisted := len(mechanisms) - len(_listed(mechanisms)):
        yield f"The JSON has {unlisted} more."
    if (count := len(record["weighed"])) > 1:
        yield f"The first {count} are nearly tied, and are in the order of their marginal likelihoods."


def _first(record: Record, summary: Record) -> Iterator[Block]:
    yield Verbatim("\n".join(record["schemes"][record["mechanisms"][0]["name"]]["steps"]))
    rows = [["name", "value"]]
    for name, entry in (fitted_in(summary) | summary["derived"]).items():
        error = quoted_error(summary, entry)
        value = wording.with_unit(with_error(entry["value"], error), entry)
        rows.append([name, value + " (not determined)" * (error is None)])
    yield Rows(rows, "<<")
    yield from (f"{each['code']}: {each['message']}" for each in summary["findings"])


def _pictures(record: Record, best: View) -> Iterator[tuple[str, Panel]]:
    from kinsym.report.plots import overview
    from kinsym.report.plots.ranking import draw_ranking

    key, label = ("behind", "behind the best score") if "coverage" in record else ("delta_aicc", "dAICc")
    if record["mechanisms"][0][key] is None:
        key, label = "delta_bic", "dBIC"
    ranking = partial(draw_ranking, dict(enumerate(record["mechanisms"][:_MOST_LISTED], 1)), key, label)
    yield "How far each lies behind the best", ranking
    yield from ((f"The fit of {record['mechanisms'][0]['name']}", panel) for panel in overview(best))


def _failures(record: Record) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for name, why in record["failures"].items():
        alike.setdefault(why, []).append(name)
    return (f"{listed(names)} could not be fitted: {why}" for why, names in alike.items())


def _test(test: dict[str, Any]) -> str:
    opening = f"{test['simpler']} is a special case of {test['fuller']}"
    if test["p"] is None:
        return f"{opening}, yet fits better: {test['fuller']} has not reached its optimum. Try more starts."
    above, below = test["dof"]
    p = "p < 1e-12" if test["p"] < 1e-12 else f"p = {test['p']:.2g}"
    caveat = " (approximate, since the special case lies on a bound)" if test["on_bound"] and test["p"] > 1e-6 else ""
    verdict = "is significantly better" if test["p"] < 0.05 else "is not significantly better"
    return (
        f"{opening}: F({above}, {below or 'inf'}) = {round(test['f'], 3):.4g}, {p}{caveat}. {test['fuller']} {verdict}."
    )


def _species(record: dict[str, Any]) -> Iterator[str]:
    if (visible := record["visible_species"]) is not None:
        lacking = [
            f"{each['name']} lacks {each['missing_species']}"
            for each in record["mechanisms"]
            if each["missing_species"]
        ]
        rest = f"; {listed(lacking)}" if lacking else ""
        yield f"The singular values of the spectra show {visible} species above the noise{rest}."
