"""The Model: a mechanism, its mathematics, and its simulation."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import MechanismError, OptionError
from kinsym.base.options import parse_times, resolve_options
from kinsym.base.output import check_destination, write_atomically
from kinsym.data import Data
from kinsym.data.experiment import Vocabulary
from kinsym.data.values import vocabulary_of
from kinsym.exchange import load_mechanism
from kinsym.language import Mechanism, parse_mechanism
from kinsym.language.editing import in_units
from kinsym.language.mechanism import without_noise
from kinsym.language.units.conversion import asked_units, plain_values
from kinsym.language.units.working import WorkingUnits

if TYPE_CHECKING:
    import sympy

    from kinsym.report.mathematics.outline import Outline
    from kinsym.solve.simulation import Simulation
    from kinsym.solve.system import System
    from kinsym.symbolic.display import Mathematics
    from kinsym.synthetic import Simulated


class Model:
    """Made by `kinsym.load` or `kinsym.parse`. Nothing is derived or compiled until it is needed."""

    def __init__(self, mechanism: Mechanism, inputs: Sequence[str] = ()) -> None:
        self._mechanism = mechanism
        self._inputs = inputs  # the files that saving must not replace
        self._converted: dict[WorkingUnits, Model] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._mechanism, self._inputs)

    def __repr__(self) -> str:
        return f"<kinsym.Model: species {self.species}, parameters {self.parameters}>"

    def __str__(self) -> str:
        return self.text.rstrip()

    def _repr_html_(self) -> str:
        from kinsym.report.page import model_fragment

        return model_fragment(self._outline)

    @cached_property
    def _system(self) -> System:
        from kinsym.solve.system import System

        return System(self._mechanism)

    @cached_property
    def _shown_system(self) -> System:
        """The one whose code users read."""
        from kinsym.solve.system import System

        return System(without_noise(self._mechanism)) if self._mechanism.noise else self._system

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return vocabulary_of(self._mechanism, self._system.kernels.formulas)

    @cached_property
    def _mathematics(self) -> Mathematics:
        from kinsym.symbolic.display import Mathematics

        return Mathematics(self._mechanism)

    @cached_property
    def _outline(self) -> Outline:
        from kinsym.report.mathematics.outline import Outline

        return Outline(self._mathematics, lambda: self._shown_system.kernels.source)

    def _in_units(self, units: WorkingUnits) -> Model:
        if units not in self._converted:
            mechanism = in_units(self._mechanism, units)
            self._converted[units] = self if mechanism is self._mechanism else Model(mechanism, self._inputs)
        return self._converted[units]

    @property
    def warnings(self) -> list[str]:
        """Names that look alike, and units that may not be read as they are meant. In a fit, each is a finding."""
        from kinsym.language.warnings import doubtful_units, lines_without_effect, similar_names, undiluted_species

        mechanism = self._mechanism
        found = [*doubtful_units(mechanism), *similar_names(mechanism), *undiluted_species(mechanism)]
        found += lines_without_effect(mechanism)
        if mechanism.response and (mechanism.response.period or mechanism.response.backsweep):
            from kinsym.solve.response.end_products import piling_up

            found += piling_up(self._system, [*self.species, *self.observables])
        return found

    @property
    def text(self) -> str:
        """The mechanism in kinsym's language."""
        return self._mechanism.text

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
        """Species x reactions. A reversible step is two reactions, and a held species has a row of zeros.

        Equilibria and flows are not reactions, and have no column.
        """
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
        """d species/dt, as a column in the order of `species`. The symbols bear the mechanism's names.

        They hold between events, and include a vessel's dilution. With equilibria there are none, and this raises.
        """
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
        """Sums of concentrations that the reactions, equilibria and feeds leave unchanged."""
        return list(self._mathematics.conservation_laws)

    def simulate(
        self,
        times: Any,
        values: Mapping[str, Any] | None = None,
        *,
        vary: str | None = None,
        at: float | None = None,
        sensitivities: bool = False,
        rtol: float | None = None,
        solver: str | None = None,
        derivatives: str | None = None,
        time_unit: str | None = None,
        concentration_unit: str | None = None,
    ) -> Simulation:
        """Solve at any times. `values` overrides the mechanism's fixed values and starts, as 0.5 or as '0.5/min'.

        Values with units are converted to `time_unit` and `concentration_unit`, or else to s and M. An `input`, or a
        measured response, takes a pair: its times and its readings. With `vary`, as '[G]0', it is a series: `times` are
        values of that, and each is a run that is read at its steady state, or at the time `at`.
        """
        from kinsym.solve.simulation import simulate

        if values is not None and not hasattr(values, "items"):
            raise OptionError("values must map names to numbers, such as {'k1': 0.5}.")
        options = resolve_options({"rtol": rtol, "solver": solver, "derivatives": derivatives, "vary": vary, "at": at})
        units = asked_units(self._mechanism, time_unit, concentration_unit)
        model = self._in_units(units) if time_unit or concentration_unit else self
        return simulate(
            model._system,
            parse_times(times) if isinstance(times, str) else times,
            {} if values is None else plain_values(model._mechanism, values, units),
            [name for name in self.parameters if name != options.vary] if sensitivities else None,
            options.rtol,
            options.solver,
            exact=options.derivatives == "exact",
            vary=options.vary,
            at=options.at,
        )

    def simulate_data(
        self,
        times: Any,
        values: Mapping[str, Any] | None = None,
        *,
        vary: str | None = None,
        at: float | None = None,
        noise: Any = None,
        seed: int = 0,
        spectra: Any = None,
        only: Sequence[str] | None = None,
        rtol: float | None = None,
        solver: str | None = None,
        time_unit: str | None = None,
        concentration_unit: str | None = None,
    ) -> Data:
        """Trial data that `kinsym.fit` takes: the species and observables, or with `spectra` those of their mixture.

        `noise` is a standard deviation, a percentage such as '5%', or a mapping of those by column. `spectra` is pure
        spectra, given as for the option `known`, or wavelengths for made-up ones. `only` names what is seen.
        """
        settings = {"noise": noise, "seed": seed, "spectra": spectra, "only": only, "rtol": rtol, "solver": solver}
        settings |= {"vary": vary, "at": at}
        made = self._simulated(times, values, time_unit=time_unit, concentration_unit=concentration_unit, **settings)
        return made.as_data()

    def _simulated(self, times: Any, values: Any, **settings: Any) -> Simulated:
        from kinsym.solve.response import has_chirp
        from kinsym.synthetic import concentration_unit_of, labelled, measure, wavelengths_and_spectra
        from kinsym.trial_logs import read_logs, with_logs

        asked = {name: settings.pop(name, None) for name in ("time_unit", "concentration_unit")}
        solving = {name: settings.pop(name) for name in ("rtol", "solver", "vary", "at")}
        units = asked_units(self._mechanism, **asked)
        for path in settings.pop("logs", ()):
            values = {**read_logs(path, self._mechanism, units), **(values or {})}

        def run_at(wavelength: float) -> Simulation:
            return self.simulate(times, {**(values or {}), "wavelength": wavelength}, **solving, **asked)

        chirped = settings["spectra"] is not None and has_chirp(self._mechanism)
        if chirped and "wavelength" in (values or {}):
            raise OptionError("Each column of the spectra has its own wavelength, so none can be set. Leave it out.")
        if chirped:
            run = run_at(float(wavelengths_and_spectra(settings["spectra"])[0][0]))
        else:
            run = self.simulate(times, values, **solving, **asked)
        unit = concentration_unit_of(self._mechanism, units)
        made = measure(run, **settings, unit=unit, chirped=run_at if chirped else None)
        return with_logs(labelled(made, self._mechanism, units, values or {}), self._mechanism, values or {})

    def describe(self, *parts: str, latex: bool = False) -> str:
        """What `kinsym show` prints, or only the parts named.

        They are reactions, values, matrices, equations, conservation, balance, closed-form, jacobian, sensitivities
        and code.
        """
        from kinsym.report.mathematics.latex import as_latex
        from kinsym.report.mathematics.plain import as_text

        return (as_latex if latex else as_text)(self._outline.sections(parts), self._mechanism)

    def save(self, path: str | os.PathLike[str]) -> None:
        """By the name's ending: .kin, SBML (.xml or .sbml), or a Python module that runs without kinsym (.py)."""
        name = os.fspath(path)
        inputs = [self._mechanism.source, *self._inputs]
        check_destination(name, inputs)
        ending = check_saving(name)
        content = self.text
        if ending == ".py":
            from kinsym.report.standalone import standalone_module

            content = standalone_module(self._shown_system)
        elif ending != ".kin":
            from kinsym.exchange.sbml import write_sbml

            content = write_sbml(self._mechanism)
        write_atomically(name, content, inputs)


def check_saving(path: str) -> str:
    """The ending, if a mechanism can be saved under it."""
    ending = os.path.splitext(path)[1].lower()
    if ending in (".xml", ".sbml"):
        from kinsym.exchange.sbml.document import library

        library()
    elif ending not in (".kin", ".py"):
        raise OptionError(f"Cannot write {path}: a mechanism's name must end in .kin, .xml (SBML) or .py.")
    return ending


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
