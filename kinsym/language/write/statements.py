"""The lines for equilibria, the vessel's flows, doses, events, the beginning and the response."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from kinsym.language.formula import Call, Concentration, Formula, Name, Number
from kinsym.language.mechanism import Mechanism, with_changing_levels
from kinsym.language.parse.scanner import NAME
from kinsym.language.parse.schedule import MANNERS
from kinsym.language.statements import Equilibrium, Event, Flow, Response, Setting, Settling
from kinsym.language.write.ordering import Entry, leaves_of
from kinsym.language.write.spelling import write_formula, write_name, write_scheme, write_species

_KEYWORDS = (Name("not"), Name("wavelength"), Name("inf"))  # in a condition, a response and a flow


def _with_keywords_quoted(formula: Formula) -> Formula:
    if isinstance(formula, Call):
        return Call(formula.function, tuple(map(_with_keywords_quoted, formula.arguments)))
    # A call with no arguments is written as it is named.
    return Call(f'"{write_formula(formula)}"', ()) if formula in _KEYWORDS else formula


class _Line:
    """Text, and the names and species in it as they come."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.species = mechanism.species
        self.text = ""
        self.leaves: list[Formula] = []

    def add(self, words: str, formula: Formula | None) -> None:
        """The words and then the formula, if there is one."""
        if formula is not None:
            self.text += words + write_formula(_with_keywords_quoted(formula))
            self.leaves += leaves_of([formula])

    def add_operand(self, words: str, formula: Formula) -> None:
        """After a keyword that could be a name, which a sign would make it."""
        bracketed = write_formula(formula).startswith("-") or formula == Name("to")
        self.add(words + "(" * bracketed, formula)
        self.text += ")" * bracketed

    def add_settings(self, words: str, settings: tuple[Setting, ...]) -> None:
        for each in settings:
            self.leaves.append(Concentration(each.name) if each.is_species else Name(each.name))
            self.add(f"{words}{self._target(each)} = ", each.value)
            words = ", "

    def add_carried(self, carries: Mapping[str, Formula]) -> None:
        for index, (name, value) in enumerate(carries.items()):
            self.leaves.append(Concentration(name))
            self.add(f"{', ' if index else ' with '}{write_species(name)} = ", value)

    def _target(self, setting: Setting) -> str:
        if not setting.is_species:
            return write_name(setting.name)
        taken = f"[{setting.name}]" in self.species
        return f'["{setting.name}"]' if taken else f"[{write_species(setting.name)}]"


def equilibrium_entries(mechanism: Mechanism) -> Iterator[Entry]:
    for equilibrium in mechanism.equilibria:
        yield _equilibrium(equilibrium, _Line(mechanism))


def schedule_entries(mechanism: Mechanism) -> Iterator[Entry]:
    """What happens when, and how it is watched."""
    if mechanism.begin is not None:
        yield Entry("begin", f"begin at {write_formula(mechanism.begin)}", leaves_of([mechanism.begin]))
    if mechanism.settling:
        yield _settling(mechanism.settling, _Line(mechanism))
    for flow in mechanism.flows:
        yield _flow(flow, _Line(mechanism))
    for dose in mechanism.doses:
        text = f"at {write_formula(dose.time)}: add {write_formula(dose.amount)} to {write_species(dose.species)}"
        yield Entry("dose", text, leaves_of([dose.time, dose.amount, Concentration(dose.species)]))
    for event in mechanism.events:
        yield _event(event, _Line(mechanism))
    for name in with_changing_levels(mechanism):
        if name not in mechanism.following:  # as in SBML. Only a level that an event sets leaves its formula
            kept = Event(Number(0.0), settings=(Setting(name, True, Concentration(name)),))
            yield _event(kept, _Line(mechanism))
    if mechanism.response:
        yield _response(mechanism.response, _Line(mechanism))


def _equilibrium(equilibrium: Equilibrium, line: _Line) -> Entry:
    line.leaves += map(Concentration, equilibrium.reactants | equilibrium.products)
    scheme = write_scheme(equilibrium.reactants, "<=>", equilibrium.products)
    line.add_operand(f"{scheme} : equilibrium ", equilibrium.constant)
    return Entry("equilibrium", line.text, line.leaves)


def _settling(settling: Settling, line: _Line) -> Entry:
    line.text = "begin at steady state"
    line.add_settings(" with ", settling.settings)
    line.add(" if ", settling.condition)
    return Entry("settling", line.text, line.leaves)


def _flow(flow: Flow, line: _Line) -> Entry:
    line.add("from ", flow.start)
    line.add(" to ", flow.end)
    line.add(": drain " if flow.drains else ": feed ", flow.rate)
    line.add_carried(flow.carries)
    return Entry("flow", line.text, line.leaves)


def _event(event: Event, line: _Line) -> Entry:
    line.add("at ", event.time)
    line.add("when ", event.condition)
    line.add(", after ", event.delay)
    line.add(", priority ", event.priority)
    line.text += "".join(f", {words}" for words, (field, value) in MANNERS.items() if getattr(event, field) == value)
    if event.volume is not None:
        line.add_operand(": add volume ", event.volume)
        line.add_carried(event.carries)
    line.add_settings(": set ", event.settings)
    return Entry("event", line.text, line.leaves)


def _response(response: Response, line: _Line) -> Entry:
    if response.column is None:
        line.add("response gaussian(", response.centre)
        line.add(", ", response.width)
    else:
        column = response.column if NAME.fullmatch(response.column) else f'"{response.column}"'
        line.text = f"response measured({column}"
        line.add(", ", None if response.centre == Number(0.0) else response.centre)
    line.text += ")"
    line.add(", period ", response.period)
    line.add(", backsweep ", response.backsweep)
    return Entry("response", line.text, line.leaves)
