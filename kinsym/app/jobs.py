"""The long work. Each job writes the mechanism and the study, and does with them what the command line would."""

from __future__ import annotations

import functools
import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import kinsym
from kinsym.app.allowed import DATA
from kinsym.app.constants import as_stated, stated_units, with_estimates
from kinsym.app.outliers import reading_in
from kinsym.app.preview import stage_of
from kinsym.app.questions import remedies_in, shortened
from kinsym.app.result_pictures import profile_layout, spectra_layout
from kinsym.app.work import MECHANISM, STUDY, Work
from kinsym.assess.compare import ranks_of
from kinsym.assess.uncertainty import causes, is_robust
from kinsym.base.errors import Choice
from kinsym.base.parallel.progress import Progress
from kinsym.base.text import number, rounded, with_error
from kinsym.language.parse.scanner import ARROW
from kinsym.report import wording
from kinsym.report.answer import Answer, Block, Rows
from kinsym.report.record import fitted_in, quoted_error, strict
from kinsym.report.saved import json_text
from kinsym.survey.survey import OPTIONS

COMMAND = f"kinsym fit {MECHANISM} {STUDY}"
_README = f"""This fit was made in kinsym's app. In this folder, this command repeats the result to the digit:

    {COMMAND}

{MECHANISM} has the starts that the fit began from. {STUDY} has the options, with any windows and the readings
that were left out. The files in data are as they were given. To go on working, drop this folder on the app's page.
"""
_FEWEST_OFFERED = 3  # of the schemes that were tried


def warm_up() -> None:
    """After installing, this compiles the solvers while the user is still finding their file."""
    kinsym.fit(kinsym.parse("2 A -> B -> C\nk1 ~ 1\nk2 ~ 1\n[A]0 = 1"), kinsym.Data([1, 2, 3], [0.2, 0.1, 0.04], ["B"]))


def fit(work: Work) -> dict[str, Any]:
    result = _result(work.text, work.study)
    estimates: dict[str, dict[str, float]] = {}
    for quantity, (name, value) in zip(result._fit.objective.parameters.quantities, result.values.items(), strict=True):
        estimates.setdefault(quantity, {})[name] = value
    units = repr(result._fit.objective.system.mechanism.units)
    after = {"text": _from_the_estimates(result), "estimates": estimates, "units": units}
    return {"after": after, "outcome": _outcome(result, work)}


def profiles(work: Work) -> dict[str, Any]:
    """With the findings, to which a profile adds if it passes a better optimum."""
    result = _result(work.text, work.study)
    entries = fitted_in(result._view.summary)
    limit = "95 % limit"
    if is_robust(result._fit):
        limit += " (robust)"
    elif result._fit.once(causes):
        limit = "limit for the stated noise: too narrow here"
    traced = []
    with Progress("Profiles", len(result.values), False) as progress:
        for name in result.values:
            profile = result.profile(name)
            estimate = entries[name]["value"], quoted_error(result._view.summary, entries[name])
            low, high = (rounded(each, *estimate) if abs(each) < math.inf else "no limit" for each in profile.interval)
            interval = wording.with_unit(f"{low} to {high}", entries[name])
            traced.append({"name": name, "interval": interval, "panel": profile_layout(profile, limit)})
            progress.advance(1)
    if result._fit.better is not None:
        _result.cache_clear()  # it is no longer what the saved command gives
    return {"profiles": traced, "findings": _findings(result, work)}


def report(work: Work, path: str) -> None:
    _result(work.text, work.study).report(path)


def save(work: Work, path: str, is_fitted: bool) -> str:
    """A zip file that holds one folder of its own name. It returns the command."""
    contents = {MECHANISM: work.text, STUDY: work.study}
    if is_fitted:
        result = _result(work.text, work.study)
        result.report("report.html")
        contents["report.html"] = Path("report.html").read_text(encoding="utf-8")
        contents["result.json"] = json_text(result.to_dict())
        contents["README.txt"] = _README
    folder = Path(path).stem
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in contents.items():
            archive.writestr(f"{folder}/{name}", content)
        for name in work.files:
            archive.write(name, f"{folder}/{name}")
    return COMMAND


def look(work: Work) -> dict[str, Any]:
    Path(STUDY).write_bytes(work.only(OPTIONS).study.encode())
    survey = kinsym.look(STUDY)
    idea = {"name": "To start from", "text": survey.mechanism, "options": survey.assumed}
    return {"ideas": [idea], "sections": _sections(survey)}


