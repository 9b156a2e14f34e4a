"""The dimension of each value in a mechanism, by Gaussian elimination on its relations, the surest first.

Each solved unknown remembers the values that its solution rests on. Where relations contradict each other, those values
get no unit. That is a fault only if one of them was given a unit, since a mechanism without units may leave out a
constant that happens to be 1.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Iterable
from fractions import Fraction

from kinsym.base.errors import KinsymError, MechanismError
from kinsym.base.units import Powers, Unit, combined
from kinsym.language.formula import Concentration, Name, Number
from kinsym.language.mechanism import Mechanism, initial_name
from kinsym.language.units.relations import IN_CELSIUS, Form, Relations
from kinsym.language.units.working import CONCENTRATION, MOLAR, WorkingUnits

Subject = str | Number  # a value's name, or a number in a formula
Refusal = Callable[[Subject, str], KinsymError]
Grounds = frozenset[Hashable]

_KINDS = ("M", "g/L", "bar", "mol", "g", "mol/g", "cm-3", "mol/cm2", "g/cm2", "ppm", "RU", "AU")  # of concentration
_SPECIES: Form = {CONCENTRATION: Fraction(1)}


def _plain_refusal(subject: Subject, message: str) -> KinsymError:
    return MechanismError(message)


class Dimensions:
    """`apart` are catalysts and held species that the data give in another kind of unit than the rest.

    Values whose unit is `unstated` are treated as if they had none.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        refuse: Refusal = _plain_refusal,
        varied: Container[str] = (),
        apart: Container[str] = (),
        unstated: Callable[[Unit], bool] | None = None,
    ) -> None:
        self.mechanism = mechanism
        self.relations = relations = Relations(mechanism, varied)
        self.concentration: Powers | None = None  # what the stated units make it
        self._refuse = refuse
        self._solved: dict[Hashable, tuple[Form, Grounds]] = {}
        self._doubtful: set[Hashable] = set()
        self._stated: dict[Hashable, tuple[Subject, Unit]] = {
            Name(name): (name, each.unit) for name, each in mechanism.quantities.items() if each.unit is not None
        }
        self._stated |= {next(iter(form)): (each, each.unit) for form, each in relations.literals if each.unit}
        if unstated:
            self._stated = {key: each for key, each in self._stated.items() if not unstated(each[1])}
        self._roles: dict[Hashable, str] = {}
        for form, role in relations.certain:
            self._require(form, role)
        self._assume([*relations.added_ones, *relations.other_ones])
        for initial in (Name(initial_name(name)) for name in mechanism.species):
            if initial in self._stated:
                self._state(initial)
        in_steps = dict.fromkeys(name for step in mechanism.reactions for name in (*step.reactants, *step.orders))
        in_steps |= dict.fromkeys(name for each in mechanism.equilibria for name in each.reactants | each.products)
        others = [name for name in in_steps if name not in relations.reacting and name not in apart]
        self._assume(combined((relations.of_species(name), 1), (_SPECIES, -1)) for name in others)
        for key in self._stated:
            self._state(key)

    def of(self, subject: str | Hashable) -> Powers | None:
        """Of a name, a species or a call of eyring; None if the relations leave it open, or contradict each other."""
        return self.of_form(self.relations.of_name(subject) if isinstance(subject, str) else {subject: Fraction(1)})

    def of_form(self, form: Form) -> Powers | None:
        form, grounds = self._reduced(form)
        if not self._doubtful.isdisjoint(grounds) or any(not isinstance(key, str) for key in form):
            return None
        return {str(key): power for key, power in self._of_known_kind(form).items()}

    def rests_on_a_unit(self, name: str) -> bool:
        form, grounds = self._reduced(self.relations.of_name(name))
        return not grounds.isdisjoint(self._stated) or (CONCENTRATION in form and self.concentration is not None)

    def give(self, name: str, dimension: Powers) -> None:
        """What the data say of a name that is still open."""
        self._assume([combined((self.relations.of_name(name), 1), (_as_form(dimension), -1))])

    def doubt(self, name: str) -> None:
        self._doubtful |= self._reduced(self.relations.of_name(name))[1]

    def guess(self, more: Iterable[Form] = ()) -> None:
        """Take the likely relations too."""
        self._assume([*self.relations.likely, *more])

    def _reduced(self, form: Form) -> tuple[Form, Grounds]:
        grounds = {key for key in form if not isinstance(key, str)}
        while solved := [key for key in form if key in self._solved]:
            parts = [(self._solved[key][0], form[key]) for key in solved]
            grounds.update(*(self._solved[key][1] for key in solved))
            form = combined(({key: power for key, power in form.items() if key not in self._solved}, 1), *parts)
        return form, frozenset(grounds)

    def _add(self, relation: Form) -> tuple[Form, Grounds]:
        """What is left over if the relation contradicts the others, and what that rests on."""
        form, grounds = self._reduced(relation)
        unknowns = [key for key in form if not isinstance(key, str)]
        if not unknowns:
            return self._of_known_kind(form), grounds
        pivot = unknowns[0]
        rest = {key: power for key, power in form.items() if key is not pivot}
        self._solved[pivot] = combined((rest, -1 / form[pivot])), grounds
        return {}, grounds

    def _of_known_kind(self, form: Form) -> Form:
        if self.concentration is None or CONCENTRATION not in form:
            return form
        power = form[CONCENTRATION]
        return combined((form, 1), (_SPECIES, -power), (_as_form(self.concentration), power))

    def _assume(self, relations: Iterable[Form]) -> None:
        for form in relations:
            self._add(form)

    def _require(self, form: Form, role: str) -> None:
        left, grounds = self._add(form)
        if left:
            grounds = frozenset(key for key in grounds if not isinstance(key, Concentration))
            self._doubtful |= grounds
            for key in (key for key in (*form, *self._stated) if key in self._stated and key in grounds):
                subject, unit = self._stated[key]
                raise self._refuse(
                    subject,
                    f"{_called(subject, unit)}, but the units in {role} cannot agree with each other and with the "
                    "rest of the mechanism. Look for a missing factor, or for one constant in steps of unlike order.",
                )
        for key in form:
            self._roles.setdefault(key, role)

    def _state(self, key: Hashable) -> None:
        subject, unit = self._stated[key]
        left, _ = self._add(combined(({key: Fraction(1)}, 1), (_as_form(unit.dimension), -1)))
        if not left:
            return
        if power := left.get(CONCENTRATION):
            implied = combined((left, -1 / power), (_SPECIES, 1))
            if any(implied == Unit.labelled(kind).dimension for kind in _KINDS):
                self.concentration = {str(name): each for name, each in implied.items()}
                return
        wanted = combined((left, 1), (_as_form(unit.dimension), 1))
        raise self._refuse(subject, f"{_called(subject, unit)}, but {self._needs(key, wanted)}")

    def _needs(self, key: Hashable, wanted: Form) -> str:
        role = self._roles.get(key, "its formula")
        if wanted == IN_CELSIUS:
            return f"it is converted to kelvin, and {role} adds 273.15 again. Take that out."
        if not wanted:
            return f"in {role} it is a pure number. Leave out the unit, or check the other units there."
        dimension = {str(name): power for name, power in wanted.items()}
        lengths = bool(dimension.get("length", 0) % 3)
        text = f"in {role} it needs a unit such as {WorkingUnits(in_centimetres=lengths).unit_for(dimension)}."
        if self.concentration not in (None, MOLAR):
            kind = WorkingUnits().unit_for(self.concentration or {})
            return f"{text} Other values make the concentrations of the kind of {kind}. Use one kind for all."
        return f"{text} Check the unit, and the order of the step." if role.startswith("the step") else text


def _as_form(dimension: Powers) -> Form:
    return dict(dimension.items())


def _called(subject: Subject, unit: Unit) -> str:
    return f"{subject if isinstance(subject, str) else format(subject.value, 'g')} is in {unit}"
