"""What each id of an SBML model stands for, and its formulas in those terms."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from kinsym.exchange.sbml import conventions
from kinsym.exchange.sbml.conventions import ONCE_BEGUN, Function, annotation_of
from kinsym.exchange.sbml.document import Refusal, reading, refused
from kinsym.exchange.sbml.mathml import DEFINED, read_math
from kinsym.exchange.sbml.translation import Translation
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time, walk
from kinsym.language.formula.algebra import ONE, ZERO, add, divide, multiply, subtract
from kinsym.language.mechanism import initial_name
from kinsym.language.parse.source import did_you_mean, split_lines


class Participant(NamedTuple):
    """A reaction at rate 1 changes the species' concentration by coefficient * scale. `scale` is None if not at all."""

    species: str
    coefficient: float  # negative for a reactant
    scale: Formula | None


class Symbols:
    """`elements` maps every id that has a value to its libsbml element, and `names` to its name in the mechanism.

    `changing` are the ids that events set, and any others that the caller will. `amounts` names the state of each
    species that is followed by its amount, since its compartment changes in size or a fast reaction joins two.

    The ids in `with_start` leave their names to their starting values, which `starts` has, and change under others.
    """

    def __init__(
        self, model: Any, source: str, changing: Collection[str] = (), with_start: Collection[str] = ()
    ) -> None:
        self.model = model
        self.source = source
        self.reactions = list(model.getListOfReactions())
        self.species = {element.getId(): element for element in model.getListOfSpecies()}
        references = [ref for reaction in self.reactions for ref, _ in _references(reaction) if ref.isSetId()]
        values = [*model.getListOfCompartments(), *model.getListOfParameters(), *references]
        self.elements = self._by_id([*model.getListOfSpecies(), *values, *self.reactions])
        self.rules = self._by_target(model.getListOfRules())
        self.initial_assignments = self._by_target(model.getListOfInitialAssignments())
        for key, assignment in self.initial_assignments.items():
            if key in self.rules and not self.has_rate_rule(key):
                raise refused(source, assignment, "an assignment rule sets it as well. Keep one of the two.")
        self.names = self._names()
        self.functions: dict[str, Function] = {}
        for definition in model.getListOfFunctionDefinitions():
            if definition.getBody() is not None:
                variables = tuple(definition.getArgument(at).getName() for at in range(definition.getNumArguments()))
                with self.reading(definition):
                    self.functions[definition.getId()] = Function(variables, read_math(definition.getBody()))
        self.local_names = self._local_names()
        self.starts = {key: self.names[key] for key in with_start}
        for key, name in self.starts.items():
            self.names[key] = self.fresh(f"{name}_now")
        self.begin = self._common_begin()
        self._rates: dict[str, Formula] = {}
        self._laws: dict[int, Formula] = {}  # these two are asked for several times, and libsbml is slow to read
        self._participants: dict[int, list[Participant]] = {}
        assignments = [each for event in model.getListOfEvents() for each in event.getListOfEventAssignments()]
        self.changing = {*changing, *(each.getVariable() for each in assignments if each.isSetMath())}
        compartments = [each.getId() for each in model.getListOfCompartments()]
        self.changing_compartments = set(filter(self._may_change, compartments))
        fast = filter(is_fast, self.reactions)
        self.in_fast_reactions = {each.getSpecies() for reaction in fast for each, _ in _references(reaction)}
        moved = [
            each
            for key, each in self.species.items()
            if key in self.in_fast_reactions and not each.getBoundaryCondition()
        ]
        differ = len({each.getConversionFactor() for each in moved}) > 1
        self._converted = {each.getId() for each in moved if differ}
        self.amounts = self._amounts()

    def reading(self, element: Any) -> AbstractContextManager[None]:
        return reading(self.source, element)

    def has_rate_rule(self, key: str) -> bool:
        return key in self.rules and self.rules[key].isRate()

    def meaning(self, key: str) -> Formula:
        if key not in self.elements:
            raise Refusal(f"the model has nothing with the id '{key}'.{did_you_mean(key, self.elements)}")
        if key in self.amounts and self.species[key].getHasOnlySubstanceUnits():
            return self.amount(key)
        if key in self.species or self.has_rate_rule(key):
            return multiply(Concentration(self.names[key]), self.per_concentration(key))
        return Name(self.names[key])

    def amount(self, key: str) -> Formula:
        """Of one of the `amounts`."""
        return multiply(Concentration(self.amounts[key]), self.unit(key))

    def unit(self, key: str) -> Formula:
        """The amount that its state counts in: its conversion factor, where those of a fast reaction differ."""
        return self._conversion(key) if key in self._converted else ONE

    def _conversion(self, key: str) -> Formula:
        factor = self.species[key].getConversionFactor() or self.model.getConversionFactor()
        return self.meaning(factor) if factor else ONE

    def volume(self, species: str) -> Formula:
        key = self.species[species].getCompartment()
        compartment = self.model.getCompartment(key)
        if compartment is None:
            raise refused(self.source, self.species[species], f"the model has no compartment '{key}'.")
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
        return ONE if is_point and key not in self.rules and key not in self.initial_assignments else self.meaning(key)

    def per_concentration(self, key: str) -> Formula:
        """What the id means in formulas, over what it means in the mechanism: the volume, where it is an amount."""
        return self.volume(key) if key in self.species and self.species[key].getHasOnlySubstanceUnits() else ONE

    def state(self, key: str) -> str:
        """The name of what reactions, rate rules and events change."""
        return self.amounts.get(key, self.names[key])

    def as_state(self, key: str, value: Formula) -> Formula:
        """A value of the id, as one of its state."""
        if key not in self.amounts:
            return divide(value, self.per_concentration(key))
        amount = value if self.species[key].getHasOnlySubstanceUnits() else multiply(value, self.volume(key))
        return divide(amount, self.unit(key))

    def fresh(self, name: str) -> str:
        """A name that no id has."""
        while name in self.elements or name in self.names.values() or any(name in n.values() for n in self.local_names):
            name += "_"
        return name

    def translate(self, tree: Formula, bound: dict[str, Formula] | None = None, keep_stops: bool = False) -> Formula:
        return Translation(self.functions, self.meaning, self._rate_of, keep_stops).formula(tree, bound)

    def setting(self, element: Any) -> Formula:
        """The formula of a rule or an initial assignment, for the state if it sets a species."""
        with self.reading(element):
            tree = read_math(element.getMath())
            is_rate = element.getElementName() == "rateRule"
            formula = self.translate(self._ungated(tree) if is_rate else tree)
            return self.as_state(element.getId(), formula)

    def law(self, index: int, keep_stops: bool = False) -> Formula:
        """A reaction's rate, in amount over time."""
        bound: dict[str, Formula] = {key: Name(name) for key, name in self.local_names[index].items()}
        with self.reading(self.reactions[index]):
            if index not in self._laws:
                self._laws[index] = self._ungated(read_math(self.reactions[index].getKineticLaw().getMath()))
            return self.translate(self._laws[index], bound, keep_stops)

    def participants(self, index: int) -> list[Participant]:
        if index not in self._participants:
            with self.reading(self.reactions[index]):
                self._participants[index] = [self._participant(*each) for each in _references(self.reactions[index])]
        return self._participants[index]

    def _participant(self, reference: Any, sign: int) -> Participant:
        key = reference.getSpecies()
        if key not in self.species:
            raise Refusal(f"the model has no species '{key}'.{did_you_mean(key, self.species)}")
        species = self.species[key]
        stoichiometry = self._stoichiometry(reference)
        count, factor = (stoichiometry.value, ONE) if isinstance(stoichiometry, Number) else (1.0, stoichiometry)
        if species.getBoundaryCondition() or species.getConstant():
            return Participant(self.state(key), sign * count, None)
        if key in self.rules:
            raise Refusal(f"it changes '{key}', which a rule sets as well. Make that a boundary species.")
        scale = multiply(factor, ONE if key in self._converted else self._conversion(key))
        return Participant(
            self.state(key), sign * count, divide(scale, ONE if key in self.amounts else self.volume(key))
        )

    def _stoichiometry(self, reference: Any) -> Formula:
        key = reference.getId()
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self.translate(read_math(reference.getStoichiometryMath().getMath()))
        if key in self.changing:
            return self.meaning(key)
        if (setting := self.rules.get(key, self.initial_assignments.get(key))) is not None:
            formula = self.setting(setting)
            return formula if isinstance(formula, Number) and not self.has_rate_rule(key) else self.meaning(key)
        if self.model.getLevel() > 2 and not reference.isSetStoichiometry():
            return ONE
        return self.translate(Number(reference.getStoichiometry() / reference.getDenominator()))

    def _rate_of(self, key: str) -> Formula:
        if key not in self._rates:
            self.meaning(key)
            rate = multiply(self._derivative(key), self.unit(key))
            if key not in self.amounts:
                rate = multiply(rate, self.per_concentration(key))
            elif not self.species[key].getHasOnlySubstanceUnits():
                growth = self._rate_of(self.species[key].getCompartment())
                rate = divide(subtract(rate, multiply(self.meaning(key), growth)), self.volume(key))
            self._rates[key] = rate
        return self._rates[key]

    def _derivative(self, key: str) -> Formula:
        """Of the state."""
        if key in self.in_fast_reactions:
            return Call("d/dt", (Concentration(self.state(key)),))
        if self.has_rate_rule(key) and self.begin is None:
            return self.setting(self.rules[key])
        if key in self.rules or self.begin is not None or self.elements[key].getElementName() == "reaction":
            raise Refusal(f"rateOf is not supported on '{key}', which is given by a formula.")
        terms = [
            multiply(Number(count), scale, self.law(index))
            for index in range(len(self.reactions) if key in self.species else 0)
            for species, count, scale in self.participants(index)
            if species == self.state(key) and scale is not None
        ]
        return add(ZERO, *terms)

    def _may_change(self, key: str) -> bool:
        pending = [key]
        seen = {key}
        while pending:
            key = pending.pop()
            is_reaction = key in self.elements and self.elements[key].getElementName() == "reaction"
            if key in self.changing or key in self.species or is_reaction or self.has_rate_rule(key):
                return True
            if key in self.rules:
                with self.reading(self.rules[key]):
                    nodes = list(walk(read_math(self.rules[key].getMath())))
                if Time() in nodes:
                    return True
                found = {node.name for node in nodes if isinstance(node, Name)} - seen
                pending += found
                seen |= found
        return False

    def _amounts(self) -> dict[str, str]:
        compartments = {key: species.getCompartment() for key, species in self.species.items()}
        chosen = {key for key, compartment in compartments.items() if compartment in self.changing_compartments}
        fast = [{each.getSpecies() for each, _ in _references(one)} for one in filter(is_fast, self.reactions)]
        if any(len({compartments.get(key) for key in keys}) > 1 for keys in fast):
            chosen.update(*fast)
        chosen.update(self._converted)
        # A rule gives a concentration outright, unless it is the rate of an amount.
        return {
            key: self.fresh(f"{self.names[key]}_amount")
            for key, species in self.species.items()
            if key in chosen
            and (key not in self.rules or (self.has_rate_rule(key) and species.getHasOnlySubstanceUnits()))
        }

    def _by_id(self, elements: list[Any]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for element in elements:
            if found.setdefault(element.getId(), element) is not element:
                raise refused(
                    self.source, element, f"its id is already used on line {found[element.getId()].getLine()}."
                )
        return found

    def _by_target(self, settings: Any) -> dict[str, Any]:
        """One without a formula has no effect, by SBML's definition."""
        found = self._by_id([setting for setting in settings if setting.isSetMath()])
        for key, setting in found.items():
            if key not in self.elements or self.elements[key].getElementName() == "reaction":
                raise refused(self.source, setting, "the model has no species or parameter of this id.")
        return found

    def _names(self) -> dict[str, str]:
        """Ids, except where an annotation keeps a name that could not be one."""
        names: dict[str, str] = {}
        taken = set(self.elements)
        for key, element in self.elements.items():
            name = annotation_of(element).get("name", "")
            usable = name.strip() and name.isprintable() and '"' not in name and name not in taken
            if name.startswith("[") and name.endswith("]0"):
                usable = usable and key not in self.species and self._is_initial_value(key, name, names)
            names[key] = next(split_lines(name, "")).text if usable else key
            taken.add(names[key])
        return names

    def _is_initial_value(self, key: str, name: str, names: dict[str, str]) -> bool:
        return not self.has_rate_rule(key) and any(
            initial_name(names[species]) == name
            and setting.getMath().getName() == key
            and not self.species[species].getHasOnlySubstanceUnits()
            for species, setting in self.initial_assignments.items()
            if species in self.species and species in names
        )

    def _local_names(self) -> list[dict[str, str]]:
        """A local parameter keeps its id if nothing else has it, and otherwise gets its reaction's in front."""
        local = [[parameter.getId() for parameter in local_parameters(reaction)] for reaction in self.reactions]
        taken = {*self.names.values()}
        shared = set[str]()
        for key in (key for keys in local for key in keys):
            (shared if key in taken else taken).add(key)
        found: list[dict[str, str]] = []
        for reaction, keys in zip(self.reactions, local, strict=True):
            found.append({})
            for key in keys:
                name = f"{reaction.getId()}_{key}" if key in shared else key
                while key in shared and name in taken:
                    name += "_"
                taken.add(name)
                found[-1][key] = name
        return found

    def _common_begin(self) -> Formula | None:
        """The time of `begin at`, if every rate in the model waits for the same one."""
        if self.functions.get(ONCE_BEGUN) != conventions.FUNCTIONS[ONCE_BEGUN] or any(self.local_names):
            return None
        laws = [reaction.getKineticLaw() for reaction in self.reactions]
        times: set[Formula | None] = set()
        for element in [*laws, *(rule for rule in self.rules.values() if rule.isRate())]:
            with self.reading(element):
                times.add(_gate(read_math(element.getMath()))[0])
        return times.pop() if len(times) == 1 else None

    def _ungated(self, tree: Formula) -> Formula:
        return tree if self.begin is None else _gate(tree)[1]


def is_fast(reaction: Any) -> bool:
    return bool(reaction.isSetFast() and reaction.getFast())


def local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def _references(reaction: Any) -> list[tuple[Any, int]]:
    return [*((ref, -1) for ref in reaction.getListOfReactants()), *((ref, 1) for ref in reaction.getListOfProducts())]


def _gate(tree: Formula) -> tuple[Formula | None, Formula]:
    match tree:
        case Call(function, (Time(), begin, rate)) if function == DEFINED + ONCE_BEGUN:
            return begin, rate
    return None, tree
