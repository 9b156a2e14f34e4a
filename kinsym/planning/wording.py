"""A design's record in words and tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from kinsym.base.text import counted, listed, number
from kinsym.planning.constants import nothing_determines
from kinsym.planning.record import NOTHING
from kinsym.planning.request import MOST_READINGS
from kinsym.report.answer import Block, Rows
from kinsym.report.record import Record

_MORE_RUNS_HELP = 0.9  # the overall efficiency, as a share of that of the times
_ALREADY = "The data in hand already rule out {}."
_NEVER = (
    "No run in these ranges can tell {}: at these values, one follows whatever the other does. Measure something "
    "else (only), or change another condition (vary). If one only adds an idle step, plan for that step's constant."
)
_TOO_FEW = (
    "With so few readings, no run in these ranges can be expected to tell {}. Take more, lower the noise, or widen "
    "the ranges."
)
_NOT_THIS = "This plan is not expected to tell {}. Take more readings, widen the ranges, or plan for fewer mechanisms."
_MIMIC = "A mechanism that can follow the truth is never ruled out. So the plan will not rule out {}."


def title_of(record: Record) -> str:
    if not record["runs"]:
        return f"No run can tell {listed(record['mechanisms'])} apart"
    runs = "series" if record["series"] else "run" if len(record["runs"]) == 1 else f"{len(record['runs'])} runs"
    if record["criterion"] == "T":
        return f"The {runs} that would best tell {listed(record['mechanisms'])} apart"
    targets = [name for name, each in record["estimates"].items() if each["target"]]
    possible = [name for name in targets if name not in record["undetermined"]]
    return f"The {runs} that would best determine {listed(possible) or 'what can be of ' + listed(targets)}"


def with_unit(record: Record, name: str) -> str:
    unit = record["time_unit"] if name == "time" else record["units"].get(name)
    return f"{name} ({unit})" if unit else name


def plan_blocks(record: Record) -> list[Block]:
    names = list(record["ranges"])
    headings = [with_unit(record, name) for name in names]
    runs = record["runs"]
    measured = listed(record["measured"])
    if record["series"]:
        (at,) = runs[0]["times"]
        when = "at its steady state" if at is None else f"at t = {number(at)} {record['time_unit'] or ''}".rstrip()
        groups = itertools.groupby([number(run["conditions"][name]) for name in names] for run in runs)
        rows = [[*headings, "repeats"], *([*row, str(len(list(same)))] for row, same in groups)]
        blocks: list[Block] = [f"Read {measured} in each of these, {when}.", Rows(rows, ">" * len(rows[0]))]
    elif len(runs) == 1:
        start = _stated(record, runs[0]["conditions"])
        time = f"t ({record['time_unit']})" if record["time_unit"] else "t"
        blocks = [
            f"Use {start}. " * bool(start) + f"Read {measured} at {time} = {listed(_times(runs[0]), MOST_READINGS)}."
        ]
    else:
        rows = [["run", *headings, f"read {measured} at {with_unit(record, 'time')}"]]
        for place, run in enumerate(runs, 1):
            rows.append([str(place), *(number(run["conditions"][name]) for name in names), ", ".join(_times(run))])
        blocks = [Rows(rows, ">" * (1 + len(names)) + "<")]
    return blocks + [f"Keep {_stated(record, record['held'])}."] * bool(record["held"])


def _times(run: Record) -> list[str]:
    groups = [(time, len(list(same))) for time, same in itertools.groupby(run["times"])]
    return [number(time, 8) + f" (×{count})" * (count > 1) for time, count in groups]


def _stated(record: Record, values: Record) -> str:
    pairs = [f"{name} = {number(value)} {record['units'].get(name, '')}".rstrip() for name, value in values.items()]
    return listed(pairs, 12)


def noise_sentence(record: Record) -> str:
    by_words: dict[str, list[str]] = {}
    for name, each in record["noise"].items():
        unit = record["units"].get(name) or record["units"].get(f"[{name}]0")
        by_words.setdefault(each["deviation"], []).append(f"{name} ({unit})" if unit else name)
    if not record["knows_noise"]:
        follows = (
            "The leads go as its inverse square" if record["criterion"] == "T" else "The errors are in proportion to it"
        )
        return (
            f"No noise was given, so these figures suppose a deviation of {next(iter(by_words))} in each reading. "
            f"{follows}. Give your own with noise."
        )
    return (
        f"The noise of a reading is {'; '.join(f'{words} for {listed(names)}' for words, names in by_words.items())}."
    )


def error_of(entry: Record) -> float | None:
    return entry.get("error_at_quoted_noise", entry["error"])


def lead_of(pair: Record) -> float:
    return float(pair["lead_at_quoted_noise" if pair["lead"] is None else "lead"])


def error_blocks(record: Record) -> list[Block]:
    has_data = any(each["error_now"] is not None for each in record["estimates"].values()) or record["runs_in_hand"] > 0
    rows = [["", "value", *["error now"] * has_data, "error after", ""]]
    for name, each in sorted(record["estimates"].items(), key=lambda pair: not pair[1]["target"]):
        error = error_of(each)
        share = f"{number(100 * error / abs(each['value']), 2)} %" if error and error < abs(each["value"]) else ""
        errors = [each["error_now"]] * has_data + [error]
        shown = ["not determined" if each is None else f"± {number(each, 2)}" for each in errors]
        rows.append([with_unit(record, name), number(each["value"], 4), *shown, share])
    blocks: list[Block] = [Rows(rows, "<" + ">" * (len(rows[0]) - 1)), noise_sentence(record)]
    if record["undetermined"]:
        blocks.append(nothing_determines(record["undetermined"], record["measured"], record["remedies"]))
    targets = {name: each for name, each in record["estimates"].items() if each["target"]}
    if loose := [name for name, each in targets.items() if (error_of(each) or 0.0) > abs(each["value"]) / 2]:
        blocks.append(
            f"Even this plan leaves {listed(loose)} so loose that a standard error is only a rough guide. Take more "
            "readings, or widen the ranges."
        )
    return blocks


def rival_blocks(record: Record) -> list[Block]:
    has_data = record["runs_in_hand"] > 0
    rows = [["if the truth is", "it leads", *["now by"] * has_data, "then by", "needed", "rules it out"]]
    for pair in record["pairs"]:
        leads = [pair["lead_now"]] * has_data + [lead_of(pair), pair["needed"]]
        shown = [f"{round(each, 1) + 0.0:.1f}" if abs(each) < 100 else number(float(f"{each:.3g}")) for each in leads]
        rows.append([pair["truth"], pair["rival"], *shown, pair["ruled_out"]])
    key = f"A lead is in chi-square, with the rival fitted again to all the readings. {noise_sentence(record)}"
    return [*_verdicts(record), Rows(rows, "<<" + ">" * (len(rows[0]) - 3) + "<"), key]


def _verdicts(record: Record) -> Iterator[str]:
    by_names: dict[frozenset[str], list[Record]] = {}
    for pair in record["pairs"]:
        by_names.setdefault(frozenset((pair["truth"], pair["rival"])), []).append(pair)
    if all(pair["ruled_out"] == "yes" for pair in record["pairs"]):
        yield "Whichever is true, the plan should rule out the " + (
            "other." if len(by_names) == 1 else "others in the table."
        )
    shortfalls: dict[str, list[str]] = {}
    for sentence, subject in filter(None, map(_shortfall, by_names.values())):
        shortfalls.setdefault(sentence, []).append(subject)
    yield from (sentence.format(listed(subjects, 12, "or")) for sentence, subjects in shortfalls.items())


def _shortfall(pairs: list[Record]) -> tuple[str, str] | None:
    """A sentence and its subject, for two mechanisms that are each taken as the truth in turn."""
    both = f"{pairs[0]['truth']} from {pairs[0]['rival']}"
    most = [math.inf if pair["most_lead"] is None else pair["most_lead"] - pair["lead_now"] for pair in pairs]
    lacking = [pair["needed"] - pair["lead_now"] for pair in pairs]
    for pair in (each for each in pairs if each["lead_now"] > each["needed"]):
        return _ALREADY, f"{pair['rival']} beside {pair['truth']}"
    if max(most) < NOTHING:
        return _NEVER, both
    if (factor := min(gap / max(rise, NOTHING) for gap, rise in zip(lacking, most, strict=True))) > 1:
        return _TOO_FEW, f"{both} (at least {math.ceil(factor)} times as many)"
    if all(pair["ruled_out"] == "no" for pair in pairs):
        return _NOT_THIS, both
    for pair in (each for each in pairs if _rise(each) < 1):
        return _MIMIC, f"{pair['rival']} if {pair['truth']} is true"
    return None


def _rise(pair: Record) -> float:
    return lead_of(pair) - pair["lead_now"]


def check_blocks(record: Record) -> list[Block]:
    overall, of_times = (
        f"{math.floor(1000 * record[key] + 1e-6) / 10:g} %" for key in ("efficiency", "efficiency_of_times")
    )
    ranges = [f"{name} from {number(low)} to {number(high)}" for name, (low, high) in _ranges(record).items()]
    readings = counted(sum(len(run["times"]) for run in record["runs"]), "reading")
    words = (
        f"By the equivalence theorem, its {record['criterion']}-efficiency is at least {overall} of the best that "
        f"{readings} could do, split in any way, with {listed(ranges, 12)}."
    )
    if record["efficiency"] < _MORE_RUNS_HELP * record["efficiency_of_times"]:
        words += f" At its own conditions it is at least {of_times}, so more runs (new_runs) may do better."
    basis = "fitted to the data in hand" if record["runs_in_hand"] else "given"
    return [words, f"It is best for the values {basis}. If they are far off, so is the plan.", *record["remarks"]]


def _ranges(record: Record) -> Record:
    ranges = ({"time": record["time_range"]} if record["time_range"] else {}) | record["ranges"]
    return {with_unit(record, name): ends for name, ends in ranges.items()}
