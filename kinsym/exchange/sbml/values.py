"""The species, parameters, compartments and rules of an SBML model, as the parts of a Mechanism."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from kinsym.exchange.sbml.conventions import annotation_of
from kinsym.exchange.sbml.document import Refusal, refused, within_limits
from kinsym.exchange.sbml.symbols import Symbols, local_parameters
from kinsym.language.formula import Call, Concentration, Formula, Name, Number, Time, walk
from kinsym.language.formula.algebra import ONE, ZERO, Product, divide, substitute
from kinsym.language.formula.evaluation import number_value
from kinsym.language.mechanism import Quantity, initial_name

_NEVER_NEGATIVE = ("exp", "abs", "step", "sqrt", "eyring")


class Values:
    """Compartments that `fit` names stay symbols in initial concentrations; the others are divided out."""

    def __init__(self, symbols: Symbols, fit: Collection[str]) -> None:
        self.symbols = symbols
        self.species: list[str] = []
        self.quantities: dict[str, Quantity] = {}
        self.equations: dict[str, Formula] = {}
        self.assigned: dict[str, Formula] = {}
        self.observables: list[str] = []
        self.remarks: dict[str | int, str] = {}
        self.ranks: dict[str, float] = {}  # among the fitted parameters of an exported mechanism
        self.renamed: set[str] = set()  # the changing values whose starts have taken other names
        self._fit = fit
        self._named = set(symbols.names.values())
        self._elements: dict[Formula, Any] = {}
        self._initial_only: set[str] = set()
        self._at_start: dict[Formula, Formula] = {Time(): ZERO}  # of each leaf that varies
        self._values: dict[Formula, float | None] = {}
        self._with_species: set[Formula] = set()
        self._set_later = {Name(symbols.names[key]) for key in symbols.changing if key in symbols.names}
        self._read()
        self._settle()

    def varies(self, formula: Formula) -> bool:
        return any(node in self._at_start for node in _leaves(formula))

    def has_species(self, formula: Formula) -> bool:
        return any(node in self._with_species for node in _leaves(formula))

    def at_start(self, formula: Formula) -> Formula:
        return within_limits(substitute(formula, lambda leaf: self._at_start.get(leaf, leaf)))

    def value(self, formula: Formula) -> float | None:
        """At time 0, or None if a parameter in it has no value."""
        return number_value(formula, self._values.get)

    def is_number(self, name: Name) -> bool:
        """A plain one, which is not to be fitted."""
        quantity = self.quantities[name.name]
        return quantity.formula is None and not quantity.fitted and name.name not in self._fit

    def new_value(self, stem: str) -> Name:
        """One that starts at 0, for events to set."""
        name = self.symbols.fresh(stem)
        while name in self.quantities:
            name = self.symbols.fresh(f"{name}_")
        self.quantities[name] = Quantity(name, 0.0)
        self._values[Name(name)] = 0.0
        self._at_start[Name(name)] = Name(name)
        return Name(name)

    def may_be_negative(self, formula: Formula) -> bool:
        if not self.varies(formula):
            return (self.value(formula) or 0.0) < 0
        if isinstance(formula, Name) and (definition := self.quantities[formula.name].formula) is not None:
            return self.may_be_negative(definition)
        if isinstance(formula, Call) and formula.function in ("+", "*", "/", "arrhenius"):
            signed = formula.arguments[:1] if formula.function == "arrhenius" else formula.arguments
            return any(map(self.may_be_negative, signed))
        return not (formula == Time() or (isinstance(formula, Call) and formula.function in _NEVER_NEGATIVE))

    def _read(self) -> None:
        symbols = self.symbols
        laws = {reaction.getId(): index for index, reaction in enumerate(symbols.reactions)}
        for key, element in symbols.elements.items():
            with symbols.reading(element):
                if key in laws:
                    self._add(Quantity(symbols.names[key], formula=symbols.law(laws[key])), element)
                elif key in symbols.species or symbols.has_rate_rule(key):
                    self._read_species(key, element)
                else:
                    self._read_value(key, element)
        self.species += symbols.amounts.values()
        for reaction, names in zip(symbols.reactions, symbols.local_names, strict=True):
            for parameter in local_parameters(reaction):
                with symbols.reading(parameter):
                    self._add(self._given(names[parameter.getId()], parameter), parameter)

    def _read_species(self, key: str, element: Any) -> None:
        symbols = self.symbols
        name = self.symbols.names[key]
        self.species.append(name)
        self._elements[Concentration(name)] = element
        if key in symbols.amounts:
            self.assigned[name] = divide(symbols.amount(key), symbols.volume(key))
            name = symbols.amounts[key]
            self._elements[Concentration(name)] = element
        if key in symbols.rules:
            (self.equations if symbols.has_rate_rule(key) else self.assigned)[name] = symbols.setting(
                symbols.rules[key]
            )
        # An exported initial value that formulas use is a parameter of its own, read later under the same name.
        if name not in self.assigned and initial_name(name) not in self._named:
            self._read_initial(initial_name(name), key, element)

    def _read_value(self, key: str, element: Any) -> None:
        name = self.symbols.names[key]
        if key in self.symbols.rules:
            if name.endswith("]0") and name.startswith("["):
                self._initial_only.add(name)
            self._add(Quantity(name, formula=self.symbols.setting(self.symbols.rules[key])), element)
        else:
            self._read_initial(name, key, element)
        if annotation_of(element).get("observed") == "true":
            self.observables.append(name)

    def _read_initial(self, name: str, key: str, element: Any) -> None:
        if (start := self.symbols.starts.get(key, name)) != name:
            self._initial_only.add(name)
            self._add(Quantity(name, formula=Name(start)), element)
            name = start
        if key in self.symbols.initial_assignments:
            self._initial_only.add(name)
            self._add(Quantity(name, formula=self.symbols.setting(self.symbols.initial_assignments[key])), element)
        else:
            self._add(self._given(name, element), element)

    def _add(self, quantity: Quantity, element: Any) -> None:
        self.quantities[quantity.name] = quantity
        self._elements[Name(quantity.name)] = element
        if element.getName() not in ("", element.getId(), quantity.name, quantity.name[1:-2]):
            self.remarks.setdefault(quantity.name, element.getName())

    def _given(self, name: str, element: Any) -> Quantity:
        facts = annotation_of(element)
        value, factor = self._stated(element)
        if value is not None and not math.isfinite(value):
            raise Refusal("infinity and NaN are not supported. Give it a finite value.")
        if value is not None and factor != ONE:
            self._initial_only.add(name)
            return Quantity(name, formula=Product.of(Number(value), factor).formula())
        # Naming what to fit overrides what an exported file says was fitted.
        if facts.get("fitted", "").isdecimal() and (not self._fit or name in self._fit or value is None):
            self.ranks[name] = float(facts["fitted"])
            return _fitted(name, value, facts)
        if value is None and element.getElementName() in ("compartment", "species"):
            value = float(element.getElementName() == "compartment")
            self.remarks[name] = "the SBML file gives no value"
        return Quantity(name, value, fitted=value is None, declared=facts.get("declared") != "false" or value != 0)

    def _stated(self, element: Any) -> tuple[float | None, Formula]:
        """The number that the file gives, and the volume or its inverse by which it is still to be multiplied."""
        kind = element.getElementName()
        if kind == "compartment":
            return (element.getSize() if element.isSetSize() else None), ONE
        if kind in ("speciesReference", "specieReference"):
            return (element.getStoichiometry() if element.isSetStoichiometry() else 1.0), ONE
        if element.getId() not in self.symbols.species or kind in ("parameter", "localParameter"):
            return (element.getValue() if element.isSetValue() else None), ONE
        if element.getId() in self.symbols.amounts:
            unit = self.symbols.unit(element.getId())
            if element.isSetInitialAmount() or not element.isSetInitialConcentration():
                return (element.getInitialAmount() if element.isSetInitialAmount() else None), divide(ONE, unit)
            concentration = element.getInitialConcentration()
            return concentration, divide(self.symbols.volume(element.getId()), unit) if concentration else ONE
        if not element.isSetInitialAmount():
            return (element.getInitialConcentration() if element.isSetInitialConcentration() else None), ONE
        amount = element.getInitialAmount()
        key = element.getCompartment()
        volume = self.symbols.volume(element.getId())
        if amount == 0 or volume == ONE:
            return amount, ONE
        if key in self._fit or key in self.symbols.rules or key in self.symbols.initial_assignments:
            return amount, divide(ONE, volume)
        size = self._stated(self.symbols.elements[key])[0]
        if size == 0:
            raise Refusal(f"its compartment '{key}' has size 0, so it has no concentration.")
        return amount / (1.0 if size is None else size), ONE

    def _settle(self) -> None:
        """Work out, in the order in which they need each other, what varies and what each value is at time 0."""
        formulas: dict[Formula, Formula | None] = {Name(name): q.formula for name, q in self.quantities.items()}
        for name in self.species:
            formulas[Concentration(name)] = self.assigned.get(name, Name(initial_name(name)))
        needs = {leaf: [node for node in _leaves(formula) if node in formulas] for leaf, formula in formulas.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cause = "its value depends on itself, through rules or assignments."
            raise refused(self.symbols.source, self._elements[error.args[1][0]], cause) from None
        self._values[Time()] = 0.0
        for leaf in order:
            with self.symbols.reading(self._elements[leaf]):
                self._settle_leaf(leaf, formulas[leaf])
            if leaf in self._set_later:  # where a formula cannot vary, the name stands for its starting value
                self._at_start.setdefault(leaf, leaf)

    def _settle_leaf(self, leaf: Formula, formula: Formula | None) -> None:
        if formula is None:
            assert isinstance(leaf, Name)
            self._values[leaf] = self.quantities[leaf.name].value
            return
        self._values[leaf] = self.value(formula)
        if isinstance(leaf, Concentration):
            if leaf.species in self.assigned and not self.varies(formula):
                name = initial_name(leaf.species)
                self._add(Quantity(name, formula=self.assigned.pop(leaf.species)), self._elements[leaf])
                self._settle_leaf(Name(name), formula)
                formula = Name(name)
            self._at_start[leaf] = self.at_start(formula)
            self._with_species.add(leaf)
        elif isinstance(leaf, Name) and (leaf.name in self._initial_only or not self.varies(formula)):
            constant = self.at_start(formula)
            if leaf not in self._set_later and not leaf.name.endswith("]0"):
                constant = substitute(constant, self._kept_start)
            is_number = isinstance(constant, Number) and leaf.name not in self.observables
            self.quantities[leaf.name] = (
                Quantity(leaf.name, self._values[leaf]) if is_number else Quantity(leaf.name, formula=constant)
            )
        else:
            self._at_start[leaf] = self.at_start(formula)
            if self.has_species(formula):
                self._with_species.add(leaf)

    def _kept_start(self, leaf: Formula) -> Formula:
        """For a named formula that must not follow a value which events set, that value's start by another name."""
        if not isinstance(leaf, Name) or leaf not in self._set_later:
            return leaf
        quantity = self.quantities[leaf.name]
        if quantity.formula is not None:
            return substitute(quantity.formula, self._kept_start)
        start = Name(self.symbols.fresh(f"{leaf.name}_start"))
        self.quantities[start.name] = replace(quantity, name=start.name)
        self.quantities[leaf.name] = Quantity(leaf.name, formula=start)
        self._values[start] = quantity.value
        self.renamed.add(leaf.name)
        return start


def _leaves(formula: Formula | None) -> list[Formula]:
    return [] if formula is None else [node for node in walk(formula) if not isinstance(node, Call | Number)]


def _fitted(name: str, value: float | None, facts: dict[str, str]) -> Quantity:
    try:
        lower, upper = float(facts.get("lower", "-inf")), float(facts.get("upper", "inf"))
    except ValueError:
        lower = upper = math.nan
    if not lower < upper or (value is not None and not lower <= value <= upper):
        raise Refusal("its value is not within the bounds in its annotation. Change the one or the other.")
    quantity = Quantity(name, value, fitted=True, lower=lower, upper=upper, local=facts.get("local") == "true")
    return replace(quantity, declared=facts.get("declared") != "false" or value is not None)
