"""The search for schemes that add up to an overall reaction, from one step upwards.

At each size the pathways are fitted twice: with no step reversible, and with all. The second contains every mixed
form, so those are tried only where it gains. Once there are too many pathways to try, the best of the last size are
refined. The search ends at the first size that does not improve on the best BIC, or at the second if nothing fits yet.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

from kinsym.base.errors import KinsymError, MechanismError, OptionError
from kinsym.base.text import counted, listed
from kinsym.discovery.contest import NEAR, Contest, Entrant
from kinsym.discovery.families import with_lines
from kinsym.discovery.pathways import Pathway, Side, Step, intermediates, pathways, refinements
from kinsym.discovery.posing import Setting
from kinsym.language import Mechanism, parse_mechanism
from kinsym.language.mechanism import initial_name
from kinsym.language.write.spelling import write_name, write_scheme

MOST_STEPS = 6
_MOST_MOLECULES = 4  # on a side of the overall reaction
_MOST_BEFORE_ALL = 40  # pathways of one size. There are ten to twenty times as many of the next
_MOST_REFINED = 5
_MOST_MIXED = 5  # pathways of one size whose mixed forms are tried
_WORTH_REVERSING = 2.0  # variances gained by making every step reversible


class Builder:
    def __init__(self, overall: str, added: str, data: Any, options: dict[str, Any]) -> None:
        self.overall = _parsed(overall)
        self.added = added
        named = {name for side in self.overall for name in side}
        self.letter = next(each for each in "XYZWVU" if not any(n[0] == each and n[1:].isdigit() for n in named))
        self.setting = Setting(data, [self._scheme([self.overall], ())[1]], options)
        self.contest = Contest(named, self.setting.options)
        self.failures: dict[str, KinsymError] = {}
        self.sizes: list[dict[str, Any]] = []  # what was tried of each
        self.ending = ""

    def run(self, most_steps: int) -> None:
        last: dict[Pathway, list[Entrant]] = {}
        best = math.inf
        idle = 0
        for size in range(1, most_steps + 1):
            complete = all(each["complete"] and each["pathways"] <= _MOST_BEFORE_ALL for each in self.sizes)
            parents = dict.fromkeys(pathways(self.overall, size), []) if complete else _refined(last)
            last = self._fitted(parents, f"schemes of {counted(size, 'step')}")
            forms = sum(map(len, last.values()))
            self.sizes.append({"steps": size, "pathways": len(parents), "schemes": forms, "complete": complete})
            if not self.contest.entrants:
                continue
            leader = self.contest.ranked[0]
            idle = 0 if leader.score < best else idle + 1
            best = min(best, leader.score) if idle else leader.score
            if idle > self.contest.is_suspect(leader):
                self.ending = f"It stopped there, since {counted(size, 'step')} did no better than fewer."
                return
        self.ending = f"It stopped there, at max_steps{'' if idle else ', though more steps might still pay'}."

    def coverage(self) -> dict[str, Any]:
        whole = [each for each in self.sizes if each["complete"]]
        count = sum(each["pathways"] for each in whole)
        words = [f"The search covered all {counted(count, 'pathway')} of up to {counted(len(whole), 'step')}"]
        words += [
            f"{each['pathways']} of {each['steps']} steps, which resolve a step of the best shorter ones into two"
            for each in self.sizes[len(whole) :]
        ]
        summary = (
            f"{listed(words).replace(' and ', ', and ')}. {self.ending} Each was fitted with no step reversible and "
            f"with all, and the best with some: {len(self.contest.entrants)} schemes in all. None has a side reaction, "
            "a step of three molecules, or an intermediate that is made in two ways."
        )
        return {"summary": summary, "sizes": self.sizes}

    def _fitted(self, parents: Mapping[Pathway, list[Entrant]], what: str) -> dict[Pathway, list[Entrant]]:
        """Each pathway's forms. `parents` has the schemes that it refines."""
        forms = {}
        for pathway, nested in parents.items():
            if one_way := self._entrants(pathway, (), nested):
                forms[pathway] = one_way + self._entrants(pathway, range(len(pathway)), one_way)
        self._compete([each for own in forms.values() for each in own], what)
        mixed = []
        for pathway in self._worth_mixing(forms):
            places = range(len(pathway))
            for chosen in (each for count in places[1:] for each in itertools.combinations(places, count)):
                new = self._entrants(pathway, chosen, forms[pathway][:1])
                forms[pathway][1].nested += new
                forms[pathway] += new
                mixed += new
        self._compete(mixed, f"{what}, some reversible")
        return forms

    def _compete(self, entrants: list[Entrant], what: str) -> None:
        if entrants:
            self.contest.enter(entrants, what)
            self.contest.settle()

    def _worth_mixing(self, forms: Mapping[Pathway, list[Entrant]]) -> list[Pathway]:
        least = min((each.best.deviance for each in self.contest.entrants), default=math.inf)
        gaining = {
            pathway: own[1].best.deviance
            for pathway, own in forms.items()
            if len(own) == 2 and own[1].best.deviance < min(own[0].best.deviance - _WORTH_REVERSING, least + NEAR)
        }
        return sorted(gaining, key=gaining.__getitem__)[:_MOST_MIXED]

    def _entrants(self, pathway: Pathway, reversible: Collection[int], nested: list[Entrant]) -> list[Entrant]:
        """One, or none if it cannot be fitted to these data."""
        name, scheme = self._scheme(list(pathway), reversible)
        try:
            return [Entrant(name, self.setting.pose(name, scheme), nested)]
        except KinsymError as error:
            self.failures[name] = error
            return []

    def _scheme(self, steps: list[Step], reversible: Collection[int]) -> tuple[str, Mechanism]:
        """Its name is its steps."""
        shown = {name: f"{self.letter}{number}" for number, name in enumerate(intermediates(steps), 1)}

        def counts(side: Side) -> dict[str, float]:
            return {shown.get(name, name): side.count(name) for name in sorted(side, key=shown.__contains__)}

        lines = [
            write_scheme(counts(left), "<=>" if place in reversible else "->", counts(right))
            for place, (left, right) in enumerate(steps)
        ]
        used = [name for name in dict.fromkeys(self.overall[0]) if any(name in left for left, _ in steps)]
        amounts = [f"{write_name(initial_name(name))} ~ ?" for name in used]
        name = "; ".join(lines)
        return name, with_lines(parse_mechanism("\n".join([*lines, *amounts]), name), self.added)


