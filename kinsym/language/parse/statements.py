"""What one line says, before it is checked against the others."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from kinsym.base.units import Unit
from kinsym.language.mechanism import Uncertainty
from kinsym.language.parse.formulas import Written
from kinsym.language.parse.scanner import Mention, Species
from kinsym.language.parse.source import Place


@dataclass
class Chain:
    """Sides joined by arrows, and what follows the colon."""

    sides: list[dict[str, float]]
    arrows: list[tuple[Place, bool]]  # True if reversible
    constants: list[Written] = field(default_factory=list)
    # Which of the constants follow the word `equilibrium`. With no constants, [0] says that every step is one.
    marked: list[int] = field(default_factory=list)
    orders: list[tuple[Species, Written]] = field(default_factory=list)
    rate: Written | None = None
    # Species written hard against '-->', whose last '-' might have been meant as a charge.
    before_long_arrow: list[Species] = field(default_factory=list)


@dataclass
class Definition:
    """`k = ...`, `[A]0 = ...`, `[X] = ...` or `observe y = ...`."""

    target: Mention
    value: Written
    observed: bool = False


@dataclass
class Fitted:
    """`k ~ start ± uncertainty in [lower, upper]`."""

    target: Mention
    start: float | None
    place: Place
    lower: float = -math.inf
    upper: float = math.inf
    known_to: Uncertainty | None = None
    unit: Unit | None = None


@dataclass
class Equation:
    target: Mention
    value: Written


@dataclass
class Hold:
    species: list[Species]


@dataclass
class Local:
    targets: list[Mention]


@dataclass
class Begin:
    time: Written


@dataclass
class Addition:
    time: Written
    amount: Written
    species: Species


class Assignment(NamedTuple):
    """`A = 1` after `set` or `with`, or `add 1 to A`."""

    target: Species  # or a value
    value: Written
    adds: bool = False
    introduces: bool = False  # it is a species, even if no other line has it


@dataclass
class VesselLine:
    target: Mention
    definition: Definition | Fitted | None


@dataclass
class Input:
    targets: list[Mention]
    definitions: list[Definition | Fitted]


@dataclass
class FlowLine:
    place: Place
    start: Written
    end: Written | None
    rate: Written
    drains: bool
    carries: list[Assignment] = field(default_factory=list)


@dataclass
class EventLine:
    place: Place
    time: Written | None = None
    condition: Written | None = None
    delay: Written | None = None
    priority: Written | None = None
    manners: dict[str, bool] = field(default_factory=dict)  # fields of `Event`
    settings: list[Assignment] = field(default_factory=list)
    volume: Written | None = None
    carries: list[Assignment] = field(default_factory=list)
    then: list[EventLine] = field(default_factory=list)  # an added volume divides a line into events that go in turn

    @property
    def only_doses(self) -> bool:
        plain = not (self.condition or self.delay or self.priority or self.manners or self.volume)
        return plain and all(each.adds for each in self.settings)


@dataclass
class SettlingLine:
    place: Place
    settings: list[Assignment] = field(default_factory=list)
    condition: Written | None = None


@dataclass
class ResponseLine:
    place: Place
    centre: Written | None = None
    width: Written | None = None
    column: str | None = None
    period: Written | None = None
    backsweep: Written | None = None


@dataclass
class Balance:
    """`detailed balance`."""

    place: Place


@dataclass
class Noise:
    signals: list[Species]  # or observables
    deviation: Written
    distribution: str


class Spread(NamedTuple):
    uncertainty: Uncertainty
    unit: Unit | None = None


@dataclass
class Uncertain:
    targets: list[Mention]
    by: Spread


@dataclass
class Units:
    """`units min, µM`."""

    place: Place
    time: str | None = None
    concentration: str | None = None


Statement = (
    Chain
    | Definition
    | Fitted
    | Equation
    | Hold
    | Local
    | Begin
    | Noise
    | Uncertain
    | Units
    | VesselLine
    | Input
    | FlowLine
    | EventLine
    | SettlingLine
    | ResponseLine
    | Balance
)


def assignments_in(line: object) -> list[Assignment]:
    """What a line sets, and what its flow or its added volume carries."""
    return [*getattr(line, "settings", ()), *getattr(line, "carries", ())]


def formulas_in(line: FlowLine | EventLine | SettlingLine | ResponseLine) -> list[Written]:
    own = [each for each in vars(line).values() if isinstance(each, Written)]
    return own + [each.value for each in assignments_in(line)]
