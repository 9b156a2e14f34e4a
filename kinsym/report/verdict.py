"""What a comparison's record means, in sentences."""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.base.text import listed, number
from kinsym.report.record import Record

_MOST_NAMED = 8
_SHORT_WORD = 4  # letters


def verdict(record: Record) -> Iterator[str]:
    mechanisms = record["mechanisms"]
    best = mechanisms[0]
    discovered = "coverage" in record
    names = {each["name"]: _shown(each["name"]) for each in mechanisms}
    if record.get("overall"):
        names = {name: f"scheme {place}" for place, name in enumerate(names, 1)}
    unrated = [names[each["name"]] for each in mechanisms if each["aicc"] is None]
    if len(unrated) == len(mechanisms):
        yield "The readings are too few for AICc, so the order is by BIC. It means little: add measurements."
    elif unrated and not discovered:
        yield f"The readings are too few for the AICc of {listed(unrated)}. The order means little: add measurements."
    elif not record["plausible"]:
        yield (
            f"None of them fits. Even {names[best['name']]} misses the readings by far more than their "
            "noise, so the order says only which is least wrong. Check the amounts and the columns, or try other "
            "schemes. If the instrument smooths in time, use noise='correlated'."
        )
    elif record["explains_no_change"]:
        yield (
            f"Even {names[best['name']]} fits no better than level lines would. Either the readings show no change, or "
            "none of these describes it, so they say nothing of the mechanism."
        )
        return
    elif len(mechanisms) > 1:
        by_bic = min(mechanisms, key=lambda each: each["bic"])
        differs = not discovered and by_bic["bic"] < best["bic"] - 0.05
        opening = "The data" if record["unjudged_scatter"] is None else "If any of these is right, the data"
        yield f"{opening} {_choice(record, names)}" + f" BIC puts {by_bic['name']} first." * differs
    else:
        yield f"{names[best['name']]} fits, but no other could be fitted to compare it with."
    if record["plausible"] and record["unjudged_scatter"] is not None:
        yield (
            f"The runs are too short to tell misfit from noise. The readings scatter about {names[best['name']]} by "
            f"{number(100 * record['unjudged_scatter'], 2)} % of their range: if they are better than that, none of "
            "these fits. To have it tested, give their noise with sigma and absolute_sigma."
        )
    if discovered and 0 < len(unrated) < len(mechanisms):
        yield f"The readings are too few to judge {listed(unrated)}."
    if discovered:
        yield from _common_ground(record, names)
    yield from _cautions(record, names)


def _shown(name: str) -> str:
    """One that would read as a word of the sentence is quoted."""
    return f"'{name}'" if name.isalpha() and name.islower() and len(name) <= _SHORT_WORD else name


def _choice(record: Record, names: dict[str, str]) -> str:
    """It follows 'The data'."""
    plausible = [each for each in record["mechanisms"] if each["plausible"]]
    size = plausible[0]["parameters"]
    tied = [names[each["name"]] for each in plausible if each["parameters"] <= size]
    larger = listed([names[each["name"]] for each in plausible if each["parameters"] > size], _MOST_NAMED, "or")
    if len(tied) > 1:
        rest = f" Nor do they rule out {larger}, with more parameters." * bool(larger)
        fewest = min(each["parameters"] for each in plausible)
        simplest = [names[each["name"]] for each in plausible if each["parameters"] == fewest]
        rest += f" The fewest parameters are in {listed(simplest, _MOST_NAMED)}." * (fewest < size)
        return f"do not decide between {listed(tied, _MOST_NAMED)}.{rest}"
    if larger:
        return f"do not call for more than {tied[0]}, though they do not rule out {larger}."
    return f"favour {tied[0]}, and rule out the rest."


def _common_ground(record: Record, names: dict[str, str]) -> Iterator[str]:
    for group in record["indistinguishable"]:
        yield (
            f"No data of this kind could tell {listed([names[each] for each in group], _MOST_NAMED)} apart: each can "
            "reproduce the others' curves. Measure another species, or change another condition."
        )
    if len(record["plausible"]) < 2:
        return
    agreement = record["agreement"]
    ranges = [
        f"{name} at {number(each['low'], 3)} to {number(each['high'], 3)} {each['unit'] or ''}".rstrip()
        for name, each in agreement["values"].items()
    ]
    points = [
        f"are of one kind ({agreement['kind']})" * bool(agreement["kind"]),
        f"have {listed(agreement['steps'], _MOST_NAMED)}" * bool(agreement["steps"]),
        f"put {listed(ranges)}" * bool(ranges),
    ]
    first, *others = record["plausible"]
    adding = sum(first in record["schemes"][name]["contains"] for name in others)
    if is_core := adding == len(others):
        yield f"Every other plausible scheme only adds to {names[first]}, and becomes it if a step is idle or instant."
    elif adding > 1:
        yield f"Of the other {len(others)} plausible schemes, {adding} only add to {names[first]}."
    if any(points):
        yield f"The plausible schemes all {'. They all '.join(filter(None, points))}."
    elif not is_core:
        yield "The plausible schemes have no step and no value in common."


def _cautions(record: Record, names: dict[str, str]) -> Iterator[str]:
    best = record["mechanisms"][0]
    if record["plausible"] and any(finding["code"] == "residual-trend" for finding in best["findings"]):
        yield (
            f"Even {names[best['name']]} leaves a trend in the residuals. The criteria and tests assume independent "
            "noise, so they overstate the differences and lean towards the larger mechanism."
        )
    # In a discovery, those that are far behind are left unfinished on purpose.
    watched = [each for each in record["mechanisms"] if each["plausible"] or "coverage" not in record]
    if stopped := [names[each["name"]] for each in watched if not each["converged"]]:
        yield f"{listed(stopped)} did not converge, and may deserve a better place."
    alike = {name for group in record.get("indistinguishable", ()) for name in group[1:]}
    if len(distinct := [names[each] for each in record["plausible"] if each not in alike]) > 1:
        which = listed(distinct, _MOST_NAMED) if alike else "them"
        saving = " (--save writes them as files)" * ("coverage" in record)
        yield f"To find the run that would best tell {which} apart, give them and the data to kinsym design{saving}."