def _refined(last: Mapping[Pathway, list[Entrant]]) -> dict[Pathway, list[Entrant]]:
    best = {pathway: min(forms, key=lambda each: each.score) for pathway, forms in last.items()}
    parents: dict[Pathway, list[Entrant]] = {}
    for pathway in sorted(best, key=lambda each: best[each].score)[:_MOST_REFINED]:
        for longer in refinements(pathway):
            parents.setdefault(longer, []).append(last[pathway][0])
    return parents


def _parsed(overall: str) -> Step:
    advice = 'Write one reaction with whole numbers and no constants, as in "A + B -> C + D".'
    if not isinstance(overall, str) or len(overall.strip().splitlines()) != 1:
        raise OptionError(f"overall is not one line of text. {advice}")
    try:
        reactions = parse_mechanism(overall, "overall").reactions
    except MechanismError as error:
        raise OptionError(f"{error}\n{advice}") from None
    sides = [(each.reactants, each.products) for each in reactions]
    is_one = bool(sides) and sides[1:] in ([], [sides[0][::-1]]) and sides[0][0] != sides[0][1] and " :" not in overall
    if not is_one or not all(sides[0]) or any(count % 1 for side in sides[0] for count in side.values()):
        raise OptionError(f"overall cannot be '{overall}'. {advice}")
    if max(sum(side.values()) for side in sides[0]) > _MOST_MOLECULES:
        raise OptionError(
            f"overall has more than {_MOST_MOLECULES} molecules on a side, which leaves too many schemes to try. "
            "Write the likely ones as .kin files, and give their folder as family."
        )
    left, right = (tuple(sorted(name for name, count in side.items() for _ in range(int(count)))) for side in sides[0])
    return left, right
