"""One mechanism for all the experiments: what differs between them is chosen by values that each one sets.

A number that differs is such a value itself. Formulas that differ are added up, each times a *selector* that is 1 in
the experiments which use it and 0 in the others.
"""

from __future__ import annotations

from collections.abc import Mapping

from kinsym.exchange.petab.model import EditedModel
from kinsym.language.formula import Call, Formula, Name, Number, walk
from kinsym.language.formula.algebra import ZERO

_ALWAYS_FINITE = ("plus", "minus", "times")


class Choices:
    """`conditions` has each experiment's values, by id."""

    def __init__(self, model: EditedModel, experiments: list[str]) -> None:
        self._model = model
        self.conditions: dict[str, dict[str, float]] = {name: {} for name in experiments}
        self._selectors: dict[tuple[str, ...], Name] = {}

    def of(self, stem: str, options: Mapping[str, Formula]) -> Formula:
        """A tree that is each experiment's option. For an experiment that has none, it may be anything."""
        distinct = list(dict.fromkeys(options.values()))
        if len(distinct) == 1:
            return distinct[0]
        numbers = {name: each.value if isinstance(each, Number) else 0.0 for name, each in options.items()}
        terms: list[Formula] = [self.number(stem, numbers)] if any(numbers.values()) else []
        for formula in distinct:
            if not isinstance(formula, Number):
                terms.append(self._term(formula, [name for name, each in options.items() if each == formula]))
        return Call("plus", tuple(terms))

    def number(self, stem: str, values: Mapping[str, float]) -> Name:
        key = self._model.add_parameter(self._model.fresh(stem), next(iter(values.values())))
        self.give(key, values)
        return Name(key)

    def give(self, key: str, values: Mapping[str, float]) -> None:
        if len(set(values.values())) > 1:
            for name, value in values.items():
                self.conditions[name][key] = value

    def selector(self, stem: str, chosen: list[str]) -> Name:
        if (users := tuple(sorted(chosen))) not in self._selectors:
            stem = f"in_{users[0].replace(' ', '_')}" if len(users) == 1 else stem
            key = self._model.add_parameter(self._model.fresh(stem), 0.0)
            for name in users:
                self.conditions[name][key] = 1.0
            self._selectors[users] = Name(key)
        return self._selectors[users]

    def _term(self, formula: Formula, chosen: list[str]) -> Formula:
        selector = self.selector(f"uses_{formula.name}" if isinstance(formula, Name) else "uses_formula", chosen)
        if all(node.function in _ALWAYS_FINITE for node in walk(formula) if isinstance(node, Call)):
            return Call("times", (selector, formula))
        # Where it is not chosen it may have no value, and a piecewise is guarded against that.
        return Call("piecewise", (formula, Call("gt", (selector, Number(0.5))), ZERO))
