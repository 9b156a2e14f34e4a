"""A design as strict JSON data, from which its words are made."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from kinsym.assess.findings.limits import TO_DESIGN
from kinsym.language.formula import Name
from kinsym.language.mechanism import names_behind
from kinsym.objective.noise import SPECTRA
from kinsym.planning import constants, rivals
from kinsym.planning.conditions import held_in
from kinsym.planning.knowledge import Knowledge
from kinsym.planning.prospect import Prospect
from kinsym.planning.space import Plan
from kinsym.report.record import FORMAT, Record, quoted_error, strict
from kinsym.report.units import units_of_values

Outcome = constants.Outcome | rivals.Outcome

NOTHING = 0.01  # a rise in chi-square that no amount of reading would make count
_LEVEL = 0.01  # of the test by which a comparison rules a mechanism out
_SURE = 1.645  # deviations of the lead, for 19 times in 20
_FAINT = 1e-3  # of the largest deviation in a run
_SIZES = ("deviation", "root", "share")


def record_of(outcome: Outcome, known: Mapping[str, Knowledge], remarks: list[str]) -> Record:
    prospect = outcome.prospect
    space = prospect.space
    study = prospect.known.study
    units = units_of_values(prospect.whole)
    remarks = [*remarks, *(remark for each in known.values() for remark in each.remarks), *_cautions(outcome)]
    record = {
        "format": FORMAT,
        "runs": _runs(outcome.plan, prospect),
        "series": space.time is None,
        "held": held_in(outcome.prospects),
        "ranges": {axis.name: [axis.low, axis.high] for axis in space.conditions},
        "time_range": space.time and [space.time.low, space.time.high],
        "time_unit": study.time_unit,
        "units": {name: unit for name, unit in units.items() if "@" not in name},
        "measured": prospect.brief.measured,
        "noise": _noise(prospect),
        "knows_noise": prospect.knows_noise,
        "runs_in_hand": len(study.experiments),
        "findings": _findings(known),
        "robust": all(each.summary.get("intervals") == "robust" for each in known.values()),
        "efficiency": outcome.efficiency,
        "efficiency_of_times": outcome.efficiency_of_times,
        "sources": [dataclasses.asdict(each) for each in study.sources],
    }
    if isinstance(outcome, constants.Outcome):
        record |= _of_constants(outcome)
    else:
        pairs = [_pair(each, outcome.prospects[each.truth]) for each in outcome.verdicts]
        record |= {"criterion": "T", "mechanisms": list(known), "pairs": pairs, "doubts": outcome.doubts}
        if all(each.most - each.before < NOTHING for each in outcome.verdicts):
            record["runs"] = []
    return strict(record | {"remarks": list(dict.fromkeys(remarks))})


def _runs(plan: Plan, prospect: Prospect) -> list[Record]:
    """Each row of a series is a run."""
    space = prospect.space
    names = [axis.name for axis in space.conditions]
    if space.time is None:
        return [{"conditions": dict(zip(names, row, strict=True)), "times": [space.at]} for row in np.vstack(plan)]
    return [{"conditions": dict(zip(names, run[0, :-1], strict=True)), "times": run[:, -1]} for run in plan]


def _noise(prospect: Prospect) -> Record:
    """At a signal y, the variance is deviation² + root² |y| + (share y)². A noise line and spectra have no sizes."""
    found: Record = {}
    for name, each in prospect.scatters.items():
        sizes = [None] * 3 if each.source == "mechanism" else np.sqrt(each.coefficients).tolist()
        found[name] = {"source": each.source} | dict(zip(_SIZES, sizes, strict=True))
    return found | ({SPECTRA: {"source": "data"} | dict.fromkeys(_SIZES)} if prospect.mixture else {})


def _findings(known: Mapping[str, Knowledge]) -> list[Record]:
    """Of the fits in hand, each with the mechanisms that have it."""
    owners: dict[tuple[str, str], list[str]] = {}
    for name, each in known.items():
        for finding in each.summary.get("findings") or ():
            owners.setdefault((finding["code"], finding["message"].removesuffix(TO_DESIGN)), []).append(name)
    return [{"code": code, "message": message, "mechanisms": names} for (code, message), names in owners.items()]


def _quoted_by_fit(known: Knowledge, name: str) -> float | None:
    entries = (known.summary.get("derived") or {}) | known.summary.get("parameters", {})
    return quoted_error(known.summary, entries.get(name, {}))


def _of_constants(outcome: constants.Outcome) -> Record:
    """Where the noise is not known, the errors at the one that is quoted stand under a key of their own."""
    key = "error" if outcome.prospect.knows_noise else "error_at_quoted_noise"
    estimates = {
        each.name: {"value": each.value, "target": each.is_target, "error_now": each.before, "error": None}
        | {key: each.after, "error_of_fit": _quoted_by_fit(outcome.prospect.known, each.name)}
        for each in outcome.estimates
    }
    return {
        "criterion": "c" if sum(each.is_target for each in outcome.estimates) == 1 else "D",
        "mechanisms": [outcome.prospect.known.mechanism.source],
        "estimates": estimates,
        "undetermined": outcome.undetermined,
        "remedies": outcome.remedies,
    }


def _pair(verdict: rivals.Verdict, truth: Prospect) -> Record:
    """Noise in the new readings moves the truth's lead by about twice the root of the rise."""
    from scipy.special import chdtri

    needed = float(chdtri(max(verdict.extra, 1), _LEVEL))
    spread = 2 * math.sqrt(verdict.after - verdict.before)
    ruled_out = "yes" if verdict.after - _SURE * spread > needed else "perhaps" if verdict.after > needed else "no"
    entry = {"truth": verdict.truth, "rival": verdict.rival, "lead_now": verdict.before, "lead": None, "needed": needed}
    entry |= {"most_lead": verdict.most, "noise": _noise(truth)}
    return entry | {"lead" if truth.knows_noise else "lead_at_quoted_noise": verdict.after, "ruled_out": ruled_out}


