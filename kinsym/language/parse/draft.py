"""A file's statements sorted by what they define, with nothing defined twice."""

from __future__ import annotations

from dataclasses import dataclass, field

from kinsym.language.formula import Number
from kinsym.language.mechanism import Reaction
from kinsym.language.parse.formulas import Written
from kinsym.language.parse.names import Names
from kinsym.language.parse.reactions import WRITE_AN_ARROW
from kinsym.language.parse.scanner import Mention, Species
from kinsym.language.parse.source import Place
from kinsym.language.parse.statements import (
    Addition,
    Balance,
    Begin,
    Chain,
    Definition,
    Equation,
    EventLine,
    Fitted,
    FlowLine,
    Hold,
    Input,
    Local,
    Noise,
    ResponseLine,
    SettlingLine,
    Spread,
    Statement,
    Uncertain,
    Units,
    VesselLine,
    formulas_in,
)
from kinsym.language.statements import Equilibrium


@dataclass
class Draft:
    names: Names
    chains: list[Chain] = field(default_factory=list)
    reactions: list[Reaction] = field(default_factory=list)
    definitions: dict[str, Definition | Fitted] = field(default_factory=dict)
    equations: dict[str, Equation] = field(default_factory=dict)
    assigned: dict[str, Definition] = field(default_factory=dict)
    observables: list[str] = field(default_factory=list)
    held: dict[str, Place] = field(default_factory=dict)
    local: dict[str, Place] = field(default_factory=dict)
    begin: Written | None = None
    additions: list[Addition] = field(default_factory=list)
    noise: dict[str, tuple[Place, Noise]] = field(default_factory=dict)
    uncertain: dict[str, tuple[Place, Spread]] = field(default_factory=dict)
    units: Units | None = None
    equilibria: list[tuple[Equilibrium, Written]] = field(default_factory=list)
    vessel: Mention | None = None
    flows: list[FlowLine] = field(default_factory=list)
    events: list[EventLine] = field(default_factory=list)
    settling: SettlingLine | None = None
    logged: dict[str, Place] = field(default_factory=dict)
    response: ResponseLine | None = None
    balance: Balance | None = None

    def add(self, statement: Statement) -> None:
        match statement:
            case Chain():
                self.chains.append(statement)
            case Equation(target):
                self._check_first_rule(target.name, target.place)
                self.equations[target.name] = statement
            case Definition(target) if target.kind == "concentration":
                self._check_first_rule(target.name, target.place)
                self.assigned[target.name] = statement
            case Definition() | Fitted():
                self._define(statement)
            case Hold(listed):
                for species in listed:
                    name = self.names.species_name(species)
                    self._check_first_rule(name, species.place)
                    self.held[name] = species.place
            case Local(targets):
                for target in targets:
                    self.local[self._quantity(target)] = target.place
            case Uncertain(targets, by):
                for target in targets:
                    if earlier := self.uncertain.get(key := self._quantity(target)):
                        raise target.place.error(
                            f"{key} is already uncertain on line {earlier[0].line.number}. Keep one."
                        )
                    self.uncertain[key] = target.place, by
            case Noise(signals):
                for signal in signals:
                    self._add_noise(signal, statement)
            case Begin(time):
                _check_first("begin at", time.place, self.begin)
                self.begin = time
            case Balance():
                self.balance = statement
            case Units(place):
                _check_first("units", place, self.units)
                self.units = statement
            case _:
                self._add_to_the_run(statement)

    def _add_to_the_run(self, statement: Statement) -> None:
        """The statements about how a run is carried out and watched."""
        match statement:
            case EventLine():
                self.events += [statement, *statement.then]
            case FlowLine():
                self.flows.append(statement)
            case VesselLine(target, definition):
                _check_first("vessel", target.place, self.vessel)
                self._check_is_no_species(target, "the volume")
                self.vessel = target
                if definition:
                    self._define(definition)
            case Input(targets, definitions):
                for target in targets:
                    self._check_is_no_species(target, f"the column, and write '[{target.name}] = ...'")
                    self.logged[target.name] = target.place
                for each in definitions:
                    self._define(each)
            case SettlingLine(place):
                _check_first("begin at steady state", place, self.settling)
                self.settling = statement
            case ResponseLine(place):
                _check_first("response", place, self.response)
                self.response = statement

    def set_doses_apart(self) -> None:
        """Unless another event has a time: things that happen at one moment must stay in the order written."""
        timed = [line for line in self.events if line.time]
        if all(line.only_doses for line in timed):
            self.events = [line for line in self.events if not line.time]
            self.additions = [
                Addition(line.time, each.value, each.target) for line in timed if line.time for each in line.settings
            ]

    def changing(self) -> set[str]:
        """The values that may change during a run."""
        settings = [each for line in (*self.events, self.settling) if line for each in line.settings]
        named = {self.names.species_name(each.target) for each in settings} - set(self.names.species)
        return {*named, *self.logged, *([self.vessel.name] if self.vessel else [])}

    def formulas(self) -> list[Written]:
        """Every formula in the file."""
        rules = [*self.definitions.values(), *self.equations.values(), *self.assigned.values()]
        found = [rule.value for rule in rules if isinstance(rule, Definition | Equation)]
        for chain in self.chains:
            found += [*chain.constants, *(order for _, order in chain.orders), *filter(None, [chain.rate])]
        for dose in self.additions:
            found += [dose.time, dose.amount]
        for line in (*self.flows, *self.events, self.settling, self.response):
            found += formulas_in(line) if line else []
        found += [noise.deviation for _, noise in self.noise.values()]
        return [*found, *filter(None, [self.begin])]

    def _quantity(self, target: Mention) -> str:
        if (key := self.names.key(target)) is None:
            raise target.place.error(f"'{target.name}' is a species. Did you mean '[{target.name}]0'?")
        return key

    def _check_is_no_species(self, target: Mention, what: str) -> None:
        if self.names.key(target) is None:
            raise target.place.error(f"'{target.name}' is a species. Choose another name for {what}.")

    def _add_noise(self, signal: Species, statement: Noise) -> None:
        name = signal.name
        if not signal.quoted and name not in self.names.species and name.startswith("[") and name.endswith("]"):
            name = name[1:-1]
        if first := self.noise.get(name):
            raise signal.place.error(f"line {first[0].line.number} already gives the noise of {name}. Keep one.")
        self.noise[name] = signal.place, statement

    def _define(self, statement: Definition | Fitted) -> None:
        _, name, place = statement.target
        key = self.names.key(statement.target)
        observed = isinstance(statement, Definition) and statement.observed
        if key is None:
            advice = f"Its initial value is '[{name}]0'."
            if observed:
                advice = "Give what is measured another name."
            elif isinstance(statement, Definition) and not isinstance(statement.value.formula, Number):
                advice += f" {WRITE_AN_ARROW}"
            raise place.error(f"'{name}' is a species. {advice}")
        if first := self.definitions.get(key):
            raise place.error(f"{key} is already defined on line {first.target.place.line.number}. Keep one.")
        self.definitions[key] = statement
        if observed:
            self.observables.append(key)

    def _check_first_rule(self, name: str, place: Place) -> None:
        if name in self.held:
            raise place.error(f"{name} is already held on line {self.held[name].line.number}. Keep one of the two.")
        if first := self.equations.get(name) or self.assigned.get(name):
            raise place.error(
                f"line {first.target.place.line.number} already says how {name} changes. Keep one of the two."
            )


def _check_first(
    keyword: str, place: Place, earlier: Written | Mention | Units | SettlingLine | ResponseLine | None
) -> None:
    if earlier is not None:
        raise place.error(f"'{keyword}' is already on line {earlier.place.line.number}. Keep one.")