def discover(work: Work, family: str | None, overall: str | None, add: str | None) -> dict[str, Any]:
    Path(STUDY).write_bytes(work.study.encode())
    found = kinsym.discover(STUDY, family=family, overall=overall, add=add)
    record = found.to_dict()
    ideas: list[dict[str, str]] = []
    for entry, result in zip(record["mechanisms"], found.results, strict=True):
        if entry["plausible"] or len(ideas) < _FEWEST_OFFERED:
            name = entry["name"]
            about = f"{record['schemes'][name]['description']} (ΔBIC {number(entry['delta_bic'], 3)})".strip()
            note = "plausible" if entry["plausible"] else "ruled out"
            ideas.append(
                {"name": f"{len(ideas) + 1}. {name}", "text": _from_the_estimates(result), "note": note, "about": about}
            )
    return {"ideas": ideas, "sections": _sections(found)}


@functools.lru_cache(maxsize=4)  # the files that a study names never change
def _result(text: str, study: str) -> kinsym.Result:
    Path(MECHANISM).write_bytes(text.encode())
    Path(STUDY).write_bytes(study.encode())
    return kinsym.fit(kinsym.load(MECHANISM), [STUDY])


def _outcome(result: kinsym.Result, work: Work) -> dict[str, Any]:
    summary = result._view.summary
    objective = result._fit.objective
    others = {"Derived": wording.derived_rows, "Lifetimes": wording.lifetime_rows}
    tables = {title: [row._asdict() for row in rows(summary)] for title, rows in others.items()}
    measured = sorted({name for run in objective.experiments if run.table for name in run.table.names})
    outcome = {
        "converged": result.converged,
        "verdict": wording.verdict(summary),
        "headings": [wording.error_heading(summary), wording.interval_heading(summary)],
        "tables": {"Fitted": _fitted_rows(result)} | tables,
        "fixed": wording.fixed_values(summary),
        "statistics": wording.statistics(summary),
        "findings": _findings(result, work),
        "values": {
            name: [with_error(entry["value"], quoted_error(summary, entry)), entry.get("unit")]
            for name, entry in fitted_in(summary).items()
        },
        "scheme": [
            line.partition(" :")[0].strip() for line in work.text.split("\n") if ARROW.search(line.partition("#")[0])
        ],
        "ssq": number(result.ssq, 5),
        "weighted": bool(summary.get("weighted") or objective.noise.groups),
        "n": result.n,
        "aicc": ranks_of({"": result._fit})[0].aicc,
        "evidence": repr((work.study, measured, result.n, bool(objective.noise.groups))),  # AICc compares only equals
    }
    return strict(outcome) | {"spectra": spectra_layout(result.spectra) if result.spectra else None}


def _fitted_rows(result: kinsym.Result) -> list[dict[str, Any]]:
    """Where a slider is in another unit than the result, with the value in that too."""
    mechanism = result._fit.objective.system.mechanism
    units = stated_units(mechanism)
    stated = as_stated(mechanism, {name: value for name, value in result.values.items() if name in units})
    rows = []
    for row in wording.fitted_rows(result._view.summary):
        is_converted = row.name in stated and not math.isclose(stated[row.name], result.values[row.name])
        also = f"= {number(stated[row.name], 4)} {units[row.name]}" if is_converted else ""
        interval = row.interval or "no limits" * row.error.startswith("±")
        rows.append(row._asdict() | {"interval": interval, "also": also})
    return rows


def _findings(result: kinsym.Result, work: Work) -> list[dict[str, Any]]:
    options = result._fit.options
    stage = functools.cache(lambda: stage_of(work))
    found = []
    for code, message in result.findings:
        choices = [each for each in remedies_in(message) if getattr(options, each.option) != each.value]
        if code == "outlier" and " is an outlier" in message and (reading := reading_in(message, stage())):
            choices.insert(0, Choice("Leave it out", "exclude_readings", [*work.left_out, reading]))
        found.append({"code": code, "message": shortened(message), "choices": [each._asdict() for each in choices]})
    return found


def _from_the_estimates(result: kinsym.Result) -> str:
    mechanism = result._fit.objective.system.mechanism
    return with_estimates(
        mechanism, {name: value for name, value in result.values.items() if name in mechanism.quantities}
    )


def _sections(answer: Answer) -> list[dict[str, Any]]:
    sections = [{"title": each.title, "blocks": list(map(_block, each.blocks))} for each in answer._sections()]
    return [each for each in sections if any(each["blocks"])]


def _block(block: Block) -> str | list[Sequence[str]] | None:
    """A sentence or a table. The mechanism's text is shown with its button."""
    if isinstance(block, str):
        return None if block.startswith((f"{STUDY}: ", DATA)) else shortened(block)  # the page says how they were read
    return list(block.rows) if isinstance(block, Rows) else None
