"""Which names in a file are species and which are quantities, each in order of first appearance."""

from __future__ import annotations

from kinsym.language import limits
from kinsym.language.formula import Call, Concentration, Formula, Name
from kinsym.language.mechanism import initial_name
from kinsym.language.parse.formulas import Written
from kinsym.language.parse.scanner import Mention, Species
from kinsym.language.parse.source import Place, did_you_mean
from kinsym.language.parse.statements import Definition, Equation, Hold, Statement, assignments_in


class Names:
    """`species` and `quantities` map each name to the place where it first appears."""

    def __init__(self, statements: list[Statement], mentions: list[Mention]) -> None:
        self._introduced = {mention.name for mention in mentions if mention.kind == "species"}
        for statement in statements:
            if isinstance(statement, Equation | Definition) and statement.target.kind == "concentration":
                self._introduced.add(statement.target.name)
        for statement in statements:
            if isinstance(statement, Hold):
                self._introduced.update([self.species_name(species) for species in statement.species])
            named = [each.target for each in assignments_in(statement) if each.introduces]
            self._introduced.update([self.species_name(species) for species in named])
        self.species: dict[str, Place] = {}
        self.quantities: dict[str, Place] = {}
        for mention in mentions:
            self._note(mention)

    def species_name(self, species: Species) -> str:
        """After `hold`, `order` and `to`, [A] is A, unless the brackets are part of a species' name."""
        name = species.name
        inner = name[1:-1]
        bracketed = inner and name == f"[{inner}]" and inner.find("[") <= inner.find("]")  # but not [A][B]
        return inner if bracketed and not species.quoted and name not in self._introduced else name

    def key(self, mention: Mention) -> str | None:
        """The quantity that is meant, or None for time and concentrations."""
        if mention.kind == "initial":
            return initial_name(mention.name)
        return mention.name if mention.kind == "name" and mention.name not in self._introduced else None

    def resolve(self, written: Written) -> Formula:
        """The formula, with the bare names of species as concentrations."""
        if any(mention.kind == "name" and mention.name in self.species for mention in written.mentions):
            return self._resolved(written.formula)
        return written.formula

    def _resolved(self, formula: Formula) -> Formula:
        if isinstance(formula, Call):
            return Call(formula.function, tuple(map(self._resolved, formula.arguments)))
        if isinstance(formula, Name) and formula.name in self.species:
            return Concentration(formula.name)
        return formula

    def _note(self, mention: Mention) -> None:
        kind, name, place = mention
        if (key := self.key(mention)) is not None:
            self.quantities.setdefault(key, place)
        if kind == "time" or (kind == "name" and key is not None):
            return
        if place.text == name:
            name = self.species_name(Species(name, place))
        if name not in self._introduced:
            advice = did_you_mean(name, sorted(self._introduced))
            if f"[{name}]" in self._introduced:
                advice = f" In a reaction, brackets are part of the name: write {name} there, not [{name}]."
            raise place.error(
                f"no species named '{name}'.{advice or ' One that is in no reaction needs a line with hold.'}"
            )
        if name.startswith("[") and name.endswith("]0"):
            raise place.error("a species of this name would be taken for an initial value. Give it another.")
        self.species.setdefault(name, place)
        if len(self.species) > limits.SPECIES:
            raise place.error(f"more than {limits.SPECIES} species, which is the limit. Reduce the mechanism.")