def _cautions(outcome: Outcome) -> list[str]:
    prospect = outcome.prospect
    remarks = []
    if outcome.unsolved:
        remarks.append(
            f"At {outcome.unsolved} of the conditions that were tried there is no solution. They are left out."
        )
    if logged := list(prospect.template.logged):
        remarks.append(f"{', '.join(logged)} is taken to follow the log of the last run in hand.")
    if _leans_on_traces(outcome.plan, prospect):
        remarks.append(
            "The noise is taken to shrink with the signal, so the plan relies on readings of mere traces. If the "
            "instrument has a floor, say so in a line such as 'noise y = sqrt(s0^2 + (s1*y)^2)'."
        )
    if isinstance(outcome, constants.Outcome):
        if outcome.is_hedged:
            remarks.append(
                "The very best plan would leave the other values open, and could not be fitted. This one gives up a "
                "little to determine them too."
            )
        lost = [each.value for each in outcome.estimates if each.name in outcome.undetermined]
        if len(set(lost)) < len(lost):
            remarks.append("Equal guesses can by themselves make constants look alike. Try some that differ.")
        remarks += _moving_targets(outcome)
    return remarks


def _leans_on_traces(plan: Plan, prospect: Prospect) -> bool:
    for points in plan:
        around = prospect.outlook(prospect.space.around(points)).deviations
        if (prospect.outlook(points).deviations < _FAINT * np.where(around < np.inf, around, 0.0).max(axis=0)).any():
            return True
    return False


def _moving_targets(outcome: constants.Outcome) -> list[str]:
    prospect = outcome.prospect
    mechanism = prospect.known.mechanism
    derived = [Name(each.name) for each in outcome.estimates if each.name not in prospect.shared]
    names = [axis.name for axis in prospect.space.conditions if axis.name in names_behind(mechanism, derived)]
    return [f"Formulas that depend on {name} are taken at {prospect.template.conditions[name]:g}." for name in names]
