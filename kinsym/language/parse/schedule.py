"""Lines that say when something happens: doses, events, flows and the beginning.

event    = ("at" formula | "when" condition) {"," manner} ":" action {"," action}
action   = "set" settings | "add" formula "to" species | "add volume" formula ["with" settings]
flow     = "from" formula ["to" formula] ":" ("feed" formula ["with" settings] | "drain" formula)
begin    = "begin at" (formula | "steady state" ["with" settings] ["if" condition])
settings = name "=" formula {"," name "=" formula}
"""

from __future__ import annotations

import re
from dataclasses import replace

from kinsym.language.parse.conditions import parse_condition
from kinsym.language.parse.formulas import STARTS_OPERAND, Written, parse_bracketed, parse_formula
from kinsym.language.parse.scanner import NAME, QUOTED_IN_BRACKETS, Mention, Scanner, Species, parse_species
from kinsym.language.parse.statements import Assignment, Begin, EventLine, FlowLine, SettlingLine

# The words of each manner, and what it makes of a field of `Event`.
MANNERS = {
    "not at the start": ("at_start", False),
    "if still so": ("persistent", False),
    "with values from then": ("early_values", True),
    "before all else": ("leads", True),
}
_MANNER = re.compile("|".join(words.replace(" ", " +") + r"\b" for words in MANNERS))
_STEADY_STATE = re.compile(r"steady +state\b")
_VOLUME = re.compile(rf"volume\b(?! +to +[^ ,]+ *(?:$|,)| +to +\")(?= *{STARTS_OPERAND}| +-[0-9.](?!.* to ))")
_NEXT_ACTION = re.compile(r", *(?:set|add)\b(?! *=)")
_FOR_EVER = re.compile(r"(?:inf|∞)(?= *:)")
_DECIMAL_COMMA = re.compile(r",[0-9]")
_EXAMPLE = "as in 'at 10: add 0.5 to A' or 'when [A] < 0.1: set A = 1'"


def parse_begin(scanner: Scanner) -> Begin | SettlingLine:
    scanner.expect("at", "as in 'begin at t0' or 'begin at steady state'")
    start = scanner.position
    if not scanner.take(_STEADY_STATE):
        return Begin(parse_formula(scanner))
    line = SettlingLine(scanner.since(start))
    if scanner.accept_word("with"):
        line.settings = _settings(scanner, at_start=True)
    if scanner.accept_word("if"):
        line.condition = parse_condition(scanner)
    return line


def parse_at(scanner: Scanner) -> EventLine:
    time = parse_formula(scanner)
    return _event(scanner, EventLine(time.place, time=time))


def parse_when(scanner: Scanner) -> EventLine:
    condition = parse_condition(scanner)
    return _event(scanner, EventLine(condition.place, condition=condition))


def parse_flow(scanner: Scanner) -> FlowLine:
    example = "as in 'from 0 to 15: feed 0.1 with B = 2'"
    start = parse_formula(scanner)
    end = parse_formula(scanner) if scanner.accept_word("to") and not scanner.take(_FOR_EVER) else None
    scanner.expect(":", example)
    place = scanner.here()
    drains = scanner.accept_word("drain")
    if not (drains or scanner.accept_word("feed")):
        raise scanner.expected(f"'feed' or 'drain', {example}")
    line = FlowLine(place, start, end, parse_formula(scanner), drains)
    if scanner.accept_word("with"):
        if drains:
            raise place.error("a drain carries what is in the vessel. Leave out 'with' and what follows it.")
        line.carries = _settings(scanner, only_species=True)
    return line


def _event(scanner: Scanner, line: EventLine) -> EventLine:
    while _comma(scanner):
        _manner(scanner, line)
    if "leads" in line.manners and (line.condition or line.delay or line.priority):
        raise line.place.error("'before all else' needs a plain time, as in 'at 10, before all else: set k = 0'.")
    scanner.expect(":", _EXAMPLE)
    parts = [_action(scanner, line)]
    while _comma(scanner):
        part = _action(scanner, line)
        if volume := part.volume or parts[-1].volume:
            _check_divisible(volume, line)
            parts.append(part)
        else:
            parts[-1].settings += part.settings
    return replace(parts[0], then=parts[1:])


