"""One line of a mechanism to one statement."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

from kinsym.base.errors import MechanismError
from kinsym.base.units import unit_named
from kinsym.language.parse.formulas import (
    DERIVATIVE,
    PLUS_MINUS,
    parse_bracketed,
    parse_derivative,
    parse_formula,
    parse_name,
)
from kinsym.language.parse.reactions import WRITE_AN_ARROW, is_reaction, parse_chain
from kinsym.language.parse.response import parse_response
from kinsym.language.parse.scanner import ARROW, NAME, QUOTED_IN_BRACKETS, Mention, Scanner, Species, parse_species
from kinsym.language.parse.schedule import parse_at, parse_begin, parse_flow, parse_when
from kinsym.language.parse.source import Place, did_you_mean
from kinsym.language.parse.statements import (
    Balance,
    Definition,
    Equation,
    Fitted,
    Hold,
    Input,
    Local,
    Noise,
    Statement,
    Uncertain,
    Units,
    VesselLine,
)
from kinsym.language.parse.values import parse_fitted, parse_uncertainty
from kinsym.language.units.working import TIME

_Item = TypeVar("_Item")
_DEFINITION = re.compile(rf'(?:{NAME.pattern}) *[=~]|["\[]')
_NAMED_VALUE = re.compile(rf'(?:{NAME.pattern}|"+) *[=~]')
_WITH_COMPARISONS = re.compile(r"(?:when|begin)\b")
_BARE_DERIVATIVE = re.compile(r"d(\w+) */ *dt\b")
_NEGATED_DERIVATIVE = re.compile(r"- *d[^=]*/ *dt\b")
_UP_TO_A_COMMA = re.compile(r"[^,]+")
_SIGNED_NAME = re.compile(r"(\w+)-([0-9]+) *[=~]")
_NEEDS_A_TIME = {
    "feed": "from 0 to 15: feed 0.1 with B = 2",
    "drain": "from 0: drain 0.1",
    "add": "at 10: add 0.5 to A",
    "set": "at 30: set A = 0",
    "if": "when [A] < 0.1: set A = 1",
}
_DISTRIBUTIONS = ("normal", "lognormal", "laplace", "loglaplace")


def parse_statement(scanner: Scanner) -> Statement:
    statement = _statement(scanner)
    if scanner.rest:
        raise _trailing_text(scanner)
    return statement


def _statement(scanner: Scanner) -> Statement:
    may_compare = scanner.sees(_WITH_COMPARISONS) and not ARROW.search(scanner.shape)  # so '<=' is no wrong arrow
    if not may_compare and is_reaction(scanner):
        return parse_chain(scanner)
    # Before the keywords, so that `hold = 1` defines an ordinary name.
    if scanner.sees(_DEFINITION):
        return _definition(scanner)
    if scanner.take(DERIVATIVE):
        return _equation(scanner)
    for keyword, parse in _KEYWORDS.items():
        if scanner.accept_word(keyword):
            return parse(scanner)
    raise _not_a_statement(scanner)


def _target(scanner: Scanner) -> Mention:
    target = parse_bracketed(scanner) if scanner.next_character == "[" else parse_name(scanner, "a name")
    if target.kind == "time":
        raise target.place.error("'t' is time, and cannot be defined. Choose another name.")
    return target


def _quantity(scanner: Scanner) -> Mention:
    target = _target(scanner)
    if target.kind == "concentration":
        raise target.place.error(f"a concentration is not a parameter. Its initial value is {target.place.text}0.")
    return target


def _definition(scanner: Scanner) -> Definition | Fitted:
    target = _target(scanner)
    if scanner.accept("="):
        return Definition(target, parse_formula(scanner))
    if not scanner.accept("~"):
        raise scanner.expected("'=' or '~'", f"An initial value is written '[A]0 = 1'. {WRITE_AN_ARROW}")
    if target.kind == "concentration":
        raise target.place.error(f"a concentration cannot be fitted. Did you mean '{target.place.text}0 ~'?")
    return parse_fitted(scanner, target)


def _equation(scanner: Scanner) -> Equation:
    target = parse_derivative(scanner)
    scanner.expect("=", "as in 'd[x]/dt = ...'")
    return Equation(target, parse_formula(scanner))


def _observe(scanner: Scanner) -> Definition:
    if scanner.next_character == "[":
        raise scanner.expected("a name", "Species are matched to data as they are; else write 'observe y = ...'.")
    target = _target(scanner)
    scanner.expect("=", "and the formula of what is measured")
    return Definition(target, parse_formula(scanner, is_value=False), observed=True)


def _species(scanner: Scanner) -> Species:
    species = parse_species(scanner)
    scanner.mentions.append(Mention("concentration", species.name, species.place))
    return species


def _listed(scanner: Scanner, parse: Callable[[Scanner], _Item], until: str = "") -> list[_Item]:
    items = [parse(scanner)]
    while scanner.accept(","):
        items.append(parse(scanner))
    if until:
        scanner.expect(until, "or a comma")
    elif scanner.rest:
        raise scanner.expected("a comma or the end of the line")
    return items


def _declared(scanner: Scanner) -> tuple[Mention, Definition | Fitted | None]:
    """A name, with or without its value."""
    if scanner.sees(_NAMED_VALUE):
        definition = _definition(scanner)
        return definition.target, definition
    if scanner.next_character == "[":
        raise scanner.expected("a name", "A species follows a value as in '[O2] = oxygen'.")
    if not scanner.sees(NAME) and scanner.next_character != '"':
        raise scanner.expected("a name", "Write, for example, 'vessel V = 1' or 'input T'.")
    return _target(scanner), None


def _input(scanner: Scanner) -> Input:
    targets, definitions = zip(*_listed(scanner, _declared), strict=True)
    return Input(list(targets), list(filter(None, definitions)))


def _balance(scanner: Scanner) -> Balance:
    scanner.expect("balance", "as in 'detailed balance'")
    return Balance(scanner.since(len(scanner.text) - len(scanner.text.lstrip())))


def _signal(scanner: Scanner) -> Species:
    """A species or an observable. It is no mention, since a `noise` line introduces neither."""
    if scanner.sees(QUOTED_IN_BRACKETS):
        kind, name, place = parse_bracketed(scanner)
        scanner.mentions.pop()
        return Species(name if kind == "concentration" else f"{place.text}0", place, quoted=True)
    if not scanner.rest:
        raise scanner.expected("a species or an observable", "Write, for example, 'noise A = s'.")
    return parse_species(scanner)


def _noise(scanner: Scanner) -> Noise:
    signals = _listed(scanner, _signal, until="=")
    deviation = parse_formula(scanner, is_value=False)
    if scanner.rest[1:2].isdigit() or not scanner.accept(","):  # a decimal comma has its own message
        return Noise(signals, deviation, "normal")
    for distribution in _DISTRIBUTIONS:
        if scanner.accept_word(distribution):
            return Noise(signals, deviation, distribution)
    raise scanner.expected("normal, lognormal or laplace", did_you_mean(scanner.rest, _DISTRIBUTIONS).strip())


def _uncertain(scanner: Scanner) -> Uncertain:
    targets = _listed(scanner, _quantity, until="by")
    scanner.take(PLUS_MINUS)
    return Uncertain(targets, parse_uncertainty(scanner))


def _units(scanner: Scanner) -> Units:
    found = Units(scanner.here())

    def one(scanner: Scanner) -> None:
        start = scanner.position
        text = (scanner.take(_UP_TO_A_COMMA) or "").strip()
        unit = unit_named(text)
        kind = "time" if unit and unit.dimension == TIME else "concentration"
        if unit is None or getattr(found, kind) or (kind != "time" and "time" in unit.dimension):
            raise scanner.since(start).error(
                "give a unit of time, one of concentration, or both, as in 'units min, µM'."
            )
        setattr(found, kind, text)

    _listed(scanner, one)
    return found


_KEYWORDS: dict[str, Callable[[Scanner], Statement]] = {
    "observe": _observe,
    "hold": lambda scanner: Hold(_listed(scanner, _species)),
    "local": lambda scanner: Local(_listed(scanner, _quantity)),
    "begin": parse_begin,
    "at": parse_at,
    "when": parse_when,
    "from": parse_flow,
    "vessel": lambda scanner: VesselLine(*_declared(scanner)),
    "input": _input,
    "response": parse_response,
    "detailed": _balance,
    "noise": _noise,
    "uncertain": _uncertain,
    "units": _units,
}


def _not_a_statement(scanner: Scanner) -> MechanismError:
    if derivative := scanner.sees(_BARE_DERIVATIVE):
        return scanner.here().error(f"a rate equation needs brackets. Write 'd[{derivative[1]}]/dt = ...'.")
    if scanner.sees(_NEGATED_DERIVATIVE):
        return scanner.here().error("put the sign on the right, as in 'd[A]/dt = -k*[A]'.")
    if signed := scanner.sees(_SIGNED_NAME):
        return scanner.here().error(f"a name cannot have a minus sign. Write '{signed[1]}_{signed[2]}'.")
    if example := _NEEDS_A_TIME.get(scanner.here().text):
        return scanner.here().error(f"say when this happens, as in '{example}'.")
    advice = did_you_mean(word, _KEYWORDS) if len(word := scanner.here().text) > 3 or word.lower() == "at" else ""
    if not advice and (equals := scanner.shape.find("=")) >= 0:
        return Place(scanner.line, equals, equals + 1).error(f"only one name can stand before '='. {WRITE_AN_ARROW}")
    advice = advice or " A line is a reaction such as 'A -> B', a value such as 'k = 1', or a comment after '#'."
    return scanner.here().error(f"cannot read this line.{advice}")


def _trailing_text(scanner: Scanner) -> MechanismError:
    rest = scanner.rest
    if rest[0] == ":":
        advice = WRITE_AN_ARROW
    elif rest[0] == "," and rest[1:2].isdigit():
        advice = "Write decimals with a point, and no separator of thousands."
    elif rest[0] in ",;":
        advice = "Each statement goes on a line of its own."
    elif rest[0] == ")":
        advice = "This bracket was never opened."
    elif re.match(r"in *\[", rest):
        advice = "Only a fitted value has bounds, as in 'k ~ 1 in [0, 10]'."
    else:
        advice = "To multiply, write '*'. A unit follows a number, and must be a known one. Remarks go after '#'."
    return Place(scanner.line, scanner.position, len(scanner.text)).error(f"unexpected {rest[:40]!r}. {advice}")
