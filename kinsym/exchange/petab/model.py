"""The problem's SBML model, as its tables change it before it is read."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from kinsym.exchange.petab.formulas import ids_in, with_leaves
from kinsym.exchange.sbml.document import library, open_document, reading, within_limits
from kinsym.exchange.sbml.mathml import DEFINED, read_math
from kinsym.exchange.sbml.symbols import local_parameters
from kinsym.language.formula import Call, Formula, Name, Number, Time, walk
from kinsym.language.formula.algebra import ONE, ZERO

_NODE_FAMILIES = ("AST_", "AST_FUNCTION_", "AST_LOGICAL_", "AST_RELATIONAL_")


class EditedModel:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._document = open_document(text, source)  # owns the model
        self.sbml = model = self._document.getModel()
        lists = model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()
        self.elements: dict[str, Any] = {each.getId(): each for group in lists for each in group}
        self.reactions = {each.getId(): each for each in model.getListOfReactions()}
        for element in (model, *self.elements.values()):
            element.unsetAnnotation()  # kinsym's own would rename it, or have it fitted
        assignments = (each for event in model.getListOfEvents() for each in event.getListOfEventAssignments())
        self._set_by_events = {each.getVariable() for each in assignments}
        self._taken = {each.getId() for each in model.getListOfAllElements()}

    def kind(self, key: str) -> str:
        return str(self.elements[key].getElementName())

    def reserve(self, keys: Collection[str]) -> None:
        self._taken.update(keys)

    def fresh(self, stem: str) -> str:
        key = stem
        count = 1
        while key in self._taken:
            count += 1
            key = f"{stem}_{count}"
        self._taken.add(key)
        return key

    def add_parameter(self, key: str, value: float) -> str:
        self.elements[key] = parameter = self.sbml.createParameter()
        parameter.setId(key)
        parameter.setConstant(True)
        self.set_value(key, value)
        return key

    def set_value(self, key: str, value: float) -> None:
        """Of a parameter or a compartment."""
        self.sbml.removeInitialAssignment(key)
        element = self.elements[key]
        (element.setSize if self.kind(key) == "compartment" else element.setValue)(value)

    def set_initial(self, key: str, tree: Formula) -> None:
        self.sbml.removeInitialAssignment(key)
        assignment = self.sbml.createInitialAssignment()
        assignment.setSymbol(key)
        assignment.setMath(_node(tree))

    def is_assigned(self, key: str) -> bool:
        rule = self.sbml.getRuleByVariable(key)
        return rule is not None and rule.isSetMath() and not rule.isRate()

    def changes(self, key: str) -> bool:
        """Whether the model itself may, by reactions, a rate rule or events."""
        has_rate = self.sbml.getRateRuleByVariable(key) is not None
        return self.kind(key) == "species" or has_rate or key in self._set_by_events

    def initial_assignment(self, key: str) -> Formula | None:
        return self._tree(self.sbml.getInitialAssignmentBySymbol(key))

    def own_value(self, key: str) -> Formula | None:
        """What the model starts it at, as the id is meant in formulas. None for a parameter that has no value."""
        element = self.elements[key]
        if (tree := self.initial_assignment(key)) is not None:
            return tree
        if self.kind(key) == "parameter":
            return Number(element.getValue()) if element.isSetValue() else None
        if self.kind(key) == "compartment":
            return Number(element.getSize()) if element.isSetSize() else ONE
        is_amount = element.isSetInitialAmount()
        value = Number(element.getInitialAmount() if is_amount else element.getInitialConcentration())
        if not (is_amount or element.isSetInitialConcentration()) or value == ZERO:
            return ZERO
        if is_amount == element.getHasOnlySubstanceUnits():
            return value
        return Call("divide" if is_amount else "times", (value, Name(element.getCompartment())))

    def written_out(self, tree: Formula) -> Formula:
        """With the formulas of assignment rules in place of their ids."""
        rules = {key: self._tree(self.sbml.getRuleByVariable(key)) for key in ids_in(tree) if self.is_assigned(key)}
        return within_limits(
            with_leaves(tree, {Name(key): self.written_out(each) for key, each in rules.items() if each})
        )

    def start_at(self, time: Formula) -> None:
        """SBML works out its initial values at time 0."""
        for assignment in list(self.sbml.getListOfInitialAssignments()):
            with reading(self.source, assignment):
                if (tree := self._tree(assignment)) and Time() in walk(tree := self.written_out(tree)):
                    assignment.setMath(_node(with_leaves(tree, {Time(): time})))

    def make_global(self, key: str, local: str) -> bool:
        """Give the id `key` to a reaction's own parameter, named as in 'reaction1.k1'. False if there is none."""
        reaction, _, name = local.partition(".")
        if reaction not in self.reactions or name not in map(_id, local_parameters(self.reactions[reaction])):
            return False
        law = self.reactions[reaction].getKineticLaw()
        parameter = (law.removeLocalParameter if law.getLevel() > 2 else law.removeParameter)(name)
        law.getMath().renameSIdRefs(name, self.add_parameter(key, parameter.getValue()))
        return True

    def _tree(self, element: Any) -> Formula | None:
        if element is None or not element.isSetMath():
            return None
        with reading(self.source, element):
            return read_math(element.getMath())


def _id(element: Any) -> str:
    return str(element.getId())


def _node(tree: Formula) -> Any:
    """The reverse of `read_math`."""
    libsbml = library()
    node = libsbml.ASTNode(libsbml.AST_NAME_TIME)
    match tree:
        case Number(value):
            node.setValue(float(value))
        case Name(name):
            node = libsbml.ASTNode(libsbml.AST_NAME)
            node.setName(name)
        case Call(function, arguments):
            kinds = (getattr(libsbml, family + function.upper(), None) for family in _NODE_FAMILIES)
            node = libsbml.ASTNode(next(filter(None, kinds), libsbml.AST_FUNCTION))
            if function.startswith(DEFINED):
                node.setName(function.removeprefix(DEFINED))
            for argument in arguments:
                node.addChild(_node(argument))
    return node
