"""A mechanism's formulas as MathML trees, in the ids of the model that is being written."""

from __future__ import annotations

import functools

from kinsym.base.errors import MechanismError
from kinsym.exchange.sbml.conventions import FUNCTIONS, ONCE_BEGUN
from kinsym.exchange.sbml.identifiers import Identifiers
from kinsym.exchange.sbml.mathml import DEFINED, RATE_OF
from kinsym.exchange.sbml.operators import COMPARISONS, RENAMED
from kinsym.language.formula import Call, Concentration, Formula, Name, Time
from kinsym.language.formula.conditions import CONNECTIVES
from kinsym.language.mechanism import Mechanism

_OPERATORS = {
    **{own: name for name, own in (RENAMED | COMPARISONS).items()},
    **{name: name for name in CONNECTIVES},
    **{"+": "plus", "*": "times", "/": "divide", "^": "power", "neg": "minus"},
    **{"min": "min", "max": "max", "sqrt": "root", "log10": "log"},  # MathML's defaults are degree 2 and base 10
}


class Trees:
    """A species that the vessel dilutes is an amount in SBML, so that no reader need guess what an event does to it."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        self.ids = Identifiers(mechanism)
        self.functions: dict[str, None] = {}  # those that were called
        self.version = 1 if mechanism.equilibria else 2  # of Level 3, whose second has no fast reactions
        ruled = {*mechanism.held, *mechanism.assigned, *mechanism.equations}
        self.amounts = [name for name in mechanism.species if name not in ruled] if mechanism.vessel else []

    def of(self, formula: Formula) -> Formula:
        match formula:
            case Concentration(name) if name in self.amounts:
                return Call("divide", (Name(self.ids.of[name]), self.volume))
            case Name(name) | Concentration(name):
                return Name(self.ids.of[name])
            case Call("d/dt", (Concentration(name),)):
                return self._rate_of(name)
            case Call("min" | "max" as function, arguments) if self.version == 1:
                return functools.reduce(functools.partial(_extreme, function), map(self.of, arguments))
            case Call(function, arguments) if function in FUNCTIONS:
                return self._defined(function, tuple(map(self.of, arguments)))
            case Call(function, arguments) if function in _OPERATORS:
                return Call(_OPERATORS[function], tuple(map(self.of, arguments)))
            case Call(function, _):
                raise self._refusal(function, "which has no such function. Replace it, for example by tanh.")
        return formula

    @property
    def volume(self) -> Formula:
        assert self.mechanism.vessel is not None
        return Name(self.ids.of[self.mechanism.vessel.volume])

    def once_begun(self, rate: Formula, begin: Formula | None) -> Formula:
        return rate if begin is None else self._defined(ONCE_BEGUN, (Time(), begin, rate))

    def _rate_of(self, name: str) -> Formula:
        if self.version == 1 or name in self.mechanism.assigned:
            cause = "beside fast reactions" if self.version == 1 else "of a formula"
            raise self._refusal(f"d[{name}]/dt", f"which has no rate of change {cause}. Write out the rate instead.")
        rate = Call(RATE_OF, (Name(self.ids.of[name]),))
        if name not in self.amounts:
            return rate
        dilution = Call("times", (self.of(Concentration(name)), Call(RATE_OF, (self.volume,))))
        return Call("divide", (Call("minus", (rate, dilution)), self.volume))

    def _defined(self, function: str, arguments: tuple[Formula, ...]) -> Formula:
        self.functions[function] = None
        return Call(DEFINED + function, arguments)

    def _refusal(self, what: str, cause: str) -> MechanismError:
        return MechanismError(f"{self.mechanism.source}: {what} cannot be written as SBML, {cause}")


def _extreme(function: str, first: Formula, second: Formula) -> Formula:
    return Call("piecewise", (first, Call("leq" if function == "min" else "geq", (first, second)), second))
