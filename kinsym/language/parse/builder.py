"""Text to a checked Mechanism: each line is parsed, and the statements are then put together."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from kinsym.base.errors import MechanismError
from kinsym.language import limits
from kinsym.language.formula import Number
from kinsym.language.formula.evaluation import value_of
from kinsym.language.mechanism import Mechanism, NoiseLaw, Quantity, initial_name, names_behind, with_changing_levels
from kinsym.language.parse import checks
from kinsym.language.parse.balance import with_cycles_closed
from kinsym.language.parse.draft import Draft
from kinsym.language.parse.lines import parse_statement
from kinsym.language.parse.names import Names
from kinsym.language.parse.resolution import resolved_statements
from kinsym.language.parse.run_checks import check_run
from kinsym.language.parse.scanner import Mention, Scanner
from kinsym.language.parse.source import split_lines
from kinsym.language.parse.stated_units import in_working_units
from kinsym.language.parse.statements import Chain, Definition, Fitted, Statement, Units
from kinsym.language.parse.steps import Direction, Numbering, equilibria_of, reactions_of
from kinsym.language.signs import bounded, nonnegative, sign_fault
from kinsym.language.units.working import WorkingUnits


def parse_mechanism(text: str, source: str = "<text>", units: WorkingUnits | None = None) -> Mechanism:
    """Read the mechanism language. `source` names the text in messages. Values with units are converted to `units`."""
    if not isinstance(text, str):
        raise MechanismError(f"a mechanism is text, such as 'A -> B', not {type(text).__name__}.")
    if len(text) > limits.FILE_BYTES:
        raise MechanismError(f"{source}: more than {limits.FILE_BYTES // 10**6} MB, which is the limit. Is this data?")
    statements, mentions, chains, numbering, unit_words, _ = _lines_of(text, source)
    if not statements:
        raise MechanismError(f"{source}: the mechanism is empty. Write a reaction, such as 'A -> B'.")
    draft = _draft_of(statements, mentions)
    draft.set_doses_apart()
    for chain, directions in chains:
        numbering.check_distinct(chain)
        draft.reactions += reactions_of(chain, directions, draft.names)
        draft.equilibria += equilibria_of(chain, directions, draft.names)
    checks.check(draft)
    mechanism = _mechanism(draft, text, source)
    check_run(mechanism, draft)
    mechanism = replace(mechanism, following=with_changing_levels(mechanism))
    if unit_words or draft.units:
        mechanism = in_working_units(mechanism, draft, units or WorkingUnits())
    mechanism = _with_signs(mechanism, draft)
    _check_deviations(mechanism, draft)
    return with_cycles_closed(mechanism, draft, numbering.unnamed)


def definitions_in(text: str) -> dict[str, Definition | Fitted]:
    """By name, the statements that give values, as they were typed. The text must be sound."""
    lines = _lines_of(text, "<text>")
    return _draft_of(lines.statements, lines.mentions).definitions


def _draft_of(statements: list[Statement], mentions: list[Mention]) -> Draft:
    draft = Draft(Names(statements, mentions))
    for statement in statements:
        draft.add(statement)
    return draft


class _Lines(NamedTuple):
    statements: list[Statement]
    mentions: list[Mention]
    chains: list[tuple[Chain, list[Direction]]]
    numbering: Numbering
    unit_words: list[str]
    only_on_trust: bool  # it has units, but each could as well be a parameter


def _lines_of(text: str, source: str) -> _Lines:
    lines = _settled(text, source, trusting=True)
    return _settled(text, source, trusting=False) if lines.only_on_trust else lines


def _settled(text: str, source: str, trusting: bool) -> _Lines:
    """A name is never a unit, and which words are names is known only once all the lines are read."""
    names = frozenset[str]()
    while True:
        lines = _read(text, source, names, trusting)
        if not lines.unit_words:
            return lines
        found = names | {mention.name for mention in lines.mentions}
        if found.isdisjoint(lines.unit_words):
            return lines
        names = found


def _read(text: str, source: str, names: frozenset[str], trusting: bool) -> _Lines:
    numbering = Numbering()
    statements = []
    mentions = []
    chains = []
    unit_words = []
    on_trust = 0
    for line in split_lines(text, source):
        if not line.text or not (scanner := Scanner(line, names, trusting)).rest:
            continue
        statement = parse_statement(scanner)
        statements.append(statement)
        if isinstance(statement, Chain):
            directions = numbering.directions(statement)
            chains.append((statement, directions))
            mentions += numbering.name_constants(statement, directions)
        mentions += scanner.mentions
        unit_words += scanner.unit_words
        on_trust += scanner.words_on_trust
    only_on_trust = 0 < on_trust == len(unit_words) and not any(isinstance(each, Units) for each in statements)
    return _Lines(statements, mentions, chains, numbering, unit_words, only_on_trust)


def _mechanism(draft: Draft, text: str, source: str) -> Mechanism:
    names = draft.names
    initials = dict.fromkeys(initial_name(species) for species in names.species if species not in draft.assigned)
    quantities = {name: _quantity(name, draft, name in initials) for name in names.quantities | initials}
    quantities |= {
        name: replace(quantities[name], uncertain=by.uncertainty) for name, (_, by) in draft.uncertain.items()
    }
    return Mechanism(
        species=tuple(names.species),
        quantities=quantities,
        reactions=tuple(draft.reactions),
        equations={name: names.resolve(equation.value) for name, equation in draft.equations.items()},
        assigned={name: names.resolve(definition.value) for name, definition in draft.assigned.items()},
        observables=tuple(draft.observables),
        held=tuple(draft.held),
        begin=names.resolve(draft.begin) if draft.begin else None,
        noise={
            name: NoiseLaw(names.resolve(law.deviation), law.distribution) for name, (_, law) in draft.noise.items()
        },
        text=text,
        source=source,
        **resolved_statements(draft),
    )


def _quantity(name: str, draft: Draft, is_initial: bool) -> Quantity:
    given = draft.definitions.get(name)
    local = name in draft.local
    if given is None:
        if is_initial and not local:
            return Quantity(name, 0.0, declared=False)
        return Quantity(name, fitted=name not in draft.logged, local=local, declared=False)
    if isinstance(given, Fitted):
        fitted = Quantity(name, given.start, fitted=True, lower=given.lower, upper=given.upper)
        return replace(fitted, local=local, known_to=given.known_to, unit=given.unit)
    if isinstance(given.value.formula, Number) and not given.observed:
        return Quantity(name, given.value.formula.value, unit=given.value.formula.unit)
    return Quantity(name, formula=draft.names.resolve(given.value))


def _with_signs(mechanism: Mechanism, draft: Draft) -> Mechanism:
    quantities = dict(mechanism.quantities)
    for name, role in nonnegative(mechanism).items():
        if fault := sign_fault(quantities[name], role):
            given = draft.definitions[name]
            raise (given.place if isinstance(given, Fitted) else given.value.place).error(fault)
        quantities[name] = bounded(quantities[name])
    return replace(mechanism, quantities=quantities)


def _check_deviations(mechanism: Mechanism, draft: Draft) -> None:
    for name, law in mechanism.noise.items():
        behind = [mechanism.quantities[each] for each in names_behind(mechanism, [law.deviation])]
        if all(quantity.declared and not quantity.fitted for quantity in behind):
            value = value_of(law.deviation, mechanism.quantities)
            if value is not None and value <= 0:
                raise draft.noise[name][1].deviation.place.error(
                    f"a standard deviation must be above zero, and this is {value:g}. To fit it, give a new name."
                )
