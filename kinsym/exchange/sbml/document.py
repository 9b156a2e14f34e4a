"""SBML text to a libsbml document, refusing by name whatever kinsym cannot express."""

from __future__ import annotations

import importlib
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.parsers import expat

from kinsym.base.errors import MechanismError
from kinsym.exchange.sbml.packages import without_packages
from kinsym.language import limits
from kinsym.language.formula import Call, Formula, Number
from kinsym.language.parse.formulas import TOO_DEEP, TOO_LARGE

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
# libsbml recurses in C++ over elements and over the terms of a sum, and past these it would crash the process.
_XML_DEPTH = 1000
_MATH_ELEMENTS = limits.NODES
# Faults in annotations and notes, which say nothing about the kinetics.
_HARMLESS = {*range(10401, 10405), *range(10801, 10806), *range(99401, 99410)}


class Refusal(Exception):
    """Something that cannot be carried over. Whoever knows the place turns it into a MechanismError."""


def library() -> Any:
    try:
        return importlib.import_module("libsbml")
    except ImportError:
        raise MechanismError(
            "SBML needs the package python-libsbml, which is kinsym's extra 'sbml'. Run: pip install python-libsbml"
        ) from None


def label(element: Any) -> str:
    """Such as "reaction 'R1'"."""
    kind = re.sub("(?<=[a-z])(?=[A-Z])", " ", element.getElementName()).lower()
    name = element.getId()
    return f"{kind} '{name}'" if name else kind


def refused(source: str, element: Any, cause: str) -> MechanismError:
    return MechanismError(f"{source}:{element.getLine()}: {label(element)}: {cause}")


@contextmanager
def reading(source: str, element: Any) -> Iterator[None]:
    """Give whatever is refused within the place of this element."""
    try:
        yield
    except Refusal as refusal:
        raise refused(source, element, str(refusal)) from None
    except RecursionError:
        raise refused(source, element, f"{TOO_DEEP} Does it depend on itself?") from None


def open_document(text: str, source: str) -> Any:
    libsbml = library()
    # The text is already decoded, so the encoding that it declares no longer holds.
    text = _DECLARATION.sub(lambda match: "\n" * match.group().count("\n"), text)
    _Screen(source).parse(text)
    text = without_packages(text, source)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    if fault := first_fault(document):
        raise MechanismError(f"{source}:{fault.getLine()}: this is not valid SBML. {describe(fault)}")
    if document.getModel() is None:
        raise MechanismError(f"{source}: this SBML file holds no model.")
    _check_features(document.getModel(), source)
    return document


def first_fault(document: Any) -> Any:
    for index in range(document.getNumErrors()):
        fault = document.getError(index)
        if (fault.isError() or fault.isFatal()) and fault.getErrorId() not in _HARMLESS:
            return fault
    return None


def describe(fault: Any) -> str:
    detail = " ".join(fault.getMessage().strip().splitlines()[-1].split())
    return f"{fault.getShortMessage().rstrip('.')}: {detail[:300]}"


def _check_features(model: Any, source: str) -> None:
    if model.getNumSpecies() > limits.SPECIES or model.getNumReactions() > limits.REACTIONS:
        raise MechanismError(
            f"{source}: more than {limits.SPECIES} species or {limits.REACTIONS} reactions, which is the limit."
        )
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise refused(source, rule, "algebraic rules are not supported. Solve it into an assignment rule.")
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            raise refused(source, constraint, "constraints are not supported. Remove it; it changes no result.")
    for reaction in model.getListOfReactions():
        if not reaction.isSetKineticLaw() or not reaction.getKineticLaw().isSetMath():
            raise refused(source, reaction, "it has no kinetic law, so its rate is unknown. Give it one.")


class _Screen:
    """A pass over the XML before libsbml sees it. It stops at a DTD, so no entity is ever defined or fetched."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.depth = 0
        self.in_math = 0
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end

    def parse(self, text: str) -> None:
        try:
            self.parser.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            raise MechanismError(
                f"{self.source}:{error.lineno}:{error.offset + 1}: this is not SBML, because it is not well-formed XML "
                f"({expat.ErrorString(error.code)}). Export it again, or give a mechanism the suffix .kin."
            ) from None

    def _error(self, message: str) -> MechanismError:
        return MechanismError(f"{self.source}:{self.parser.CurrentLineNumber}: {message}")

    def _doctype(self, *_: object) -> None:
        raise self._error("a DOCTYPE, with its DTD and external entities, is never read. SBML needs none: remove it.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if self.depth == 0:
            self._check_root(name.rpartition(" ")[2])
        self.depth += 1
        if self.in_math or name.endswith(" math"):
            self.in_math += 1
        if self.depth > _XML_DEPTH or self.in_math > _MATH_ELEMENTS:
            raise self._error("this formula is too large, or nested too deeply. Write it more simply.")

    def _end(self, name: str) -> None:
        self.depth -= 1
        if name.endswith(" math"):
            self.in_math = 0

    def _check_root(self, name: str) -> None:
        if name != "sbml":
            raise self._error(f"this is not SBML: it begins with <{name[:40]}>. Export the model as SBML.")


def within_limits(formula: Formula) -> Formula:
    """Parts of a formula may be shared, so that it is far larger to walk than it was to build."""
    pending = [(formula, 1)]
    nodes = 0
    while pending:
        node, depth = pending.pop()
        nodes += 1
        if depth > limits.DEPTH or nodes > limits.NODES:
            raise Refusal(TOO_DEEP if depth > limits.DEPTH else TOO_LARGE)
        if isinstance(node, Number) and not math.isfinite(node.value):
            raise Refusal("the numbers in a formula overflow. Use other units.")
        if isinstance(node, Call):
            pending += [(argument, depth + 1) for argument in node.arguments]
    return formula
