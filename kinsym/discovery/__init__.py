"""`kinsym.discover`: which schemes the data allow, of a family or of all that add up to an overall reaction."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from kinsym.assess.compare import require_same_readings
from kinsym.assess.compare.verdict import Standing, survivors
from kinsym.base import option_values
from kinsym.base.errors import DataError, FitError, KinsymError, OptionError
from kinsym.base.options import checked_options, converted
from kinsym.comparing import Comparison
from kinsym.discovery.agreement import agreement_of, written
from kinsym.discovery.building import MOST_STEPS, Builder
from kinsym.discovery.contest import Contest, Entrant
from kinsym.discovery.families import description_of, schemes_of
from kinsym.discovery.finishing import results_of
from kinsym.discovery.kinship import contains, laws_of
from kinsym.discovery.lookalikes import lookalikes
from kinsym.discovery.posing import Setting, Unsuitable
from kinsym.discovery.weighing import by_evidence
from kinsym.objective.objective import Objective
from kinsym.result import Result

_RIVALS_KEPT = 10  # of the schemes that are built and ruled out. All that may be plausible are kept
_UNPOLISHED = 2.0  # variances that a scheme may still gain in its final fit
_NO_SOLUTION = "it has no solution from any of the starts that were tried."


def discover(
    data: Any,
    family: str | os.PathLike[str] | None = None,
    *,
    overall: str | None = None,
    add: str | Sequence[str] | None = None,
    max_steps: int | None = None,
    **options: Any,
) -> Comparison:
    """Fit and rank a `family` of schemes, or those that add up to an `overall` reaction such as 'A + B -> C + D'.

    A family is catalytic, enzyme, binding, first-order, or a folder of .kin files. `add` holds lines for every scheme,
    such as 'observe y = offset + gain*[P]'. The other options are those of `kinsym.fit`.
    """
    options = checked_options(options)
    if "prior" in options:
        raise OptionError("Schemes are compared on the data alone, and a prior belongs to one of them. Leave it out.")
    if family is not None and overall is None:
        if max_steps is not None:
            raise OptionError("max_steps limits the schemes that are built for overall. With a family, leave it out.")
        return _of_family(data, family, _as_text(add), options)
    if overall is not None and family is None:
        most = MOST_STEPS if max_steps is None else converted("max_steps", max_steps, option_values.whole(1, 8))
        return _of_overall(data, overall, _as_text(add), most, options)
    raise OptionError(
        "Give either family (catalytic, enzyme, binding, first-order, or a folder of .kin files) or overall "
        '(a reaction such as "A + B -> C + D"), and not both.'
    )


def _as_text(lines: str | Sequence[str] | None) -> str:
    listed: Sequence[Any] = lines if isinstance(lines, list | tuple) else [] if lines is None else [lines]
    if not all(isinstance(line, str) for line in listed):
        raise OptionError("add must be lines of a mechanism, such as 'observe y = offset + gain*[P]'.")
    return "\n".join(listed)


def _of_family(data: Any, family: str | os.PathLike[str], added: str, options: dict[str, Any]) -> Comparison:
    schemes = schemes_of(family, added)
    setting = Setting(data, list(schemes.values()), options)
    entrants = []
    failures = {}
    for name, scheme in schemes.items():
        try:
            entrants.append(Entrant(name, setting.pose(name, scheme)))
        except KinsymError as error:
            failures[name] = error
    require_same_readings({each.name: each.problem.objective for each in entrants}, [])
    for large in entrants:
        large.nested = [each for each in entrants if contains(large.scheme, each.scheme, setting.measured)]
    contest = Contest(setting.measured, setting.options)
    contest.enter(entrants, "schemes")
    contest.settle()
    summary = f"{len(entrants)} of the {len(schemes)} schemes of {os.fspath(family)} were fitted."
    about = {"family": os.fspath(family), "coverage": {"summary": summary}}
    descriptions = {name: description_of(scheme) for name, scheme in schemes.items()}
    return _comparison(contest, contest.ranked, failures, setting, about, descriptions, by_evidence(contest))


def _of_overall(data: Any, overall: str, added: str, most_steps: int, options: dict[str, Any]) -> Comparison:
    builder = Builder(overall, added, data, options)
    builder.run(most_steps)
    ranked = builder.contest.ranked
    if not ranked and not builder.failures:
        raise OptionError(f"No scheme of up to {most_steps} elementary steps adds up to {overall}. Raise max_steps.")
    least = min((each.best.deviance for each in ranked), default=0.0)
    hopes = [Standing(max(each.best.deviance - _UNPOLISHED, least), each.best.dof) for each in ranked]
    hopeful = set(compress(ranked, survivors(hopes, ranked[0].objective))) if ranked else set()
    rivals = [each for each in ranked if each not in hopeful][:_RIVALS_KEPT]
    kept = [each for each in ranked if each in hopeful or each in rivals]
    about = {"overall": overall, "coverage": builder.coverage()}
    return _comparison(builder.contest, kept, builder.failures, builder.setting, about, {}, [])


def _comparison(
    contest: Contest,
    kept: list[Entrant],
    failures: dict[str, KinsymError],
    setting: Setting,
    about: dict[str, Any],
    descriptions: dict[str, str],
    weighed: list[str],
) -> Comparison:
    kept = sorted(kept, key=lambda each: weighed.index(each.name) if each.name in weighed else len(weighed))
    failures |= {each.name: FitError(_NO_SOLUTION) for each in kept if each.best.deviance == math.inf}
    outcomes = results_of([each for each in kept if each.name not in failures], contest.options)
    results = {name: each for name, each in outcomes.items() if isinstance(each, Result)}
    failures |= {name: each for name, each in outcomes.items() if isinstance(each, KinsymError)}
    if not results:
        name, error = min(failures.items(), key=lambda pair: isinstance(pair[1], Unsuitable))
        raise (DataError if isinstance(error, DataError) else FitError)(f"No scheme can be fitted. For {name}: {error}")
    about["coverage"] |= {
        "schemes": len(contest.entrants),
        "starts": sum(len(each.deviances) for each in contest.entrants),
    }
    about["assumptions"] = setting.assumptions(results)
    objectives = {each.name: each.objective for each in kept}
    nested = {each.name: each.contains() for each in kept}
    found = _Discovery(len(contest.entrants), weighed, about, descriptions, objectives, nested, contest.measured)
    return Comparison(results, {name: str(error) for name, error in failures.items()}, found)


@dataclass
class _Discovery:
    tried: int
    weighed: list[str]
    about: dict[str, Any]
    descriptions: dict[str, str]
    objectives: dict[str, Objective]  # those that were searched
    nested: dict[str, set[str]]
    measured: Collection[str]

    def record(self, results: Mapping[str, Result], plausible: Sequence[str]) -> dict[str, Any]:
        descriptions = {name: self.descriptions.get(name, "") for name in results}
        schemes = {
            name: {
                "description": descriptions[name],
                "steps": written(laws_of(self.objectives[name].system.mechanism)),
                "contains": [each for each in results if each in self.nested[name]],
            }
            for name in results
        }
        members = {name: results[name] for name in plausible}
        return self.about | {
            "schemes": schemes,
            "weighed": [name for name in self.weighed if name in plausible],
            "indistinguishable": lookalikes(members, self.objectives),
            "agreement": agreement_of(list(members.values()), [descriptions[name] for name in members], self.measured),
        }
