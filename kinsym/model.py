"""The Model: a mechanism, its mathematics, and its simulation."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kinsym.arrays import Floats
from kinsym.data.experiment import Vocabulary
from kinsym.errors import MechanismError, OptionError
from kinsym.language import Mechanism, load_mechanism, parse_mechanism
from kinsym.options import parse_times, resolve_options

if TYPE_CHECKING:
    import sympy

    from kinsym.solve.simulation import Simulation
    from kinsym.solve.system import System
    from kinsym.symbolic.display import Mathematics


class Model:
    """Made by `kinsym.load` or `kinsym.parse`. Nothing is derived or compiled until it is needed."""

    def __init__(self, mechanism: Mechanism) -> None:
        self._mechanism = mechanism

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._mechanism,)

    def __repr__(self) -> str:
        return f"<kinsym.Model: species {self.species}, parameters {self.parameters}>"

    @cached_property
    def _system(self) -> System:
        from kinsym.solve.system import System

        return System(self._mechanism)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        mechanism = self._mechanism
        signals = tuple(dict.fromkeys([*mechanism.species, *mechanism.observables, *self._system.kernels.formulas]))
        settable = tuple(name for name, quantity in mechanism.quantities.items() if quantity.formula is None)
        return Vocabulary(signals, settable, mechanism.species, mechanism.observables)

    @cached_property
    def _mathematics(self) -> Mathematics:
        from kinsym.symbolic.display import Mathematics

        return Mathematics(self._mechanism)

    @property
    def species(self) -> list[str]:
        return list(self._mechanism.species)

    @property
    def parameters(self) -> list[str]:
        """The fitted ones."""
        return self._mechanism.parameters

    @property
    def observables(self) -> list[str]:
        return list(self._mechanism.observables)

    @property
    def stoichiometry(self) -> Floats:
        """Species x reactions. A reversible step is two reactions, and a held species has a row of zeros."""
        columns = [self._mechanism.changes(reaction) for reaction in self._mechanism.reactions]
        rows = [[column.get(name, 0.0) for column in columns] for name in self.species]
        return np.array(rows, dtype=float).reshape(len(rows), len(columns))

    @property
    def orders(self) -> Floats:
        """Species x reactions. A named order shows its value or start; NaN is one with no value, or no single order."""
        quantities = self._mechanism.quantities
        known = {name: each.value for name, each in quantities.items() if each.value is not None}
        rows = [[_as_number(order, known) for order in row] for row in self._mathematics.orders]
        return np.array(rows, dtype=float).reshape(len(rows), len(self._mechanism.reactions))

    @property
    def odes(self) -> sympy.ImmutableMatrix:
        """d species/dt, as a column in the order of `species`. The symbols bear the mechanism's names."""
        return self._mathematics.odes

    @property
    def jacobian(self) -> sympy.ImmutableMatrix:
        return self._mathematics.jacobian

    @property
    def closed_form(self) -> sympy.ImmutableMatrix | None:
        """The concentrations as formulas in t, in the order of `species`; None where there are none."""
        return self._mathematics.closed_form

    @property
    def conservation_laws(self) -> list[sympy.Expr]:
        """Sums of concentrations that the reactions leave unchanged."""
        return list(self._mathematics.conservation_laws)

    def simulate(
        self,
        times: Any,
        values: Mapping[str, float] | None = None,
        *,
        sensitivities: bool = False,
        rtol: float | None = None,
        solver: str | None = None,
        derivatives: str | None = None,
    ) -> Simulation:
        """Solve at any times. `values` overrides the mechanism's fixed values and starts."""
        from kinsym.solve.simulation import simulate

        if values is not None and not hasattr(values, "items"):
            raise OptionError("values must map names to numbers, such as {'k1': 0.5}.")
        options = resolve_options({"rtol": rtol, "solver": solver, "derivatives": derivatives})
        return simulate(
            self._system,
            parse_times(times) if isinstance(times, str) else times,
            {} if values is None else values,
            self.parameters if sensitivities else None,
            options.rtol,
            options.solver,
            exact=options.derivatives == "exact",
        )


def _as_number(order: sympy.Expr, known: Mapping[str, float]) -> float:
    value = order.xreplace({symbol: known.get(symbol.name, np.nan) for symbol in order.free_symbols})
    return float(value)


def parse(text: str) -> Model:
    """A Model from the text of a mechanism."""
    if not isinstance(text, str):
        raise MechanismError(f"parse takes the text of a mechanism, not {type(text).__name__}. For a file, use load.")
    return Model(parse_mechanism(text))


def load(path: str | os.PathLike[str], *, fit: Sequence[str] = ()) -> Model:
    """A Model from a .kin or SBML file. `fit` names fixed values that are to be fitted, starting where they are."""
    return Model(load_mechanism(path, fit=fit))


def as_model(mechanism: Model | str | os.PathLike[str]) -> Model:
    if isinstance(mechanism, Model):
        return mechanism
    if not isinstance(mechanism, str | os.PathLike):
        raise MechanismError(f"The mechanism must be a path, its text or a Model, not {type(mechanism).__name__}.")
    looks_like_text = isinstance(mechanism, str) and any(mark in mechanism for mark in "\n>=→⇌")
    return parse(str(mechanism)) if looks_like_text and not os.path.isfile(mechanism) else load(mechanism)
