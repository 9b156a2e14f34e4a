"""What a column's heading says, whatever the mechanism."""

from __future__ import annotations

import math
import re
from functools import lru_cache

from kinsym.base.decoding import plain_typography
from kinsym.base.units import unit_named
from kinsym.base.units.spelling import FROM_SUPERSCRIPT
from kinsym.data.units import time_unit_in, time_unit_named

_FULL_WIDTH = str.maketrans("（）［］／", "()[]/")  # as an East Asian keyboard types them
_UNIT_FORMS = (
    re.compile(r"(.*?\S)[\s,/]*\(([^()]*)\)"),
    re.compile(r"(.*?\S)[\s,/]*\[([^\[\]]*)\]"),
    re.compile(r"(.*?\S)(?:\s*/\s*|,\s*|\s+in\s+)(\S.*)"),
)
# IUPAC's '10³ [B] / M' heads numbers that are a thousand times the concentration.
_TEN = r"10(?P<power>\^\(?[-+]?\d{1,2}\)?|-\d{1,2}|[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]{1,2})"
_SCALE_FIRST = re.compile(rf"{_TEN} *(?:[×*·]|x )? *(?P<name>[^\W\d].*|\[.+)")
_IN_FULL = r"1(?P<zeros>0+)|0\.(?P<decimals>0*)1|(?:1[eE]|10(?=[1-9]))(?P<run_on>[-+]?\d{1,2})"  # 1000, 1e3 or 103
_SCALE_LAST = re.compile(rf"(?P<name>.+?) *(?:[×*·]| [xX]|(?<=^t)x|(?<=ime)x) *(?:{_TEN}|{_IN_FULL})")
_TIME_SCALE_FIRST = re.compile(rf"(?:{_IN_FULL}) *(?:[×*·]|x )? *(?P<name>[^\W\d].*)")
_TIME_FACTOR = re.compile(r"(?P<name>.+?) *(?P<sign>[×*·/÷]| [xX]) *(?P<factor>[0-9][-+0-9.,^eE⁻⁰¹²³⁴⁵⁶⁷⁸⁹]*)")
_NESTED_UNIT = re.compile(r"([^()]*?\S)[\s,/]*\(([^()]*\([^()]*\)[^()]*)\)")
_TIME = re.compile(
    r"(?:(?:elapsed|reaction|relative|rel\.?|run|sampling|incubation|irradiation|delay|kinetic|date"
    r"|avg\.?|average|measurement|meas\.?|read(?:ing)?|experiment)[\s_/.-]*)?"
    r"(?:times?(?:[\s_]?(?:stamp|points?|elapsed|delay))?|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間)"
    r"|elapsed|delay|duration",
    re.IGNORECASE,
)
_CLOCK_FORMAT = re.compile(r"(?:h+:)?m+:s+(?:\.\w+)?|h+:m+", re.IGNORECASE)
_AXIS = re.compile(
    r"(?:wave[\s_]?(?:lengths?|numbers?)|wellenlänge|longueur d'onde|длина волны|raman shift|wl|nanometers"
    r"|nm|1/cm|cm\^?-1|λ|lambda(?=.*nm))(?:(?![^\W\d_])|(?=cm|nm)).*",
    re.IGNORECASE,
)
_AXIS_UNIT = r"nm|[µμu]m|cm\^?-1|cm⁻¹|1/cm|eV|ppm"
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})[\s_]*[(\[]?([^\W\d_]+\.?|{_AXIS_UNIT})?[)\]]?")
_LABELLED_WAVELENGTH = re.compile(
    r"(?:A|Abs\.?|Absorbance|OD|X|WL|Wavelength|λ)[\s_@=:(\[<]*(?:at )?(\d{3,4}(?:\.\d+)?)[\s_]*(?:nm)?[)\]>]?",
    re.IGNORECASE,
)
_DEVIATION = re.compile(
    r"(.+?)[\s_.-]+\(?(?:sd|std|stdev|std\.? ?dev\.?|sigma|σ|err|error|se|sem)\)?"
    r"|(?:sd|std|stdev|sigma|σ|err)(?:[\s_]+(.+)|\((.+)\))",
    re.IGNORECASE,
)
_BARE_DEVIATION = re.compile(r"sd|s\.d\.|std|std\.? ?dev\.?|standard deviation|sigma|σ|err|error", re.IGNORECASE)
_COUNTER = re.compile(
    r"(?:(?:kinetic |data )?(?:index|row|point|cycle|read(?:ing)?|iteration|repeat|measurement|chan(?:nel)?|ch|bin)s?"
    r"[ _]?(?:no|nr|number|#)?|no|nr|#|unnamed: 0)\.?",
    re.IGNORECASE,
)
INITIAL = re.compile(r"\[(.+)\]\s*(?:_?0|₀|_\{0\}|\(0\))")
_UNNAMED = re.compile(r"column \d+")


