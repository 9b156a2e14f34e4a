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
_LARGER = 1.1  # a ratio of errors that is worth saying
_WHOLE = 0.995  # of a value: a larger error rounds to 100 %, and gets no percentage
_NO_GAIN = 0.99  # the error after, as a share of that now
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
_ROBUST_LEADS = (
    "Every fit in hand quotes robust errors. The leads hold only for independent readings with the stated noise, so "
    "they may be far too large."
)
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
        start = stated(record, runs[0]["conditions"])
        time = f"t ({record['time_unit']})" if record["time_unit"] else "t"
        blocks = [
            f"Use {start}. " * bool(start) + f"Read {measured} at {time} = {listed(_times(runs[0]), MOST_READINGS)}."
        ]
    else:
        rows = [["run", *headings, f"read {measured} at {with_unit(record, 'time')}"]]
        for place, run in enumerate(runs, 1):
            rows.append([str(place), *(number(run["conditions"][name]) for name in names), ", ".join(_times(run))])
        blocks = [Rows(rows, ">" * (1 + len(names)) + "<")]
    return blocks + [f"Keep {stated(record, record['held'])}."] * bool(record["held"])


def _times(run: Record) -> list[str]:
    groups = [(time, len(list(same))) for time, same in itertools.groupby(run["times"])]
    return [number(time, 8) + f" (×{count})" * (count > 1) for time, count in groups]


def stated(record: Record, values: Record) -> str:
    pairs = [f"{name} = {number(value)} {record['units'].get(name, '')}".rstrip() for name, value in values.items()]
    return listed(pairs, 12)


def _noise_sentence(record: Record) -> str:
    if not record["knows_noise"]:
        follows = (
            "The leads go as its inverse square" if record["criterion"] == "T" else "The errors are in proportion to it"
        )
        size = _noise_size(next(iter(record["noise"].values())))
        return (
            f"No noise was given, so these figures suppose a deviation of {size} in each reading. "
            f"{follows}. Give your own with noise."
        )
    truths: dict[str, list[str]] = {}  # each has the noise that its own fit shows
    for truth, noise in {pair["truth"]: pair["noise"] for pair in record.get("pairs", ())}.items():
        truths.setdefault(_noise_words(record, noise), []).append(truth)
    if len(truths) < 2:
        return f"The noise of {_noise_words(record, record['noise'])}."
    return " ".join(f"If {listed(names, 8, 'or')} is true, the noise of {words}." for words, names in truths.items())


def _noise_words(record: Record, noise: Record) -> str:
    by_size: dict[str, list[str]] = {}
    for name, each in noise.items():
        unit = record["units"].get(name) or record["units"].get(f"[{name}]0")
        by_size.setdefault(_noise_size(each), []).append(f"{name} ({unit})" if unit else name)
    return "; that of ".join(f"{listed(names)} is {size}" for size, names in by_size.items())


def _noise_size(noise: Record) -> str:
    if noise["deviation"] is None:
        return "as its noise line says" if noise["source"] == "mechanism" else "as in the data"
    factor = number(noise["root"], 2)
    parts = {
        "deviation": number(noise["deviation"], 2),
        "root": f"{factor} times " * (factor != "1") + "the square root of the signal",
        "share": f"{number(100 * noise['share'], 2)} % of the signal",
    }
    present = [words for key, words in parts.items() if noise[key]]
    words = present[0] if len(present) == 1 else f"made of {listed(present)}, added in quadrature"
    return words + " (from the data)" * (noise["source"] == "data")


def _misfit_in_noise(record: Record) -> list[str]:
    """Only if every mechanism misfits: a rival's trend is just what tells against it."""
    trends = [each["mechanisms"] for each in record["findings"] if each["code"] == "residual-trend"]
    is_everywhere = len({name for names in trends for name in names}) == len(record["mechanisms"])
    if not (is_everywhere and any(each["source"] == "data" for each in record["noise"].values())):
        return []
    return ["The fit leaves a trend, so that noise may be mostly misfit. Check the mechanism first, or give noise."]


def finding_blocks(record: Record) -> list[Block]:
    are_rivals = record["criterion"] == "T"
    blocks: list[Block] = []
    for each in record["findings"]:
        owners = f" ({listed(each['mechanisms'], 8)})" * are_rivals
        blocks.append(f"{each['code']}{owners}: {each['message']}")
    return blocks


def _error_of(entry: Record) -> float | None:
    return entry.get("error_at_quoted_noise", entry["error"])


def _lead_of(pair: Record) -> float:
    return float(pair["lead_at_quoted_noise" if pair["lead"] is None else "lead"])


