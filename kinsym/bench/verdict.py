"""A race in words and as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from kinsym.base.text import counted
from kinsym.bench.race import DISPLACEMENTS, EXACT, NUMERIC, SCIPY, TIGHT, Entry, Race
from kinsym.report.answer import Answer, Rows, Section
from kinsym.report.record import strict

_LABELS = {EXACT: "kinsym, exact derivatives", NUMERIC: "kinsym, numeric derivatives", SCIPY: "scipy script"}
_RIVALS = {NUMERIC: "numeric derivatives", SCIPY: "the scipy script"}
_ERRORS_FROM = {EXACT: "exact", NUMERIC: "exact", SCIPY: "differences"}  # the derivatives behind the standard errors
_LEVEL = 1.1  # a smaller ratio of times is within their scatter
_ARRIVED = 0.1  # standard errors


class Verdict(Answer):
    def __init__(self, race: Race) -> None:
        self.race = race

    def to_dict(self) -> dict[str, Any]:
        race = self.race
        parameters = race.objective.parameters
        record = {
            "starts": dict(zip(parameters.names, parameters.start.tolist(), strict=True)),
            "rtol": race.objective.kinetics.rtol,
            "entries": {name: _record(name, entry, parameters.names) for name, entry in race.entries.items()},
            "seconds_with_findings": race.with_findings,
            "compile_seconds": race.preparation,
            "from_cache": not race.compiled,
            "search_seconds": race.search,
            "best_ssq": race.best_ssq,
            "verdict": self._verdict(),
        }
        return strict(record)

    def _title(self) -> str:
        objective = self.race.objective
        return (
            f"{counted(len(objective.parameters), 'parameter')} fitted to {counted(objective.points, 'reading')}, with "
            f"standard errors{' and spectra' * bool(objective.mixtures)}, from the same starts at a tolerance of "
            f"{objective.kinetics.rtol:g}."
        )

    def _sections(self) -> Sequence[Section]:
        rows = [["", "Time", "Evaluations", "Constants", "Derivatives", "Errors", "Errors from"]]
        for name, entry in self.race.entries.items():
            if entry.outcome:
                errors = entry.distance, entry.error_of_derivatives, entry.error_of_errors
                cells = [*map(_error, errors), _ERRORS_FROM[name]]
                rows.append([_LABELS[name], _duration(entry.seconds), f"{entry.evaluations:.0f}", *cells])
        legend = (
            "An evaluation solves every run once; on exact derivatives it gives those too. The next three columns are "
            f"the worst errors against a fit at a tolerance of {TIGHT:g}: of the constants, in standard errors, and "
            "the relative ones of the derivatives and of the standard errors. kinsym takes its standard errors from "
            "exact derivatives, also after a fit on numeric ones."
        )
        return [Section("", [Rows(rows, "<>>>>><"), legend]), Section("", self._verdict()), Section("", self._notes())]

    def _verdict(self) -> list[str]:
        entries = self.race.entries
        exact = entries[EXACT]
        lines = [f"kinsym loses: on exact derivatives it {fault}."] if (fault := _fault(exact)) else []
        if not any(entry.at_best for entry in entries.values()):
            lines = [self._all_missed()]
        for name, rival in _RIVALS.items():
            if entries[name].absence:
                lines.append(f"No figures for {rival}. {entries[name].absence}")
            else:
                lines.append(_against(exact, entries[name], name))
        return [*lines, *self._first_fit()]

    def _all_missed(self) -> str:
        race = self.race
        if race.search is None:
            remedy = "Give better starts, or leave them to kinsym with '?'."
        else:
            remedy = f"kinsym misses it even with the missing starts within a factor of {DISPLACEMENTS[-1]:g} of it."
        return (
            f"From these starts no fit reaches the best optimum. kinsym ends at a sum of squares of "
            f"{race.entries[EXACT].ssq:.5g}, and one of {race.best_ssq:.5g} exists. {remedy} "
            "The times are those of wrong answers."
        )

    def _first_fit(self) -> Iterator[str]:
        race = self.race
        took = f"{_duration(race.preparation)}, which is in none of these times."
        if race.compiled:
            yield f"Compiling took {took} The code is now in the cache."
        else:
            yield f"Loading the compiled code took {took} Set KINSYM_CACHE to an empty folder to time the compiling."
        saved = race.entries[SCIPY].seconds - race.entries[EXACT].seconds
        if 0 < saved < race.preparation and not _fault(race.entries[SCIPY]):
            yield (
                "Counting that, kinsym loses a single fit to the script, and is ahead from "
                f"{math.ceil(race.preparation / saved)} fits on."
            )

    def _notes(self) -> list[str]:
        race = self.race
        notes = [f"With its intervals and findings too, kinsym takes {_duration(race.with_findings)}."]
        if race.search is not None:
            nearer = " From further away, kinsym's fit misses them." * (race.displacement != DISPLACEMENTS[0])
            notes.append(
                f"Some starts were missing, so those began a factor of {race.displacement:g} from the values that "
                f"kinsym's search found.{nearer} The search took {_duration(race.search)}, with what it had to compile."
            )
        if race.closed_form and race.objective.system.mechanism.reactions and race.entries[SCIPY].outcome:
            notes.append(
                "kinsym solves these equations in closed form, and the script integrates them. "
                "With --solver integrate both do."
            )
        return notes


def _record(entrant: str, entry: Entry, names: list[str]) -> dict[str, Any]:
    if entry.outcome is None:
        return {"absent": entry.absence}
    values, errors, converged = entry.outcome
    pairs = zip(names, values.tolist(), errors.tolist(), strict=False)
    return {
        "seconds": entry.seconds,
        "evaluations": float(entry.evaluations),
        "evaluations_with_derivatives": float(entry.with_derivatives),
        "converged": bool(converged),
        "at_best_optimum": bool(entry.at_best),
        "ssq": entry.ssq,
        "error_of_constants": entry.distance,
        "error_of_errors": entry.error_of_errors,
        "errors_from": _ERRORS_FROM[entrant],
        "error_of_derivatives": entry.error_of_derivatives,
        "parameters": {name: {"value": value, "error": error} for name, value, error in pairs},
    }


def _fault(entry: Entry) -> str:
    if not entry.at_best:
        return f"missed the best optimum, and ended at a sum of squares of {entry.ssq:.5g}"
    if entry.distance > _ARRIVED:
        return f"stopped {entry.distance:.2g} standard errors short of the optimum"
    return "" if entry.outcome and entry.outcome.converged else "did not converge"


def _against(exact: Entry, other: Entry, name: str) -> str:
    ratio = other.seconds / exact.seconds
    rival = _RIVALS[name]
    if ratio > _LEVEL:
        line = f"Exact derivatives are {_times(ratio)} as fast as {rival}."
    elif ratio > 1 / _LEVEL:
        line = f"Exact derivatives are no faster than {rival}."
    else:
        opening = "kinsym loses: exact" if name == SCIPY else "Exact"
        line = f"{opening} derivatives take {_times(1 / ratio)} as long as {rival}."
    if fault := _fault(other):
        who = "the script" if name == SCIPY else "the fit on numeric ones"
        line += f" {'And' if _fault(exact) else 'But'} {who} {fault}."
    if other.error_of_derivatives < exact.error_of_derivatives:
        line += " Here finite differences are also the more accurate."
    return line


def _error(size: float) -> str:
    """The reference cannot show less than its tolerance."""
    return "-" if math.isnan(size) else f"<{TIGHT:.0e}" if size < TIGHT else f"{size:.0e}"


def _times(ratio: float) -> str:
    return f"{ratio:.{1 if ratio < 10 else 0}f} times"


def _duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.{2 if seconds < 10 else 0}f} s"