def unnamed(position: int) -> str:
    """The name of a column without a heading, counted from 0."""
    return f"column {position + 1}"


def is_unnamed(heading: str) -> bool:
    return bool(_UNNAMED.fullmatch(heading))


@lru_cache(maxsize=4096)
def name_and_unit(heading: str) -> tuple[str, str | None]:
    """'A (mM)', 'A [mM]', 'A / mM' and 'A, mM' are all ('A', 'mM')."""
    if len(heading) < 200:
        if (narrow := heading.translate(_FULL_WIDTH)) != heading and name_and_unit(narrow)[1]:
            return name_and_unit(narrow)
        if (found := _NESTED_UNIT.fullmatch(heading)) and unit_named(found[2]):
            return found[1], found[2]
        for form in _UNIT_FORMS:
            if found := form.fullmatch(heading):
                return _without_scale(found[1], found[2].strip() or None, "/" in heading[found.end(1) : found.start(2)])
    return heading, None


def _without_scale(name: str, unit: str | None, is_quotient: bool) -> tuple[str, str | None]:
    """'t × 10³ (s)' is written for both thousands and thousandths, so it gets a unit that nothing is converted from."""
    if not unit or not any(map(str.isdigit, name)) or not unit_named(unit):
        return name, unit
    plain = plain_typography(name)
    found = _SCALE_FIRST.fullmatch(plain) or _SCALE_LAST.fullmatch(plain)
    if not found and (first := _TIME_SCALE_FIRST.fullmatch(plain)) and _is_time(first["name"]):
        found = first  # before any other name, a number is part of a label, as in '100 uM A'
    if not found:
        other = _TIME_FACTOR.fullmatch(plain)
        if other and _is_time(other["name"]):
            return other["name"], f"{unit} {'÷' if other['sign'] in '/÷' else '×'} {other['factor']}"
        return name, unit
    power = _power_of_ten(found.groupdict())
    is_clear = is_quotient or found.re is not _SCALE_LAST
    return found["name"], f"10^{-power} {unit}" if is_clear else f"{unit} × 10^{power}"


def _power_of_ten(parts: dict[str, str | None]) -> int:
    if written := parts.get("power") or parts.get("run_on"):
        return int(written.strip("^()").translate(FROM_SUPERSCRIPT))
    return len(zeros) if (zeros := parts["zeros"]) else -1 - len(parts["decimals"] or "")


def _is_time(name: str) -> bool:
    return name == "t" or bool(_TIME.fullmatch(name))