def _check_divisible(volume: Written, line: EventLine) -> None:
    """Mixing is a step of its own, and under these manners the steps of one event might not stay together."""
    if line.priority or line.manners.keys() - {"at_start", "leads"}:
        raise volume.place.error(
            "with 'priority' or 'if still so', an added volume must be the event's only action. "
            "Give each of the others a line of its own."
        )


def _comma(scanner: Scanner) -> bool:
    return not scanner.sees(_DECIMAL_COMMA) and scanner.accept(",")


def _manner(scanner: Scanner, line: EventLine) -> None:
    if words := scanner.take(_MANNER):
        field, value = MANNERS[" ".join(words.split())]
        line.manners[field] = value
    elif line.delay is None and scanner.accept_word("after"):
        line.delay = parse_formula(scanner)
    elif line.priority is None and scanner.accept_word("priority"):
        line.priority = parse_formula(scanner)
    else:
        choices = ", ".join(f"'{each}'" for each in ("after ...", "priority ...", *MANNERS))
        raise scanner.expected(f"one each of {choices}", "What happens follows a colon.")


def _action(scanner: Scanner, head: EventLine) -> EventLine:
    """As an event of its own."""
    line = replace(head, settings=[])
    place = scanner.here()
    if scanner.accept_word("set"):
        line.settings += _settings(scanner)
    elif not scanner.accept_word("add"):
        raise scanner.expected(f"'add' or 'set', {_EXAMPLE}")
    elif "early_values" in line.manners:
        raise place.error(
            "'with values from then' goes only with 'set', for an addition is to what is there when it happens. "
            "Leave those words out, or keep the amount in a value that an event without the delay sets."
        )
    elif scanner.take(_VOLUME):
        line.volume = parse_formula(scanner)
        if scanner.accept_word("with"):
            line.carries = _settings(scanner, only_species=True)
    else:
        amount = parse_formula(scanner)
        scanner.expect("to", "as in 'at 10: add 0.5 to A' or 'at 10: add volume 0.02 with A = 1.3'")
        species = parse_species(scanner)
        scanner.mentions.append(Mention("concentration", species.name, species.place))
        line.settings.append(Assignment(species, amount, adds=True))
    return line


def _settings(scanner: Scanner, only_species: bool = False, at_start: bool = False) -> list[Assignment]:
    settings = []
    while True:
        target, is_species = _target(scanner, only_species)
        if target.name.startswith("[") and target.name.endswith("]0"):
            if not at_start:
                raise target.place.error(f"this sets a concentration, not an initial value. Write {target.name[:-1]}.")
            target = Species(target.name[1:-2], target.place, quoted=True)
        scanner.mentions.append(Mention("concentration" if is_species else "name", target.name, target.place))
        scanner.expect("=", "and its value")
        settings.append(Assignment(target, parse_formula(scanner), introduces=is_species))
        if scanner.sees(_NEXT_ACTION) or not _comma(scanner):
            return settings


def _target(scanner: Scanner, only_species: bool) -> tuple[Species, bool]:
    """What is set, and whether it is surely a species. A bare name may be a value."""
    if scanner.sees(QUOTED_IN_BRACKETS):
        kind, name, place = parse_bracketed(scanner)
        scanner.mentions.pop()
        target = Species(name if kind == "concentration" else f"[{name}]0", place, quoted=True)
        is_species = True
    elif not scanner.rest:
        raise scanner.expected("a name", "Write, for example, 'A = 0'.")
    else:
        target = parse_species(scanner)
        is_species = only_species or not (target.quoted or NAME.fullmatch(target.name))
    return target, is_species
