"""What is said of a fit, the same on the terminal, in a notebook and in the report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from kinsym.base.text import counted, listed, number, rounded
from kinsym.report.record import Record, fitted_in, quoted_error

_INTERVALS = {kind: f"95 % interval ({kind})" for kind in ("profile", "bootstrap", "robust")}
_MOST_NOISES = 6
_MOST_VALUES = 8  # of another optimum
_NOISES = {
    "white": "Gaussian",
    "proportional": "a floor of {floor} and {share} of the fitted value",
    "poisson": "that of counts (Poisson)",
    "correlated": "correlated by {correlation} from one reading to the next",
    "robust": "heavy-tailed (Student's t, 4 degrees of freedom)",
    "flicker": "white, but for a gain of ± {gain} and an offset of ± {offset} in each spectrum",
    "lognormal": "log-normal",
    "laplace": "Laplace's",
    "loglaplace": "Laplace's in the logarithm",
}

_ORIGINS = {
    "given": "the starts that were given, and guesses for any others",
    "guess": "a guess from the data's scales",
    "drawn": "a point drawn from the data's scales, chosen because it leads to the search's optimum",
    "displaced": "the search's optimum with its values put off, for no drawn point served",
}

_MOST_FIXED = 60  # beyond which they would bury the fitted values
_MOST_RUNS_LISTED = 12


class Row(NamedTuple):
    name: str
    value: str
    error: str
    share: str  # the error as a percentage
    interval: str
    unit: str


def title(summary: Record) -> str:
    mechanism = PurePath((summary.get("mechanism") or {}).get("source", "<text>")).name
    files = dict.fromkeys(source["name"] for source in summary.get("sources") or [])
    names = [PurePath(path).name for path in files]
    data = listed([name for name in names if name.endswith(".toml")] or names, 3)
    return f"{'The mechanism' if mechanism == '<text>' else mechanism} fitted to {data or 'the data'}"


def verdict(summary: Record) -> str:
    steps = summary.get("iterations", len(summary.get("history") or [0]) - 1)
    words = ("step", "steps") if summary["method"] == "sbe" else ("iteration", "iterations")
    taken = f", {counted(steps, *words)}" if steps else ""
    if (summary.get("sbe") or {}).get("joint"):
        taken = ", as one joint fit"
    return f"{'Converged' if summary['converged'] else 'NOT converged'} ({summary['method']}{taken})."


def interval_heading(summary: Record) -> str:
    return _INTERVALS.get(summary.get("intervals", ""), "95 % interval")


def error_heading(summary: Record) -> str:
    return "Robust error" if summary.get("intervals") == "robust" else "Std. error"


def fitted_rows(summary: Record) -> list[Row]:
    return [_row(name, entry, summary) for name, entry in fitted_in(summary).items()]


def derived_rows(summary: Record) -> list[Row]:
    """Those that depend on something fitted."""
    derived = summary.get("derived") or {}
    return [_row(name, entry, summary) for name, entry in derived.items() if not _is_exact(entry, summary)]


def lifetime_rows(summary: Record) -> list[Row]:
    """Only of a fit with a response, whose users think in lifetimes."""
    lifetimes = summary.get("lifetimes") if summary.get("has_response") else None
    return [_row(name, entry, summary) for name, entry in (lifetimes or {}).items()]


def fixed_values(summary: Record) -> list[tuple[str, str]]:
    fixed = {name: entry for name, entry in summary["parameters"].items() if not entry.get("fitted", True)}
    exact = {name: entry for name, entry in (summary.get("derived") or {}).items() if _is_exact(entry, summary)}
    groups: dict[str, dict[str, Record]] = {}
    for name, entry in (fixed | exact).items():
        groups.setdefault(name.partition("@")[0], {})[name] = entry
    shown = {
        name: (name, with_unit(number(each["value"], 10 if name in fixed else 6), each))
        for name, each in (fixed | exact).items()
    }
    most_runs = 1 if len(shown) > _MOST_FIXED else _MOST_RUNS_LISTED
    for name, group in groups.items():
        if len(group) > most_runs:  # as the wells of a plate are
            shown = {key: pair for key, pair in shown.items() if key not in group} | {name: (name, _span(group))}
    pairs = list(shown.values())
    if len(pairs) > _MOST_FIXED:
        pairs[_MOST_FIXED - 1 :] = [(f"{len(pairs) - _MOST_FIXED + 1} more", "as the table of parameters lists them")]
    return pairs


def _span(group: dict[str, Record]) -> str:
    values = sorted({entry["value"] for entry in group.values()} - {None}) or [None]
    last = with_unit(number(values[-1]), next(iter(group.values())))
    if len(values) == 1:
        return f"{last} in {len(group)} runs"
    return f"{number(values[0])} to {last} ({len(values)} values in {len(group)} runs)"


def with_unit(value: str, entry: Record) -> str:
    return f"{value} {entry.get('unit') or ''}".rstrip()


def statistics(summary: Record) -> list[str]:
    """Sentences on the sum of squares, the weights, the correlations, the search and the method."""
    parts = (_goodness, _noise, _weights, _units, _spectra, _lifetimes, _correlations, _search, _start, _bootstrap)
    warnings = {finding["message"] for finding in summary.get("findings") or []}  # these are shown as findings
    remarks = [remark for remark in summary.get("remarks") or [] if remark not in warnings]
    return [*remarks, *(sentence for part in parts for sentence in part(summary))]


def reading_notes(summary: Record) -> list[tuple[str, str]]:
    """The files and what is noted of them. Files that were read alike go together."""
    alike: dict[str, list[str]] = {}
    for source in summary.get("sources") or []:
        if source.get("notes"):
            alike.setdefault(" ".join(source["notes"]), []).append(source["name"])
    return [(listed(list(dict.fromkeys(names)), 3), notes) for notes, names in alike.items()]


def _is_exact(entry: Record, summary: Record) -> bool:
    return entry.get("error") == 0 and summary["ssq"] != 0


def _row(name: str, entry: Record, summary: Record) -> Row:
    value = entry["value"]
    error = quoted_error(summary, entry)
    unit = entry.get("unit") or ""
    interval = _interval(entry.get("interval") or [None, None], value, error)
    if error is None:
        codes = [finding["code"] for finding in summary.get("findings") or []]
        lacking = "not determined" if "unidentifiable" in codes else "unknown"
        return Row(name, rounded(value, value, None), lacking, "", interval, unit)
    share = 100 * error / abs(value) if value else math.inf
    percent = "" if not 0.01 <= share < 1000 else f"{share:.0f} %" if share >= 10 else f"{share:.2g} %"
    return Row(name, rounded(value, value, error), f"± {rounded(error, value, error)}", percent, interval, unit)


def _interval(limits: Sequence[float | None], value: float | None, error: float | None) -> str:
    low, high = (None if limit is None else rounded(limit, value, error) for limit in limits)
    return f"{low} to {high}" if low and high else f"{low} or more" if low else f"{high} or less" if high else ""


def _goodness(summary: Record) -> Iterator[str]:
    ssq = summary["ssq"]
    dof = summary["dof"]
    weighted = summary.get("weighted")
    freedom = counted(dof, "degree of freedom", "degrees of freedom")
    name = "Weighted sum of squares" if weighted else "Sum of squares"
    sentence = f"{name} {number(ssq)} from {counted(summary['n'], 'point')}, {freedom}"
    if dof <= 0 or ssq is None or ssq < 0:
        yield f"{sentence}."
    elif weighted:
        yield f"{sentence}; the scatter is {number(math.sqrt(ssq / dof), 3)} times sigma."
    else:
        yield f"{sentence}; residual s.d. {number(math.sqrt(ssq / dof), 3)}."
    if dof <= 0 and not summary.get("absolute_sigma"):
        yield "No degrees of freedom are left, so the errors cannot be found from the scatter."


def _noise(summary: Record) -> Iterator[str]:
    groups = summary.get("noise") or []
    for group in groups[:_MOST_NOISES]:
        sizes = {key: number(group.get(key) or 0, 3) for key in ("correlation", "offset")}
        sizes["gain"] = f"{number(100 * (group.get('gain') or 0), 2)} %"
        sizes["floor"] = " / ".join(number(each, 2) for each in group.get("floor") or [])
        sizes["share"] = " / ".join(number(100 * (each or 0), 2) for each in group.get("share") or []) + " %"
        details = [_NOISES.get(group["model"], "{model}").format(model=group["model"], **sizes)]
        if group.get("stated"):
            details.append("as its noise line says")
        elif group.get("scale") and group["model"] != "flicker":
            details.append(f"of scale {number(group['scale'], 3)}")
        if group.get("limits"):
            details.append("and readings beyond a limit count by the chance of lying there")
        if group["model"] != "white" or group.get("stated") or group.get("limits"):
            yield f"The noise of {listed(group['columns'], 6)} is {', '.join(details)}."


def _weights(summary: Record) -> Iterator[str]:
    own = [
        each
        for each in summary.get("noise") or []
        if each["model"] in ("proportional", "poisson") or each.get("stated") or each.get("scale")
    ]
    if isinstance(estimated := summary.get("sigma"), dict):
        each = listed([f"{name} {number(value, 3)}" for name, value in estimated.items()], 30)
        yield f"Sigma was estimated from the residuals: {each or 'one for each wavelength'}."
    elif summary.get("absolute_sigma"):
        yield "Sigma was taken as the true deviation: the errors do not depend on the scatter."
    elif summary.get("weighted") and not own:
        yield "Sigma was only a weight: the errors follow the scatter. If it is the true deviation, use absolute_sigma."


def _units(summary: Record) -> Iterator[str]:
    unit = summary.get("time_unit")
    if unit:
        yield f"The unit of time is {unit}."
    elif not summary.get("timeless"):
        yield "The data state no unit of time; the constants are in their own."


def _spectra(summary: Record) -> Iterator[str]:
    mixtures = [(tuple(each["species"]), each["channels"]) for each in summary.get("mixtures") or []]
    for species, channels in dict.fromkeys(mixtures):
        sets = mixtures.count((species, channels))
        repeats = f", in each of {sets} sets of experiments" if sets > 1 else ""
        yield f"The spectra are mixtures of {listed(species, 12)} at {counted(channels, 'wavelength')}{repeats}."


def _lifetimes(summary: Record) -> Iterator[str]:
    if not lifetime_rows(summary):
        return
    for name, entry in summary["lifetimes"].items():
        if entry.get("period"):
            period = with_unit(number(entry["period"], 4), entry)
            yield f"The rate of {name} is complex: it is that of an oscillation with a period of {period}."
    if any((entry["value"] or 0) < 0 for entry in summary["lifetimes"].values()):
        yield "A negative lifetime is that of a growth."


def _correlations(summary: Record) -> Iterator[str]:
    pairs = summary.get("strong_correlations") or []
    shown = [f"{' with '.join(pair['names'])} ({_coefficient(pair['value'])})" for pair in pairs[:6]]
    if shown:
        yield f"Strongly correlated: {', '.join(shown)}{', and others' * (len(pairs) > len(shown))}."


def _coefficient(value: float) -> str:
    return f"{value:+.{3 if abs(value) < 0.9995 else 5}f}"


def _bootstrap(summary: Record) -> Iterator[str]:
    if drawn := summary.get("bootstrap"):
        failed = f", of which {drawn['failed']} could not be fitted" * bool(drawn["failed"])
        yield f"The intervals come from {counted(drawn['samples'], 'bootstrap sample')}{failed}."


def _search(summary: Record) -> Iterator[str]:
    if not (search := summary.get("search")):
        return
    share = f"{search['reached_best']} of {counted(search['starts'], 'start')}"
    if summary.get("start"):
        yield f"A search by gauss-newton reached its best optimum from {share}."
    else:
        yield f"{share} reached this optimum."
    others = search.get("other_optima") or []
    for other in others[:3]:
        yield f"Another optimum has a sum of squares of {number(other['ssq'])}: {_telling(other, summary)}."
    if len(others) > 3:
        yield f"The JSON lists {len(others) - 3} more."


def _telling(optimum: Record, summary: Record) -> str:
    """Of many values, those that differ from the reported ones, the furthest first."""
    values = optimum["parameters"]
    if len(values) > _MOST_VALUES:
        reported = {name: summary["parameters"].get(name, {}).get("value") or 0.0 for name in values}
        gaps = {
            name: abs(value - reported[name]) / (abs(value) + abs(reported[name]))
            for name, value in values.items()
            if value is not None and number(value, 4) != number(reported[name], 4)
        }
        values = {name: values[name] for name in sorted(gaps, key=lambda name: -gaps[name])} or values
    return listed([f"{name} = {number(value, 4)}" for name, value in values.items()], _MOST_VALUES)


def _start(summary: Record) -> Iterator[str]:
    if not (start := summary.get("start")):
        return
    values = listed([f"{name} = {number(value, 3)}" for name, value in start["parameters"].items()], 8)
    tried = f" It was run from {start['attempts']} starts, and this did best." * (start["attempts"] > 1)
    yield f"{summary['method']} began at {values}: {_ORIGINS.get(start['origin'], start['origin'])}.{tried}"