@lru_cache(maxsize=4096)
def time_heading(heading: str) -> tuple[int, str | None]:
    """How surely a heading names time (0 not at all, to 3), and the unit that it gives."""
    if heading.replace(".", "").isdigit():
        return 0, None
    rows, *across = re.split(r"\s*[\\/|]\s*", heading[:200], maxsplit=1)
    if across and is_axis(across[0]) and not is_axis(rows):  # a matrix's corner: 'time (s) / wavelength'
        return time_heading(rows)
    if re.match(_TEN, heading) and (scaled := time_unit_in(heading)):
        return 2, scaled
    name, unit = name_and_unit(heading)
    if _TIME.fullmatch(heading):
        return _sureness(heading), None
    if unit is None and (parts := re.fullmatch(r"(.+)[\s_.-]+(\w+\.?)", heading[:200])) and time_unit_named(parts[2]):
        name = parts[1]
        unit = parts[2]
    if unit and _CLOCK_FORMAT.fullmatch(unit):
        return (3 if _TIME.fullmatch(name) or name in ("t", "T") else 2), None
    known = time_unit_in(unit) if _TIME.fullmatch(name) or name in ("t", "T") else time_unit_named(unit)
    scaled_t = name == "t" and time_unit_named(re.split(" [×÷] ", unit or "")[0])
    if _TIME.fullmatch(name) or (name == "t" and (known or scaled_t or not unit)) or (name == "T" and known):
        return _sureness(name), known or unit
    if len(heading) > 2 and time_unit_named(heading) and heading.lower() not in ("std", "second"):
        return 2, time_unit_named(heading)
    return (1, known) if known and (unit or "").islower() and unit != "s" else (0, known)


def _sureness(name: str) -> int:
    return 2 if name.lower() in ("delay", "duration") else 3  # beside 't', these are conditions


def is_axis(heading: str) -> bool:
    """Whether the column holds wavelengths, or their like."""
    return bool(_AXIS.fullmatch(heading)) and not _LABELLED_WAVELENGTH.fullmatch(heading)


def axis_unit(heading: str) -> str | None:
    if re.search(r"(?<![A-Za-z])[nuµμ]M(?![A-Za-z])", heading):  # molar, and no metre
        return None
    spelled = re.sub(r"wave[\s_]?(?:length|number)s?", " ", heading.lower().replace("nanometers", "nm"))
    found = re.search(rf"(?<![a-z])(?:{_AXIS_UNIT})(?![a-z])", spelled)
    return found[0] if found else None


@lru_cache(maxsize=8192)
def quantity(heading: str) -> tuple[float, str | None] | None:
    """The number and unit in a heading such as '420', '420.5 nm' or '10 min'."""
    found = _QUANTITY.fullmatch(heading) if len(heading) < 60 else None
    if not found or not math.isfinite(value := float(found[1].replace(",", "."))):
        return None
    return value, found[2]


def wavelength(heading: str) -> tuple[float, str | None] | None:
    found = quantity(heading)
    return found if found and (found[1] is None or axis_unit(found[1])) else None


def labelled_wavelength(heading: str) -> float | None:
    """420 from 'A420', 'Abs 420 nm' or 'OD420'."""
    found = _LABELLED_WAVELENGTH.fullmatch(heading) or _LABELLED_WAVELENGTH.fullmatch(name_and_unit(heading)[0])
    return float(found[1]) if found else None


def is_absorbance(heading: str) -> bool:
    return name_and_unit(heading)[0].casefold().rstrip(".") in ("absorbance", "abs", "od", "extinktion")


def is_counter(heading: str) -> bool:
    """Whether the column numbers the readings."""
    return bool(_COUNTER.fullmatch(heading))


def is_initial(heading: str) -> bool:
    """As '[G]0' or '[G]0 (mM)', which no mechanism is needed to recognise."""
    return bool(INITIAL.fullmatch(plain_typography(name_and_unit(heading)[0])) or INITIAL.fullmatch(heading))


def is_experiment(heading: str) -> bool:
    return heading.casefold() == "experiment"


def deviation_of(heading: str) -> str | None:
    """'A' for 'A_sd' or 'sd(A)'; '' for a bare 'sd', which goes with the column before it; else None."""
    for text in (heading[:200], name_and_unit(heading)[0][:200]):
        if _BARE_DEVIATION.fullmatch(text) and (text == heading or " " in heading):
            return ""
        if found := _DEVIATION.fullmatch(text):
            return found[1] or found[2] or found[3]
    return None