def error_blocks(record: Record) -> list[Block]:
    estimates = record["estimates"]
    headings = {}
    ratio = max((each["error_of_fit"] or 0.0) / (each["error_now"] or math.inf) for each in estimates.values())
    if ratio > _LARGER:
        headings["error_of_fit"] = "robust error now" if record["robust"] else "the fit's error"
    if record["runs_in_hand"] or any(each["error_now"] is not None for each in estimates.values()):
        headings["error_now"] = "error now"
    rows = [["", "value", *headings.values(), "error after", ""]]
    for name, each in sorted(estimates.items(), key=lambda pair: not pair[1]["target"]):
        error = _error_of(each)
        share = (
            f"{number(100 * error / abs(each['value']), 2)} %" if error and error < _WHOLE * abs(each["value"]) else ""
        )
        errors = [*(each[key] for key in headings), error]
        shown = ["not determined" if each is None else f"± {number(each, 2)}" for each in errors]
        rows.append([with_unit(record, name), number(each["value"], 4), *shown, share])
    blocks: list[Block] = [Rows(rows, "<" + ">" * (len(rows[0]) - 1))]
    if ratio > _LARGER:
        blocks.append(
            "'Error now' and 'error after' hold only for independent readings with the stated noise. The fit quotes "
            f"errors up to {number(ratio, 2)} times as large, and so may the next one."
        )
    return [*blocks, " ".join([_noise_sentence(record), *_misfit_in_noise(record)]), *_shortcomings(record)]


def _shortcomings(record: Record) -> Iterator[str]:
    if record["undetermined"]:
        yield nothing_determines(record["undetermined"], record["measured"], record["remedies"])
    targets = {name: each for name, each in record["estimates"].items() if each["target"] and _error_of(each)}
    errors = {name: _error_of(each) or 0.0 for name, each in targets.items()}
    remedy = "Take more readings, or widen the ranges (times, vary)."
    if _wants_more_runs(record):
        remedy = "Plan more runs, under different conditions (new_runs)."
    if targets and all(errors[name] > _NO_GAIN * (each["error_now"] or math.inf) for name, each in targets.items()):
        yield f"Even this plan adds next to nothing to what is known of {listed(list(targets))}. {remedy}"
    elif loose := [name for name, each in targets.items() if errors[name] > abs(each["value"]) / 2]:
        yield f"Even this plan leaves {listed(loose)} so loose that a standard error is only a rough guide. {remedy}"


def _wants_more_runs(record: Record) -> bool:
    return bool(record["efficiency"] < _MORE_RUNS_HELP * record["efficiency_of_times"])


def rival_blocks(record: Record) -> list[Block]:
    has_data = record["runs_in_hand"] > 0
    rows = [["if the truth is", "it leads", *["now by"] * has_data, "then by", "needed", "rules it out"]]
    for pair in record["pairs"]:
        leads = [pair["lead_now"]] * has_data + [_lead_of(pair), pair["needed"]]
        shown = [f"{round(each, 1) + 0.0:.1f}" if abs(each) < 100 else number(float(f"{each:.3g}")) for each in leads]
        rows.append([pair["truth"], pair["rival"], *shown, pair["ruled_out"]])
    key = f"A lead is in chi-square, with the rival fitted again to all the readings. {_noise_sentence(record)}"
    table = Rows(rows, "<<" + ">" * (len(rows[0]) - 3) + "<")
    cautions = [*_misfit_in_noise(record), *[_ROBUST_LEADS] * record["robust"]]
    return [*_verdicts(record), *record["doubts"], table, " ".join([key, *cautions])]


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
    return _lead_of(pair) - pair["lead_now"]


def check_blocks(record: Record) -> list[Block]:
    overall, of_times = _at_least(record["efficiency"]), _at_least(record["efficiency_of_times"])
    ranges = [f"{name} from {number(low)} to {number(high)}" for name, (low, high) in _ranges(record).items()]
    readings = counted(sum(len(run["times"]) for run in record["runs"]), "reading")
    words = (
        f"By the equivalence theorem, its {record['criterion']}-efficiency is at least {overall} of the best that "
        f"{readings} could do, split in any way, with {listed(ranges, 12)}."
    )
    if _wants_more_runs(record):
        words += f" At its own conditions it is at least {of_times}, so more runs (new_runs) may do better."
    basis = "fitted to the data in hand" if record["runs_in_hand"] else "given"
    return [words, f"It is best for the values {basis}. If they are far off, so is the plan.", *record["remarks"]]


def _at_least(share: float) -> str:
    """Rounded down, to a tenth of a per cent or else to its first digit."""
    steps = 10 ** max(3, -math.floor(math.log10(max(share, 1e-6))))
    return f"{100 * math.floor(steps * share + 1e-6) / steps:g} %"


def _ranges(record: Record) -> Record:
    ranges = ({"time": record["time_range"]} if record["time_range"] else {}) | record["ranges"]
    return {with_unit(record, name): ends for name, ends in ranges.items()}
